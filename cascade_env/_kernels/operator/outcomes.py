"""One step of the operator's task under two-point noise, for many pairs of a state and an action.

The outcomes are numbered as in `rules.outcomes`. States are solved LANES at a time: once after the
action, and again after any trips.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._jit.decorators import inline, inner, kernel
from cascade_env._kernels import rulebook
from cascade_env._kernels.arrays import GridState, Workspace
from cascade_env._kernels.noise import Draws, Noise
from cascade_env._kernels.rules.control import Control
from cascade_env._kernels.rules.model import Model
from cascade_env._kernels.rules.outcomes import (
    HIGHEST,
    LOWEST,
    count_outcomes,
    probability_of,
    trips_in,
)
from cascade_env._kernels.rules.trips import trips
from cascade_env._support import Bools, Floats, Ints

PER_MW = 1e8  # states whose powers agree to this many parts of a MW get the same key
PAIR = np.dtype(
    [
        ("state", "i8"),
        ("action", "i8"),
        ("threshold", "f8"),  # nothing more is wanted once `high` is at most this
        # Results, as shares of the demand:
        ("served", "f8"),  # just after the action, which no yield can pass
        ("low", "f8"),  # the weighted sum over the outcomes that were solved
        ("high", "f8"),  # the same, with `served` for the other outcomes
        ("by_chance", "i8"),  # k
    ]
)
OUTCOME = np.dtype(
    [
        ("state", "i8"),
        ("action", "i8"),
        ("number", "i8"),
        # Results:
        ("probability", "f8"),
        ("key", "u8"),  # a hash of the state that follows
    ]
)


class Rules(NamedTuple):
    model: Model
    control: Control
    noise: Noise  # a table of ε at its highest and at its lowest
    chance: float  # of the highest
    memory: rulebook.RuleState  # empty, as no optional rule is on


class Scratch(NamedTuple):
    """For one thread."""

    acted: GridState  # (LANES,) just after the action
    tripped: GridState  # (LANES,) outcomes that wait to be solved
    pairs: Ints  # (LANES,) the pair of each such outcome
    probabilities: Floats  # (LANES,)
    by_chance: Ints  # (lines,)
    work: Workspace
    stop: Bools  # (1,) set by another thread to end the work


@kernel
def try_actions(
    rules: Rules, states: GridState, pairs: NDArray[np.void], most_outcomes: int, scratch: Scratch
) -> None:
    """Fill in each pair's results, as if the termination came right after this step."""
    waiting = 0
    for first in range(0, len(pairs), rulebook.LANES):
        count = min(rulebook.LANES, len(pairs) - first)
        for lane in range(count):
            pair = pairs[first + lane]
            _act(rules, states, pair.state, pair.action, scratch.acted, lane, scratch.work)
        rulebook.solve_selected(rules.model.network, scratch.acted, count, scratch.work)
        for lane in range(count):
            served = rulebook.selected_totals(scratch.work, lane)[0] / rules.model.demand
            pair = pairs[first + lane]
            pair.served, pair.low, pair.high, pair.by_chance = served, 0.0, served, 0
        for lane in range(count):
            waiting = _try_outcomes(rules, pairs, first + lane, most_outcomes, waiting, scratch)
        if scratch.stop[0]:
            return
    _solve_waiting(rules, pairs, waiting, scratch)


@inline
def _try_outcomes(
    rules: Rules, pairs: NDArray[np.void], at: int, most: int, waiting: int, scratch: Scratch
) -> int:
    """Queue a pair's outcomes until it is seen to be too poor. Return how many now wait."""
    pair, acted = pairs[at], rulebook.state_at(scratch.acted, at % rulebook.LANES)
    if pair.high <= pair.threshold:
        return waiting
    has_certain, pair.by_chance = _trip_certain(rules, acted, scratch)
    if not (has_certain or pair.by_chance):
        _count(rules, pair, acted, pair.served, 1.0, scratch.work)
        return waiting
    for number in range(min(count_outcomes(pair.by_chance), most)):
        if pair.high <= pair.threshold or scratch.stop[0]:
            break
        outcome = rulebook.state_at(scratch.tripped, waiting)
        rulebook.copy_state(acted, outcome)
        scratch.pairs[waiting] = at
        scratch.probabilities[waiting] = _trip_by_chance(
            rules, outcome, scratch.by_chance[: pair.by_chance], number
        )
        waiting += 1
        if waiting == rulebook.LANES:
            _solve_waiting(rules, pairs, waiting, scratch)
            waiting = 0
    return waiting


