"""Depth-first branch and bound in the scenario tree of each realization of the noise.

For a realization ε and a box Z of plans, it finds

    max over z in Z of Y(z, ε),    where 1 ≥ z[1] ≥ ... ≥ z[T-1] are the scales and Y is the yield.

A node is a grid state. Its children are the ranges of the next scale that trip the same lines. Shed
load never returns, so the scale times the served demand bounds the yield below a node. A node is
pruned if its bound beats neither the best path so far nor the caller's pruning threshold.

Nodes are made when first needed, and keep the tightest bound found for their subtree. Later
searches reuse those bounds, whatever their box and margin. Nodes and states are only caches, and
may be dropped.

Each thread has several depth-first cursors, each in the tree of one realization. A cursor that
needs a power flow waits until the others do too, and then all are solved at once in SIMD lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines._search.margins import NO_MARGIN, REACH
from baselines._search.tree_memory import (
    IDLE,
    UNSOLVED,
    Store,
    ThreadMemory,
    find_state,
    prefetch_entry,
    read_entry,
    write_entry,
)
from cascade_env._engine import Draws, Model, Noise, inline, intrinsics, kernel, rulebook
from cascade_env._support import Floats, Ints


class Query(NamedTuple):
    low: Floats  # (T - 1,) the scales that a path may take
    high: Floats
    margin: float  # under each critical point, at most MARGIN
    threshold: float  # paths that yield no more than this are pruned
    realizations: Ints
    taken: Ints  # (1,) how many of them the threads have begun


class Paths(NamedTuple):
    """Each realization's best path."""

    value: Floats  # (N,)
    low: Floats  # (N, T - 1) every plan within these scales takes the path
    high: Floats  # (N, T - 1)
    least_final_scale: Floats  # (N,) the least last scale that earns the whole value


@kernel
def find_paths(
    model: Model, noise: Noise, store: Store, memory: ThreadMemory, query: Query, paths: Paths
) -> int:
    """Find each realization's best path in the box, or the threshold if none beats it.

    If the store fills up, it must be emptied and the call repeated. Return the number of solves.
    """
    solves = 0
    while store.taken[0] < store.end and not memory.stop[0]:
        for cursor in memory.cursors:
            cursor.waits_for = -1
            while cursor.waits_for < 0 and (
                cursor.realization != IDLE or _begin_realization(memory, cursor, query, paths)
            ):
                _advance(model, noise, store, memory, cursor, query, paths)
        count = _solve_states(model, store, memory)
        if count == 0:
            break
        solves += count
    return solves


@inline
def _solve_states(model: Model, store: Store, memory: ThreadMemory) -> int:
    """Solve the states that the cursors wait for. Return how many there were."""
    count = 0
    for cursor in memory.cursors:
        rulebook.select_row(memory.work, count, cursor.waits_for, cursor.source)
        count += cursor.waits_for >= 0
    rulebook.solve_selected(model.network, store.grid_states, count, memory.work)
    lane = 0
    for cursor in memory.cursors:
        if cursor.waits_for >= 0:
            store.served[cursor.waits_for] = rulebook.selected_totals(memory.work, lane)[0]
            intrinsics.store_release(store.keys, cursor.waits_for, cursor.key)
            write_entry(model, store, cursor.waits_for)
            lane += 1
    return count


@inline
def _begin_realization(memory: ThreadMemory, cursor: Any, query: Query, paths: Paths) -> bool:
    """Take up the next realization, if there is one."""
    number = intrinsics.fetch_add(query.taken)
    if number >= len(query.realizations):
        return False
    cursor.realization, cursor.depth, frame = (
        query.realizations[number],
        0,
        memory.frames[cursor.base],
    )
    frame.node, frame.scale, paths.value[cursor.realization] = (
        cursor.realization,
        1.0,
        query.threshold,
    )
    return True


