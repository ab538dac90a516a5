"""The memory of a search over a sample's realizations."""

import math
from functools import cache
from time import thread_time
from typing import NamedTuple

import numpy as np

from baselines._search.margins import NO_MARGIN
from baselines._search.scales import trivial_bound
from baselines._search.supervision import raise_if
from baselines._search.tree_kernels import Paths, Query, find_paths
from baselines._search.tree_memory import (
    DIGEST_WORDS,
    FRAME,
    IDLE,
    NODE,
    ORIGIN,
    ORIGIN_KEY,
    WALKER,
    Store,
    Tree,
)
from cascade_env import Grid, NoNoise
from cascade_env._engine import (
    Cascade,
    Episodes,
    GridState,
    Noise,
    compile_batches,
    direct,
    rulebook,
    run_in_parts,
)
from cascade_env._support import Bools, Floats, Ints, as_floats, require_memory, thread_count

NODE_BYTES = 480_000_000
CACHE_BYTES = 200_000_000
FIRST_DIGESTS, MOST_DIGESTS = 1 << 14, 1 << 21  # their table grows with the search
ALONE_SECONDS = 0.01  # a shorter search would spend more on a second thread than it gains
NO_PATH = -1.0  # a floor that every path beats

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

    # Scales never grow, so a limit at one step binds others too.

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


