"""Simulating one block of outages, and encoding its results as a row of the journal."""

import base64
import zlib
from functools import cached_property, lru_cache, partial
from threading import Event, Lock
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines._risk.ac.findings import FINDING, SINCE_NEW_RULE, Examiner
from baselines._risk.retry import simulate_or_isolate
from baselines._risk.screening.memory import OUTCOME
from baselines._risk.screening.screen import Screen, Settled
from baselines._risk.traces import WorstTraces, can_keep, in_one_step
from baselines._risk.watts import WATTS_PER_MW
from cascade_env import Grid, Problem
from cascade_env._engine import Episodes, cascade_of, chunks, elements_of
from cascade_env._support import Floats, Ints

FAILED = -1  # stored as the number of trips if a power flow cannot be solved
RECORD = np.dtype(
    [
        ("number", "<i4"),  # the outage's index in the OutageSet
        ("cut_off", "<i8"),  # W lost to the outage itself
        ("cascaded", "<i8"),  # W lost to the trips after it
        ("trips", "<i4"),
        ("unfinished", "?"),  # whether a line is still overloaded at the end
        ("other", "<i8"),  # W of demand that is no customer's load, lost in all
    ]
)


class Block(NamedTuple):
    """The results of a range of consecutive outages."""

    first: int  # the index of the block's first outage
    records: NDArray[np.void]  # one RECORD for each outage that is not harmless
    spreads: Ints  # (lines,) the number of cascades in which each line tripped
    spread_mw: Floats  # (lines,) the load lost to those cascades, times their weights
    findings: NDArray[np.void] | None = None  # rows of FINDING, with AC flows
    has_old_rule: bool = False  # for voltage collapse, that of release 0.3.0

    def to_row(self) -> dict[str, Any]:
        """The block as JSON values, with each column compressed and in base64."""
        columns = {name: self.records[name] for name in RECORD.names or ()}
        columns["number"] = np.diff(columns["number"], prepend=np.int32(0))
        columns |= {
            "spreads": self.spreads.astype("<i4"),
            "spread_mw": self.spread_mw.astype("<f8"),
        }
        if self.findings is not None:
            columns |= {f"findings.{name}": self.findings[name] for name in FINDING.names or ()}
        packed = {name: zlib.compress(column.tobytes()) for name, column in columns.items()}
        return {"first": self.first} | {n: base64.b64encode(p).decode() for n, p in packed.items()}

    @staticmethod
    def from_row(row: dict[str, Any], version: int, is_ac: bool) -> "Block":
        def column(name: str, kind: Any) -> NDArray[Any]:
            try:
                return np.frombuffer(zlib.decompress(base64.b64decode(row[name])), kind)
            except zlib.error as error:
                raise ValueError(error) from None

        records = np.zeros(len(column("trips", "<i4")), RECORD)
        for name in RECORD.names or ():
            if name != "other" or version > 1:
                records[name] = column(name, RECORD[name])
        records["number"] = records["number"].cumsum()
        block = Block(row["first"], records, column("spreads", "<i4"), column("spread_mw", "<f8"))
        if not is_ac:
            return block
        findings = np.zeros(len(column("findings.number", "<i4")), FINDING)
        is_old = not any(f"findings.{name}" in row for name, _ in SINCE_NEW_RULE)
        for name in FINDING.names or ():
            if not (is_old and name in dict(SINCE_NEW_RULE)):
                findings[name] = column(f"findings.{name}", FINDING[name])
        return block._replace(findings=findings, has_old_rule=is_old)


def weights_of(outages: Ints, rates: Floats | None) -> Floats:
    """Each outage's weight: the product of its elements' rates, as they fail independently."""
    return np.ones(len(outages)) if rates is None else rates[outages].prod(axis=1)


def other_demand(grid: Grid) -> Floats:
    """The MW at each bus that are no customer's load: exports, pumps, DC ends and the like."""
    return grid.demand * (1 - elements_of(grid).equipment.buses["customer_share"])


class _Results(NamedTuple):
    """A job, with what is known of its outages so far."""

    first: int
    outages: Ints
    outcomes: NDArray[np.void]  # an OUTCOME for each
    trips: list[Ints]  # each row holds a row of `outages`, and a line that tripped after it
    findings: list[NDArray[np.void]]


