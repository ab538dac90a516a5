"""What the compiled search keeps: the nodes of its trees, its walkers, and the states they solve.

Realizations often trip the same lines, so all threads share what is solved, with no lock. A state
never changes once its key is published, and a digest that is half written fails its own check.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._engine import GridState, Model, Workspace, inline, inner, intrinsics, rulebook
from cascade_env._support import Bools, Floats, Ints

UNSOLVED = -1  # the `count` of a node that still has its parent's `served`
IDLE = -1  # the `root` of a walker that has none
ORIGIN, ORIGIN_KEY = 0, 1  # the row and the key of the state before the first step
DIGEST_WORDS = 4
HALF_WORD, LOW_HALF = np.uint64(32), np.uint64(2**32 - 1)
NODE = np.dtype(
    [
        ("low", "f8"),  # the range of scales that leads here; empty where critical points tie
        ("high", "f8"),
        ("point", "f8"),  # the next critical point above it
        ("bound", "f8"),  # no path through here yields more; at an opened leaf, the yield at `high`
        ("served", "f8"),  # as a share at scale 1
        ("key", "u8"),  # a hash of the trips so far, equal where realizations share a state
        ("first", "i4"),  # children lie side by side, highest scale first
        ("count", "i4"),  # UNSOLVED, then 0 until the node is opened
        ("line", "i4"),  # trips here, as do those of the later siblings; the last has none
        ("row", "i4"),  # where its state was last seen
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
        ("base", "i8"),  # where its T frames begin
        ("row", "i8"),  # its own, for a state that is seen once
        ("spare", "i8"),  # the next of its own nodes, for when the lasting ones have run out
        ("waits_for", "i8"),  # the row of a state to be solved, or -1
        ("key", "u8"),  # of that state
        ("source", "i8"),  # and the row of its parent
    ]
)


class Digest(NamedTuple):
    """Enough to rule most nodes out, in far less room than their state."""

    key: np.uint64
    served: float  # MW
    loading: float  # of the most loaded line
    line: int
    row: int  # where the state was kept, if it was


class Store(NamedTuple):
    """States under their nodes' keys: the origin, the walkers' own, and from `first` the shared."""

    grid_states: GridState
    keys: Ints
    served: Floats  # MW
    first: int
    end: int  # the search pauses here; each walker may still take one more row
    taken: Ints  # (1,) the next free row
    digests: Ints  # a power of two in size


class Tree(NamedTuple):
    """One thread's. The nodes are shared, and each thread adds to a range of its own."""

    nodes: NDArray[np.void]  # the realizations' roots come first
    room: Ints  # (2,) the next node for this thread, and the end of its lasting ones
    walkers: NDArray[np.void]
    frames: NDArray[np.void]
    points: Floats  # (lines + 1,) scratch for sorting critical points
    work: Workspace
    stop: Bools  # (1,) set by another thread to end the search


@inline
def _place(store: Store, key: np.uint64) -> Any:
    return np.int64(key * np.uint64(DIGEST_WORDS) & np.uint64(len(store.digests) - 1))


@inline
def expect_digest(store: Store, key: np.uint64) -> None:
    intrinsics.prefetch(store.digests, _place(store, key))


@inline
def read_digest(store: Store, key: np.uint64) -> Digest:
    """What lies in the place of this key. It is the state's digest if it has the same key."""
    words, at = store.digests, _place(store, key)
    served, loading = intrinsics.load_acquire(words, at + 1), intrinsics.load_acquire(words, at + 2)
    places = intrinsics.load_acquire(words, at + 3)
    found = intrinsics.load_acquire(words, at) ^ _seal(served, loading, places)
    line: Any = np.int64(places & LOW_HALF)
    row: Any = np.int64(places >> HALF_WORD)
    return Digest(found, intrinsics.from_bits(served), intrinsics.from_bits(loading), line, row)


@inner
def make_digest(model: Model, store: Store, row: int) -> Digest:
    key, shared = store.keys[row], row if row >= store.first else ORIGIN
    line, loading = rulebook.most_loaded(model.network, rulebook.state_at(store.grid_states, row))
    served, worst = intrinsics.to_bits(store.served[row]), intrinsics.to_bits(loading)
    places, at = np.uint64(shared) << HALF_WORD | np.uint64(line), _place(store, key)
    intrinsics.store_release(store.digests, at, key ^ _seal(served, worst, places))
    intrinsics.store_release(store.digests, at + 1, served)
    intrinsics.store_release(store.digests, at + 2, worst)
    intrinsics.store_release(store.digests, at + 3, places)
    return Digest(key, store.served[row], loading, line, shared)


@inline
def _seal(served: np.uint64, loading: np.uint64, places: np.uint64) -> np.uint64:
    """Odd factors, so that the changes to two words do not cancel."""
    return served ^ loading * np.uint64(0xBF58476D1CE4E5B9) ^ places * np.uint64(0x94D049BB133111EB)


@inline
def find_state(store: Store, node: Any) -> bool:
    """Whether the node's state is shared. If so, it is in the node's row."""
    if intrinsics.load_acquire(store.keys, node.row) != node.key:
        node.row = read_digest(store, node.key).row
        return intrinsics.load_acquire(store.keys, node.row) == node.key
    return True
