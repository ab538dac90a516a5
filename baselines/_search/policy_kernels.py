"""The Bellman recursion for the value of a state, solved depth first with pruning (expectimax).

For a grid G at scale z, with the next scale z' as the action,

    V[t](G, z) = max over z' ≤ z of Σ P(G' | G, z') V[t+1](G', z'),

where the sum is over the outcomes G'. V[T] is the expected yield after termination.

The scale times the served demand bounds every value, so proving that a value stays under a pruning
threshold is far cheaper than finding it. Each state is therefore only tested against a threshold.
An action first tests its outcomes against the value that it has to beat. It lowers their threshold
in further passes, only enough to offset the outcomes that were above it.

Values and bounds go into a transposition table, so that a search with a lower threshold reuses
them. The recursion runs on a stack of frames, one for each step.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines._search.margins import THRESHOLD_STEP, TIE
from baselines._search.outcome_kernels import (
    LinesAtRisk,
    NoiseModel,
    at_depth,
    final_yield,
    find_lines_at_risk,
    highest_candidate,
    identify_outcome,
    list_outcomes,
    mark_trips,
    next_candidate,
)
from cascade_env._engine import GridState, Model, Workspace, inline, kernel, rulebook
from cascade_env._support import Bools, Ints

ROUNDING = 1e-13  # the rounding error of a mean
FRAME = np.dtype(
    [
        # The state
        ("key", "u8"),  # a hash of the trips that led to it
        ("step", "i8"),  # the next, from 1
        ("scale", "f8"),
        ("served", "f8"),  # the share of the demand that is served at scale 1
        ("threshold", "f8"),
        ("n_at_risk", "i8"),  # how many lines may trip
        ("best", "f8"),  # the highest value of the actions that are solved
        ("best_action", "f8"),
        ("bound", "f8"),  # an upper bound on the other actions
        # The action that is being searched
        ("action", "f8"),  # the next scale, or 0 when no candidate is left
        ("certain_key", "u8"),  # the key if only the certain lines trip
        ("by_chance", "i8"),  # how many lines trip by chance
        ("outcomes", "i8"),
        # One pass over the action's outcomes
        ("outcome_threshold", "f8"),
        ("outcome", "i8"),  # the next
        ("weight", "f8"),  # its probability
        ("unseen", "f8"),  # the probability of those still to come
        ("known", "f8"),  # the weighted sum of the values found
        ("unknown", "f8"),  # and of the bounds on the others
        ("unknown_weight", "f8"),
    ]
)
ENTRY = np.dtype(
    [
        ("key", "u8"),
        ("set_rank", "i8"),  # of the set of actions that gave the value
        ("served", "f8"),
        ("value", "f8"),  # a bound at scales up to `high`, and exact from `low` on
        ("low", "f8"),
        ("high", "f8"),
    ]
)
LEAF = 1 << 62  # the `set_rank` of a state at the last step, whose value holds for every set


class Query(NamedTuple):
    threshold: float  # the first frame's threshold falls to this in steps
    margin: float  # under each critical point
    set_rank: int  # see `ActionSet.set_rank`
    keeps_scale: bool  # whether the first action must be λ = 1


class Memory(NamedTuple):
    frames: NDArray[np.void]  # (T,) the current path
    grid_states: GridState  # (T,) its states
    at_risk: LinesAtRisk  # (T,)
    table: NDArray[np.void]  # the transposition table, of ENTRY; a power of two in size
    free_entries: Ints  # (1,) how many more entries it takes before it should grow
    work: Workspace
    stop: Bools  # (1,) set by another thread to end the search


@kernel
def find_value(
    model: Model, noise_model: NoiseModel, query: Query, memory: Memory
) -> tuple[float, bool]:
    """Return the first frame's value and True, or a bound of at most the threshold and False.

    The result means nothing if the search was stopped, or if the table ran out of free entries.
    """
    frames, depth, is_new = memory.frames, 0, True
    while memory.free_entries[0] > 0 and not memory.stop[0]:
        frame, at_risk = frames[depth], at_depth(memory.at_risk, depth)
        keeps_scale = query.keeps_scale and depth == 0
        if is_new:
            find_lines_at_risk(
                model,
                noise_model,
                rulebook.state_at(memory.grid_states, depth),
                frame,
                at_risk,
                memory.work,
            )
            frame.best, frame.best_action, frame.bound = -1.0, 0.0, -1.0
            margin = 0.0 if keeps_scale else query.margin
            frame.action = highest_candidate(
                noise_model, at_risk, frame.n_at_risk, frame.scale, margin
            )
        elif _is_decided(frame):
            frame.action = (
                0.0
                if keeps_scale
                else next_candidate(
                    noise_model, at_risk, frame.n_at_risk, frame.action, query.margin
                )
            )
        else:
            is_new = _visit_outcome(model, noise_model, query, memory, depth)
            depth += is_new
            continue
        is_new = False
        if _begin_action(noise_model, at_risk, frame):
            continue

        is_exact = frame.bound <= frame.best + 2.0 * TIE
        value = frame.best if is_exact else frame.bound
        if depth == 0 and (is_exact or frame.threshold <= query.threshold):
            return value, is_exact
        if depth == 0:
            frame.threshold, is_new = max(value - THRESHOLD_STEP, query.threshold), True
            continue
        entry = _claim_entry(model, memory, frame.key, frame.step, frame.served)
        entry.set_rank, entry.value, entry.high = query.set_rank, value, frame.scale
        entry.low = frame.best_action if is_exact else np.inf
        depth -= 1
        _add_outcome(frames[depth], value, is_exact)
    return 1.0, False


@inline
def _target(frame: Any) -> float:
    """What an action has to beat. The highest comes first, so ties go to shedding late."""
    return max(frame.threshold, frame.best + TIE)


@inline
def _begin_action(noise_model: NoiseModel, at_risk: LinesAtRisk, frame: Any) -> bool:
    """Set up the frame's action. Return False if neither it nor a lower one can beat the target."""
    if frame.action == 0.0:
        return False
    if frame.action * frame.served <= _target(frame):
        frame.bound = max(frame.bound, frame.action * frame.served)
        return False
    list_outcomes(noise_model, at_risk, frame)
    _begin_pass(frame, _target(frame))
    return True


