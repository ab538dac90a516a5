"""The screen of one study: its margins, its memory, and the order in which it takes outages."""

from threading import Event, local
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines._risk.outages import LARGE_BLOCK
from baselines._risk.screening.memory import (
    MOST_LINES,
    NONE,
    OUTCOME,
    SLOT,
    Intact,
    Memory,
    Rows,
)
from baselines._risk.screening.outages import settle
from cascade_env import Grid
from cascade_env._engine import (
    Cascade,
    GridState,
    Trait,
    adjacency_of,
    low_rank,
    rulebook,
    sensitivity,
)
from cascade_env._support import Floats, Ints

SHARED_BYTES = 330_000_000  # for a row of every line, which allows up to 6,400 lines
THREAD_BYTES = 100_000_000  # otherwise, for the rows that each thread keeps
LEAST_SLOTS = 32  # an outage must have fewer lines, so that all their rows fit at once
LEAST_WORK = 50_000_000  # outages times lines; less is simulated sooner than this is compiled
AT_ONCE = 8192  # outages between looks at `cancel`

LOADING_MARGIN = 1e-6
FLOW_MARGIN = 100.0  # times a flow's rounding
# Relative to the largest term in a flow, and to the whole demand. Islands count as balanced
# within half of the latter.
FLOW_ROUNDING, LOSS_ROUNDING = 4e-15, 2e-13


def pays_off(grid: Grid, outages: int) -> bool:
    return outages * grid.n_lines >= LEAST_WORK


class Settled(NamedTuple):
    outcomes: NDArray[np.void]  # an OUTCOME for each outage
    trips: Ints  # (trips, 2) the outage and the line of each trip in a sure outcome


class Screen:
    """Finds the outcomes of outages of lines in DC, unless rounding could change them."""

    def __init__(self, cascade: Cascade, other_buses: Ints, other_mw: Floats) -> None:
        cascade.require(Trait.LOW_RANK, "the screen of outages")
        self._cascade, self._threads = cascade, local()
        self._lines, self._shared_rows = cascade.grid.n_lines, None
        self._intact = _intact_grid(cascade, other_buses, other_mw)
        if self._intact and 8 * self._lines**2 <= SHARED_BYTES:
            self._shared_rows = self._new_rows(self._lines)
            self.settle(np.arange(self._lines)[:, None], Event())  # which fills them

    def settle(self, outages: Ints, cancel: Event) -> Settled:
        """For padded rows of elements."""
        outcomes, trips = np.zeros(len(outages), OUTCOME), [np.zeros((0, 2), np.int64)]
        if not self._intact:
            return Settled(outcomes, trips[0])
        is_small = np.count_nonzero(outages != NONE, axis=1) < LEAST_SLOTS
        order = np.flatnonzero(is_small & (outages.max(axis=1) < self._lines))
        # Pairs with the same first line go together, while its row is in the cache.
        order = order[np.lexsort((outages[order, 0], outages[order, -1] // LARGE_BLOCK))]
        tripped = np.empty((AT_ONCE, MOST_LINES), np.int64)
        for first in range(0, len(order), AT_ONCE):
            if cancel.is_set():
                raise InterruptedError
            part = order[first : first + AT_ONCE]
            found = np.zeros(len(part), OUTCOME)
            settle(self._intact, self._memory(), outages[part].astype(np.int64), found, tripped)
            outcomes[part], counts = found, found["trips"] * found["is_sure"]
            rows = np.flatnonzero(counts)
            lines = tripped[rows][np.arange(MOST_LINES) < counts[rows, None]]
            trips.append(np.column_stack((part.repeat(counts), lines)))
        return Settled(outcomes, np.concatenate(trips))

    def _new_rows(self, slots: int) -> Rows:
        entries = np.zeros(slots, SLOT)
        entries["line"] = NONE
        return Rows(np.empty((slots, self._lines)), entries, np.full(self._lines, NONE))

    def _memory(self) -> Memory:
        """That of the calling thread."""
        if not hasattr(self._threads, "memory"):
            slots = max(THREAD_BYTES // (8 * self._lines), LEAST_SLOTS)
            rows, batch = self._shared_rows or self._new_rows(slots), self._cascade.new_batch(1)
            updates = low_rank.Updates(
                size=np.zeros(1, np.int64),
                removed=np.zeros(MOST_LINES, np.int64),
                lodf=np.empty((MOST_LINES, self._lines + -self._lines % rulebook.LANES)),
                amounts=np.empty(MOST_LINES),
                injection=np.empty(self._cascade.grid.n_buses),
            )
            self._threads.memory = Memory(
                rows=rows,
                last_used=np.zeros(len(rows.slots) + 1, np.int64),
                state=GridState(*(array[0] for array in batch.grid_states)),
                rule_state=rulebook.RuleState(*(array[0] for array in batch.memory)),
                updates=updates,
                at_risk=np.empty(self._lines, np.int64),
                system=np.empty((MOST_LINES, MOST_LINES + 1)),
                work=self._cascade.new_work(),
            )
        return self._threads.memory


def _intact_grid(cascade: Cascade, other_buses: Ints, other_mw: Floats) -> Intact | None:
    """None if negative reactances cancel positive ones, which only the simulator can solve."""
    network, state = cascade.model.network, cascade.origin.grid_state
    topology, angle = sensitivity.new_topology(network), state.supply - state.demand
    if not sensitivity.factorise_and_solve(network, state, topology, angle):
        return None
    # A flow is a susceptance times the difference of two angles, each of which is rounded.
    flow_rounding = FLOW_ROUNDING * np.abs(network.susceptance) * np.abs(angle).max()
    cautious = (1 - LOADING_MARGIN) * network.limit - FLOW_MARGIN * flow_rounding
    headroom = cautious - np.abs(state.flow)
    return Intact(
        model=cascade.model,
        noise=cascade.sampler.for_keys(np.zeros(1, np.uint64)),
        origin=cascade.origin,
        given=cascade.intact.grid_state,
        topology=topology,
        adjacency=adjacency_of(network),
        cautious=network._replace(limit=cautious),
        flow_rounding=flow_rounding,
        loss_rounding=LOSS_ROUNDING * float(cascade.grid.demand.sum()),
        inverse_headroom=1 / np.where(headroom > 0, headroom, np.inf),
        has_headroom=bool((headroom > 0).all()),
        other_buses=other_buses,
        other_mw=other_mw,
    )
