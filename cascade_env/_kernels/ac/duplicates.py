"""Finding the equal states of a batch, so that their AC flow is solved once.

Episodes that play the same actions differ only by their trips, and most trips are certain. So a
batch that scores a plan, or that tries one action on many realizations, holds few distinct states.
"""

from typing import Any

import numpy as np

from cascade_env._jit.decorators import inline, inner
from cascade_env._jit.intrinsics import to_bits
from cascade_env._kernels.ac_arrays import AcWorkspace
from cascade_env._kernels.arrays import GridState, copy_state, state_at
from cascade_env._kernels.noise import splitmix64
from cascade_env._kernels.rules.model import RuleState

EMPTY = -1


@inner
def find_duplicates(states: GridState, memory: RuleState, count: int, work: AcWorkspace) -> None:
    """Set `first` in the first `count` of `work.totals`."""
    table = work.firsts[: 4 * count]
    for at in range(len(table)):
        table[at] = EMPTY
    for at, totals in enumerate(work.totals[:count]):
        totals.first, totals.checksum = at, _checksum(state_at(states, totals.row))
        place = np.int64(totals.checksum % np.uint64(len(table)))
        while table[place] != EMPTY and totals.first == at:
            other = work.totals[table[place]]
            if other.checksum == totals.checksum and _same(states, memory, other.row, totals.row):
                totals.first = table[place]
            place = (place + 1) % len(table)
        if totals.first == at:
            table[place] = at


@inline
def _checksum(state: GridState) -> np.uint64:
    lines = powers = np.uint64(0)
    for line in range(len(state.tripped_at)):
        lines += np.uint64(state.tripped_at[line] >= 0) * np.uint64(line * line + 1)
    for bus in range(len(state.supply)):
        powers += (to_bits(state.supply[bus]) ^ np.uint64(bus)) + to_bits(state.demand[bus])
    return splitmix64(lines, 0) + splitmix64(powers, 1)


@inline
def _same(states: GridState, memory: RuleState, one: int, other: int) -> bool:
    return (
        _same_rows(states.tripped_at, one, other)
        and _same_rows(states.supply, one, other)
        and _same_rows(states.demand, one, other)
        and _same_rows(memory.is_running, one, other)
        and _same_rows(memory.customer_share, one, other)
        and _same_rows(memory.max_supply, one, other)
        and _same_rows(memory.shedding, one, other)
    )


@inline
def _same_rows(batch: Any, one: int, other: int) -> bool:
    is_same = True
    for at in range(batch.shape[1]):
        is_same &= batch[one, at] == batch[other, at]
    return is_same


@inner
def copy_solution(states: GridState, memory: RuleState, source: Any, target: Any) -> None:
    """From one of the TOTALS, with its state, to another."""
    copy_state(state_at(states, source.row), state_at(states, target.row))
    for bus in range(memory.voltage.shape[1]):
        memory.voltage[target.row, bus] = memory.voltage[source.row, bus]
    for at in range(memory.shedding.shape[1]):
        memory.shedding[target.row, at] = memory.shedding[source.row, at]
    target.served, target.islands = source.served, source.islands
    target.low_voltage, target.collapse = source.low_voltage, source.collapse