@inline
def _advance(
    model: Model,
    noise: Noise,
    store: Store,
    memory: ThreadMemory,
    cursor: Any,
    query: Query,
    paths: Paths,
) -> None:
    """Search on until the tree is done, or until the cursor has to wait for a power flow.

    Higher scales come first, so that ties go to the path that sheds latest.
    """
    frames, last = memory.frames[cursor.base :], model.horizon - 1
    while True:
        frame, best = frames[cursor.depth], paths.value[cursor.realization]
        value = _bound_node(model, noise, store, memory, cursor, best)
        if cursor.waits_for >= 0:
            return
        if value > best and cursor.depth < last:
            frame.next = memory.nodes[frame.node].first
            cursor.depth += 1
        elif value > best:
            _record_path(model, memory.nodes, frames, value, cursor.realization, paths)

        while cursor.depth and not _next_child(store, memory, frames, cursor, query, paths):
            cursor.depth -= 1
            _back_up(memory, cursor, memory.nodes[frames[cursor.depth].node])
        if cursor.depth == 0:
            cursor.realization = IDLE
            return


@inline
def _bound_node(
    model: Model, noise: Noise, store: Store, memory: ThreadMemory, cursor: Any, best: float
) -> float:
    """The yield of the cursor's node if it is a leaf, and otherwise an upper bound on it.

    It tries the cheapest bound first, and stops at one that does not beat `best`. If the cursor is
    left waiting for a power flow, the result means nothing.
    """
    frame, is_leaf = memory.frames[cursor.base + cursor.depth], cursor.depth == model.horizon - 1
    node = memory.nodes[frame.node]
    draws = Draws(noise, cursor.realization, node.key, cursor.depth + 1)
    if node.count == UNSOLVED and min(node.bound, frame.scale * node.served) > best:
        entry = read_entry(store, node.key)
        if entry.key != node.key:
            row = _request_state(store, memory, cursor, is_leaf)
            if cursor.waits_for >= 0:
                return 0.0
            entry = write_entry(model, store, row)
        most = node.high
        if is_leaf:
            most = min(most, rulebook.final_scale_bound(model, draws, entry.line, entry.loading))
        node.served, node.count = entry.served / model.demand, 0
        node.bound = min(node.bound, most * node.served)

    value = min(node.bound, frame.scale * node.served)
    # Under "per_island" termination, a leaf's stored yield is exact only at its highest scale.
    is_stale = is_leaf and model.termination == rulebook.PER_ISLAND and frame.scale < node.high
    if value <= best or (node.count > 0 and not is_stale):
        return value
    row = _request_state(store, memory, cursor, is_leaf)
    if cursor.waits_for >= 0:
        return 0.0
    if is_leaf:
        return _evaluate_leaf(model, store, memory, cursor, draws, row)
    _add_children(model, store, memory, cursor, draws, node)
    return value


@inline
def _request_state(store: Store, memory: ThreadMemory, cursor: Any, is_leaf: bool) -> int:
    """The row of the state at the cursor's node.

    If that state is not stored, the cursor is left waiting for the first missing state on its path.
    """
    frames, depth = memory.frames[cursor.base :], cursor.depth
    last = memory.nodes[frames[depth].node]
    if is_leaf and store.keys[cursor.row] == last.key:
        return cursor.row
    while not find_state(store, memory.nodes[frames[depth].node]):
        depth -= 1
    for step in range(depth + 1, cursor.depth + 1):
        parent, node = memory.nodes[frames[step - 1].node], memory.nodes[frames[step].node]
        node.row = parent.row
        if node.key != parent.key:
            cursor.waits_for, cursor.key, cursor.source = cursor.row, node.key, parent.row
            if not (is_leaf and node.count == UNSOLVED):  # most leaves need only a table entry
                cursor.waits_for = node.row = intrinsics.fetch_add(store.taken)
            before, after = (
                store.grid_states.tripped_at[parent.row],
                store.grid_states.tripped_at[cursor.waits_for],
            )
            for line in range(len(after)):
                after[line] = before[line]
            rulebook.prefetch_state(rulebook.state_at(store.grid_states, parent.row))
            for sibling in range(frames[step].node, parent.first + parent.count - 1):
                after[memory.nodes[sibling].line] = step
            break
    return last.row


@inline
def _evaluate_leaf(
    model: Model, store: Store, memory: ThreadMemory, cursor: Any, draws: Draws, row: int
) -> float:
    frame = memory.frames[cursor.base + cursor.depth]
    node, served = memory.nodes[frame.node], store.served[row]
    scale = node.high
    if model.termination == rulebook.PER_ISLAND:
        # With a ψ for each island, the yield is no simple function of the scale.
        rulebook.copy_state(
            rulebook.state_at(store.grid_states, row),
            rulebook.state_at(store.grid_states, cursor.row),
        )
        row, store.keys[cursor.row], scale = cursor.row, 0, frame.scale
    state = rulebook.state_at(store.grid_states, row)
    left, served = rulebook.terminate(model, state, draws, scale, served, memory.work)
    value = left * served / model.demand
    if scale == node.high:
        node.bound, node.count = value, 1
    return min(value, frame.scale * node.served)


