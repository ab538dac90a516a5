"""The nodes of the search for the optimal policy, and how a `State` maps to one."""

import hashlib
from typing import NamedTuple

import numpy as np

from baselines._search.scales import ROUNDING, trivial_bound
from cascade_env import State
from cascade_env._engine import Cascade, GridState, check_state, check_steps_left, resumed, rulebook


class Node(NamedTuple):
    grid_state: GridState  # at scale 1
    served: float  # the share of the demand that is served at scale 1
    scale: float
    steps_left: int
    key: np.uint64  # a hash of the trips that led here


def first_node(cascade: Cascade, key: int = 1) -> Node:
    return Node(
        cascade.origin.grid_state, trivial_bound(cascade), 1.0, cascade.steps, np.uint64(key)
    )


def node_of(cascade: Cascade, state: State) -> Node:
    """The node for a state.

    If the state was reached by λ alone, it gets the key under which the search has stored it. Any
    other state becomes the root of a new tree.
    """
    check_state(state, cascade.grid)
    check_steps_left(cascade, [state])
    node = _after_trips(cascade, state)
    if node.served > 0:
        scale = state.served_mw / (node.served * cascade.model.demand)
        node = node._replace(scale=1.0 if scale > 1 - 1e-14 else scale)
    pairs = (node.grid_state.supply, state.supply), (node.grid_state.demand, state.demand)
    if np.array_equal(node.grid_state.tripped_at < 0, state.in_service) and all(
        (abs(node.scale * ours[cascade.place] - given) <= ROUNDING * given).all()
        for ours, given in pairs
    ):
        return node
    rest = resumed(cascade, state)
    hashed = hashlib.sha256(b"".join(array.tobytes() for array in rest.origin.grid_state)).digest()
    return first_node(rest, int.from_bytes(hashed[:8]))


def _after_trips(cascade: Cascade, state: State) -> Node:
    """The node at scale 1 that the state's trips lead to, replayed step by step."""
    _, served, _, _, key = first_node(cascade)
    grid_state, work = (
        GridState._make(array.copy() for array in cascade.origin.grid_state),
        cascade.new_work(),
    )
    for step in sorted(set(state.tripped_at[state.tripped_at > 0].tolist())):
        lines = np.flatnonzero(state.tripped_at == step)
        grid_state.tripped_at[lines] = 1
        served = (
            rulebook.rebalance_and_solve(cascade.model.network, grid_state, work)[0]
            / cascade.model.demand
        )
        key ^= np.bitwise_xor.reduce(rulebook.splitmix64(key, lines))  # type: ignore[arg-type]
    return Node(grid_state, served, 1.0, int(state.steps_left), key)
