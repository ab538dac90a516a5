"""The compiled search for the best path of one realization, within limits on each step's scale.

A realization's futures form a tree. A node's children are the ranges of the next scale that trip
the same lines. Nodes are made when first needed and remember a bound on all that lies below
them, so later searches mostly walk known ground, whatever their margin. Both nodes and states are
only caches.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines._search.margins import MARGIN, NO_MARGIN
from cascade_env._engine import (
    Draws,
    Model,
    Noise,
    Power,
    Work,
    inline,
    inner,
    kernel,
    rulebook,
)
from cascade_env._support import Bools, Floats, Ints

NODE = np.dtype(
    [
        ("low", "f8"),  # the range of scales that leads here
        ("high", "f8"),
        ("point", "f8"),  # the next critical point above it
        ("bound", "f8"),  # no path through here yields more; at an opened leaf, the yield at `high`
        ("served", "f8"),  # as a share at scale 1; until the node is solved, its parent's
        ("key", "u8"),  # a hash of the trips so far, equal where realizations share a state
        ("first", "i4"),  # children lie side by side, highest scale first
        ("count", "i4"),  # 0 until the node is opened
    ]
)
FRAME = np.dtype(
    [
        ("node", "i8"),
        ("next", "i8"),  # the next child to try
        ("scale", "f8"),
        ("mark", "i8"),  # how many nodes there were before this one was opened; 0 if it was open
    ]
)


class Store(NamedTuple):
    """States, each under the key of its node."""

    powers: Power
    keys: Ints
    served: Floats


class Tree(NamedTuple):
    nodes: NDArray[np.void]  # the realizations' roots come first
    size: Ints  # (1,) nodes in use
    keep: int  # past this size, a subtree is forgotten once it has been searched
    frames: NDArray[np.void]  # (T,) the current path
    path: Store  # (T,) its states
    cache: Store  # recent states, one to a slot
    points: Floats  # (lines + 1,) scratch for sorting critical points
    hashes: Ints  # (lines + 1,) and their lines' hashes
    work: Work
    stop: Bools  # (1,) set by another thread to end the search


class Limits(NamedTuple):
    """The scales that a path may take."""

    low: Floats  # (T - 1,)
    high: Floats
    margin: float  # under each critical point, at most MARGIN


class Paths(NamedTuple):
    """Each realization's best path."""

    value: Floats  # (N,)
    low: Floats  # (N, T - 1) every plan within these scales takes the path
    high: Floats  # (N, T - 1)
    enough: Floats  # (N,) the least last scale that earns the whole value


@kernel
def find_paths(
    model: Model,
    noise: Noise,
    tree: Tree,
    limits: Limits,
    realizations: Ints,
    floor: float,
    paths: Paths,
) -> None:
    """Find each realization's best path within the limits, or `floor` if none beats it."""
    for realization in realizations:
        paths.value[realization] = floor
        _search(model, noise, tree, limits, realization, paths)


@inline
def _search(
    model: Model, noise: Noise, tree: Tree, limits: Limits, root: int, paths: Paths
) -> None:
    """Depth first, from the highest scale down, so that ties go to the path that sheds latest."""
    nodes, frames, last = tree.nodes, tree.frames, model.horizon - 1
    depth, at, scale = 0, root, 1.0
    while not tree.stop[0]:
        node, frame, best = nodes[at], frames[depth], paths.value[root]
        frame.node, frame.scale, frame.mark = at, scale, 0
        value = min(node.bound, scale * node.served)
        is_curved = depth == last and model.termination == rulebook.PER_ISLAND and scale < node.high
        if value > best and (node.count == 0 or is_curved):
            value = _open(model, noise, tree, depth, root, best)
        if value > best and depth < last:
            frame.next = node.first
            depth += 1
        elif value > best:
            _record(model, tree, value, root, paths)

        at = -1
        while at < 0:
            if depth == 0:
                return
            parent = frames[depth - 1]
            at, scale = _next_child(tree, limits, depth - 1, paths.value[root])
            if at < 0:
                _close(tree, parent)
                depth -= 1


@inline
def _next_child(tree: Tree, limits: Limits, depth: int, best: float) -> tuple[int, float]:
    """The next child that lies within the limits and might beat `best`, or -1; and its scale."""
    frame = tree.frames[depth]
    node, most = tree.nodes[frame.node], min(frame.scale, limits.high[depth])
    for at in range(frame.next, node.first + node.count):
        child = tree.nodes[at]
        scale = min(most, child.point * (1.0 - limits.margin))
        if scale < limits.low[depth] or scale * node.served <= best:
            break
        if child.low <= scale and child.bound > best:
            frame.next = at + 1
            return at, scale
    return -1, 0.0


@inline
def _close(tree: Tree, frame: Any) -> None:
    node, bound = tree.nodes[frame.node], 0.0
    for at in range(node.first, node.first + node.count):
        if tree.nodes[at].high * node.served <= bound:
            break
        bound = max(bound, tree.nodes[at].bound)
    node.bound = min(node.bound, bound)
    if frame.mark > tree.keep:
        tree.size[0], node.count = frame.mark, 0