@inline
def _add_children(
    model: Model, store: Store, memory: ThreadMemory, cursor: Any, draws: Draws, node: Any
) -> None:
    """Expand a node: give it a child for each range of scales between its critical points."""
    network, state = model.network, rulebook.state_at(store.grid_states, node.row)
    points, lines, key = memory.points, memory.work.lines, node.key
    count = rulebook.list_at_risk(network, state, draws, node.high * REACH, memory.work)
    tripping, above = 0, np.inf
    for at in range(count):
        point = rulebook.critical_point(network, state, draws, lines[at])
        points[tripping], lines[tripping] = point, lines[at]
        tripping += point <= node.high
        above = min(above, rulebook.where(point <= node.high, np.inf, point))
    rulebook.sort_points(points, lines, tripping)
    points[tripping] = above

    is_kept = memory.free_nodes[0] < memory.free_nodes[1]
    node.first, node.count = (
        memory.free_nodes[0] if is_kept else cursor.next_temporary,
        tripping + 1,
    )
    end, low, line = node.first + node.count, 0.0, 0
    for at in range(tripping + 1):  # the lines before `at` trip
        child = memory.nodes[end - 1 - at]
        high = min(node.high, rulebook.just_under(points[at], NO_MARGIN))
        child.low, child.high, child.point, child.line = low, high, points[at], line
        child.key, child.count, child.row, child.served = key, UNSOLVED, node.row, node.served
        child.bound = min(node.bound, high * node.served) * (low <= high)
        if at + 4 > tripping:
            prefetch_entry(store, key)
        low, line, key = points[at], lines[at], key ^ rulebook.splitmix64(node.key, lines[at])
    memory.free_nodes[0], cursor.next_temporary = (
        (end, cursor.next_temporary) if is_kept else (memory.free_nodes[0], end)
    )


@inline
def _next_child(
    store: Store, memory: ThreadMemory, frames: Any, cursor: Any, query: Query, paths: Paths
) -> bool:
    """Fill the cursor's frame with the next child that is in the box and might be best."""
    step, best = cursor.depth - 1, paths.value[cursor.realization]
    parent, frame = frames[step], frames[cursor.depth]
    node, most = memory.nodes[parent.node], min(parent.scale, query.high[step])
    for at in range(parent.next, node.first + node.count):
        child = memory.nodes[at]
        scale = min(most, rulebook.just_under(child.point, query.margin))
        if scale < query.low[step] or scale * node.served <= best:
            break
        if child.low <= scale and child.bound > best:
            parent.next, frame.node, frame.scale = at + 1, at, scale
            prefetch_entry(store, memory.nodes[min(at + 2, node.first + node.count - 1)].key)
            return True
    return False


@inline
def _back_up(memory: ThreadMemory, cursor: Any, node: Any) -> None:
    """Tighten the bound of a node whose children have been searched to the highest of theirs."""
    bound = 0.0
    for at in range(node.first, node.first + node.count):
        if memory.nodes[at].high * node.served <= bound:
            break
        bound = max(bound, memory.nodes[at].bound)
    node.bound = min(node.bound, bound)
    if node.first + node.count == cursor.next_temporary:  # these children were temporary
        cursor.next_temporary, node.count = node.first, 0


@inline
def _record_path(
    model: Model, nodes: Any, frames: Any, value: float, realization: int, paths: Paths
) -> None:
    paths.value[realization] = value
    for step in range(1, model.horizon):
        paths.low[realization, step - 1] = nodes[frames[step].node].low
        paths.high[realization, step - 1] = frames[step].scale
    leaf = frames[model.horizon - 1]
    paths.least_final_scale[realization] = leaf.scale if value > 0.0 else 0.0
    if value > 0.0 and model.termination != rulebook.PER_ISLAND:
        paths.least_final_scale[realization] = min(leaf.scale, value / nodes[leaf.node].served)
