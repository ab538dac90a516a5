"""The scenario trees of a sample: their memory, their threads, and boxes of plans to search."""

import math
from functools import cache
from time import thread_time
from typing import NamedTuple

import numpy as np

from baselines._search.margins import NO_MARGIN, NO_THRESHOLD
from baselines._search.scales import trivial_bound
from baselines._search.spare_memory import Loan
from baselines._search.supervision import raise_if
from baselines._search.tree_kernels import Paths, Query, find_paths
from baselines._search.tree_memory import (
    CURSOR,
    ENTRY_WORDS,
    FRAME,
    IDLE,
    NODE,
    ORIGIN,
    ORIGIN_KEY,
    Store,
    ThreadMemory,
)
from cascade_env import Grid, NoNoise
from cascade_env._engine import (
    Cascade,
    Episodes,
    GridState,
    Noise,
    Trait,
    compile_batches,
    direct,
    rulebook,
    run_in_parts,
)
from cascade_env._support import Bools, Floats, Ints, as_floats, require_memory, thread_count

NODE_BYTES = 480_000_000
CACHE_BYTES = 200_000_000
FIRST_ENTRIES, MOST_ENTRIES = 1 << 14, 1 << 21  # of the transposition table, which grows
ONE_THREAD_SECONDS = 0.01  # a shorter search would lose time by starting more threads

_find_paths = direct(find_paths)


class Box(NamedTuple):
    """The plans whose scale, the product of the λ so far, is within these limits at each step."""

    low: Floats
    high: Floats

    @staticmethod
    def everything(steps: int) -> "Box":
        return Box(np.zeros(steps), np.ones(steps))

    @property
    def is_empty(self) -> bool:
        return bool((self.low > self.high).any())

    # Scales never grow, so a limit at one step also limits earlier or later steps.

    def at_most(self, step: int, scale: float) -> "Box":
        high = self.high.copy()
        np.minimum(high[step:], scale, out=high[step:])
        return Box(self.low, high)

    def at_least(self, step: int, scale: float) -> "Box":
        low = self.low.copy()
        np.maximum(low[: step + 1], scale, out=low[: step + 1])
        return Box(low, self.high)

    def above(self, step: int, scale: float) -> "Box":
        return self.at_least(step, np.nextafter(scale, 2.0))

    def exactly(self, step: int, scale: float) -> "Box":
        return self.at_least(step, scale).at_most(step, scale)


