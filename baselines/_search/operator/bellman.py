"""The value of a state in the operator's task, by the Bellman recursion with pruning.

With t steps left, the value of a state s is

    V_t(s) = max over actions a of Σ_outcomes P(s' | s, a) V_{t-1}(s'),

and V_0 is the mean yield after the termination. Load that is lost never returns, so the demand that
is served after an action bounds that action's value.

Each state comes with a *threshold*, and the answer is an interval: the exact value, or else an
upper end of at most the threshold. An action asks all its outcomes about its own threshold first,
and asks again about a lower one only while its mean is undecided. States are handled many at a
time, and their intervals are kept in a transposition table.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines._search.margins import THRESHOLD_STEP, TIE
from baselines._search.supervision import raise_if
from cascade_env._engine import (
    OUTCOME,
    PAIR,
    Cascade,
    GridState,
    TwoPointSteps,
    rulebook,
    run_in_parts,
)
from cascade_env._support import Bools, Floats, Ints, thread_count

MOST_BY_CHANCE = 24  # lines; an action with more is bounded by the demand served, and not solved
MOST_PAIRS = 200_000  # of states and actions at once, on each level of the recursion
STATE_BYTES = 30_000_000  # and the most memory of states there
MOST_ENTRIES = 2_000_000  # of the transposition table, at about 150 bytes each
LEAST_SHARED = 20_000  # pairs times lines, under which a second thread gains nothing
EXACT = 1e-12  # an interval this narrow is a value


class Values(NamedTuple):
    """For each of some states. Some policy earns `low`, and none earns more than `high`."""

    low: Floats
    high: Floats
    action: Ints  # that earns `low`


class OperatorSolver:
    """With `breadth`, only so many of the most promising actions count, but for the last step."""

    def __init__(self, cascade: Cascade, stop: Bools, breadth: int | None = None) -> None:
        self._cascade, self._stop, self._breadth = cascade, stop, breadth
        self._control = cascade.controls["operator"]
        self._chance = chance = cascade.sampler.two_point_chance or 0.0
        self._steps = [TwoPointSteps(cascade, chance, stop) for _ in range(thread_count(None))]
        self._table: dict[tuple[int, int], tuple[float, float]] = {}
        self._actions = rulebook.action_table(self._control, cascade.grid.n_lines)
        by_pairs = MOST_PAIRS // len(self._actions)
        self._chunk = max(1, min(by_pairs, STATE_BYTES // cascade.episode_bytes))

    def solve(self, states: GridState, thresholds: Floats, steps_left: int) -> Values:
        size = len(thresholds)
        pairs, values = self._pairs(states, thresholds)
        self._try(states, pairs, 1 << MOST_BY_CHANCE if steps_left == 1 else 1)
        if steps_left == 1:
            _take_in(values, pairs)
            return values
        # The outcome in which most lines trip shows how promising an action is.
        promise = pairs["low"] / self._chance ** pairs["by_chance"]
        pairs = pairs[np.lexsort((-promise.round(12), pairs["state"]))]
        rank = np.arange(len(pairs)) - pairs["state"].searchsorted(np.arange(size))[pairs["state"]]
        first, end = 0, min(self._breadth or len(pairs), rank.max(initial=-1) + 1)
        while first < end:  # the better actions raise the threshold for the others
            group = pairs[(first <= rank) & (rank < min(2 * first + 1, end))]
            group["threshold"] = np.maximum(thresholds, values.low + TIE)[group["state"]]
            self._solve_pairs(states, group, steps_left)
            _take_in(values, group)
            first = 2 * first + 1
        return values

    def _pairs(self, states: GridState, thresholds: Floats) -> tuple[NDArray[np.void], Values]:
        """The actions that might beat their state's threshold, and a bound on the others."""
        control, demand = self._control, self._cascade.model.demand
        masks, table = rulebook.action_masks(control, states), self._actions
        served = np.zeros(masks.shape) + states.demand.sum(axis=1, keepdims=True) / demand
        if self._breadth is None:  # else the choice of actions must not depend on the threshold
            for kind, power in (
                (rulebook.CUT_DEMAND, states.demand),
                (rulebook.CUT_SUPPLY, states.supply),
            ):
                cuts = np.flatnonzero(table["kind"] == kind)
                shares = 1 - np.array(rulebook.CUTS)[table["level"][cuts]]
                served[:, cuts] -= power[:, table["element"][cuts]] * shares / demand
        is_tried = masks & (served > thresholds[:, None])
        pairs = np.zeros(np.count_nonzero(is_tried), PAIR)
        pairs["state"], pairs["action"] = np.nonzero(is_tried)
        pairs["threshold"] = thresholds[pairs["state"]] if self._breadth is None else -1.0
        high = np.where(masks & ~is_tried, served, 0).max(axis=1)
        return pairs, Values(np.zeros(len(masks)), high, np.zeros(len(masks), int))

    def _try(self, states: GridState, pairs: NDArray[np.void], most_outcomes: int) -> None:
        def job(part: int, first: int, end: int) -> None:
            self._steps[part].try_pairs(states, pairs[first:end], most_outcomes)

        is_shared = len(pairs) * self._cascade.grid.n_lines > LEAST_SHARED
        run_in_parts(job, len(pairs), len(self._steps) if is_shared else 1)
        raise_if(self._stop)

    def _solve_pairs(self, states: GridState, pairs: NDArray[np.void], steps_left: int) -> None:
        """Set `low` and `high`, until each pair is exact or has a `high` under its threshold."""
        pairs["low"], pairs["high"] = 0.0, pairs["served"]
        is_open = (pairs["served"] > pairs["threshold"]) & (pairs["by_chance"] <= MOST_BY_CHANCE)
        levels, drop = pairs["threshold"].copy(), THRESHOLD_STEP
        while len(rows := np.flatnonzero(is_open)):
            sums = np.zeros((2, len(rows)))
            for own, outcomes in self._outcomes(pairs[rows]):
                after = self._steps[0].follow(states, outcomes)
                ends = self._known_or_solved(
                    after, outcomes["key"], levels[rows[own]], steps_left - 1
                )
                sums += [np.bincount(own, outcomes["probability"] * end, len(rows)) for end in ends]
            pairs["low"][rows], pairs["high"][rows] = sums
            is_open &= pairs["high"] > np.maximum(pairs["threshold"], pairs["low"]) + EXACT
            is_open &= levels >= 0  # else it is as exact as it can be made
            levels, drop = levels - drop, 2 * drop

    def _outcomes(self, pairs: NDArray[np.void]) -> Iterator[tuple[Ints, NDArray[np.void]]]:
        """All outcomes of the pairs, a chunk at a time, each with the row of its pair."""
        starts = np.append(0, np.cumsum(1 << pairs["by_chance"]))
        for first in range(0, starts[-1], self._chunk):
            numbers = np.arange(first, min(first + self._chunk, starts[-1]))
            own, outcomes = (
                starts.searchsorted(numbers, "right") - 1,
                np.zeros(len(numbers), OUTCOME),
            )
            outcomes["state"], outcomes["action"] = pairs["state"][own], pairs["action"][own]
            outcomes["number"] = numbers - starts[own]
            yield own, outcomes

    def _known_or_solved(
        self, states: GridState, keys: Ints, thresholds: Floats, steps_left: int
    ) -> Any:
        """The two ends of each state's interval."""
        keys, rows, places = np.unique(keys, return_index=True, return_inverse=True)
        wanted = np.full(len(keys), np.inf)
        np.minimum.at(wanted, places, thresholds)
        names = [(steps_left, key) for key in keys.tolist()]
        ends = np.array([self._table.get(name, (0.0, np.inf)) for name in names]).T
        if len(new := np.flatnonzero(ends[1] > np.maximum(wanted, ends[0] + EXACT))):
            chosen = GridState._make(array[rows[new]] for array in states)
            ends[:, new] = self.solve(chosen, wanted[new], steps_left)[:2]
            if len(self._table) > MOST_ENTRIES:
                self._table.clear()
            intervals = zip(*ends[:, new].tolist(), strict=True)
            self._table.update(zip([names[at] for at in new.tolist()], intervals, strict=True))
        return ends[:, places]


def _take_in(values: Values, pairs: NDArray[np.void]) -> None:
    """Let these pairs' actions compete with those so far. The first of equal ones wins."""
    np.maximum.at(values.high, pairs["state"], pairs["high"])
    best = values.low.copy()
    np.maximum.at(best, pairs["state"], pairs["low"])
    has_won = (pairs["low"] == best[pairs["state"]]) & (best > values.low)[pairs["state"]]
    winners = pairs[has_won][::-1]
    values.low[:], values.action[winners["state"]] = best, winners["action"]
