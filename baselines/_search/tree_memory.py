"""The data of the scenario tree search: nodes, depth-first cursors, and solved grid states.

Realizations often trip the same lines, so all threads share the solved states, without locks. A
stored state never changes once its key has been written with a store-release. An entry of the
transposition table is four words:

    key XOR checksum(the other three),  MW served,  highest loading,  row and line.

If two threads write an entry at once, its checksum is wrong, and so it matches no key (lockless
hashing).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._engine import GridState, Model, Workspace, inline, inner, intrinsics, rulebook
from cascade_env._support import Bools, Floats, Ints

UNSOLVED = -1  # the `count` of a node with no power flow yet; it has its parent's `served`
IDLE = -1  # the `realization` of a cursor that has none
ORIGIN, ORIGIN_KEY = 0, 1  # the row and the key of the state before the first step
ENTRY_WORDS = 4
HALF_WORD, LOW_HALF = np.uint64(32), np.uint64(2**32 - 1)
NODE = np.dtype(
    [
        ("low", "f8"),  # the range of scales that leads here; empty where critical points tie
        ("high", "f8"),
        ("point", "f8"),  # the next critical point above it
        ("bound", "f8"),  # on the yield of any path through here; for a leaf, the yield at `high`
        ("served", "f8"),  # the share of the demand that is served at scale 1
        ("key", "u8"),  # a hash of the trips so far, equal where realizations share a state
        ("first", "i4"),  # the first child; the others follow it, in order of falling scale
        ("count", "i4"),  # of children: UNSOLVED at first, then 0 until the node is expanded
        ("line", "i4"),  # it trips, as do the later siblings' lines; the last sibling has none
        ("row", "i4"),  # the row of the store in which its state was last seen
    ]
)
FRAME = np.dtype(
    [
        ("node", "i8"),
        ("next", "i8"),  # the next child to try
        ("scale", "f8"),
    ]
)
CURSOR = np.dtype(
    [
        ("realization", "i8"),  # whose tree it searches
        ("depth", "i8"),
        ("base", "i8"),  # where its T frames begin
        ("row", "i8"),  # its private row of the store, for a state that is needed only once
        ("next_temporary", "i8"),  # its next private node, used when the kept nodes run out
        ("waits_for", "i8"),  # the row of a state to be solved, or -1
        ("key", "u8"),  # the key of that state
        ("source", "i8"),  # the row of that state's parent
    ]
)


class Entry(NamedTuple):
    """An entry of the transposition table. It can prune most nodes without their full state."""

    key: np.uint64
    served: float  # MW
    loading: float  # of the most loaded line
    line: int
    row: int  # where the state was stored, or ORIGIN if it was not


class Store(NamedTuple):
    """Solved states. Row 0 is the origin, each cursor has one row, and the rest are shared."""

    grid_states: GridState
    keys: Ints
    served: Floats  # MW
    first: int  # the first shared row
    end: int  # the search pauses here; each cursor may still take one more row
    taken: Ints  # (1,) the next free row
    entries: Ints  # the transposition table, a power of two in size


class ThreadMemory(NamedTuple):
    """One thread's memory. All threads read the nodes, and each adds to its own range of them."""

    nodes: NDArray[np.void]  # the realizations' roots come first
    free_nodes: Ints  # (2,) this thread's next free node, and the end of its kept nodes
    cursors: NDArray[np.void]
    frames: NDArray[np.void]
    points: Floats  # (lines + 1,) scratch for sorting critical points
    work: Workspace
    stop: Bools  # (1,) set by another thread to end the search


@inline
def _slot(store: Store, key: np.uint64) -> Any:
    return np.int64(key * np.uint64(ENTRY_WORDS) & np.uint64(len(store.entries) - 1))


@inline
def prefetch_entry(store: Store, key: np.uint64) -> None:
    intrinsics.prefetch(store.entries, _slot(store, key))


@inline
def read_entry(store: Store, key: np.uint64) -> Entry:
    """The entry in this key's slot. The caller must check that it has the same key."""
    words, at = store.entries, _slot(store, key)
    served, loading = intrinsics.load_acquire(words, at + 1), intrinsics.load_acquire(words, at + 2)
    row_and_line = intrinsics.load_acquire(words, at + 3)
    found = intrinsics.load_acquire(words, at) ^ _checksum(served, loading, row_and_line)
    line: Any = np.int64(row_and_line & LOW_HALF)
    row: Any = np.int64(row_and_line >> HALF_WORD)
    return Entry(found, intrinsics.from_bits(served), intrinsics.from_bits(loading), line, row)


@inner
def write_entry(model: Model, store: Store, row: int) -> Entry:
    """Summarize the state in this row of the store, and enter it in the table."""
    key, shared = store.keys[row], row if row >= store.first else ORIGIN
    line, loading = rulebook.most_loaded(model.network, rulebook.state_at(store.grid_states, row))
    served, worst = intrinsics.to_bits(store.served[row]), intrinsics.to_bits(loading)
    row_and_line, at = np.uint64(shared) << HALF_WORD | np.uint64(line), _slot(store, key)
    intrinsics.store_release(store.entries, at, key ^ _checksum(served, worst, row_and_line))
    intrinsics.store_release(store.entries, at + 1, served)
    intrinsics.store_release(store.entries, at + 2, worst)
    intrinsics.store_release(store.entries, at + 3, row_and_line)
    return Entry(key, store.served[row], loading, line, shared)


@inline
def _checksum(served: np.uint64, loading: np.uint64, row_and_line: Any) -> np.uint64:
    return served ^ rulebook.splitmix64(loading, row_and_line)


@inline
def find_state(store: Store, node: Any) -> bool:
    """Whether the node's state is in the store. If it is, `node.row` now points to it."""
    if intrinsics.load_acquire(store.keys, node.row) != node.key:
        node.row = read_entry(store, node.key).row
        return intrinsics.load_acquire(store.keys, node.row) == node.key
    return True