class ScenarioTrees:
    """A scenario tree for each realization of `noise`. `tree_kernels` explains the search."""

    def __init__(
        self, cascade: Cascade, noise: Noise, stop: Bools, threads: int | None = None
    ) -> None:
        self.cascade, self.size, self.served = cascade, len(noise.table), trivial_bound(cascade)
        steps, lines, self._stop = cascade.steps, cascade.grid.n_lines, stop
        self.paths = Paths(
            value=np.zeros(self.size),
            low=np.zeros((self.size, steps)),
            high=np.zeros((self.size, steps)),
            least_final_scale=np.zeros(self.size),
        )
        self._threads = min(thread_count(threads), math.ceil(self.size / rulebook.LANES))
        states = CACHE_BYTES // cascade.episode_bytes
        self._cursors = min(rulebook.LANES, self.size, states // (4 * self._threads * steps) + 1)
        self._loan = Loan()
        self._store = self._new_store(min(states, 4 ** min(steps, 9) * self.size))
        # Each thread has a range of nodes: the kept ones, then temporary ones for each cursor.
        most_nodes = 2 * self.size * (lines + 1) ** min(steps, 5)
        self._kept_nodes = min(NODE_BYTES // (self._threads * NODE.itemsize), most_nodes)
        self._path_nodes = (steps + 1) * (lines + 1)
        self._range = self._kept_nodes + (1 + self._cursors) * self._path_nodes
        self._nodes = self._loan.empty("nodes", (self.size + self._threads * self._range,), NODE)
        self._memories: list[ThreadMemory] = []
        self._seconds, self._solves = 0.0, [0] * self._threads
        self.use_noise(noise)

    def _new_store(self, states: int) -> Store:
        origin, cursors = self.cascade.origin, self._threads * self._cursors
        least = cursors * (self.cascade.steps + 2)  # so that each cursor can rebuild its path
        require_memory("the search", least * self.cascade.episode_bytes)
        first, end = 1 + cursors, 1 + cursors + max(states, least)
        rows = end + cursors
        grid_states = GridState._make(
            self._loan.empty(name, (rows, len(part)), part.dtype)
            for name, part in origin.grid_state._asdict().items()
        )
        keys, served = np.zeros(rows, np.uint64), np.empty(rows)
        for stored, part in zip(grid_states, origin.grid_state, strict=True):
            stored[ORIGIN] = part
        keys[ORIGIN], served[ORIGIN] = ORIGIN_KEY, origin.served
        entries = np.zeros(ENTRY_WORDS * FIRST_ENTRIES, np.uint64)
        return Store(grid_states, keys, served, first, end, np.array([first], np.int64), entries)

    def _add_thread(self) -> None:
        number, depth = len(self._memories), self.cascade.steps + 1
        cursors = np.zeros(self._cursors, CURSOR)
        cursors["base"] = depth * np.arange(self._cursors)
        cursors["row"] = 1 + number * self._cursors + np.arange(self._cursors)
        memory = ThreadMemory(
            nodes=self._nodes,
            free_nodes=np.zeros(2, np.int64),
            cursors=cursors,
            frames=np.zeros(self._cursors * depth, FRAME),
            points=np.zeros(self.cascade.grid.n_lines + 1),
            work=self.cascade.new_work(self._cursors),
            stop=self._stop,
        )
        self._memories.append(memory)
        self._reset_nodes(number)

    def use_noise(self, noise: Noise) -> None:
        """Switch to other realizations, at most as many as before. Solved states are kept."""
        # The kernel is called with no check of types or shapes.
        table = as_floats("the noise", noise.table)
        if table.shape[1:] != self.cascade.sampler.shape or len(table) > self.size:
            raise ValueError(f"noise of shape {table.shape} does not fit the search")
        self.noise = self.cascade.sampler.trusted(table)
        self._clear_nodes()

    def _clear_nodes(self) -> None:
        served = self.served
        self._nodes[: self.size] = (1.0, 1.0, np.inf, served, served, ORIGIN_KEY, 0, 0, 0, ORIGIN)
        for number in range(len(self._memories)):
            self._reset_nodes(number)

    def _reset_nodes(self, number: int) -> None:
        memory, first = self._memories[number], self.size + number * self._range
        memory.free_nodes[:] = first, first + self._kept_nodes
        memory.cursors["next_temporary"] = memory.free_nodes[1] + self._path_nodes * np.arange(
            1, self._cursors + 1
        )

    def find(
        self, box: Box, realizations: Ints, threshold: float, margin: float = NO_MARGIN
    ) -> Floats:
        """The best yield in `box` of each of these realizations, or `threshold` if that is more.

        The best paths are left in `paths`.
        """
        self._prepare()
        store, memories, start = self._store, self._memories, thread_time()
        limits = as_floats("a box", box.low), as_floats("a box", box.high)
        query = Query(*limits, margin, threshold, realizations, np.zeros(1, np.int64))

        def search(_: int, number: int, __: int) -> None:
            self._solves[number] += _find_paths(
                self.cascade.model, self.noise, store, memories[number], query, self.paths
            )

        run_in_parts(search, len(memories), len(memories))
        self._loan.note_use(self._written_bytes())
        while store.taken[0] >= store.end:  # the store filled up: empty it and go on
            store.keys[store.first :], store.taken[0] = 0, store.first
            run_in_parts(search, len(memories), len(memories))
        self._seconds += thread_time() - start
        raise_if(self._stop)
        return self.paths.value[realizations]

    def _written_bytes(self) -> int:
        unused = sum(int(end - free) for free, end in (each.free_nodes for each in self._memories))
        nodes = len(self._memories) * self._kept_nodes - unused
        return nodes * NODE.itemsize + int(self._store.taken[0]) * self.cascade.episode_bytes

    def _prepare(self) -> None:
        """Add threads and enlarge the transposition table once the search turns out to be long."""
        if any(memory.free_nodes[0] >= memory.free_nodes[1] for memory in self._memories):
            self._clear_nodes()
        while len(self._memories) < (self._threads if self._seconds > ONE_THREAD_SECONDS else 1):
            self._add_thread()
        for memory in self._memories:
            memory.cursors["realization"] = IDLE  # the last search may have been stopped
        size = len(self._store.entries) // ENTRY_WORDS
        if size < min(3 * sum(self._solves), MOST_ENTRIES):
            # One copy of each entry lands in its new slot. The other copies match no key.
            copies = min(4, MOST_ENTRIES // size)
            self._store = self._store._replace(entries=np.tile(self._store.entries, copies))


def compile_search(cascade: Cascade) -> None:
    """Compile or load the kernels now, so that no time limit is spent on it."""
    if cascade.is_ac:
        compile_batches(cascade)
        Episodes(cascade, 1).begin(np.zeros(1, np.uint64))
    else:
        _compile_episodes()
    if cascade.has(Trait.LINEAR):
        compile_tree_search()


@cache
def _compile_episodes() -> None:
    cascade, noise = _smallest_problem()
    compile_batches(cascade)
    episodes = Episodes(cascade, 1)
    episodes.begin(np.zeros(1, np.uint64), noise)
    episodes.critical_points()


@cache
def compile_tree_search() -> None:
    trees = ScenarioTrees(*_smallest_problem(), np.zeros(1, np.bool_))
    trees.find(Box.everything(1), np.arange(1), NO_THRESHOLD)


def _smallest_problem() -> tuple[Cascade, Noise]:
    cascade = Cascade(Grid([0], [1], [1], [2], [1, 0], [0, 1]), (), 2, NoNoise(), "noisy")
    return cascade, cascade.sampler.given(np.zeros(cascade.sampler.shape))
