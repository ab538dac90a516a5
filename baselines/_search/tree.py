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
from baselines._search.tree_memory import DIGEST, FRAME, IDLE, NODE, WALKER, Store, Tree
from cascade_env import Grid, NoNoise
from cascade_env._engine import Cascade, Episodes, Noise, direct, rulebook, run_in_parts
from cascade_env._support import Bools, Floats, Ints, as_floats, require_memory, thread_count

NODE_BYTES = 480_000_000
CACHE_BYTES = 200_000_000
CACHE_SLOTS = 1024  # more states than this are seldom met again, and fall out of the CPU's cache
DIGESTS = 1 << 16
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
    """A tree of futures for each realization of `noise`, in a `share` of the memory allowed."""

    def __init__(
        self,
        cascade: Cascade,
        noise: Noise,
        stop: Bools,
        share: float = 1.0,
        threads: int | None = None,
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
        self._states = int(share * CACHE_BYTES) // (self._threads * cascade.episode_bytes) + 1
        self._walkers = min(rulebook.LANES, self.size, self._states // (steps + 1) + 1)
        # A thread's range of nodes: the lasting ones, then for each walker those of one path.
        most_nodes = 2 * self.size * (lines + 1) ** min(steps, 5)
        self._lasting = min(int(share * NODE_BYTES) // (self._threads * NODE.itemsize), most_nodes)
        self._path_nodes = (steps + 1) * (lines + 1)
        self._range = self._lasting + (1 + self._walkers) * self._path_nodes
        self._nodes = np.empty(self.size + self._threads * self._range, NODE)
        self._trees, self._seconds = [self._new_tree()], 0.0
        self.replant(noise)

    def _new_tree(self) -> Tree:
        cascade, origin, depth = self.cascade, self.cascade.origin, self.cascade.steps + 1
        likely, own_rows = 4 ** min(cascade.steps, 9) * self.size, self._walkers * depth
        rows = own_rows + _power_of_two(min(CACHE_SLOTS, likely, self._states))
        require_memory("the search", rows * cascade.episode_bytes)
        store = Store(cascade.new_powers(rows), np.zeros(rows, np.uint64), np.zeros(rows), own_rows)
        walkers = np.zeros(self._walkers, WALKER)
        walkers["base"] = roots = np.arange(0, own_rows, depth)
        for stored, array in zip(store.powers, origin.power, strict=True):
            stored[roots] = array
        store.keys[roots], store.served[roots] = 1, origin.served
        return Tree(
            nodes=self._nodes,
            room=np.zeros(2, np.int64),
            walkers=walkers,
            frames=np.zeros(own_rows, FRAME),
            store=store,
            digests=np.zeros(_power_of_two(min(DIGESTS, 16 * likely)), DIGEST),
            points=np.zeros(cascade.grid.n_lines + 1),
            hashes=np.zeros(cascade.grid.n_lines + 1, np.uint64),
            work=cascade.new_work(),
            stop=self._stop,
        )

    def replant(self, noise: Noise) -> None:
        """Go over to other realizations, no more than before. The caches of states still serve."""
        # The kernel is called with no check of types or shapes.
        table = as_floats("the noise", noise.table)
        if table.shape[1:] != self.cascade.noise_shape or len(table) > self.size:
            raise ValueError(f"noise of shape {table.shape} does not fit the search")
        self.noise = self.cascade.trusted_noise(table)
        self._forget()

    def _forget(self) -> None:
        self._nodes[: self.size] = (1.0, 1.0, np.inf, self.served, self.served, 1, 0, 0)
        for number in range(len(self._trees)):
            self._clear(number)

    def _clear(self, number: int) -> None:
        tree, first = self._trees[number], self.size + number * self._range
        tree.room[:] = first, first + self._lasting
        tree.walkers["root"] = IDLE
        tree.walkers["spare"] = tree.room[1] + self._path_nodes * np.arange(1, self._walkers + 1)

    def find(self, box: Box, realizations: Ints, floor: float, margin: float = NO_MARGIN) -> Floats:
        """Their best yields in `box`, or `floor` if that is more. Details go to `paths`."""
        trees, start = self._trees, thread_time()
        if any(tree.room[0] >= tree.room[1] for tree in trees):
            self._forget()
        while self._seconds > ALONE_SECONDS and len(trees) < self._threads:
            trees.append(self._new_tree())
            self._clear(len(trees) - 1)
        for tree in trees:
            tree.walkers["root"] = IDLE  # the last search may have been stopped
        limits = as_floats("a box", box.low), as_floats("a box", box.high)
        query = Query(*limits, margin, floor, realizations, np.zeros(1, np.int64))

        def search(thread: int, *_: int) -> None:
            _find_paths(self.cascade.model, self.noise, trees[thread], query, self.paths)

        run_in_parts(search, len(trees), len(trees))
        self._seconds += thread_time() - start
        raise_if(self._stop)
        return self.paths.value[realizations]


def _power_of_two(most: int) -> int:
    return 1 << (most.bit_length() - 1)


def compile_search(cascade: Cascade) -> None:
    """Compile or load the kernels now, so that no time limit is spent on it."""
    _compile(cascade.is_linear)


@cache
def _compile(with_tree: bool) -> None:
    cascade = Cascade(Grid([0], [1], [1], [2], [1, 0], [0, 1]), (), 2, NoNoise(), "noisy")
    noise, episodes = cascade.given_noise(np.zeros(cascade.noise_shape)), Episodes(cascade, 1)
    episodes.begin(np.zeros(1, np.uint64), noise)
    if with_tree:
        episodes.critical_points()
        Forest(cascade, noise, np.zeros(1, np.bool_)).find(Box.everything(1), np.arange(1), NO_PATH)
