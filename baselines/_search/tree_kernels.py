"""The compiled search for the best path of each realization, within limits on each step's scale.

A realization's futures form a tree. A node's children are the ranges of the next scale that trip
the same lines. Nodes are made when first needed and remember a bound on all that lies below
them, so later searches mostly walk known ground, whatever their margin. Both nodes and states are
only caches.

Several walkers search a tree each. One that needs a power flow waits until the others do too, and
then all are solved side by side in vector lanes. Each thread has walkers of its own.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines._search.margins import MARGIN, NO_MARGIN
from baselines._search.tree_memory import (
    IDLE,
    UNSOLVED,
    Store,
    Tree,
    expect_digest,
    find_state,
    make_digest,
    read_digest,
)
from cascade_env._engine import Draws, Model, Noise, inline, intrinsics, kernel, rulebook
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
def find_paths(
    model: Model, noise: Noise, store: Store, tree: Tree, query: Query, paths: Paths
) -> int:
    """Find each realization's best path within the limits, or the floor if none beats it.

    If the store fills up, it must be emptied and the call repeated. Return the number of solves.
    """
    solves = 0
    while store.taken[0] < store.end and not tree.stop[0]:
        for walker in tree.walkers:
            walker.waits_for = -1
            while walker.waits_for < 0 and (
                walker.root != IDLE or _begin(tree, walker, query, paths)
            ):
                _walk(model, noise, store, tree, walker, query, paths)
        count = _solve_states(model, store, tree)
        if count == 0:
            break
        solves += count
    return solves


@inline
def _solve_states(model: Model, store: Store, tree: Tree) -> int:
    """Those that the walkers wait for. Return how many there were."""
    count = 0
    for walker in tree.walkers:
        rulebook.select_row(tree.work, count, walker.waits_for, walker.source)
        count += walker.waits_for >= 0
    rulebook.solve_selected(model.network, store.grid_states, count, tree.work)
    lane = 0
    for walker in tree.walkers:
        if walker.waits_for >= 0:
            store.served[walker.waits_for] = rulebook.selected_totals(tree.work, lane)[0]
            intrinsics.store_release(store.keys, walker.waits_for, walker.key)
            make_digest(model, store, walker.waits_for)
            lane += 1
    return count


@inline
def _begin(tree: Tree, walker: Any, query: Query, paths: Paths) -> bool:
    """Take up the next realization, if there is one."""
    number = intrinsics.fetch_add(query.taken)
    if number >= len(query.realizations):
        return False
    walker.root, walker.depth, frame = query.realizations[number], 0, tree.frames[walker.base]
    frame.node, frame.scale, paths.value[walker.root] = walker.root, 1.0, query.floor
    return True


@inline
def _walk(
    model: Model, noise: Noise, store: Store, tree: Tree, walker: Any, query: Query, paths: Paths
) -> None:
    """Depth first, from the highest scale down, so that ties go to the path that sheds latest."""
    frames, last = tree.frames[walker.base :], model.horizon - 1
    while True:
        frame, best = frames[walker.depth], paths.value[walker.root]
        value = _appraise(model, noise, store, tree, walker, best)
        if walker.waits_for >= 0:
            return
        if value > best and walker.depth < last:
            frame.next = tree.nodes[frame.node].first
            walker.depth += 1
        elif value > best:
            _record(model, tree.nodes, frames, value, walker.root, paths)

        while walker.depth and not _next_child(store, tree, frames, walker, query, paths):
            walker.depth -= 1
            _close(tree, walker, tree.nodes[frames[walker.depth].node])
        if walker.depth == 0:
            walker.root = IDLE
            return


@inline
def _appraise(
    model: Model, noise: Noise, store: Store, tree: Tree, walker: Any, best: float
) -> float:
    """A leaf's yield, or else a bound. It does no more work than it takes to get under `best`."""
    frame, is_leaf = tree.frames[walker.base + walker.depth], walker.depth == model.horizon - 1
    node = tree.nodes[frame.node]
    draws = Draws(noise, walker.root, node.key, walker.depth + 1)
    is_curved = is_leaf and model.termination == rulebook.PER_ISLAND and frame.scale < node.high
    while True:
        value = min(node.bound, frame.scale * node.served)
        if value <= best or (node.count > 0 and not is_curved):
            return value
        digest = read_digest(store, node.key)
        if node.count != UNSOLVED or digest.key != node.key:
            row = _fetch(store, tree, walker, is_leaf)
            if walker.waits_for >= 0:
                return value
            if node.count != UNSOLVED:
                break
            digest = make_digest(model, store, row)
        most = node.high
        if is_leaf:
            most = min(most, rulebook.final_scale_bound(model, draws, digest.line, digest.loading))
        node.served, node.count = digest.served / model.demand, 0
        node.bound = min(node.bound, most * node.served)
    if is_leaf:
        return _open_leaf(model, store, tree, walker, draws, row)
    _add_children(model, store, tree, walker, draws, node)
    return value


