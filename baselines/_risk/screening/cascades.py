"""A cascade with no noise and no control, whose flows come from low-rank updates.

The rules are the simulator's own, but the flows differ from its flows by rounding. So wherever
rounding could decide a trip or the last watt of a loss, a function here gives up and returns False.
"""

from typing import Any

import numpy as np

from baselines._risk.screening.memory import (
    MOST_LINES,
    NONE,
    Intact,
    Memory,
    cached_slot,
    load_row,
)
from baselines._risk.watts import WATTS_PER_MW
from cascade_env._engine import Draws, inline, inner, low_rank, rulebook
from cascade_env._support import Floats, Ints

LEAST_OVERLOAD = 1e-3  # a share of the limit; with less, the time of a trip is too uncertain
HEAT_MARGIN = 10.0  # times the heat that a line's margin of flow adds up to
END_MARGIN = 1e-4  # the last share of a step, in which rounding could put a trip into the next


@inner
def begin(intact: Intact, memory: Memory, outage: Ints, outcome: Any) -> bool:
    """Apply an outage of lines, and fill in the outcome up to the first trip."""
    origin, state, rule_state = intact.origin, memory.state, memory.rule_state
    rulebook.copy_state(origin.grid_state, state)
    rulebook.copy_arrays(origin.memory, rule_state)
    memory.updates.size[0] = 0
    for bus in range(len(state.supply)):
        memory.updates.injection[bus] = state.supply[bus] - state.demand[bus]
    outcome.cut_off = outcome.lost = outcome.other = 0.0
    outcome.trips, outcome.unfinished = 0, False
    is_sure, has_split = _remove_lines(intact, memory, outage, 0)
    if not (is_sure and has_split):
        return is_sure
    for bus in range(len(state.supply)):
        state.supply[bus], state.demand[bus] = intact.given.supply[bus], intact.given.demand[bus]
    is_sure = _rebalance(intact, intact.model.ramps, memory) and _count_loss(
        intact, memory, outcome
    )
    outcome.cut_off = outcome.lost
    return is_sure


@inner
def run_to_end(intact: Intact, memory: Memory, outcome: Any, tripped: Ints) -> bool:
    """Go on from `begin`, and list the lines that trip. No more may trip than `tripped` holds."""
    model, step, clock, has_lost = intact.model, 1, 0.0, False
    while True:
        overloaded = _list_overloaded(intact, memory)
        if overloaded == NONE:
            return False
        if overloaded == 0 or step == model.horizon:
            outcome.unfinished = overloaded > 0
            return not has_lost or _count_loss(intact, memory, outcome)
        lines, draws = memory.at_risk[:overloaded], Draws(intact.noise, 0, np.uint64(0), step)
        is_sure, clock, step = _trip(intact, model.relay, memory, lines, draws, clock)
        first = outcome.trips
        for line in lines:
            if memory.state.tripped_at[line] != rulebook.LIVE:
                if outcome.trips == len(tripped):
                    return False
                tripped[outcome.trips], memory.state.tripped_at[line] = line, rulebook.LIVE
                outcome.trips += 1
        if not is_sure:
            return False
        is_sure, has_split = _remove_lines(intact, memory, tripped[first : outcome.trips], 1)
        if not is_sure or (has_split and not _rebalance(intact, model.ramps, memory)):
            return False
        has_lost |= has_split


@inline
def _remove_lines(intact: Intact, memory: Memory, lines: Ints, step: int) -> tuple[bool, bool]:
    """One after another. Return whether the flows can be trusted, and whether an island split."""
    network, state, has_split = intact.model.network, memory.state, False
    for line in lines:
        if line == NONE:
            continue
        if memory.updates.size[0] == MOST_LINES:
            return False, has_split
        state.tripped_at[line], slot = step, cached_slot(memory, line)
        if slot != NONE and _update(memory, line, slot):  # quicker than a search for islands
            continue
        near, far = network.from_bus[line], network.to_bus[line]
        if rulebook.split_island(intact.adjacency, state, near, far, memory.work.lines):
            has_split = True
        elif slot != NONE or not _update(memory, line, load_row(intact, memory, line)):
            return False, has_split
    return True, has_split


