"""The agent's own simulator of one grid, which never sees an episode's noise.

It follows the paper's rules, with two-point noise whose ε is its bound half of the time.
"""

from typing import Any, NamedTuple

import numpy as np

from agents._operator import features as f
from cascade_env import State
from cascade_env._engine import (
    OUTCOME,
    PAIR,
    ActionScreen,
    Cascade,
    GridState,
    TwoPointSteps,
    direct,
    rulebook,
    sensitivity,
    unsolved,
)
from cascade_env._support import Bools, Floats, Ints

CHANCE = 0.5
OUTCOME_BITS = rulebook.MOST_BITS

_describe = direct(f.describe)


class Outcomes(NamedTuple):
    """What some pairs of a state and an action lead to."""

    pair: Ints  # of each outcome, in order
    weight: Floats  # they add up to 1 for each pair
    key: Ints  # equal for equal states
    states: GridState


def rows_of(states: GridState, rows: Any) -> GridState:
    return GridState(*(array[rows] for array in states))


class OperatorModel:
    """For one thread. `steps` counts the steps that it has simulated."""

    def __init__(self, cascade: Cascade) -> None:
        self.cascade, self.control, self.steps = cascade, cascade.controls["operator"], 0
        self._bound, network = float(cascade.noise.bound), cascade.model.network
        self._two_point, self._screen = TwoPointSteps(cascade, CHANCE), ActionScreen(cascade)
        self.actions, self._work = self._screen.actions, cascade.new_work()
        lines, buses, lanes = cascade.grid.n_lines, cascade.grid.n_buses, f.MONITORED
        self._scratch = f.Scratch(
            topology=sensitivity.new_topology(network),
            lines=np.zeros(lanes, np.int64),
            ends=np.zeros((2, lanes), np.uint32),
            monitored=np.zeros((f.SPARE + 1, lanes)),
            angles=np.zeros(buses * lanes),
            supply_mean=np.zeros(buses * lanes),
            demand_mean=np.zeros(buses * lanes),
            inverse=np.zeros(len(network.entry_row) + 1),
            diagonal=np.zeros(buses),
            avoiding=np.zeros(lines),
            loading=np.zeros(lines),
            pushed=np.zeros(lines),
            exposed=np.zeros(lines),
            island_worst=np.zeros(buses),
            totals=np.zeros(2 * f.KINDS),
        )

    def solved(self, state: State) -> GridState:
        grid_state = unsolved(self.cascade, state)
        rulebook.rebalance_and_solve(self.cascade.model.network, grid_state, self._work)
        return grid_state

    def served(self, states: GridState) -> Floats:
        """As a share of the grid's demand."""
        return states.demand.sum(axis=1) / self.cascade.model.demand

    def masks(self, states: GridState) -> Bools:
        return rulebook.action_masks(self.control, states)

    def describe(self, states: GridState, in_full: bool = False) -> f.Features:
        """The features of the states, and `in_full` also of their buses, lines and actions."""
        grid, size = self.cascade.grid, len(states.flow)
        shapes = (
            (size, f.STATE_FEATURES),
            (size * in_full, grid.n_buses, f.BUS_FEATURES),
            (size * in_full, grid.n_lines, f.LINE_FEATURES),
            (size * in_full, self.actions, f.ACTION_FEATURES),
            (size * in_full, grid.n_lines, 1),
        )
        features = f.Features(*(np.zeros(shape, np.float32) for shape in shapes))
        model = self.cascade.model
        _describe(model, self.control, self._bound, states, features, self._scratch)
        return features

    def final_yields(self, states: GridState) -> Floats:
        """The expected yield if the termination came now."""
        return self._two_point.final_yields(states)

    def screened(self, states: GridState) -> Floats:
        """`(states, actions)`: about what each action yields as the last, if ε is at its bound."""
        values = np.empty((len(states.flow), self.actions))
        for at, row in enumerate(values):
            row[:] = self._screen.as_last_step(rows_of(states, at), self._bound, self._bound)
        self.steps += values.size
        return values / self.cascade.model.demand

    def outcomes(
        self, states: GridState, rows: Ints, actions: Ints, most: int, rng: np.random.Generator
    ) -> Outcomes:
        """All outcomes of each pair, or else a sample of `most` in antithetic pairs."""
        pairs = np.zeros(len(rows), PAIR)
        pairs["state"], pairs["action"], pairs["threshold"] = rows, actions, -1.0
        self._two_point.try_pairs(states, pairs, 0)
        totals = 1 << pairs["by_chance"].clip(max=OUTCOME_BITS)
        counts = np.minimum(totals, most)
        pair = np.arange(len(rows)).repeat(counts)
        place = np.arange(len(pair)) - (counts.cumsum() - counts)[pair]
        # All pairs share the sample, so that it does not favour one of two similar actions.
        sample = rng.integers(1 << OUTCOME_BITS, size=(most + 1) // 2).repeat(2)
        sample[1::2] ^= (1 << OUTCOME_BITS) - 1
        outcomes = np.zeros(len(pair), OUTCOME)
        outcomes["state"], outcomes["action"] = rows[pair], actions[pair]
        outcomes["number"] = np.where(totals[pair] > most, sample[place], place)
        after = self._two_point.follow(states, outcomes)
        self.steps += len(pair)
        return Outcomes(pair, 1 / counts[pair], outcomes["key"], after)

    def elements(self) -> Ints:
        """For each action, its place in a list of all buses, all lines, and one more item."""
        grid = self.cascade.grid
        table = rulebook.action_table(self.control, grid.n_lines)
        is_opening, is_nothing = (
            table["kind"] == kind for kind in (rulebook.OPEN_LINE, rulebook.DO_NOTHING)
        )
        return (
            table["element"] + grid.n_buses * (is_opening | is_nothing) + grid.n_lines * is_nothing
        )
