"""The compiled search for a state's value: its best move's mean over the outcomes' values.

Proving that a value stays under a floor is far cheaper than finding it, since served demand bounds
every move. So each state is asked only whether it beats a floor, and a move asks its outcomes
about a level that falls no further than its own floor makes necessary. What is learnt goes into a
cache, so that asking again with a lower floor mostly walks known ground.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines._search.outcome_kernels import (
    Odds,
    Risks,
    final_yield,
    highest_move,
    list_outcomes,
    list_risks,
    mark_trips,
    name_outcome,
    next_move,
    risks_at,
)
from cascade_env._engine import GridState, Model, Workspace, inline, kernel, rulebook
from cascade_env._support import Bools, Ints

TIE = 1e-11  # values this close are equal
ROUNDING = 1e-13  # of a mean
DESCENT = 0.02  # a floor falls at most this far at a time; proving more may be work for nothing
FRAME = np.dtype(
    [
        # The state
        ("key", "u8"),  # a hash of the trips that led to it
        ("step", "i8"),  # the next, from 1
        ("scale", "f8"),
        ("served", "f8"),  # as a share at scale 1
        ("floor", "f8"),
        ("risks", "i8"),  # how many lines may trip
        ("best", "f8"),  # of the moves whose value is known
        ("best_move", "f8"),
        ("bound", "f8"),  # on the others
        # Its move at work
        ("move", "f8"),  # 0 when none is left
        ("certain_key", "u8"),  # the key if only the certain lines trip
        ("by_chance", "i8"),  # how many lines trip by chance
        ("outcomes", "i8"),
        # One pass over the move's outcomes
        ("level", "f8"),  # their floor
        ("outcome", "i8"),  # the next
        ("weight", "f8"),  # its chance
        ("unseen", "f8"),  # the chance of those still to come
        ("known", "f8"),  # the weighted sum of the values found
        ("unknown", "f8"),  # and of the bounds on the others
        ("unknown_weight", "f8"),
    ]
)
ENTRY = np.dtype(
    [
        ("key", "u8"),
        ("freedom", "i8"),
        ("served", "f8"),
        ("value", "f8"),  # a bound at scales up to `high`, and exact from `low` on
        ("low", "f8"),
        ("high", "f8"),
    ]
)
LEAF = 1 << 62  # the freedom of a state that has no move left


class Question(NamedTuple):
    floor: float  # the first frame's own falls to this, a little at a time
    margin: float  # of the moves
    freedom: int  # higher for each set of moves that holds another, whose values it then bounds
    holds_first: bool  # whether the first move must be the present scale


class Memory(NamedTuple):
    frames: NDArray[np.void]  # (T,) the current path
    grid_states: GridState  # (T,) its states
    risks: Risks  # (T,)
    cache: NDArray[np.void]  # of ENTRY, a power of two in size
    room: Ints  # (1,) how many more entries it takes before it should grow
    work: Workspace
    stop: Bools  # (1,) set by another thread to end the search


@kernel
def find_value(model: Model, odds: Odds, question: Question, memory: Memory) -> tuple[float, bool]:
    """The value of the first frame's state, and True; or a bound up to the floor, and False.

    What it returns means nothing if it was stopped, or ran out of room.
    """
    frames, depth, is_new = memory.frames, 0, True
    while memory.room[0] > 0 and not memory.stop[0]:
        frame, risks = frames[depth], risks_at(memory.risks, depth)
        is_held = question.holds_first and depth == 0
        if is_new:
            list_risks(
                model, odds, rulebook.state_at(memory.grid_states, depth), frame, risks, memory.work
            )
            frame.best, frame.best_move, frame.bound = -1.0, 0.0, -1.0
            margin = 0.0 if is_held else question.margin
            frame.move = highest_move(odds, risks, frame.risks, frame.scale, margin)
        elif _is_decided(frame):
            frame.move = (
                0.0 if is_held else next_move(odds, risks, frame.risks, frame.move, question.margin)
            )
        else:
            is_new = _ask_outcome(model, odds, question, memory, depth)
            depth += is_new
            continue
        is_new = False
        if _begin_move(odds, risks, frame):
            continue

        is_exact = frame.bound <= frame.best + 2.0 * TIE
        value = frame.best if is_exact else frame.bound
        if depth == 0 and (is_exact or frame.floor <= question.floor):
            return value, is_exact
        if depth == 0:
            frame.floor, is_new = max(value - DESCENT, question.floor), True
            continue
        entry = _claim(model, memory, frame.key, frame.step, frame.served)
        entry.freedom, entry.value, entry.high = question.freedom, value, frame.scale
        entry.low = frame.best_move if is_exact else np.inf
        depth -= 1
        _count(frames[depth], value, is_exact)
    return 1.0, False


@inline
def _target(frame: Any) -> float:
    """What a move has to beat. Moves come from the highest down, so ties go to shedding late."""
    return max(frame.floor, frame.best + TIE)


@inline
def _begin_move(odds: Odds, risks: Risks, frame: Any) -> bool:
    """False if neither this move nor a lower one can matter."""
    if frame.move == 0.0:
        return False
    if frame.move * frame.served <= _target(frame):
        frame.bound = max(frame.bound, frame.move * frame.served)
        return False
    list_outcomes(odds, risks, frame)
    _begin_pass(frame, _target(frame))
    return True


@inline
def _begin_pass(frame: Any, level: float) -> None:
    frame.level, frame.outcome, frame.unseen = level, 0, 1.0
    frame.known = frame.unknown = frame.unknown_weight = 0.0


@inline
def _count(frame: Any, value: float, is_exact: bool) -> None:
    frame.outcome += 1
    frame.unseen -= frame.weight
    if is_exact:
        frame.known += frame.weight * value
    else:
        frame.unknown += frame.weight * value
        frame.unknown_weight += frame.weight


@inline
def _is_decided(frame: Any) -> bool:
    """Whether the move's value is known or proven too low. If not, its next outcome is ready."""
    if frame.outcomes == 0:
        return True
    has_seen_all, target = frame.outcome == frame.outcomes, _target(frame)
    if has_seen_all and frame.unknown_weight == 0.0:
        if frame.known > frame.best + TIE:
            frame.best, frame.best_move = frame.known, frame.move
        return True
    bound = frame.known + frame.unknown
    bound += 0.0 if has_seen_all else frame.unseen * frame.move * frame.served
    if bound <= target + ROUNDING:
        frame.bound = max(frame.bound, min(bound, target))
        return True
    if has_seen_all:
        needed = (target - frame.known) / frame.unknown_weight
        _begin_pass(frame, max(min(needed, frame.level - ROUNDING), frame.level - 2.0 * DESCENT))
    return False


