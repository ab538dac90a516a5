"""Islands, the connected parts of a grid, by union-find with path halving.

A power flow needs none of this, as its factorisation finds the islands on the way.
"""

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._jit.decorators import inline, kernel
from cascade_env._kernels.arrays import LIVE
from cascade_env._support import Ints

SMALL = 5000  # lines; up to here, plain Python is done sooner than the kernel could be loaded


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
