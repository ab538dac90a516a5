"""What is recorded of an outage with AC flows, besides its loss and its trips.

Each outage is also played with DC flows, from the same dispatch and with the same limits. That is
only for comparison: no AC result depends on it.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines._risk.ac.voltages import VoltageLimits
from baselines._risk.retry import simulate_or_isolate
from cascade_env import Problem
from cascade_env._engine import Episodes, cascade_of
from cascade_env._support import Floats, Ints

LOSSES_APART = 0.1  # of the larger loss
LEAST_APART_MW = 1e-3
_OUTCOME = (
    ("loading", "<f8"),  # the highest right after the outage, of the lines that were within limits
    ("line", "<i4"),  # the line that has it
    ("lost_mw", "<f8"),
    ("trips", "<i4"),
)
FINDING = np.dtype(
    [
        ("number", "<i4"),  # the outage's index in the OutageSet
        ("low_voltage_mw", "<f8"),  # shed in the whole cascade, like the next
        ("collapse_mw", "<f8"),
        ("shed_at_once_mw", "<f8"),  # the part of those two that is shed before any trip
        ("too_low", "<i4"),  # buses with a new violation right after the outage, like the next
        ("too_high", "<i4"),
        ("bus", "<i4"),  # the one of those that is furthest outside its limits
        ("voltage", "<f8"),
        *((f"{flow}_{name}", kind) for flow in ("ac", "dc") for name, kind in _OUTCOME),
    ]
)
DIFFERENCES = ("", "overload only in AC", "overload only in DC", "losses differ", "no DC solution")


def differences(findings: NDArray[np.void]) -> Ints:
    """For each outage, how AC and DC disagree, as a position in `DIFFERENCES`."""
    in_ac, in_dc = findings["ac_loading"] > 1, findings["dc_loading"] > 1
    ac_mw, dc_mw = findings["ac_lost_mw"], findings["dc_lost_mw"]
    allowed = np.maximum(LOSSES_APART * np.maximum(ac_mw, dc_mw), LEAST_APART_MW)
    cases = [np.isnan(dc_mw), in_ac & ~in_dc, in_dc & ~in_ac, np.abs(ac_mw - dc_mw) > allowed]
    return np.select(cases, [4, 1, 2, 3])


class Examiner:
    """Fills in the findings of a batch of AC episodes, at their start and at their end."""

    def __init__(self, problem: Problem, customers_only: bool) -> None:
        grid, in_dc = problem.grid, problem.grid.replace(flow="dc")
        self._dc = cascade_of(problem.replace(grid=in_dc))
        if customers_only:
            self._dc = self._dc.for_customers()
        self._limits = VoltageLimits(grid)
        # A line that starts overloaded would give every outage the same verdict.
        self._starts_within = np.maximum(np.abs(grid.flows()), np.abs(in_dc.flows())) <= grid.limit

    def at_start(self, episodes: Episodes, numbers: Ints) -> NDArray[np.void]:
        found, voltage = np.zeros(len(numbers), FINDING), episodes.voltages()
        found["number"], found["shed_at_once_mw"] = numbers, np.add(*_shed(episodes))
        is_new, is_low = self._limits.are_new(voltage), voltage < self._limits.least
        found["too_low"], found["too_high"] = (is_new & is_low).sum(1), (is_new & ~is_low).sum(1)
        found["bus"] = (self._limits.excess(voltage) * is_new).argmax(axis=1)
        found["voltage"] = voltage[np.arange(len(found)), found["bus"]] * is_new.any(axis=1)
        found["ac_loading"], found["ac_line"] = self._highest_loadings(episodes)
        return found

    def at_end(self, episodes: Episodes, outages: Ints, found: Any) -> NDArray[np.void]:
        """Those of the findings from `at_start` that hold anything to report."""
        found["low_voltage_mw"], found["collapse_mw"] = _shed(episodes)
        found["ac_lost_mw"], found["ac_trips"] = _losses_and_trips(episodes)
        play = partial(self._play_in_dc, outages, found)
        failed = simulate_or_isolate(play, np.arange(len(outages)))
        found["dc_loading"][failed] = found["dc_lost_mw"][failed] = np.nan
        found["dc_line"][failed] = -1
        has_shed = (found["low_voltage_mw"] > 0) | (found["collapse_mw"] > 0)
        return found[has_shed | (found["voltage"] > 0) | (differences(found) > 0)]

    def _play_in_dc(self, outages: Ints, found: Any, rows: Ints) -> None:
        episodes = Episodes(self._dc, len(rows), threads=1)
        episodes.begin(np.zeros(len(rows), np.uint64), outages=outages[rows])
        highest = self._highest_loadings(episodes)
        while not episodes.ended:
            episodes.advance(np.ones((len(rows), 1)))
        found["dc_loading"][rows], found["dc_line"][rows] = highest
        found["dc_lost_mw"][rows], found["dc_trips"][rows] = _losses_and_trips(episodes)

    def _highest_loadings(self, episodes: Episodes) -> tuple[Floats, Ints]:
        loadings = episodes.loadings() * self._starts_within
        highest = loadings.max(axis=1)
        return highest, np.where(highest > 0, loadings.argmax(axis=1), -1)


def _shed(episodes: Episodes) -> tuple[Floats, Floats]:
    """To the watt, like all losses."""
    ledgers = episodes.ledgers
    return ledgers["lost_to_low_voltage"].round(6), ledgers["lost_to_collapse"].round(6)


def _losses_and_trips(episodes: Episodes) -> tuple[Floats, Ints]:
    trips = (episodes.batch.grid_states.tripped_at > 0).sum(axis=1)
    return episodes.lost_to_cascade().round(6).clip(0) + 0.0, trips