class Forest:
    """A tree of futures for each realization of `noise`."""

    def __init__(
        self, cascade: Cascade, noise: Noise, stop: Bools, threads: int | None = None
    ) -> None:
        self.cascade, self.size, self.served = cascade, len(noise.table), trivial_bound(cascade)
        steps, lines, self._stop = cascade.steps, cascade.grid.n_lines, stop
        self.paths = Paths(
            value=np.zeros(self.size),
            low=np.zeros((self.size, steps)),
            high=np.zeros((self.size, steps)),
            enough=np.zeros(self.size),
        )
        self._threads = min(thread_count(threads), math.ceil(self.size / rulebook.LANES))
        states = CACHE_BYTES // cascade.episode_bytes
        self._walkers = min(rulebook.LANES, self.size, states // (4 * self._threads * steps) + 1)
        self._store = self._new_store(min(states, 4 ** min(steps, 9) * self.size))
        # A thread's range of nodes: the lasting ones, then for each walker those of one path.
        most_nodes = 2 * self.size * (lines + 1) ** min(steps, 5)
        self._lasting = min(NODE_BYTES // (self._threads * NODE.itemsize), most_nodes)
        self._path_nodes = (steps + 1) * (lines + 1)
        self._range = self._lasting + (1 + self._walkers) * self._path_nodes
        self._nodes = np.empty(self.size + self._threads * self._range, NODE)
        self._trees: list[Tree] = []
        self._seconds, self._solves = 0.0, [0] * self._threads
        self.replant(noise)

    def _new_store(self, states: int) -> Store:
        origin, walkers = self.cascade.origin, self._threads * self._walkers
        least = walkers * (self.cascade.steps + 2)  # so that each can get back to where it was
        require_memory("the search", least * self.cascade.episode_bytes)
        first, end = 1 + walkers, 1 + walkers + max(states, least)
        rows = end + walkers
        grid_states = GridState._make(
            np.empty((rows, len(part)), part.dtype) for part in origin.grid_state
        )
        keys, served = np.zeros(rows, np.uint64), np.empty(rows)
        for stored, part in zip(grid_states, origin.grid_state, strict=True):
            stored[ORIGIN] = part
        keys[ORIGIN], served[ORIGIN] = ORIGIN_KEY, origin.served
        digests = np.zeros(DIGEST_WORDS * FIRST_DIGESTS, np.uint64)
        return Store(grid_states, keys, served, first, end, np.array([first], np.int64), digests)

    def _add_tree(self) -> None:
        number, depth = len(self._trees), self.cascade.steps + 1
        walkers = np.zeros(self._walkers, WALKER)
        walkers["base"] = depth * np.arange(self._walkers)
        walkers["row"] = 1 + number * self._walkers + np.arange(self._walkers)
        tree = Tree(
            nodes=self._nodes,
            room=np.zeros(2, np.int64),
            walkers=walkers,
            frames=np.zeros(self._walkers * depth, FRAME),
            points=np.zeros(self.cascade.grid.n_lines + 1),
            work=self.cascade.new_work(self._walkers),
            stop=self._stop,
        )
        self._trees.append(tree)
        self._free_nodes(number)

    def replant(self, noise: Noise) -> None:
        """Go over to other realizations, no more than before. The solved states still serve."""
        # The kernel is called with no check of types or shapes.
        table = as_floats("the noise", noise.table)
        if table.shape[1:] != self.cascade.noise_shape or len(table) > self.size:
            raise ValueError(f"noise of shape {table.shape} does not fit the search")
        self.noise = self.cascade.trusted_noise(table)
        self._forget_nodes()

    def _forget_nodes(self) -> None:
        served = self.served
        self._nodes[: self.size] = (1.0, 1.0, np.inf, served, served, ORIGIN_KEY, 0, 0, 0, ORIGIN)
        for number in range(len(self._trees)):
            self._free_nodes(number)

    def _free_nodes(self, number: int) -> None:
        tree, first = self._trees[number], self.size + number * self._range
        tree.room[:] = first, first + self._lasting
        tree.walkers["spare"] = tree.room[1] + self._path_nodes * np.arange(1, self._walkers + 1)

    def find(self, box: Box, realizations: Ints, floor: float, margin: float = NO_MARGIN) -> Floats:
        """Their best yields in `box`, or `floor` if that is more. Details go to `paths`."""
        self._prepare()
        store, trees, start = self._store, self._trees, thread_time()
        limits = as_floats("a box", box.low), as_floats("a box", box.high)
        query = Query(*limits, margin, floor, realizations, np.zeros(1, np.int64))

        def search(_: int, number: int, __: int) -> None:
            self._solves[number] += _find_paths(
                self.cascade.model, self.noise, store, trees[number], query, self.paths
            )

        run_in_parts(search, len(trees), len(trees))
        while store.taken[0] >= store.end:
            store.keys[store.first :], store.taken[0] = 0, store.first
            run_in_parts(search, len(trees), len(trees))
        self._seconds += thread_time() - start
        raise_if(self._stop)
        return self.paths.value[realizations]

    def _prepare(self) -> None:
        """Threads and digests are added as the search proves long."""
        if any(tree.room[0] >= tree.room[1] for tree in self._trees):
            self._forget_nodes()
        while len(self._trees) < (self._threads if self._seconds > ALONE_SECONDS else 1):
            self._add_tree()
        for tree in self._trees:
            tree.walkers["root"] = IDLE  # the last search may have been stopped
        size = len(self._store.digests) // DIGEST_WORDS
        if size < min(3 * sum(self._solves), MOST_DIGESTS):
            # One copy of each digest lands in its new place, and the others match no key.
            copies = min(4, MOST_DIGESTS // size)
            self._store = self._store._replace(digests=np.tile(self._store.digests, copies))


def compile_search(cascade: Cascade) -> None:
    """Compile or load the kernels now, so that no time limit is spent on it."""
    _compile(cascade.is_linear)


@cache
def _compile(with_tree: bool) -> None:
    cascade = Cascade(Grid([0], [1], [1], [2], [1, 0], [0, 1]), (), 2, NoNoise(), "noisy")
    noise, episodes = cascade.given_noise(np.zeros(cascade.noise_shape)), Episodes(cascade, 1)
    compile_batches(cascade)
    episodes.begin(np.zeros(1, np.uint64), noise)
    if with_tree:
        episodes.critical_points()
        Forest(cascade, noise, np.zeros(1, np.bool_)).find(Box.everything(1), np.arange(1), NO_PATH)
