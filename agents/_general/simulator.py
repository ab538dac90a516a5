"""The agent's own model of a cascade: the paper's rules, with two-point noise."""

from typing import NamedTuple

import numpy as np

from agents._general.kernels import (
    HIGHEST,
    MOST_MOVES,
    MOVE,
    MOVE_FEATURES,
    STATE_FEATURES,
    Moves,
    States,
    follow,
    list_moves,
)
from cascade_env._engine import Cascade, GridState, direct, rulebook
from cascade_env._support import Floats, Ints

MOST_BITS = 3  # a move has at most 2 to this many outcomes

_follow, _list_moves = direct(follow), direct(list_moves)


class Outcomes(NamedTuple):
    move: Ints  # its place among the moves
    number: Ints
    chance: Floats


def outcomes_of(moves: Moves, chosen: Ints) -> Outcomes:
    records = moves.records[chosen]
    counts = 1 << np.minimum(records["risky"] - records["certain"], MOST_BITS)
    ends = counts.cumsum()
    numbers = np.arange(ends[-1]) - (ends - counts).repeat(counts)
    return Outcomes(chosen.repeat(counts), numbers, 1 / counts.repeat(counts))


class Simulator:
    """For one thread. It draws nothing, so it cannot know an episode's noise."""

    def __init__(self, cascade: Cascade) -> None:
        table = np.zeros((2, 1, cascade.grid.n_lines))
        table[HIGHEST] = cascade.noise.bound
        self.cascade, self._noise = cascade, cascade.trusted_noise(table)
        self._work = cascade.new_work(rulebook.LANES)
        self._passing = cascade.new_states(rulebook.LANES)

    def states(self, grid_states: GridState) -> States:
        """These rows, at scale 1."""
        rows = np.arange(len(grid_states.flow))
        records = np.zeros(len(rows), MOVE)
        records["state"], records["scale"] = rows, 1.0
        holding = Moves(records, np.zeros((0, 0), np.float32), np.zeros((0, 0), np.int64))
        return self.follow(grid_states, holding, rows, rows, "grid_states", "features")

    def moves(self, states: States) -> Moves:
        size = len(states.scales)
        moves = Moves(
            np.empty(size * MOST_MOVES, MOVE),
            np.empty((size * MOST_MOVES, MOVE_FEATURES), np.float32),
            np.empty((size, self.cascade.grid.n_lines), np.int64),
        )
        end = _list_moves(self.cascade.model, self._noise, states, moves, self._work)
        return Moves(moves.records[:end], moves.features[:end], moves.lines)

    def follow(
        self, grid_states: GridState, moves: Moves, taken: Ints, numbers: Ints, *wanted: str
    ) -> States:
        """The states after these outcomes, with those of their larger parts that are `wanted`."""
        size = len(taken)
        after = States(
            self.cascade.new_states(size) if "grid_states" in wanted else self._passing,
            np.empty(size),
            np.empty(size),
            np.empty(size * ("final" in wanted)),
            np.empty((size * ("features" in wanted), STATE_FEATURES), np.float32),
        )
        _follow(
            self.cascade.model, self._noise, grid_states, moves, taken, numbers, after, self._work
        )
        return after