@inline
def _ask_outcome(model: Model, odds: Odds, question: Question, memory: Memory, depth: int) -> bool:
    """Count the frame's next outcome, or return True if its state needs a search of its own."""
    frame, risks = memory.frames[depth], risks_at(memory.risks, depth)
    key, frame.weight = name_outcome(odds, risks, frame)
    step, scale = frame.step + 1, frame.move
    entry, value, is_exact = _entry(model, memory, key, step), scale * frame.served, False
    if entry.key == _name(model, key, step):
        value = scale * entry.served
        if scale <= entry.high and entry.freedom >= question.freedom:
            is_exact = entry.low <= scale and entry.freedom in (question.freedom, LEAF)
            value = entry.value if is_exact else min(value, entry.value)
    if is_exact or value <= frame.level:
        _count(frame, value, is_exact)
        return False

    state, served = rulebook.state_at(memory.grid_states, depth + 1), frame.served
    rulebook.copy_state(rulebook.state_at(memory.grid_states, depth), state)
    if key != frame.key:
        mark_trips(odds, risks, frame, state.tripped_at)
        served = rulebook.rebalance_and_solve(model.network, state, memory.work)[0] / model.demand
    if step < model.horizon:
        child = memory.frames[depth + 1]
        child.key, child.step, child.scale = key, step, scale
        child.served, child.floor = served, frame.level
        return True
    value, enough = final_yield(model, odds, state, key, scale, served, memory.work)
    entry = _claim(model, memory, key, step, served)
    entry.freedom, entry.value = LEAF, value
    entry.low, entry.high = enough, scale if enough == scale else np.inf
    _count(frame, value, True)
    return False


@inline
def _name(model: Model, key: np.uint64, step: int) -> np.uint64:
    """A state's key, joined with the steps that it has left."""
    return rulebook.splitmix64(key, (1 << 32) + model.horizon - step)


@inline
def _entry(model: Model, memory: Memory, key: np.uint64, step: int) -> Any:
    return memory.cache[np.int64(_name(model, key, step) & np.uint64(len(memory.cache) - 1))]


@inline
def _claim(model: Model, memory: Memory, key: np.uint64, step: int, served: float) -> Any:
    entry = _entry(model, memory, key, step)
    memory.room[0] -= entry.key != _name(model, key, step)
    entry.key, entry.served = _name(model, key, step), served
    return entry
