"""Islands, the connected parts of a grid.

All are found by union-find with path halving. After a single trip, a breadth-first search from the
line's two ends is far quicker, as it stops once they meet or one has reached all that it can.

A power flow needs none of this, as its factorisation finds the islands on the way.
"""

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._jit.decorators import inline, inner, kernel
from cascade_env._kernels.arrays import LIVE, Adjacency, GridState
from cascade_env._support import Ints

SMALL = 5000  # lines; up to here, plain Python is done sooner than the kernel could be loaded
NEAR, FAR = 2**32 - 1, 2**32 - 2  # in place of a bus's root, while a search has reached it


def islands(from_bus: ArrayLike, to_bus: ArrayLike, n_buses: int) -> Ints:
    """For each bus, the number of its island. Islands are numbered in the order of their buses."""
    ends = np.array([from_bus, to_bus], np.int64)
    if ends.size and not 0 <= ends.min() <= ends.max() < n_buses:
        raise ValueError(f"a line ends outside the {n_buses:,} buses")
    root, in_service = np.empty(n_buses, np.int64), np.full(ends.shape[1], LIVE)
    find = find_roots if len(in_service) <= SMALL else _find_roots_compiled
    find(ends[0], ends[1], in_service, root)
    _, first_bus, island = np.unique(root, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first_bus))[island]


@inline
def find_roots(from_bus: Ints, to_bus: Ints, tripped_at: Ints, root: Ints) -> None:
    """Set each bus's `root` to the last bus of its island."""
    for bus in range(len(root)):
        root[bus] = bus
    for line in range(len(tripped_at)):
        if tripped_at[line] == LIVE:
            one, other = _find(root, from_bus[line]), _find(root, to_bus[line])
            root[min(one, other)] = max(one, other)
    for bus in range(len(root) - 1, -1, -1):
        root[bus] = root[root[bus]]


@inline
def _find(root: Ints, bus: int) -> int:
    while root[bus] != bus:
        root[bus] = root[root[bus]]
        bus = root[bus]
    return bus


@kernel
def _find_roots_compiled(from_bus: Ints, to_bus: Ints, tripped_at: Ints, root: Ints) -> None:
    find_roots(from_bus, to_bus, tripped_at, root)


@inner
def split_island(adjacency: Adjacency, state: GridState, near: int, far: int, queue: Ints) -> bool:
    """Update the roots after one line between these buses went out. Return whether any changed."""
    island, root = state.island, state.island[near]
    if near == far:
        return False
    queue[0], queue[1], island[near], island[far] = near, far, NEAR, FAR
    visited, reached, near_waiting, have_met = 0, 2, 1, False
    while not have_met and 0 < near_waiting < reached - visited:
        bus, before = queue[visited], reached
        side = island[bus]
        for link in range(adjacency.start[bus], adjacency.start[bus + 1]):
            if state.tripped_at[adjacency.line[link]] == LIVE:
                neighbour = adjacency.far_bus[link]
                if island[neighbour] == root:
                    island[neighbour], queue[reached] = side, neighbour
                    reached += 1
                have_met |= island[neighbour] != side
        visited += 1
        near_waiting += (reached - before - 1) * (side == NEAR)

    if have_met:
        for bus in queue[:reached]:
            island[bus] = root
    else:
        _give_roots(island, queue[:reached], FAR if near_waiting else NEAR, root)
    return not have_met


@inline
def _give_roots(island: Ints, reached: Ints, cut_off: int, root: int) -> None:
    """The buses marked `cut_off` are a whole island. The rest of `root`'s island is another."""
    own_root, other_root = np.int64(0), np.int64(root)
    for bus in reached:
        if island[bus] == cut_off:
            own_root = np.int64(bus) if bus > own_root else own_root
        else:
            island[bus] = root
    if own_root == root:
        while island[other_root] != root:
            other_root -= 1
        for each in range(other_root + 1):
            if island[each] == root:
                island[each] = other_root
    for bus in reached:
        if island[bus] == cut_off:
            island[bus] = own_root
