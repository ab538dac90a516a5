"""Choosing an action: by the network alone, or by a beam search that the network guides.

At each depth, the search simulates the most promising candidates. It then expands the outcomes with
the lowest cost, which is the regret along their path plus a penalty for being unlikely. The network
estimates the values of all other outcomes.
"""

from typing import Any, NamedTuple

import numpy as np

from agents._general.kernels import Candidates, ScaledStates
from agents._general.model import CandidateModel, Outcomes, outcomes_of
from agents._general.network import GREEDY, LOOKAHEAD, GeneralNetwork, column
from cascade_env._support import Floats, Ints

DEPTH = 4  # steps
CANDIDATES_EACH = 6  # simulated for each state of the beam, on average
RARITY_COST = 0.05  # an outcome that is e times rarer costs as much as this regret
OPTIMISM = 0.3  # the share of the expected gain from lookahead that an unexpanded state is given


class _Layer(NamedTuple):
    candidates: Candidates
    outcomes: Outcomes
    values: Floats  # of the outcomes
    searched: Ints  # the outcomes that are the next layer's states


def greedy_values(
    network: GeneralNetwork, model: CandidateModel, root: ScaledStates, steps_left: int
) -> tuple[Floats, Floats]:
    """The candidate values of λ in rising order, and the MW that each is expected to keep."""
    candidates = model.candidates(root)
    values = network.action_values(network.encode(root.features), 0, candidates.features)
    return candidates.records["scale"], root.served[0] * values[:, column(GREEDY, steps_left)]


def lookahead_values(
    network: GeneralNetwork, model: CandidateModel, root: ScaledStates, steps_left: int, beam: int
) -> tuple[Floats, Floats]:
    """The same, in falling order."""
    layers: list[_Layer] = []
    states, embeddings, costs = root, network.encode(root.features), np.zeros(1)
    last = max(steps_left - DEPTH + 1, 1)
    for left in range(steps_left, last - 1, -1):
        candidates = model.candidates(states)
        state = candidates.records["state"]
        chosen: Ints = np.arange(len(state))
        if layers:
            estimates = network.action_values(embeddings, state, candidates.features)[
                :, column(LOOKAHEAD, left)
            ]
            chosen = _lowest(costs[state] + _regrets(estimates, state), CANDIDATES_EACH * beam)
        outcomes = outcomes_of(candidates, chosen)
        after = model.simulate(
            states.grid_states, candidates, *outcomes[:2], "final" if left == 1 else "features"
        )
        if left == 1:
            layers.append(_Layer(candidates, outcomes, after.final, chosen[:0]))
            break
        embeddings = network.encode(after.features)
        shares = network.state_values(embeddings)
        greedy, ahead = (
            after.served * shares[:, column(mode, left - 1)] for mode in (GREEDY, LOOKAHEAD)
        )
        regrets = _regrets(_means(candidates, outcomes, ahead) / root.served[0], state)
        costs = (costs[state] + regrets)[outcomes.candidate] - RARITY_COST * np.log(outcomes.chance)
        kept = _lowest(costs, beam * (left > last))
        layers.append(_Layer(candidates, outcomes, greedy + OPTIMISM * (ahead - greedy), kept))
        taken, numbers = outcomes.candidate[kept], outcomes.number[kept]
        states = model.simulate(states.grid_states, candidates, taken, numbers, "grid_states")
        embeddings, costs = embeddings[kept], costs[kept]
    return _first_values(layers)


def _first_values(layers: list[_Layer]) -> tuple[Floats, Floats]:
    """Back the values up from the deepest layer to the first candidates."""
    found = np.zeros(0)
    for candidates, outcomes, values, searched in reversed(layers):
        values[searched] = np.where(found < 0, values[searched], found)
        means = _means(candidates, outcomes, values)
        found = best_of_each(means, candidates.records["state"])
    return candidates.records["scale"][::-1], means[::-1]  # so that the highest wins a tie


def _means(candidates: Candidates, outcomes: Outcomes, values: Floats) -> Floats:
    """Each candidate's mean over its outcomes, or -1 if it was not simulated."""
    means = np.full(len(candidates.records), -1.0)
    means[outcomes.candidate] = np.bincount(outcomes.candidate, outcomes.chance * values)[
        outcomes.candidate
    ]
    return means


def best_of_each(values: Any, state: Ints) -> Any:
    """The highest of the candidates' values in each state."""
    return np.maximum.reduceat(values, state.searchsorted(np.arange(state[-1] + 1)))


def _regrets(values: Floats, state: Ints) -> Floats:
    return best_of_each(values, state)[state] - values


def _lowest(costs: Floats, count: int) -> Ints:
    return costs.argsort(kind="stable")[:count]
