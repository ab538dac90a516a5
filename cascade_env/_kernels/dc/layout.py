"""A grid's order of elimination, its sparsity pattern, and the arrays that go with them.

The order is SuperLU's minimum degree order, which keeps the fill-in small, sorted by height in the
elimination tree. For AC flows it is sorted in short pieces of that tree's postorder.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import spilu

from cascade_env._jit.simd import LANES
from cascade_env._kernels import pattern
from cascade_env._kernels.arrays import (
    LIVE,
    SHIFTER,
    WORK_ROWS,
    Adjacency,
    GridState,
    Network,
    Workspace,
)
from cascade_env._kernels.dc.flow import by_refinement
from cascade_env._support import Floats, Ints

ZERO_REACTANCE = 1e-7  # what a reactance of 0 counts as, relative to the grid's median
MAX_PAIRS = 200_000_000  # multiplications in one power flow; each takes 4 bytes of pattern

AC_BLOCK = 32  # buses of the postorder that are sorted among themselves
SMALL = 500  # lines; up to here, Python finds the pattern sooner than it could be compiled


class Wiring(NamedTuple):
    n_buses: int
    from_bus: Ints  # (lines,)
    to_bus: Ints


class Layout(NamedTuple):
    """A grid as the kernels see it, with its buses in the order of elimination."""

    network: Network
    order: Ints  # (buses,) the grid's bus at each place
    place: Ints  # (buses,) the place of each of the grid's buses


def new_work(network: Network) -> Workspace:
    longest = max(len(network.entry_row) + 1, len(network.limit), len(network.column_start), 3)
    # Rows start on a cache line, and not all at the same place in a page.
    length = LANES * (longest | 1)
    memory = np.zeros(WORK_ROWS * length + 8)
    numbers = memory[-memory.ctypes.data % 64 // 8 :][: WORK_ROWS * length]
    work = Workspace(numbers.reshape(WORK_ROWS, length), np.zeros(longest + 2 * LANES, np.uint32))
    if network.has_negative:
        by_refinement.load(network.shifters is None, network, new_states(network), work)
    return work


def new_states(network: Network, *batch: int) -> GridState:
    """Room for one state, or for a batch of them."""
    lines, buses = (*batch, len(network.limit)), (*batch, len(network.column_start) - 1)
    return GridState(
        tripped_at=np.zeros(lines, np.int16),
        flow=np.zeros(lines),
        supply=np.zeros(buses),
        demand=np.zeros(buses),
        island=np.zeros(buses, np.uint32),
    )


def adjacency_of(network: Network) -> Adjacency:
    near, far = (
        np.append(network.from_bus, network.to_bus),
        np.append(network.to_bus, network.from_bus),
    )
    links = np.argsort(near, kind="stable")
    start = np.searchsorted(near[links], np.arange(len(network.column_start)))
    lines = np.tile(np.arange(len(network.limit), dtype=np.uint32), 2)
    return Adjacency(start.astype(np.uint32), lines[links], far[links])


def unsolved_state(layout: Layout, supply: Floats, demand: Floats) -> GridState:
    """The intact grid before rebalancing."""
    state = new_states(layout.network)
    state.tripped_at[:] = LIVE
    state.supply[:] = supply[layout.order]
    state.demand[:] = demand[layout.order]
    return state


def susceptances(reactance: Floats) -> Floats:
    """1 / reactance, with a tiny reactance in place of zero."""
    sizes = np.abs(reactance[reactance != 0])
    tiny = ZERO_REACTANCE * (np.median(sizes) if len(sizes) else 1.0)
    return 1 / np.where(np.abs(reactance) < tiny, tiny, reactance)


def lay_out(
    grid: Wiring, reactance: Floats, limit: Floats, phase_shift: Floats, is_ac: bool = False
) -> Layout:
    place = _minimum_degree_places(grid)
    # Sorting by height, then by number of entries, adds no fill-in. It makes consecutive buses
    # independent of each other, and lets the processor predict the lengths of the loops.
    elimination = _Elimination(grid, place)
    height, counts = elimination.shape()
    # An AC flow has so many numbers that it gains more from finishing each subtree in the cache.
    blocks = elimination.postorder() // AC_BLOCK if is_ac else np.zeros_like(height)
    place = np.argsort(np.lexsort((counts, height, blocks)))[place]
    column_start, entry_row, update_index = _Elimination(grid, place).entries()

    n_buses, ends = grid.n_buses, (place[grid.from_bus], place[grid.to_bus])
    entry_keys = np.repeat(np.arange(n_buses), np.diff(column_start)) * n_buses + entry_row
    line_entry = np.searchsorted(entry_keys, np.minimum(*ends) * n_buses + np.maximum(*ends))
    line_entry[ends[0] == ends[1]] = len(entry_row)
    susceptance = susceptances(reactance)
    network = Network(
        column_start=column_start,
        entry_row=entry_row,
        update_index=update_index,
        line_entry=line_entry.astype(np.uint32),
        from_bus=ends[0].astype(np.uint32),
        to_bus=ends[1].astype(np.uint32),
        susceptance=susceptance,
        limit=limit.copy(),
        has_negative=bool((susceptance < 0).any()),
        shifters=_shifters(phase_shift * susceptance),
    )
    return Layout(network, np.argsort(place), place)


def _shifters(mw: Floats) -> Any:
    shifters = np.zeros(np.count_nonzero(mw), SHIFTER)
    shifters["line"], shifters["mw"] = np.flatnonzero(mw), mw[mw != 0]
    return shifters if len(shifters) else None


def _minimum_degree_places(grid: Wiring) -> Ints:
    """SuperLU's ordering. An incomplete factorisation that drops everything gives it cheaply."""
    shape, lines = (grid.n_buses, grid.n_buses), len(grid.from_bus)
    joined = sparse.coo_array((np.ones(lines), (grid.from_bus, grid.to_bus)), shape)
    matrix = joined + joined.T + 4 * lines * sparse.eye_array(grid.n_buses)
    factors = spilu(
        sparse.csc_matrix(matrix),
        drop_tol=1.0,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    return factors.perm_c.astype(np.int64)


class _Elimination:
    """The symbolic factorisation for one order of the buses."""

    def __init__(self, grid: Wiring, place: Ints) -> None:
        n_buses, ends = grid.n_buses, (place[grid.from_bus], place[grid.to_bus])
        later, earlier = np.maximum(*ends), np.minimum(*ends)
        by_later = np.argsort(later, kind="stable")
        self._graph = np.searchsorted(later[by_later], np.arange(n_buses + 1)), earlier[by_later]
        self._parent, self._height, self._counts, self._scratch = np.zeros((4, n_buses), np.int64)
        self._is_small = len(later) <= SMALL
        self._run(pattern.elimination_tree, *self._graph, self._parent, self._height, self._scratch)
        self._list_entries(self._counts, np.zeros(0, np.uint32))

    def shape(self) -> tuple[Ints, Ints]:
        """Each bus's height in the elimination tree, and its number of entries."""
        return self._height, self._counts

    def postorder(self) -> Ints:
        """Each bus's position in an order that has every subtree in one piece."""
        size = len(self._parent)
        parents = np.where(self._parent < 0, size, self._parent)  # one more node joins the roots
        tree = sparse.csr_array((np.ones(size), (parents, np.arange(size))), (size + 1, size + 1))
        return np.argsort(depth_first_order(tree, size, return_predecessors=False)[:0:-1])

    def entries(self) -> tuple[Ints, Ints, Ints]:
        pairs = int((self._counts * (self._counts - 1) // 2).sum())
        if pairs > MAX_PAIRS:
            raise ValueError(
                f"the grid is too densely meshed: a power flow would take {pairs:,} "
                f"multiplications, and the limit is {MAX_PAIRS:,}"
            )
        starts = np.concatenate(([0], np.cumsum(self._counts)))
        column_start, entry_row = starts.astype(np.uint32), np.zeros(starts[-1], np.uint32)
        self._list_entries(starts, entry_row)
        update_index = np.zeros(pairs, np.uint32)
        self._run(pattern.list_updates, column_start, entry_row, update_index)
        return column_start, entry_row, update_index

    def _list_entries(self, cursor: Ints, entry_row: Ints) -> None:
        self._run(
            pattern.list_entries, *self._graph, self._parent, self._scratch, cursor, entry_row
        )

    def _run(self, kernel: Any, *arrays: Ints) -> None:
        (kernel.py_func if self._is_small else kernel)(*arrays)