@inline
def _record(model: Model, tree: Tree, value: float, root: int, paths: Paths) -> None:
    paths.value[root] = value
    for step in range(1, model.horizon):
        paths.low[root, step - 1] = tree.nodes[tree.frames[step].node].low
        paths.high[root, step - 1] = tree.frames[step].scale
    leaf = tree.frames[model.horizon - 1]
    paths.enough[root] = leaf.scale if value > 0.0 else 0.0
    if value > 0.0 and model.termination != rulebook.PER_ISLAND:
        paths.enough[root] = min(leaf.scale, value / tree.nodes[leaf.node].served)


@inner
def _open(model: Model, noise: Noise, tree: Tree, depth: int, root: int, best: float) -> float:
    """Solve the node at `depth`. Return a leaf's yield, or else a bound, listing any children."""
    frame = tree.frames[depth]
    node, power = tree.nodes[frame.node], rulebook.row(tree.path.powers, depth)
    _load(model, noise, tree, depth, root)
    served = tree.path.served[depth]
    node.served = served / model.demand
    node.bound = min(node.bound, node.high * node.served)
    draws = Draws(noise, root, node.key, depth + 1)

    if depth < model.horizon - 1:
        value = min(node.bound, frame.scale * node.served)
        if value > best:
            frame.mark = tree.size[0]
            _add_children(model, tree, power, draws, node)
        return value

    # With a ψ for each island, the yield is no simple function of the scale.
    scale = frame.scale if model.termination == rulebook.PER_ISLAND else node.high
    final_scale, final_served = rulebook.terminate(model, power, draws, scale, served, tree.work)
    tree.path.keys[depth] = 0
    value = final_scale * final_served / model.demand
    if scale == node.high:
        node.bound, node.count = value, 1
    return min(value, frame.scale * node.served)


@inline
def _load(model: Model, noise: Noise, tree: Tree, depth: int, root: int) -> None:
    """Bring the path's states up to `depth`, from the deepest one that is at hand."""
    path, cache, known = tree.path, tree.cache, depth
    while True:
        key = tree.nodes[tree.frames[known].node].key
        if path.keys[known] == key:
            break
        if cache.keys[_slot(cache, key)] == key:
            _copy(cache, _slot(cache, key), path, known)
            break
        known -= 1
    for step in range(known + 1, depth + 1):
        node, power = tree.nodes[tree.frames[step].node], rulebook.row(path.powers, step)
        _copy(path, step - 1, path, step)
        if node.key != path.keys[step]:
            rulebook.trip_lines(
                model.network, power, Draws(noise, root, node.key, step), node.low, tree.work
            )
            path.served[step] = rulebook.settle(model.network, power, tree.work)[0]
            path.keys[step] = node.key
            _copy(path, step, cache, _slot(cache, node.key))


@inline
def _slot(cache: Store, key: np.uint64) -> Any:
    return np.int64(key % np.uint64(len(cache.keys)))


@inner
def _copy(source: Store, at: int, target: Store, to: int) -> None:
    rulebook.copy_power(rulebook.row(source.powers, at), rulebook.row(target.powers, to))
    target.keys[to], target.served[to] = source.keys[at], source.served[at]


@inline
def _add_children(model: Model, tree: Tree, power: Power, draws: Draws, node: Any) -> None:
    network, points, hashes, count = model.network, tree.points, tree.hashes, 0
    for line in range(len(power.flow)):
        if rulebook.may_trip(network, power, draws, line, node.high * (1.0 + 2.0 * MARGIN)):
            points[count] = rulebook.critical_point(network, power, draws, line)
            hashes[count] = rulebook.mix(node.key, line)
            count += 1
    sort_points(points, hashes, count)
    points[count], hashes[count] = np.inf, 0

    node.first = end = tree.size[0]
    key = node.key
    for at in range(count + 1):
        key ^= hashes[at]
    for at in range(count, -1, -1):
        key ^= hashes[at]  # now the lines before `at` trip
        low = points[at - 1] if at else 0.0
        high = min(node.high, points[at] * (1.0 - NO_MARGIN))
        if low <= high:
            child = tree.nodes[end]
            child.low, child.high, child.point = low, high, points[at]
            child.key, child.count = key, 0
            child.served, child.bound = node.served, min(node.bound, high * node.served)
            end += 1
    node.count, tree.size[0] = end - node.first, end


@inline
def sort_points(points: Floats, hashes: Ints, count: int) -> None:
    """Shell sort, as numba's own sorts allocate."""
    gap = 1
    while gap < count // 9:
        gap = 3 * gap + 1
    while gap:
        for start in range(gap, count):
            point, tag, at = points[start], hashes[start], start
            while at >= gap and points[at - gap] > point:
                points[at], hashes[at] = points[at - gap], hashes[at - gap]
                at -= gap
            points[at], hashes[at] = point, tag
        gap //= 3
