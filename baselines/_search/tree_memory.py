"""What the compiled search keeps: the nodes of its trees, its walkers, and two caches."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._engine import Power, Work, inline, inner, rulebook
from cascade_env._support import Bools, Floats, Ints

UNSOLVED = -1  # the `count` of a node that still has its parent's `served`
IDLE = -1  # the `root` of a walker that has none
NODE = np.dtype(
    [
        ("low", "f8"),  # the range of scales that leads here
        ("high", "f8"),
        ("point", "f8"),  # the next critical point above it
        ("bound", "f8"),  # no path through here yields more; at an opened leaf, the yield at `high`
        ("served", "f8"),  # as a share at scale 1
        ("key", "u8"),  # a hash of the trips so far, equal where realizations share a state
        ("first", "i4"),  # children lie side by side, highest scale first
        ("count", "i4"),  # UNSOLVED, then 0 until the node is opened
    ]
)
FRAME = np.dtype(
    [
        ("node", "i8"),
        ("next", "i8"),  # the next child to try
        ("scale", "f8"),
    ]
)
WALKER = np.dtype(
    [
        ("root", "i8"),  # the realization whose tree it searches
        ("depth", "i8"),
        ("base", "i8"),  # where its T frames begin, and the rows of their states
        ("spare", "i8"),  # the next of its own nodes, for when the lasting ones have run out
        ("waits_for", "i8"),  # the row of a state to be solved, or -1
    ]
)
DIGEST = np.dtype(  # enough to rule most nodes out, in far less room than their state
    [
        ("key", "u8"),
        ("served", "f8"),  # MW
        ("loading", "f8"),  # of the most loaded line
        ("line", "i8"),
    ]
)


class Store(NamedTuple):
    """States, each under the key of its node: the walkers' own, and after them a cache."""

    powers: Power
    keys: Ints
    served: Floats  # MW
    first_slot: int  # of the cache, whose size is a power of two


class Tree(NamedTuple):
    """One thread's. Only the nodes are shared, and each thread adds to a range of its own."""

    nodes: NDArray[np.void]  # the realizations' roots come first
    room: Ints  # (2,) the next node for this thread, and the end of its lasting ones
    walkers: NDArray[np.void]
    frames: NDArray[np.void]
    store: Store
    digests: NDArray[np.void]  # a power of two in size
    points: Floats  # (lines + 1,) scratch for sorting critical points
    hashes: Ints  # (lines + 1,) and their lines' hashes
    work: Work
    stop: Bools  # (1,) set by another thread to end the search


@inline
def digest_slot(digests: Any, key: np.uint64) -> Any:
    return digests[key & np.uint64(len(digests) - 1)]


@inline
def expect_digest(digests: Any, key: np.uint64) -> None:
    rulebook.prefetch(digests, key & np.uint64(len(digests) - 1))


@inline
def find_state(store: Store, own_row: int, key: np.uint64) -> int:
    """The row that holds this state, or -1."""
    if store.keys[own_row] == key:
        return own_row
    return _slot(store, key) if store.keys[_slot(store, key)] == key else -1


@inline
def cache_state(store: Store, row: int) -> None:
    if store.keys[_slot(store, store.keys[row])] != store.keys[row]:
        copy_state(store, row, _slot(store, store.keys[row]))


@inner
def copy_state(store: Store, row: int, to: int) -> None:
    rulebook.copy_power(rulebook.row(store.powers, row), rulebook.row(store.powers, to))
    store.keys[to], store.served[to] = store.keys[row], store.served[row]


@inline
def _slot(store: Store, key: np.uint64) -> Any:
    return store.first_slot + np.int64(key & np.uint64(len(store.keys) - store.first_slot - 1))