@inline
def _fetch(store: Store, tree: Tree, walker: Any, is_leaf: bool) -> int:
    """The row of the walker's state. If there is none, it waits for the first one on the way."""
    frames, depth = tree.frames[walker.base :], walker.depth
    last = tree.nodes[frames[depth].node]
    if is_leaf and store.keys[walker.row] == last.key:
        return walker.row
    while not find_state(store, tree.nodes[frames[depth].node]):
        depth -= 1
    for step in range(depth + 1, walker.depth + 1):
        parent, node = tree.nodes[frames[step - 1].node], tree.nodes[frames[step].node]
        node.row = parent.row
        if node.key != parent.key:
            walker.waits_for, walker.key, walker.source = walker.row, node.key, parent.row
            if not (is_leaf and node.count == UNSOLVED):  # most leaves need only a digest
                walker.waits_for = node.row = intrinsics.fetch_add(store.taken)
            before, after = (
                store.grid_states.tripped_at[parent.row],
                store.grid_states.tripped_at[walker.waits_for],
            )
            for line in range(len(after)):
                after[line] = before[line]
            for sibling in range(frames[step].node, parent.first + parent.count - 1):
                after[tree.nodes[sibling].line] = step
            break
    return last.row


@inline
def _open_leaf(
    model: Model, store: Store, tree: Tree, walker: Any, draws: Draws, row: int
) -> float:
    frame = tree.frames[walker.base + walker.depth]
    node, served = tree.nodes[frame.node], store.served[row]
    scale = node.high
    if model.termination == rulebook.PER_ISLAND:
        # With a ψ for each island, the yield is no simple function of the scale.
        rulebook.copy_state(
            rulebook.state_at(store.grid_states, row),
            rulebook.state_at(store.grid_states, walker.row),
        )
        row, store.keys[walker.row], scale = walker.row, 0, frame.scale
    state = rulebook.state_at(store.grid_states, row)
    left, served = rulebook.terminate(model, state, draws, scale, served, tree.work)
    value = left * served / model.demand
    if scale == node.high:
        node.bound, node.count = value, 1
    return min(value, frame.scale * node.served)


@inline
def _add_children(
    model: Model, store: Store, tree: Tree, walker: Any, draws: Draws, node: Any
) -> None:
    network, state = model.network, rulebook.state_at(store.grid_states, node.row)
    points, lines, key = tree.points, tree.work.lines, node.key
    count = rulebook.list_at_risk(
        network, state, draws, node.high * (1.0 + 2.0 * MARGIN), tree.work
    )
    tripping, above = 0, np.inf
    for at in range(count):
        point = rulebook.critical_point(network, state, draws, lines[at])
        points[tripping], lines[tripping] = point, lines[at]
        tripping += point <= node.high
        above = min(above, rulebook.where(point <= node.high, np.inf, point))
    rulebook.sort_points(points, lines, tripping)
    points[tripping] = above

    lasts = tree.room[0] < tree.room[1]
    node.first, node.count = tree.room[0] if lasts else walker.spare, tripping + 1
    end, low, line = node.first + node.count, 0.0, 0
    for at in range(tripping + 1):  # the lines before `at` trip
        child, high = tree.nodes[end - 1 - at], min(node.high, points[at] * (1.0 - NO_MARGIN))
        child.low, child.high, child.point, child.line = low, high, points[at], line
        child.key, child.count, child.row, child.served = key, UNSOLVED, node.row, node.served
        child.bound = min(node.bound, high * node.served) * (low <= high)
        if at + 4 > tripping:
            expect_digest(store, key)
        low, line, key = points[at], lines[at], key ^ rulebook.splitmix64(node.key, lines[at])
    tree.room[0], walker.spare = (end, walker.spare) if lasts else (tree.room[0], end)


@inline
def _next_child(
    store: Store, tree: Tree, frames: Any, walker: Any, query: Query, paths: Paths
) -> bool:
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
            expect_digest(store, tree.nodes[min(at + 2, node.first + node.count - 1)].key)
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
