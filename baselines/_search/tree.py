"""The memory of a search over a sample's realizations."""

from functools import cache
from typing import NamedTuple

import numpy as np

from baselines._search.margins import NO_MARGIN
from baselines._search.scales import trivial_bound
from baselines._search.supervision import raise_if
from baselines._search.tree_kernels import FRAME, NODE, Limits, Paths, Store, Tree, find_paths
from cascade_env import Grid, NoNoise
from cascade_env._engine import Cascade, Episodes, Noise, direct
from cascade_env._support import Bools, Floats, Ints, as_floats, require_memory

NODE_BYTES = 480_000_000
CACHE_BYTES = 200_000_000
CACHE_SLOTS = 4096  # more states than this are seldom met again, and fall out of the CPU's cache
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

    def __init__(self, cascade: Cascade, noise: Noise, stop: Bools, share: float = 1.0) -> None:
        # The kernel is called with no check of types or shapes.
        table = as_floats("the noise", noise.table)
        if table.shape[1:] != cascade.noise_shape:
            raise ValueError(f"noise of shape {table.shape} does not fit {cascade.noise_shape}")
        self.cascade, self.noise, self.size = cascade, cascade.trusted_noise(table), len(table)
        self.served = trivial_bound(cascade)
        steps, lines = cascade.steps, cascade.grid.n_lines
        self.paths = Paths(
            value=np.zeros(self.size),
            low=np.zeros((self.size, steps)),
            high=np.zeros((self.size, steps)),
            enough=np.zeros(self.size),
        )
        most_nodes = 2 * self.size * (lines + 1) ** min(steps, 5)
        keep = self.size + min(int(share * NODE_BYTES) // NODE.itemsize, most_nodes)
        slots = min(
            CACHE_SLOTS, 4**steps * self.size, int(share * CACHE_BYTES) // cascade.episode_bytes + 1
        )
        self._tree = Tree(
            nodes=np.empty(keep + (steps + 1) * (lines + 1), NODE),
            size=np.zeros(1, np.int64),
            keep=keep,
            frames=np.zeros(steps + 1, FRAME),
            path=self._new_store(steps + 1),
            cache=self._new_store(slots),
            points=np.zeros(lines + 1),
            hashes=np.zeros(lines + 1, np.uint64),
            work=cascade.new_work(),
            stop=stop,
        )
        path, origin = self._tree.path, cascade.origin
        for stored, array in zip(path.powers, origin.power, strict=True):
            stored[0] = array
        path.keys[0], path.served[0] = 1, origin.served
        self.forget()

    def _new_store(self, slots: int) -> Store:
        require_memory("the search", slots * self.cascade.episode_bytes)
        powers = self.cascade.new_powers(slots)
        return Store(powers, np.zeros(slots, np.uint64), np.zeros(slots))

    def forget(self) -> None:
        self._tree.nodes[: self.size] = (1.0, 1.0, np.inf, self.served, self.served, 1, 0, 0)
        self._tree.size[0] = self.size

    def find(self, box: Box, realizations: Ints, floor: float, margin: float = NO_MARGIN) -> Floats:
        """Their best yields in `box`, or `floor` if that is more. Details go to `paths`."""
        tree = self._tree
        if tree.size[0] > tree.keep:
            self.forget()
        limits = Limits(as_floats("a box", box.low), as_floats("a box", box.high), margin)
        _find_paths(self.cascade.model, self.noise, tree, limits, realizations, floor, self.paths)
        raise_if(tree.stop)
        return self.paths.value[realizations]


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
