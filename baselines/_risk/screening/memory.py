"""The screen's data: the intact grid, a cache of flows for each line, and the outcomes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._engine import (
    Adjacency,
    GridState,
    Model,
    Network,
    Noise,
    Origin,
    Workspace,
    inline,
    inner,
    low_rank,
    rulebook,
    sensitivity,
)
from cascade_env._support import Floats, Ints

MOST_LINES = 64  # out at once; the updates for more would take longer than a new factorisation
NONE = -1
OUTCOME = np.dtype(
    [
        ("is_sure", "?"),  # if not, the other fields mean nothing
        ("unfinished", "?"),  # whether a line is still overloaded at the end
        ("trips", "i4"),
        ("cut_off", "f8"),  # MW lost to the outage itself
        ("lost", "f8"),  # MW lost in all
        ("other", "f8"),  # MW of demand that is no customer's load, lost in all
    ],
    align=True,
)
SLOT = np.dtype(
    [
        ("line", "i8"),
        ("reach", "f8"),  # the largest share of another line's headroom that the row takes
        ("is_bridge", "?"),
        ("is_sure", "?"),  # like the next two, of a bridge's outage before any trip
        ("cut_off", "f8"),
        ("other", "f8"),
    ],
    align=True,
)


class Intact(NamedTuple):
    """What all threads share, and none changes."""

    model: Model
    noise: Noise
    origin: Origin  # rebalanced and solved
    given: GridState  # with the supply and the demand that an outage starts from
    topology: sensitivity.Topology
    adjacency: Adjacency
    cautious: Network  # with each limit lowered by more than any rounding of its flow
    flow_rounding: Floats  # (lines,) MW, a generous estimate for a flow from `elimination`
    loss_rounding: float  # MW, likewise for a sum over the buses
    inverse_headroom: Floats  # (lines,) 1 / the MW by which a flow is under its cautious limit
    has_headroom: bool  # whether every line has some
    other_buses: Ints  # those with demand that is no customer's load
    other_mw: Floats


class Rows(NamedTuple):
    """A cache. A line's row holds the flows for 1 MW between its ends.

    A *bridge*, whose outage splits an island, has in their place the change that this outage makes
    to the flows.
    """

    flows: Floats  # (slots, lines)
    slots: NDArray[np.void]  # of SLOT
    slot_of: Ints  # (lines,) or NONE


class Memory(NamedTuple):
    """One thread's memory. Threads share their `rows` only if those are complete."""

    rows: Rows
    last_used: Ints  # (slots + 1,) a time for each slot, and then the time now
    state: GridState
    rule_state: rulebook.RuleState
    updates: low_rank.Updates
    at_risk: Ints  # (lines,)
    system: Floats  # (MOST_LINES, MOST_LINES + 1) scratch for the equations of an outage
    work: Workspace


@inline
def cached_slot(memory: Memory, line: int) -> Any:
    """The line's slot, or NONE."""
    slot = memory.rows.slot_of[line]
    if slot != NONE:
        memory.last_used[-1] += 1
        memory.last_used[slot] = memory.last_used[-1]
    return slot


@inner
def load_row(intact: Intact, memory: Memory, line: int) -> Any:
    """Compute a line's row in the slot that was used least recently. Return that slot."""
    rows, slot = memory.rows, 0
    for each in range(len(rows.slots)):
        if memory.last_used[each] < memory.last_used[slot]:
            slot = each
    entry = rows.slots[slot]
    if entry.line != NONE:
        rows.slot_of[entry.line] = NONE
    entry.line, entry.is_bridge, rows.slot_of[line] = line, False, slot
    network = intact.model.network
    low_rank.transfer_flows(network, intact.topology, line, rows.flows[slot], memory.work)
    entry.reach = reach_of(intact, rows.flows[slot], line)
    return cached_slot(memory, line)


@inner
def reach_of(intact: Intact, row: Floats, line: int) -> float:
    own, row[line], reach = row[line], 0.0, 0.0
    for each in range(len(row)):
        share = abs(row[each]) * intact.inverse_headroom[each]
        if share > reach:
            reach = share
    row[line] = own
    return reach