class BlockRunner:
    """Runs blocks of outages. One instance serves all the blocks and threads of a study."""

    def __init__(
        self, problem: Problem, rates: Floats | None, screened: bool, customers_only: bool
    ) -> None:
        self._arguments, self._lock = (problem, rates, screened, customers_only), Lock()
        self.traces, self._keeps_traces = WorstTraces(problem), can_keep(problem)
        problem = in_one_step(problem)
        self._cascade, self._rates, self._screened = cascade_of(problem), rates, screened
        if customers_only:
            self._cascade = self._cascade.for_customers()
        other = other_demand(problem.grid)[self._cascade.order] * customers_only
        self._other_buses, self._other_mw = np.flatnonzero(other), other[other != 0]
        self._examiner = Examiner(problem, customers_only) if self._cascade.is_ac else None

    def __reduce__(self) -> tuple[Any, ...]:
        return BlockRunner, self._arguments

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self._cascade, self._other_buses, self._other_mw)

    def run(self, job: tuple[int, Ints], cancel: Event) -> Block:
        """Simulate a job, given as its first outage's index and a row of elements per outage."""
        first, outages = job
        settled = Settled(np.zeros(len(outages), OUTCOME), np.zeros((0, 2), np.int64))
        if self._screened:
            with self._lock:
                screen = self._screen
            settled = screen.settle(outages, cancel)
        results = _Results(
            first, outages, settled.outcomes, [settled.trips], [np.zeros(0, FINDING)]
        )
        left = np.flatnonzero(~settled.outcomes["is_sure"])
        episodes = lru_cache(1)(partial(Episodes, self._cascade, threads=1))  # by their number
        for chunk in chunks(self._cascade, len(left)):
            if cancel.is_set():
                raise InterruptedError
            failed = simulate_or_isolate(
                lambda rows: self._simulate(episodes(len(rows)), rows, results), left[chunk]
            )
            results.outcomes[failed] = np.zeros((), OUTCOME)
            results.outcomes["trips"][failed] = FAILED
        return self._block(results)

    def _simulate(self, episodes: Episodes, rows: Ints, results: _Results) -> None:
        """Add the results of these rows of the job."""
        outages, outcomes, examiner = results.outages[rows], results.outcomes, self._examiner
        episodes.begin(np.zeros(len(rows), np.uint64), outages=outages)
        cut_off = episodes.lost_to_cascade()
        found = examiner and examiner.at_start(episodes, outages, results.first + rows)
        while not episodes.ended:
            episodes.advance(np.ones((len(rows), 1)))

        if examiner:
            results.findings.append(examiner.at_end(episodes, outages, found))
        if self._keeps_traces:
            self.traces.offer(episodes, outages, cut_off)
        states, buses = episodes.batch.grid_states, self._other_buses
        which, tripped = np.nonzero(states.tripped_at > 0)
        results.trips.append(np.column_stack((rows[which], tripped)))
        outcomes["trips"][rows] = np.bincount(which, minlength=len(rows))
        outcomes["cut_off"][rows], outcomes["lost"][rows] = cut_off, episodes.lost_to_cascade()
        outcomes["unfinished"][rows] = (np.abs(states.flow) > self._cascade.grid.limit).any(axis=1)
        left = states.demand[:, buses] * (1 - episodes.batch.memory.customer_share[:, buses])
        outcomes["other"][rows] = (self._other_mw - left).clip(0).sum(axis=1)

    def _block(self, results: _Results) -> Block:
        outcomes, lines = results.outcomes, self._cascade.grid.n_lines
        records = np.zeros(len(outcomes), RECORD)
        records["number"] = results.first + np.arange(len(outcomes))
        records["trips"], records["unfinished"] = outcomes["trips"], outcomes["unfinished"]
        records["cut_off"] = np.rint(WATTS_PER_MW * outcomes["cut_off"])
        records["other"] = np.rint(WATTS_PER_MW * outcomes["other"])
        lost = np.rint(WATTS_PER_MW * outcomes["lost"])
        records["cascaded"] = (lost - records["cut_off"]).clip(0) * (records["trips"] > 0)

        trips = np.concatenate(results.trips)
        rows, tripped = trips[np.argsort(trips[:, 0])].T  # the sums must not depend on the screen
        weights = weights_of(results.outages[rows], self._rates)
        weighted = records["cascaded"][rows] / WATTS_PER_MW * weights
        spread_mw = np.bincount(tripped, weighted, lines).astype(float)
        loses = (records["cut_off"] > 0) | (records["other"] > 0)
        return Block(
            results.first,
            records[loses | (records["trips"] != 0) | records["unfinished"]],
            np.bincount(tripped, minlength=lines),
            spread_mw,
            np.concatenate(results.findings) if self._examiner else None,
        )