@inner
def _solve_waiting(rules: Rules, pairs: NDArray[np.void], count: int, scratch: Scratch) -> None:
    for lane in range(count):
        rulebook.select_row(scratch.work, lane, lane, lane)
    rulebook.solve_selected(rules.model.network, scratch.tripped, count, scratch.work)
    for lane in range(count):
        served = rulebook.selected_totals(scratch.work, lane)[0] / rules.model.demand
        pair, state = pairs[scratch.pairs[lane]], rulebook.state_at(scratch.tripped, lane)
        _count(rules, pair, state, served, scratch.probabilities[lane], scratch.work)


@inner
def _count(
    rules: Rules, pair: Any, state: GridState, served: float, probability: float, work: Workspace
) -> None:
    value = _final_yield(rules, state, served, work)
    pair.low += probability * value
    pair.high -= probability * (pair.served - value)


@inline
def _final_yield(rules: Rules, state: GridState, served: float, work: Workspace) -> float:
    model, draws = rules.model, Draws(rules.noise, HIGHEST, np.uint64(0), 1)
    return rulebook.expected_served(
        model, state, draws, rules.chance, 1.0, served, model.demand, work
    )[0]


@kernel
def terminate_all(rules: Rules, states: GridState, yields: Floats, scratch: Scratch) -> None:
    """Turn each state's share of the demand that is served into its expected yield."""
    state = rulebook.state_at(scratch.acted, 0)
    for at in range(len(yields)):
        rulebook.copy_state(rulebook.state_at(states, at), state)
        yields[at] = _final_yield(rules, state, yields[at], scratch.work)


@kernel
def follow(
    rules: Rules, states: GridState, outcomes: NDArray[np.void], after: GridState, scratch: Scratch
) -> None:
    """Fill `after` with the state of each outcome."""
    network, work = rules.model.network, scratch.work
    for first in range(0, len(outcomes), rulebook.LANES):
        end = min(first + rulebook.LANES, len(outcomes))
        for at in range(first, end):
            _act(rules, states, outcomes[at].state, outcomes[at].action, after, at, work)
        rulebook.solve_selected(network, after, end - first, work)
        for at in range(first, end):
            outcome, state = outcomes[at], rulebook.state_at(after, at)
            by_chance = scratch.by_chance[: _trip_certain(rules, state, scratch)[1]]
            outcome.probability = _trip_by_chance(rules, state, by_chance, outcome.number)
        for at in range(first, end):
            rulebook.select_row(work, at - first, at, at)
        rulebook.solve_selected(network, after, end - first, work)
        for at in range(first, end):
            outcomes[at].key = _key(rulebook.state_at(after, at))


@inner
def _act(
    rules: Rules,
    states: GridState,
    row: int,
    action: int,
    after: GridState,
    at: int,
    work: Workspace,
) -> None:
    """Take the action on a copy in row `at` of `after`, and select that row to be solved."""
    state = rulebook.state_at(after, at)
    rulebook.copy_state(rulebook.state_at(states, row), state)
    rulebook.operate(rules.control, action, 1, state, rules.memory)
    rulebook.select_row(work, at % rulebook.LANES, at, at)


@inner
def _trip_certain(rules: Rules, state: GridState, scratch: Scratch) -> tuple[bool, int]:
    """Trip the lines that must. Return whether there were any, and how many more may trip."""
    network, work, has_certain, count = rules.model.network, scratch.work, False, 0
    highest = Draws(rules.noise, HIGHEST, np.uint64(0), 1)
    lowest = Draws(rules.noise, LOWEST, np.uint64(0), 1)
    for at in range(rulebook.list_at_risk(network, state, highest, 1.0, work)):
        line = work.lines[at]
        if trips(network, state, lowest, 1.0, line):
            state.tripped_at[line], has_certain = 1, True
        elif trips(network, state, highest, 1.0, line):
            scratch.by_chance[count] = line
            count += 1
    return has_certain, count


@inline
def _trip_by_chance(rules: Rules, state: GridState, lines: Ints, number: int) -> float:
    """Return the outcome's probability."""
    for rank in range(len(lines)):
        if trips_in(number, rank):
            state.tripped_at[lines[rank]] = 1
    return probability_of(number, len(lines), rules.chance)


@inline
def _key(state: GridState) -> np.uint64:
    """The same for actions that were taken in another order, to the same effect."""
    key = np.uint64(0)
    for line in range(len(state.flow)):
        if state.tripped_at[line] >= 0:
            key = rulebook.splitmix64(key, line)
    for bus in range(len(state.supply)):
        key = rulebook.splitmix64(key, int(PER_MW * state.supply[bus] + 0.5))
        key = rulebook.splitmix64(key, int(PER_MW * state.demand[bus] + 0.5))
    return key
