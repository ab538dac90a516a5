"""Settling outages with line outage distribution factors (LODF), the cheapest test first.

Let f be the flows of the intact grid, and Φ[l, o] the flow on line l when 1 MW is sent from the
first bus of line o to its second. Removing the lines O has the same effect as keeping them, and
sending across each a transfer equal to its own resulting flow. Those transfers y, and the flows f'
after the outage, are

    (I - Φ[O, O]) y = f[O]
    f' = f + Φ[:, O] y

The system is singular exactly when the outage splits an island. If a single bridge does that, the
flows after that bridge's own outage take the place of f, and the other lines add nothing to its
loss. No line is overloaded if

1. the largest shares of any line's headroom that the terms take sum to less than 1, or else if
2. every |f'| is under its limit.

Any other outage is played out by `cascades`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines._risk.screening.cascades import begin, run_to_end
from baselines._risk.screening.memory import (
    NONE,
    Intact,
    Memory,
    cached_slot,
    load_row,
    reach_of,
)
from cascade_env._engine import inline, inner, kernel, low_rank
from cascade_env._support import Floats, Ints


@kernel
def settle(
    intact: Intact, memory: Memory, outages: Ints, outcomes: NDArray[np.void], tripped: Ints
) -> None:
    """Fill in an outcome and a row of `tripped` for each padded row of lines."""
    for at in range(len(outages)):
        outage, outcome = outages[at], outcomes[at]
        for place in range(len(outage)):
            if outage[place] != NONE and cached_slot(memory, outage[place]) == NONE:
                _load(intact, memory, outage[place : place + 1], outcome)
        outcome.is_sure = _overloads_nothing(intact, memory, outage, outcome) or (
            begin(intact, memory, outage, outcome)
            and run_to_end(intact, memory, outcome, tripped[at])
        )


@inner
def _load(intact: Intact, memory: Memory, single: Ints, scratch: Any) -> None:
    """The row of one line. If hardly any flow can avoid that line, it is treated as a bridge."""
    line, slot = single[0], load_row(intact, memory, single[0])
    row, entry = memory.rows.flows[slot], memory.rows.slots[slot]
    if not abs(1.0 - row[line]) > low_rank.LEAST_AVOIDING:
        entry.is_sure = begin(intact, memory, single, scratch)
        entry.is_bridge, entry.cut_off, entry.other = True, scratch.cut_off, scratch.other
        for each in range(len(row)):
            row[each] = memory.state.flow[each] - intact.origin.grid_state.flow[each]
        entry.reach = reach_of(intact, row, line)


@inline
def _overloads_nothing(intact: Intact, memory: Memory, outage: Ints, outcome: Any) -> bool:
    """Whether that is sure. If it is, the outcome is filled in."""
    rows, lines, count, bridge = memory.rows, memory.at_risk, 0, NONE
    for line in outage:
        if line == NONE:
            continue
        slot = rows.slot_of[line]
        if not rows.slots[slot].is_bridge:
            lines[count] = line
            count += 1
        elif bridge == NONE and rows.slots[slot].is_sure:
            bridge = slot
        else:
            return False

    system, flow = memory.system, intact.origin.grid_state.flow
    for row in range(count):
        for column in range(count):
            system[row, column] = (row == column) - rows.flows[
                rows.slot_of[lines[column]], lines[row]
            ]
        system[row, count] = flow[lines[row]]
        if bridge != NONE:
            system[row, count] += rows.flows[bridge, lines[row]]
    if not _solve(system, count):
        return False

    outcome.trips, outcome.unfinished, outcome.cut_off, outcome.other, taken = 0, False, 0, 0, 0.0
    if bridge != NONE:
        entry = rows.slots[bridge]
        outcome.cut_off, outcome.other, taken = entry.cut_off, entry.other, entry.reach
    outcome.lost = outcome.cut_off
    for row in range(count):
        taken += rows.slots[rows.slot_of[lines[row]]].reach * abs(system[row, count])
    return (intact.has_headroom and taken < 1.0) or _is_within_limits(intact, memory, count, bridge)


@inline
def _solve(system: Floats, size: int) -> bool:
    """Gauss-Jordan elimination. Each pivot is the share of a transfer that avoids its line."""
    for at in range(size):
        if not abs(system[at, at]) > low_rank.LEAST_AVOIDING:
            return False
        inverse = 1.0 / system[at, at]
        for column in range(at + 1, size + 1):
            system[at, column] *= inverse
            for row in range(size):
                if row != at:
                    system[row, column] -= system[row, at] * system[at, column]
    return True


@inline
def _is_within_limits(intact: Intact, memory: Memory, count: int, bridge: int) -> bool:
    rows, lines, after = memory.rows, memory.at_risk[:count], memory.state.flow
    flow, limit, over = intact.origin.grid_state.flow, intact.cautious.limit, 0
    for line in range(len(after)):
        after[line] = flow[line]
    if bridge != NONE:
        low_rank.add_multiple(after, 1.0, rows.flows[bridge])
    for at, line in enumerate(lines):
        low_rank.add_multiple(after, memory.system[at, count], rows.flows[rows.slot_of[line]])
    for line in lines:
        after[line] = 0.0
    for each in range(len(after)):
        over += not abs(after[each]) < limit[each]
    return over == 0
