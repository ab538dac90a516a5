"""The compiled search for the best path of each realization, within limits on each step's scale.

A realization's futures form a tree. A node's children are the ranges of the next scale that trip
the same lines. Nodes are made when first needed and remember a bound on all that lies below
them, so later searches mostly walk known ground, whatever their margin. Both nodes and states are
only caches.

Several walkers search a tree each. One that needs a power flow waits until the others do too, and
then all are solved side by side in vector lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines._search.margins import MARGIN, NO_MARGIN
from baselines._search.tree_memory import (
    IDLE,
    UNSOLVED,
    Tree,
    cache_state,
    copy_state,
    digest_slot,
    expect_digest,
    find_state,
)
from cascade_env._engine import Draws, Model, Noise, Power, inline, inner, kernel, rulebook
from cascade_env._support import Floats, Ints


class Query(NamedTuple):
    low: Floats  # (T - 1,) the scales that a path may take
    high: Floats
    margin: float  # under each critical point, at most MARGIN
    floor: float
    realizations: Ints
    taken: Ints  # (1,) how many of them the threads have begun


class Paths(NamedTuple):
    """Each realization's best path."""

    value: Floats  # (N,)
    low: Floats  # (N, T - 1) every plan within these scales takes the path
    high: Floats  # (N, T - 1)
    enough: Floats  # (N,) the least last scale that earns the whole value


@kernel
def find_paths(model: Model, noise: Noise, tree: Tree, query: Query, paths: Paths) -> None:
    """Find each realization's best path within the limits, or the floor if none beats it."""
    store, work = tree.store, tree.work
    while not tree.stop[0]:
        for walker in tree.walkers:
            walker.waits_for = -1
            while walker.waits_for < 0 and (
                walker.root != IDLE or _begin(tree, walker, query, paths)
            ):
                _walk(model, noise, tree, walker, query, paths)
        count = 0
        for walker in tree.walkers:
            work.lines[count] = walker.waits_for
            count += walker.waits_for >= 0
        if count == 0:
            return
        rulebook.settle_some(model.network, store.powers, count, work)
        for lane in range(count):
            store.served[work.lines[lane]] = rulebook.settled(work, lane)[0]


@inline
def _begin(tree: Tree, walker: Any, query: Query, paths: Paths) -> bool:
    """Take up the next realization, if there is one."""
    number = rulebook.take_ticket(query.taken)
    if number >= len(query.realizations):
        return False
    walker.root, walker.depth, frame = query.realizations[number], 0, tree.frames[walker.base]
    frame.node, frame.scale, paths.value[walker.root] = walker.root, 1.0, query.floor
    return True


@inline
def _walk(model: Model, noise: Noise, tree: Tree, walker: Any, query: Query, paths: Paths) -> None:
    """Depth first, from the highest scale down, so that ties go to the path that sheds latest."""
    frames, last = tree.frames[walker.base :], model.horizon - 1
    while True:
        frame, best = frames[walker.depth], paths.value[walker.root]
        value = _appraise(model, noise, tree, walker, best)
        if walker.waits_for >= 0:
            return
        if value > best and walker.depth < last:
            frame.next = tree.nodes[frame.node].first
            walker.depth += 1
        elif value > best:
            _record(model, tree.nodes, frames, value, walker.root, paths)

        while walker.depth and not _next_child(tree, frames, walker, query, paths):
            walker.depth -= 1
            _close(tree, walker, tree.nodes[frames[walker.depth].node])
        if walker.depth == 0:
            walker.root = IDLE
            return


@inline
def _appraise(model: Model, noise: Noise, tree: Tree, walker: Any, best: float) -> float:
    """A leaf's yield, or else a bound. It does no more work than it takes to get under `best`."""
    frame, is_leaf = tree.frames[walker.base + walker.depth], walker.depth == model.horizon - 1
    node = tree.nodes[frame.node]
    draws, digest = (
        Draws(noise, walker.root, node.key, walker.depth + 1),
        digest_slot(tree.digests, node.key),
    )
    is_curved = is_leaf and model.termination == rulebook.PER_ISLAND and frame.scale < node.high
    while True:
        value = min(node.bound, frame.scale * node.served)
        if value <= best or (node.count > 0 and not is_curved):
            return value
        if node.count == UNSOLVED and digest.key == node.key:
            most = node.high
            if is_leaf:
                most = min(most, rulebook.scale_left(model, draws, digest.line, digest.loading))
            node.served, node.count = digest.served / model.demand, 0
            node.bound = min(node.bound, most * node.served)
            continue
        row = _fetch(model, noise, tree, walker)
        if walker.waits_for >= 0:
            return value
        power, served = rulebook.row(tree.store.powers, row), tree.store.served[row]
        if node.count == UNSOLVED:
            digest.key, digest.served = node.key, served
            digest.line, digest.loading = rulebook.most_loaded(model.network, power)
            continue
        cache_state(tree.store, row)
        if is_leaf:
            return _open_leaf(model, tree, walker, draws, row)
        _add_children(model, tree, walker, power, draws, node)
        return value


