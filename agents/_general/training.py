"""Fitted value iteration. Each round simulates every move of fresh states, on several grids."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from rich.console import Console
from rich.progress import track

from agents._archive import Layers
from agents._features import Array
from agents._general.kernels import States
from agents._general.lookahead import best_of_each
from agents._general.network import SHAPES, STEPS, Network
from agents._general.simulator import Simulator, outcomes_of
from agents._models import Geometric, one_thread
from cascade_env import Grid, Problem, split_outages
from cascade_env._engine import Episodes, cascade_of
from cascade_env._support import Ints

STARTS = 96  # outages of each grid in a round; fewer past FULL_SHARE_LINES
FULL_SHARE_LINES = 200
DEPTHS = 4  # of the states that are taken from each
TEMPERATURE = 0.1  # of the choice of moves that lead to them
BATCH = 128  # states
LEARNING_RATE = Geometric(3e-3, 1e-4)


class Lesson(NamedTuple):
    """States and their moves, with the values that the network should give."""

    states: Array
    state_values: Array
    state: Ints  # of each move
    moves: Array
    move_values: Array


class Source:
    """States from a grid's training outages."""

    def __init__(self, grid: Grid, rng: np.random.Generator) -> None:
        outages = [grid.outage_lines(outage) for outage in split_outages(grid, "train")]
        if not outages:
            raise ValueError(
                f'no training outage overloads a line of {grid.name}; load it with limits="margin"'
            )
        self._outages = np.array([[lines[0], lines[-1]] for lines in outages])
        self._simulator, self._rng = Simulator(cascade_of(Problem(grid, []))), rng
        starts = min(STARTS, max(STARTS * FULL_SHARE_LINES // grid.n_lines, 1))
        self._episodes = Episodes(self._simulator.cascade, starts, threads=1)

    def lessons(self, network: Network) -> Iterator[Lesson]:
        simulator, episodes = self._simulator, self._episodes
        outages = self._rng.choice(self._outages, episodes.size)
        episodes.begin(np.zeros(episodes.size, np.uint64), outages=outages)
        states = simulator.states(episodes.batch.grid_states)
        for _ in range(DEPTHS):
            lesson, states = self._lesson_and_next(network, states)
            yield lesson

    def _lesson_and_next(self, network: Network, states: States) -> tuple[Lesson, States]:
        moves = self._simulator.moves(states)
        state, rows = moves.records["state"], np.arange(len(moves.records))
        outcomes = outcomes_of(moves, rows)
        after = self._simulator.follow(
            states.grid_states, moves, *outcomes[:2], "features", "final"
        )
        # With one step left, a move is worth the termination; with more, the next state's value.
        shares = network.state_values(network.encode(after.features)).clip(0, 1)
        worth = np.roll(after.served[:, None] * shares, 1, axis=1)
        worth[:, ::STEPS] = after.final[:, None]
        worth *= (outcomes.chance / states.served.clip(1e-9)[state[outcomes.move]])[:, None]
        first_outcome = outcomes.move.searchsorted(rows)
        values = np.add.reduceat(worth, first_outcome).astype(np.float32)

        # Alone, the network takes the move that it thinks best. Looking ahead finds the best.
        guesses = network.move_values(network.encode(states.features), state, moves.features)
        picks = _best_rows(np.hstack((guesses[:, :STEPS], values[:, STEPS:])), state)
        lesson = Lesson(
            states.features, np.take_along_axis(values, picks, 0), state, moves.features, values
        )
        noisy = values[:, -STEPS // 2] + TEMPERATURE * self._rng.gumbel(size=len(values))
        taken = _best_rows(noisy[:, None], state)[:, 0]
        numbers = self._rng.integers(np.bincount(outcomes.move)[taken])
        following = states.grid_states, moves, taken, numbers
        return lesson, self._simulator.follow(*following, "grid_states", "features")


def _best_rows(values: Any, state: Ints) -> Ints:
    """For each state and column, the row of the move with the highest value."""
    is_best = values == best_of_each(values, state)[state]
    return best_of_each(is_best * np.arange(len(values))[:, None], state)


def fit(grids: Sequence[Grid], seed: int, rounds: int, progress: bool) -> Layers:
    rng = np.random.default_rng(seed)
    sources, arrays = [Source(grid, rng) for grid in grids], Network(_first_layers(rng))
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
            lessons = [lesson for source in sources for lesson in source.lessons(arrays)]
            for batch in _batches(lessons, rng):
                optimizer.zero_grad()
                _loss(Network(tensors), *map(torch.from_numpy, batch)).backward()
                optimizer.step()
    return list(arrays.layers.values())


def _first_layers(rng: np.random.Generator) -> dict[str, tuple[Array, Array]]:
    layers = {}
    for name, shape in SHAPES.items():
        spread, bias = (0.01, 0.6) if name.endswith("out") else (shape[0] ** -0.5, 0.0)
        weights = rng.normal(0, spread, shape).astype(np.float32)
        layers[name] = weights, np.full(shape[1], bias, np.float32)
    return layers


def _batches(lessons: list[Lesson], rng: np.random.Generator) -> Iterator[Lesson]:
    whole = Lesson(*map(np.concatenate, zip(*lessons, strict=True)))
    counts = np.concatenate([np.bincount(lesson.state) for lesson in lessons])
    firsts = counts.cumsum() - counts
    for rows in np.array_split(rng.permutation(len(counts)), max(len(counts) // BATCH, 1)):
        state = np.arange(len(rows)).repeat(counts[rows])
        moves = np.arange(len(state)) + (firsts[rows] + counts[rows] - counts[rows].cumsum())[state]
        yield Lesson(
            whole.states[rows],
            whole.state_values[rows],
            state,
            whole.moves[moves],
            whole.move_values[moves],
        )


def _loss(
    network: Network, states: Any, state_values: Any, state: Any, moves: Any, move_values: Any
) -> Any:
    codes = network.encode(states)
    errors = network.move_values(codes, state, moves) - move_values
    return (network.state_values(codes) - state_values).square().mean() + errors.square().mean()
