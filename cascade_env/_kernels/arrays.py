"""The arrays that describe a grid and its state to the kernels.

Here the buses are numbered in the order of elimination, and not in the grid's own order. Indices
are unsigned, which spares numba a check for negative ones at every access.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._jit.decorators import inline, inner
from cascade_env._kernels.ac_arrays import AcWorkspace
from cascade_env._support import Floats, Ints

LIVE = -1  # `tripped_at` of a line in service
WORK_ROWS = 10
SHIFTER = np.dtype([("line", "i8"), ("mw", "f8")])  # its phase shift times its susceptance


class Network(NamedTuple):
    """What never changes about a grid: its lines, and the sparsity pattern of its LDLᵀ factor.

    The factor is stored by columns. An *entry* is one of its nonzeros under the diagonal: a pair
    of buses that a line joins, or that elimination joins (fill-in).
    """

    column_start: Ints  # (buses + 1,) where each bus's entries begin
    entry_row: Ints  # (entries,) the later bus of each
    update_index: Ints  # (pairs,) the entry that each pair of entries in one column adds to
    line_entry: Ints  # (lines,) the entry that each line adds to
    from_bus: Ints  # (lines,)
    to_bus: Ints  # (lines,)
    susceptance: Floats  # (lines,)
    limit: Floats  # (lines,) MW
    has_negative: bool  # whether any susceptance is negative, so that pivots can cancel
    shifters: NDArray[np.void] | None = None  # of SHIFTER; with None, no code is compiled for them


class Adjacency(NamedTuple):
    """The lines at each bus."""

    start: Ints  # (buses + 1,) where each bus's links begin
    line: Ints  # (2 * lines,) the line of each link
    far_bus: Ints  # (2 * lines,) and the bus at its other end


class Workspace(NamedTuple):
    """Scratch space for one thread. Any kernel may overwrite it."""

    numbers: Floats  # (WORK_ROWS, length) each row has room for any array of a state, in lanes
    lines: Ints  # room for the index of every line or bus
    ac: AcWorkspace | None = None


class GridState(NamedTuple):
    """The electrical state of a grid. In a batch of states, each array has one more axis."""

    tripped_at: Ints  # (lines,) the step at which each tripped, 0 for the outage, or LIVE
    flow: Floats  # (lines,) MW
    supply: Floats  # (buses,) MW
    demand: Floats  # (buses,) MW
    island: Ints  # (buses,) the last bus of each bus's island, which is called its root


@inline
def state_at(states: GridState, at: int) -> GridState:
    """A view of one state of a batch."""
    return GridState(
        states.tripped_at[at],
        states.flow[at],
        states.supply[at],
        states.demand[at],
        states.island[at],
    )


@inner
def copy_state(source: GridState, target: GridState) -> None:
    for line in range(len(source.flow)):
        target.tripped_at[line] = source.tripped_at[line]
    for line in range(len(source.flow)):
        target.flow[line] = source.flow[line]
    for bus in range(len(source.supply)):
        target.supply[bus] = source.supply[bus]
        target.demand[bus] = source.demand[bus]
    for bus in range(len(source.supply)):
        target.island[bus] = source.island[bus]
