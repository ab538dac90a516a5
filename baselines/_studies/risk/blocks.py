"""The work on one block of outages, and its few bytes in the journal."""

import base64
import zlib
from dataclasses import replace
from functools import cached_property
from threading import Event, Lock
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines._studies.risk.screen import Screen
from cascade_env import PowerFlowError, Problem
from cascade_env._engine import Episodes, cascade_of, chunks
from cascade_env._support import Floats, Ints

WATTS = (
    1e6  # in a MW. Losses are kept to the watt, so that rounding neither harms nor fills a file.
)
FAILED = -1  # trips, where a power flow cannot be solved
RECORD = np.dtype(
    [
        ("number", "<i4"),  # in the set of outages
        ("cut_off", "<i8"),  # W, by the outage itself
        ("cascaded", "<i8"),  # W, by the trips after it
        ("trips", "<i4"),
        ("unfinished", "?"),  # whether a line is still overloaded at the end
    ]
)


class Block(NamedTuple):
    first: int
    records: NDArray[np.void]  # of the outages that are not harmless
    spreads: Ints  # (lines,) the cascades in which each line tripped
    spread_mw: Floats  # (lines,) the load lost to those cascades, times their weights

    def to_row(self) -> dict[str, Any]:
        columns = {name: self.records[name] for name in RECORD.names or ()}
        columns["number"] = np.diff(columns["number"], prepend=np.int32(0))
        columns |= {
            "spreads": self.spreads.astype("<i4"),
            "spread_mw": self.spread_mw.astype("<f8"),
        }
        packed = {name: zlib.compress(column.tobytes()) for name, column in columns.items()}
        return {"first": self.first} | {n: base64.b64encode(p).decode() for n, p in packed.items()}

    @staticmethod
    def from_row(row: dict[str, Any]) -> "Block":
        def column(name: str, kind: Any) -> NDArray[Any]:
            try:
                return np.frombuffer(zlib.decompress(base64.b64decode(row[name])), kind)
            except zlib.error as error:
                raise ValueError(error) from None

        records = np.empty(len(column("trips", "<i4")), RECORD)
        for name in RECORD.names or ():
            records[name] = column(name, RECORD[name])
        records["number"] = records["number"].cumsum()
        return Block(row["first"], records, column("spreads", "<i4"), column("spread_mw", "<f8"))


def weights_of(lines: Ints, rates: Floats | None) -> Floats:
    """Lines fail independently, so an outage weighs the product of their rates."""
    return np.ones(len(lines)) if rates is None else rates[lines].prod(axis=1)


class Simulator:
    """What all the blocks of a study share."""

    def __init__(self, problem: Problem, rates: Floats | None, screened: bool) -> None:
        self._arguments, self._lock = (problem, rates, screened), Lock()
        if problem.relay:  # with no noise and no control, nothing happens between two steps
            seconds = problem.relay.step_seconds * (problem.horizon - 1)
            problem = problem.replace(horizon=2, relay=replace(problem.relay, step_seconds=seconds))
        self._cascade, self._rates, self._screened = cascade_of(problem), rates, screened

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulator, self._arguments

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self._cascade.grid)

    def run(self, job: tuple[int, Ints], cancel: Event) -> Block:
        first, outages = job
        left = np.arange(len(outages))
        if self._screened:
            with self._lock:
                screen = self._screen
            left = left[~screen.harmless(outages)]
        lines, parts = self._cascade.grid.n_lines, [np.zeros(0, RECORD)]
        block = Block(first, parts[0], np.zeros(lines, np.int64), np.zeros(lines))
        episodes = None
        for chunk in chunks(self._cascade, len(left)):
            if cancel.is_set():
                raise InterruptedError
            numbers = left[chunk]
            if episodes is None or episodes.size != len(numbers):
                episodes = Episodes(self._cascade, len(numbers), threads=1)
            parts.append(self._records(episodes, first + numbers, outages[numbers], block))
        return block._replace(records=np.concatenate(parts))

    def _records(self, episodes: Episodes, numbers: Ints, outages: Ints, block: Block) -> Any:
        """Also adds to the block's counts by line."""
        records, ledgers = np.zeros(len(numbers), RECORD), episodes.batch.ledgers
        records["number"] = numbers
        try:
            episodes.begin(np.zeros(len(numbers), np.uint64), outages=outages)
            records["cut_off"] = np.rint(WATTS * ledgers["lost_to_islanding"])
            while not episodes.ended:
                episodes.advance(np.ones((len(numbers), 1)))
        except PowerFlowError:
            if len(numbers) == 1:
                records["cut_off"], records["trips"] = 0, FAILED
                return records
            alone = Episodes(self._cascade, 1, threads=1)
            rows = zip(numbers[:, None], outages[:, None], strict=True)
            return np.concatenate([self._records(alone, *row, block) for row in rows])

        states = episodes.batch.grid_states
        which, tripped = np.nonzero(states.tripped_at > 0)
        records["trips"] = np.bincount(which, minlength=len(numbers))
        lost = np.rint(WATTS * ledgers["lost_to_islanding"])
        records["cascaded"] = (lost - records["cut_off"]).clip(0) * (records["trips"] > 0)
        records["unfinished"] = (np.abs(states.flow) > self._cascade.grid.limit).any(axis=1)
        np.add.at(block.spreads, tripped, 1)
        weighted = records["cascaded"] / WATTS * weights_of(outages, self._rates)
        np.add.at(block.spread_mw, tripped, weighted[which])
        return records[(records["cut_off"] > 0) | (records["trips"] > 0) | records["unfinished"]]
