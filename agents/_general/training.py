"""Fitted value iteration. Each round simulates every candidate of new states, on several grids."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from rich.console import Console
from rich.progress import track

from agents._archive import Layers
from agents._features import Array
from agents._general.kernels import ScaledStates
from agents._general.lookahead import best_of_each
from agents._general.model import CandidateModel, outcomes_of
from agents._general.network import SHAPES, STEPS, GeneralNetwork
from agents._models import Geometric, one_thread
from cascade_env import Grid, Problem, Simulator, split_outages
from cascade_env._engine import cascade_of, grid_states_of
from cascade_env._support import Ints

STARTS = 96  # outages of each grid in a round; fewer past FULL_SHARE_LINES
FULL_SHARE_LINES = 200
DEPTHS = 4  # successive states that are taken from each outage
TEMPERATURE = 0.1  # of the softmax choice of the actions between those states
BATCH = 128  # states
LEARNING_RATE = Geometric(3e-3, 1e-4)


class Examples(NamedTuple):
    """States and their candidates, with the target values for the network."""

    states: Array
    state_values: Array
    state: Ints  # of each candidate
    candidates: Array
    action_values: Array


class StateSampler:
    """States from a grid's training outages."""

    def __init__(self, grid: Grid, rng: np.random.Generator) -> None:
        self._outages = outages = split_outages(grid, "train")
        if not outages:
            raise ValueError(
                f'no training outage overloads a line of {grid.name}; load it with limits="margin"'
            )
        problem = Problem(grid, [])
        self._model, self._rng = CandidateModel(cascade_of(problem)), rng
        self._starts = min(STARTS, max(STARTS * FULL_SHARE_LINES // grid.n_lines, 1))
        self._start = Simulator(problem, threads=1).start

    def example_sets(self, network: GeneralNetwork) -> Iterator[Examples]:
        drawn = self._rng.choice(len(self._outages), self._starts)
        starts = self._start(outages=[self._outages[at] for at in drawn])
        states = self._model.states(grid_states_of(starts))
        for _ in range(DEPTHS):
            examples, states = self._examples_and_next(network, states)
            yield examples

    def _examples_and_next(
        self, network: GeneralNetwork, states: ScaledStates
    ) -> tuple[Examples, ScaledStates]:
        candidates = self._model.candidates(states)
        state, rows = candidates.records["state"], np.arange(len(candidates.records))
        outcomes = outcomes_of(candidates, rows)
        after = self._model.simulate(
            states.grid_states, candidates, *outcomes[:2], "features", "final"
        )
        # The target is the termination's result at the last step, and else the next state's value.
        shares = network.state_values(network.encode(after.features)).clip(0, 1)
        targets = np.roll(after.served[:, None] * shares, 1, axis=1)
        targets[:, ::STEPS] = after.final[:, None]
        targets *= (outcomes.chance / states.served.clip(1e-9)[state[outcomes.candidate]])[:, None]
        first_outcome = outcomes.candidate.searchsorted(rows)
        values = np.add.reduceat(targets, first_outcome).astype(np.float32)

        # Greedy play takes the candidate that the network rates best. Lookahead finds the best.
        guesses = network.action_values(network.encode(states.features), state, candidates.features)
        picks = _best_rows(np.hstack((guesses[:, :STEPS], values[:, STEPS:])), state)
        examples = Examples(
            states.features,
            np.take_along_axis(values, picks, 0),
            state,
            candidates.features,
            values,
        )
        noisy = values[:, -STEPS // 2] + TEMPERATURE * self._rng.gumbel(size=len(values))
        taken = _best_rows(noisy[:, None], state)[:, 0]
        numbers = self._rng.integers(np.bincount(outcomes.candidate)[taken])
        following = states.grid_states, candidates, taken, numbers
        return examples, self._model.simulate(*following, "grid_states", "features")


def _best_rows(values: Any, state: Ints) -> Ints:
    """For each state and column, the row of the candidate with the highest value."""
    is_best = values == best_of_each(values, state)[state]
    return best_of_each(is_best * np.arange(len(values))[:, None], state)


def fit(grids: Sequence[Grid], seed: int, rounds: int, progress: bool) -> Layers:
    rng = np.random.default_rng(seed)
    samplers, arrays = (
        [StateSampler(grid, rng) for grid in grids],
        GeneralNetwork(_first_layers(rng)),
    )
    tensors: Any = {  # which share the arrays' memory
        name: tuple(torch.from_numpy(part).requires_grad_() for part in layer)
        for name, layer in arrays.layers.items()
    }
    optimizer = torch.optim.Adam([part for layer in tensors.values() for part in layer], fused=True)
    with one_thread():
        for done in track(
            range(rounds), "Training", console=Console(stderr=True), disable=not progress
        ):
            optimizer.param_groups[0]["lr"] = LEARNING_RATE(1 - done / rounds)
            example_sets = [
                examples for sampler in samplers for examples in sampler.example_sets(arrays)
            ]
            for batch in _batches(example_sets, rng):
                optimizer.zero_grad()
                _loss(GeneralNetwork(tensors), *map(torch.from_numpy, batch)).backward()
                optimizer.step()
    return list(arrays.layers.values())


def _first_layers(rng: np.random.Generator) -> dict[str, tuple[Array, Array]]:
    layers = {}
    for name, shape in SHAPES.items():
        spread, bias = (0.01, 0.6) if name.endswith("out") else (shape[0] ** -0.5, 0.0)
        weights = rng.normal(0, spread, shape).astype(np.float32)
        layers[name] = weights, np.full(shape[1], bias, np.float32)
    return layers


def _batches(example_sets: list[Examples], rng: np.random.Generator) -> Iterator[Examples]:
    whole = Examples(*map(np.concatenate, zip(*example_sets, strict=True)))
    counts = np.concatenate([np.bincount(examples.state) for examples in example_sets])
    firsts = counts.cumsum() - counts
    for rows in np.array_split(rng.permutation(len(counts)), max(len(counts) // BATCH, 1)):
        state = np.arange(len(rows)).repeat(counts[rows])
        candidates = (
            np.arange(len(state)) + (firsts[rows] + counts[rows] - counts[rows].cumsum())[state]
        )
        yield Examples(
            whole.states[rows],
            whole.state_values[rows],
            state,
            whole.candidates[candidates],
            whole.action_values[candidates],
        )


def _loss(
    network: GeneralNetwork,
    states: Any,
    state_values: Any,
    state: Any,
    candidates: Any,
    action_values: Any,
) -> Any:
    embeddings = network.encode(states)
    errors = network.action_values(embeddings, state, candidates) - action_values
    return (
        network.state_values(embeddings) - state_values
    ).square().mean() + errors.square().mean()