@inline
def _begin_pass(frame: Any, outcome_threshold: float) -> None:
    frame.outcome_threshold, frame.outcome, frame.unseen = outcome_threshold, 0, 1.0
    frame.known = frame.unknown = frame.unknown_weight = 0.0


@inline
def _add_outcome(frame: Any, value: float, is_exact: bool) -> None:
    frame.outcome += 1
    frame.unseen -= frame.weight
    if is_exact:
        frame.known += frame.weight * value
    else:
        frame.unknown += frame.weight * value
        frame.unknown_weight += frame.weight


@inline
def _is_decided(frame: Any) -> bool:
    """Whether the action's value is known or proven too low. If not, an outcome is due next."""
    if frame.outcomes == 0:
        return True
    has_seen_all, target = frame.outcome == frame.outcomes, _target(frame)
    if has_seen_all and frame.unknown_weight == 0.0:
        if frame.known > frame.best + TIE:
            frame.best, frame.best_action = frame.known, frame.action
        return True
    bound = frame.known + frame.unknown
    bound += 0.0 if has_seen_all else frame.unseen * frame.action * frame.served
    if bound <= target + ROUNDING:
        frame.bound = max(frame.bound, min(bound, target))
        return True
    if has_seen_all:
        needed = (target - frame.known) / frame.unknown_weight
        _begin_pass(
            frame,
            max(
                min(needed, frame.outcome_threshold - ROUNDING),
                frame.outcome_threshold - 2.0 * THRESHOLD_STEP,
            ),
        )
    return False


@inline
def _visit_outcome(
    model: Model, noise_model: NoiseModel, query: Query, memory: Memory, depth: int
) -> bool:
    """Add the frame's next outcome to its sums, or return True if that needs a deeper search."""
    frame, at_risk = memory.frames[depth], at_depth(memory.at_risk, depth)
    key, frame.weight = identify_outcome(noise_model, at_risk, frame)
    step, scale = frame.step + 1, frame.action
    entry, value, is_exact = _entry(model, memory, key, step), scale * frame.served, False
    if entry.key == _table_key(model, key, step):
        value = scale * entry.served
        if scale <= entry.high and entry.set_rank >= query.set_rank:
            is_exact = entry.low <= scale and entry.set_rank in (query.set_rank, LEAF)
            value = entry.value if is_exact else min(value, entry.value)
    if is_exact or value <= frame.outcome_threshold:
        _add_outcome(frame, value, is_exact)
        return False

    state, served = rulebook.state_at(memory.grid_states, depth + 1), frame.served
    rulebook.copy_state(rulebook.state_at(memory.grid_states, depth), state)
    if key != frame.key:
        mark_trips(noise_model, at_risk, frame, state.tripped_at)
        served = rulebook.rebalance_and_solve(model.network, state, memory.work)[0] / model.demand
    if step < model.horizon:
        child = memory.frames[depth + 1]
        child.key, child.step, child.scale = key, step, scale
        child.served, child.threshold = served, frame.outcome_threshold
        return True
    value, least_final_scale = final_yield(
        model, noise_model, state, key, scale, served, memory.work
    )
    entry = _claim_entry(model, memory, key, step, served)
    entry.set_rank, entry.value = LEAF, value
    entry.low, entry.high = least_final_scale, scale if least_final_scale == scale else np.inf
    _add_outcome(frame, value, True)
    return False


@inline
def _table_key(model: Model, key: np.uint64, step: int) -> np.uint64:
    """A hash of a state's key and the number of steps that it has left."""
    return rulebook.splitmix64(key, (1 << 32) + model.horizon - step)


@inline
def _entry(model: Model, memory: Memory, key: np.uint64, step: int) -> Any:
    return memory.table[np.int64(_table_key(model, key, step) & np.uint64(len(memory.table) - 1))]


@inline
def _claim_entry(model: Model, memory: Memory, key: np.uint64, step: int, served: float) -> Any:
    entry = _entry(model, memory, key, step)
    memory.free_entries[0] -= entry.key != _table_key(model, key, step)
    entry.key, entry.served = _table_key(model, key, step), served
    return entry