@inline
def _update(memory: Memory, line: int, slot: int) -> bool:
    if memory.rows.slots[slot].is_bridge:
        return False
    return low_rank.remove_line(memory.updates, memory.state.flow, line, memory.rows.flows[slot])


@inline
def _rebalance(intact: Intact, ramps: Any, memory: Memory) -> bool:
    if ramps is not None:
        rulebook.ramp_islands(ramps, memory.state, memory.rule_state, memory.work)
    return low_rank.rebalance_and_update(
        intact.model.network, intact.topology, memory.updates, memory.state, memory.work
    )


@inline
def _list_overloaded(intact: Intact, memory: Memory) -> Any:
    """Put the overloaded lines into `at_risk`, and count them. Return NONE if one is borderline."""
    state, draws = memory.state, Draws(intact.noise, 0, np.uint64(0), 1)
    count = rulebook.list_at_risk(intact.cautious, state, draws, 1.0, memory.work)
    for at in range(count):
        line = memory.at_risk[at] = memory.work.lines[at]
        clearly_over = intact.model.network.limit[line] * (1.0 + _margin(intact, line))
        if not abs(state.flow[line]) > clearly_over or state.tripped_at[line] != rulebook.LIVE:
            return NONE
    return count


@inline
def _margin(intact: Intact, line: int) -> float:
    """A share of the line's limit."""
    return 1.0 - intact.cautious.limit[line] / intact.model.network.limit[line]


@inline
def _trip(
    intact: Intact, relay: Any, memory: Memory, overloaded: Ints, draws: Draws, clock: float
) -> tuple[bool, float, int]:
    """Mark the next lines that trip. Return whether that is sure, and the new clock and step."""
    network, state = intact.model.network, memory.state
    if relay is None:
        rulebook.trip_lines(network, state, draws, 1.0, memory.work)
        return True, clock, draws.step + 1
    clock, trips = rulebook.wait_for_trip(
        network, relay, state, memory.rule_state, draws, clock, 0.0, memory.work
    )
    is_sure = trips == 0 or clock < (1.0 - END_MARGIN) * relay.step_seconds
    seconds = (draws.step - 1) * relay.step_seconds + clock + relay.trip_heat
    for line in overloaded:
        excess = abs(state.flow[line]) - network.limit[line]
        if state.tripped_at[line] == rulebook.LIVE:
            left = relay.trip_heat - memory.rule_state.heat[line]
            is_sure &= left > HEAT_MARGIN * _margin(intact, line) * seconds
        else:
            is_sure &= excess > LEAST_OVERLOAD * network.limit[line]
            # Lines in series trip as one only if rounding does not part their times.
            is_sure &= trips == 1 or seconds * intact.flow_rounding[line] < relay.together * excess
    return (is_sure, clock, draws.step) if trips else (is_sure, 0.0, draws.step + 1)


@inline
def _count_loss(intact: Intact, memory: Memory, outcome: Any) -> bool:
    demand, share = memory.state.demand, memory.rule_state.customer_share
    outcome.lost, outcome.other = intact.model.demand - _served(demand, share), 0.0
    for at, bus in enumerate(intact.other_buses):
        outcome.other += max(intact.other_mw[at] - demand[bus] * (1.0 - share[bus]), 0.0)
    return _rounds_surely(intact, outcome.lost) and _rounds_surely(intact, outcome.other)


@inline
def _served(demand: Floats, customer_share: Floats) -> float:
    served = 0.0
    for bus in range(len(demand)):
        served += demand[bus] * customer_share[bus] if len(customer_share) else demand[bus]
    return served


@inline
def _rounds_surely(intact: Intact, mw: float) -> bool:
    watts = WATTS_PER_MW * mw
    return abs(watts - np.rint(watts)) < 0.5 - WATTS_PER_MW * intact.loss_rounding