@inline
def _fetch(model: Model, noise: Noise, tree: Tree, walker: Any) -> int:
    """The row of the walker's state. If there is none, it waits for the first one on the way."""
    frames, store, depth = tree.frames[walker.base :], tree.store, walker.depth
    key = tree.nodes[frames[depth].node].key
    row = find_state(store, walker.base + depth, key)
    while row < 0:
        depth -= 1
        key = tree.nodes[frames[depth].node].key
        row = find_state(store, walker.base + depth, key)
    for step in range(depth + 1, walker.depth + 1):
        node = tree.nodes[frames[step].node]
        if node.key != key:
            walker.waits_for = walker.base + step
            cache_state(store, row)
            copy_state(store, row, walker.waits_for)
            power, draws = (
                rulebook.row(store.powers, walker.waits_for),
                Draws(noise, walker.root, key, step),
            )
            rulebook.trip_lines(model.network, power, draws, node.low, tree.work)
            store.keys[walker.waits_for] = node.key
            break
    return row


@inline
def _open_leaf(model: Model, tree: Tree, walker: Any, draws: Draws, row: int) -> float:
    store, own = tree.store, walker.base + walker.depth
    frame = tree.frames[own]
    node, scale = tree.nodes[frame.node], tree.nodes[frame.node].high
    if model.termination == rulebook.PER_ISLAND:
        # With a ψ for each island, the yield is no simple function of the scale.
        copy_state(store, row, own)
        row, store.keys[own], scale = own, 0, frame.scale
    power = rulebook.row(store.powers, row)
    left, served = rulebook.terminate(model, power, draws, scale, store.served[row], tree.work)
    value = left * served / model.demand
    if scale == node.high:
        node.bound, node.count = value, 1
    return min(value, frame.scale * node.served)


@inner
def _add_children(
    model: Model, tree: Tree, walker: Any, power: Power, draws: Draws, node: Any
) -> None:
    network, points, hashes, key = model.network, tree.points, tree.hashes, node.key
    reach = node.high * (1.0 + 2.0 * MARGIN)
    count = rulebook.list_at_risk(network, power, draws, reach, tree.work)
    for at in range(count):
        points[at] = rulebook.critical_point(network, power, draws, tree.work.lines[at])
        hashes[at] = rulebook.mix(node.key, tree.work.lines[at])
        key ^= hashes[at]
    rulebook.sort_points(points, hashes, count)
    points[count], hashes[count] = np.inf, 0

    lasts = tree.room[0] < tree.room[1]
    node.first = end = tree.room[0] if lasts else walker.spare
    for at in range(count, -1, -1):
        key ^= hashes[at]  # now the lines before `at` trip
        low = points[at - 1] if at else 0.0
        high = min(node.high, points[at] * (1.0 - NO_MARGIN))
        if low <= high:
            child = tree.nodes[end]
            child.low, child.high, child.point = low, high, points[at]
            child.key, child.count = key, UNSOLVED
            child.served, child.bound = node.served, min(node.bound, high * node.served)
            if end < node.first + 4:
                expect_digest(tree.digests, key)
            end += 1
    node.count = end - node.first
    tree.room[0], walker.spare = (end, walker.spare) if lasts else (tree.room[0], end)


@inline
def _next_child(tree: Tree, frames: Any, walker: Any, query: Query, paths: Paths) -> bool:
    """Fill the walker's frame with the next node that is within the limits and might be best."""
    step, best = walker.depth - 1, paths.value[walker.root]
    parent, frame = frames[step], frames[walker.depth]
    node, most = tree.nodes[parent.node], min(parent.scale, query.high[step])
    for at in range(parent.next, node.first + node.count):
        child = tree.nodes[at]
        scale = min(most, child.point * (1.0 - query.margin))
        if scale < query.low[step] or scale * node.served <= best:
            break
        if child.low <= scale and child.bound > best:
            parent.next, frame.node, frame.scale = at + 1, at, scale
            expect_digest(tree.digests, tree.nodes[min(at + 2, node.first + node.count - 1)].key)
            return True
    return False


@inline
def _close(tree: Tree, walker: Any, node: Any) -> None:
    bound = 0.0
    for at in range(node.first, node.first + node.count):
        if tree.nodes[at].high * node.served <= bound:
            break
        bound = max(bound, tree.nodes[at].bound)
    node.bound = min(node.bound, bound)
    if node.first + node.count == walker.spare:  # these children do not last
        walker.spare, node.count = node.first, 0


@inline
def _record(model: Model, nodes: Any, frames: Any, value: float, root: int, paths: Paths) -> None:
    paths.value[root] = value
    for step in range(1, model.horizon):
        paths.low[root, step - 1] = nodes[frames[step].node].low
        paths.high[root, step - 1] = frames[step].scale
    leaf = frames[model.horizon - 1]
    paths.enough[root] = leaf.scale if value > 0.0 else 0.0
    if value > 0.0 and model.termination != rulebook.PER_ISLAND:
        paths.enough[root] = min(leaf.scale, value / nodes[leaf.node].served)
