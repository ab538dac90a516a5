"""Choosing a move: by the network alone, or by a beam search that it guides.

At each depth the search simulates the most promising moves, and goes on from the outcomes that
matter most: those that are likely, on paths that give up little. The network values the rest.
"""

from typing import Any, NamedTuple

import numpy as np

from agents._general.kernels import Moves, States
from agents._general.network import AHEAD, ALONE, Network, column
from agents._general.simulator import Outcomes, Simulator, outcomes_of
from cascade_env._support import Floats, Ints

DEPTH = 4  # steps
MOVES_EACH = 6  # simulated for each state of the beam, on average
RARITY = 0.05  # an outcome that is e times rarer matters as little as one that gives up this share
HOPE = 0.3  # how much of the gain from looking ahead an unsearched state is credited with


class _Layer(NamedTuple):
    moves: Moves
    outcomes: Outcomes
    values: Floats  # of the outcomes
    searched: Ints  # the outcomes that are the next layer's states


def move_alone(network: Network, simulator: Simulator, root: States, steps_left: int) -> float:
    moves = simulator.moves(root)
    values = network.move_values(network.encode(root.features), 0, moves.features)
    return float(moves.records["scale"][values[:, column(ALONE, steps_left)].argmax()])


def move_looking_ahead(
    network: Network, simulator: Simulator, root: States, steps_left: int, beam: int
) -> float:
    layers: list[_Layer] = []
    states, codes, costs = root, network.encode(root.features), np.zeros(1)
    last = max(steps_left - DEPTH + 1, 1)
    for left in range(steps_left, last - 1, -1):
        moves = simulator.moves(states)
        state = moves.records["state"]
        chosen: Ints = np.arange(len(state))
        if layers:
            hopes = network.move_values(codes, state, moves.features)[:, column(AHEAD, left)]
            chosen = _least(costs[state] + _regrets(hopes, state), MOVES_EACH * beam)
        outcomes = outcomes_of(moves, chosen)
        after = simulator.follow(
            states.grid_states, moves, *outcomes[:2], "final" if left == 1 else "features"
        )
        if left == 1:
            layers.append(_Layer(moves, outcomes, after.final, chosen[:0]))
            break
        codes = network.encode(after.features)
        shares = network.state_values(codes)
        alone, ahead = (after.served * shares[:, column(play, left - 1)] for play in (ALONE, AHEAD))
        regrets = _regrets(_means(moves, outcomes, ahead) / root.served[0], state)
        costs = (costs[state] + regrets)[outcomes.move] - RARITY * np.log(outcomes.chance)
        kept = _least(costs, beam * (left > last))
        layers.append(_Layer(moves, outcomes, alone + HOPE * (ahead - alone), kept))
        taken, numbers = outcomes.move[kept], outcomes.number[kept]
        states = simulator.follow(states.grid_states, moves, taken, numbers, "grid_states")
        codes, costs = codes[kept], costs[kept]
    return _best_first_move(layers)


def _best_first_move(layers: list[_Layer]) -> float:
    found = np.zeros(0)
    for moves, outcomes, values, searched in reversed(layers):
        values[searched] = np.where(found < 0, values[searched], found)
        means = _means(moves, outcomes, values)
        found = best_of_each(means, moves.records["state"])
    # Of equal moves, the highest.
    return float(moves.records["scale"][::-1][means[::-1].argmax()])


def _means(moves: Moves, outcomes: Outcomes, values: Floats) -> Floats:
    """Each move's mean over its outcomes, or -1 if it was not simulated."""
    means = np.full(len(moves.records), -1.0)
    means[outcomes.move] = np.bincount(outcomes.move, outcomes.chance * values)[outcomes.move]
    return means


def best_of_each(values: Any, state: Ints) -> Any:
    """The highest of the moves' values in each state."""
    return np.maximum.reduceat(values, state.searchsorted(np.arange(state[-1] + 1)))


def _regrets(values: Floats, state: Ints) -> Floats:
    return best_of_each(values, state)[state] - values


def _least(costs: Floats, count: int) -> Ints:
    return costs.argsort(kind="stable")[:count]
