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
from cascade_env._engine import Episodes, cascade_of, chunks
from cascade_env._support import Floats, Ints

LOSSES_APART = 0.1  # of the larger loss
LEAST_APART_MW = 1e-3
_OUTCOME = (
    ("loading", "<f8"),  # the highest before any shedding, of the lines that were within limits
    ("line", "<i4"),  # the line that has it
    ("lost_mw", "<f8"),
    ("trips", "<i4"),
)
# Release 0.3.0, which had another rule for voltage collapse, did not record these.
SINCE_NEW_RULE = (
    ("no_solution", "?"),  # whether an island has none before any load is shed
    ("turned_down_mw", "<f8"),  # in the whole cascade, like the rest
    ("shed_buses", "<i4"),  # how many shed load for voltage
    ("most_shed_bus", "<i4"),
    ("most_shed_mw", "<f8"),
    ("used_last_resort", "?"),
    ("ignored_min_mvar", "?"),
)
FINDING = np.dtype(
    [
        ("number", "<i4"),  # the outage's index in the OutageSet
        ("low_voltage_mw", "<f8"),  # shed in the whole cascade, like the next
        ("collapse_mw", "<f8"),
        ("shed_at_once_mw", "<f8"),  # the part of those two that is shed before any trip
        ("too_low", "<i4"),  # buses with a new violation before any shedding, like the next
        ("too_high", "<i4"),
        ("bus", "<i4"),  # the one of those that is furthest outside its limits
        ("voltage", "<f8"),  # NaN if there is no solution
        *((f"{flow}_{name}", kind) for flow in ("ac", "dc") for name, kind in _OUTCOME),
        *SINCE_NEW_RULE,
    ]
)
DIFFERENCES = (
    "",
    "overload only in AC",
    "overload only in DC",
    "losses differ",
    "no DC solution",
    "no AC solution",
)


def differences(findings: NDArray[np.void]) -> Ints:
    """For each outage, how AC and DC disagree, as a position in `DIFFERENCES`."""
    in_ac, in_dc = findings["ac_loading"] > 1, findings["dc_loading"] > 1
    ac_mw, dc_mw = findings["ac_lost_mw"], findings["dc_lost_mw"]
    allowed = np.maximum(LOSSES_APART * np.maximum(ac_mw, dc_mw), LEAST_APART_MW)
    cases = {
        "no DC solution": np.isnan(dc_mw),
        "no AC solution": findings["no_solution"],
        "overload only in AC": in_ac & ~in_dc,
        "overload only in DC": in_dc & ~in_ac,
        "losses differ": np.abs(ac_mw - dc_mw) > allowed,
    }
    return np.select(list(cases.values()), list(map(DIFFERENCES.index, cases)))


class Examiner:
    """Fills in the findings of a batch of AC episodes, at their start and at their end."""

    def __init__(self, problem: Problem, customers_only: bool) -> None:
        grid, in_dc = problem.grid, problem.grid.replace(flow="dc")
        self._dc = cascade_of(problem.replace(grid=in_dc))
        if customers_only:
            self._dc = self._dc.for_customers()
        self._unshed, self._limits = cascade_of(problem).without_shedding(), VoltageLimits(grid)
        # A line that starts overloaded would give every outage the same verdict.
        self._starts_within = np.maximum(np.abs(grid.flows()), np.abs(in_dc.flows())) <= grid.limit

    def at_start(self, episodes: Episodes, outages: Ints, numbers: Ints) -> NDArray[np.void]:
        found = np.zeros(len(numbers), FINDING)
        found["number"], found["shed_at_once_mw"] = numbers, np.add(*_shed(episodes))
        self._measure(episodes, found, np.arange(len(found)))
        shed, turned_down, *_ = episodes.shedding()  # unlike the ledgers, of all demand
        rows = np.flatnonzero(shed.any(axis=1) | turned_down.any(axis=1))
        self.measure_before_shedding(found, rows, outages[rows])
        return found

    def measure_before_shedding(self, found: Any, rows: Ints, outages: Ints) -> None:
        """Solve the outages of these rows again, for their voltages and loadings."""
        for chunk in chunks(self._unshed, len(rows)):
            episodes = Episodes(self._unshed, chunk.stop - chunk.start, threads=1)
            episodes.begin(np.zeros(episodes.size, np.uint64), outages=outages[chunk])
            self._measure(episodes, found, rows[chunk])

    def _measure(self, episodes: Episodes, found: Any, rows: Ints) -> None:
        limits, voltage = self._limits, episodes.voltages()
        is_new, is_low = limits.are_new(voltage), voltage < limits.least
        found["too_low"][rows] = (is_new & is_low).sum(axis=1)
        found["too_high"][rows] = (is_new & ~is_low).sum(axis=1)
        found["no_solution"][rows] = is_unsolved = np.isnan(voltage).any(axis=1)
        found["bus"][rows] = bus = (limits.excess(voltage) * is_new).argmax(axis=1)
        worst = voltage[np.arange(len(rows)), bus] * is_new.any(axis=1)
        found["voltage"][rows] = np.where(is_unsolved, np.nan, worst)
        found["ac_loading"][rows], found["ac_line"][rows] = self._highest_loadings(episodes)

    def at_end(self, episodes: Episodes, outages: Ints, found: Any) -> NDArray[np.void]:
        """Those of the findings from `at_start` that hold anything to report."""
        found["low_voltage_mw"], found["collapse_mw"] = _shed(episodes)
        found["ac_lost_mw"], found["ac_trips"] = _losses_and_trips(episodes)
        shed, turned_down, last_resort, ignored = episodes.shedding()
        shed = shed.round(6)
        found["shed_buses"] = np.count_nonzero(shed, axis=1)
        found["most_shed_bus"], found["most_shed_mw"] = shed.argmax(axis=1), shed.max(axis=1)
        found["turned_down_mw"] = turned_down.sum(axis=1).round(6)
        found["used_last_resort"], found["ignored_min_mvar"] = last_resort, ignored
        play = partial(self._play_in_dc, outages, found)
        failed = simulate_or_isolate(play, np.arange(len(outages)))
        found["dc_loading"][failed] = found["dc_lost_mw"][failed] = np.nan
        found["dc_line"][failed] = -1
        has_acted = (found["shed_buses"] > 0) | (found["turned_down_mw"] > 0) | ignored
        return found[has_acted | (found["voltage"] != 0) | (differences(found) > 0)]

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
