"""One step of a batch of episodes, which applies the rules in their order.

1. ACT: the action scales the state (`rules.control`), or changes one thing (`rules.operator`).
2. SOLVE: the islands rebalance and the flows are solved (`dc.flow`, or `ac.flow`, which also sheds
   load for low voltage).
3. TRIP: lines trip, all at once (`rules.trips`) or one after another (`rules.relays`). After each
   time, generators ramp if that rule is on (`rules.ramping`), and the flows are solved as in 2.
4. TERMINATE: after the last step, load is shed for lines that are still stressed.
5. The observation is filled in (`observe`).

A call may ask for only some of these *phases*. This is the one statement of their order. The
compiled searches that restate it for speed are held to it by tests/baselines/test_fast_paths.py.
"""

from collections.abc import Callable, Hashable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._jit.decorators import direct, inline, inner, kernel
from cascade_env._jit.simd import LANES
from cascade_env._jit.tuples import copy_arrays, row_of
from cascade_env._kernels import ac_arrays
from cascade_env._kernels.ac.flow import in_ac
from cascade_env._kernels.arrays import GridState, Workspace, copy_state, state_at
from cascade_env._kernels.dc.flow import prefetch_state, select_row, selected_totals, solve_selected
from cascade_env._kernels.noise import Draws, Noise
from cascade_env._kernels.observe import (
    FLAT,
    SUMMARY,
    Output,
    observe_heat,
    observe_lines,
    observe_voltages,
    summarise_lines,
)
from cascade_env._kernels.rules.control import OPERATOR, Control, shed_buses
from cascade_env._kernels.rules.model import Model, Ramps, Relay, RuleState
from cascade_env._kernels.rules.operator import NOTHING_DONE, OPENED, operate
from cascade_env._kernels.rules.outages import NO_CHANGES, apply_outage
from cascade_env._kernels.rules.ramping import ramp_after_trip, ramp_supplies
from cascade_env._kernels.rules.relays import wait_for_trip
from cascade_env._kernels.rules.termination import terminate
from cascade_env._kernels.rules.trips import trip_lines
from cascade_env._support import Floats, Ints

# An episode's running totals.
LEDGER = np.dtype(
    [
        ("scale", "f8"),  # the product of the λ so far
        ("served", "f8"),  # MW at scale 1
        ("islands", "i8"),
        ("needs_solve", "?"),  # whether the flows are out of date
        ("before", "f8"),  # MW served before the latest change
        ("lost_to_control", "f8"),  # MW, like the next two
        ("lost_to_islanding", "f8"),
        ("lost_to_termination", "f8"),
        ("clock", "f8"),  # seconds into the step, for a timed relay
        ("lost_to_low_voltage", "f8"),  # MW, with AC flows, like the next
        ("lost_to_collapse", "f8"),
    ],
    align=True,
)
LOSSES = [name for name in LEDGER.names or () if name.startswith("lost_to")]
BEGIN, ACT, SOLVE, TRIP, TERMINATE = 1, 2, 4, 8, 16  # BEGIN applies the outage, in place of ACT
WHOLE_STEP = ACT | SOLVE | TRIP | TERMINATE
GROUP_LINES = 8192  # episodes go through a step in groups small enough to stay in the cache
TIMED_GROUP = 256  # larger, as the longest timed cascades of a group end with lanes to spare

_try_ac = in_ac.try_call


class Batch(NamedTuple):
    """The states of several episodes."""

    grid_states: GridState
    ledgers: NDArray[np.void]  # (episodes,) of LEDGER
    memory: RuleState = RuleState()  # each array has a row for each episode


class Origin(NamedTuple):
    """Where episodes begin."""

    grid_state: GridState
    served: float
    islands: int
    memory: RuleState = RuleState()


class Start(NamedTuple):
    """What is fixed when a batch of episodes begins."""

    origin: Origin
    outages: (
        Ints  # (episodes, k) effects for `apply_outage`; with k = 0 the origin is already solved
    )
    noise: Noise
    keys: Ints  # (episodes,)
    bus_changes: NDArray[np.void] = NO_CHANGES
    shed: tuple[float, float] = (0.0, 0.0)  # MW that a solved origin lost to low voltage, collapse


class Step(NamedTuple):
    number: int
    control: Control
    actions: Floats  # (episodes, factors)
    phases: int = WHOLE_STEP


@cache
def step_kernel(rules: Hashable) -> Callable[..., None]:
    """`step_batch` for these rules. Those that are off cost nothing, even to compile."""
    return direct(step_batch)


@kernel
def step_batch(
    model: Model,
    start: Start,
    step: Step,
    batch: Batch,
    output: Output,
    work: Workspace,
    first: int,
    end: int,
) -> None:
    """Take the episodes from `first` to `end - 1` through the step's phases."""
    number, phases, is_timed = step.number, step.phases, model.relay is not None
    terminates = number == model.horizon - 1 and phases & TERMINATE != 0
    size = LANES * max(1, GROUP_LINES // (LANES * len(model.network.limit)))
    size = max(size, TIMED_GROUP) if is_timed and number > 0 else size
    size = size if model.ac is None else ac_arrays.GROUP  # its lanes need many states to stay full
    for begin in range(first, end, size):
        stop = min(begin + size, end)
        for at in range(begin, stop if phases & (BEGIN | ACT) else begin):
            if phases & BEGIN:
                _begin(model, start, batch, at, work)
            elif step.control.kind == OPERATOR:
                _operate(model, step, batch, at, work)
            else:
                _control(model, step, batch, at)
        if phases & SOLVE:
            _solve_group(model, model.ac, batch, begin, stop, work)
        for at in range(begin, stop if phases & ACT else begin):
            batch.ledgers[at].lost_to_control += _latest_loss(batch.ledgers[at])
        if phases & TRIP:
            _trip_group(model, model.relay, start, number, batch, begin, stop, work)

        for at in range(begin, stop):
            state, ledger = state_at(batch.grid_states, at), batch.ledgers[at]
            ledger.lost_to_islanding += _latest_loss(ledger)
            if terminates:
                draws = Draws(start.noise, at, start.keys[at], model.horizon)
                ledger.scale, ledger.served = terminate(
                    model, state, draws, ledger.scale, ledger.served, work
                )
                ledger.lost_to_termination = _latest_loss(ledger)
                _solve_terminated(model, model.network.shifters, batch, at, work)
        if terminates:
            _solve_terminated_in_ac(model, model.ac, batch, begin, stop, work)
        for at in range(begin, stop):
            _observe(model, model.relay, start.noise, batch, at, number, output)
            _observe_voltages(model.ac, batch, at, output)


@inline
def _begin(model: Model, start: Start, batch: Batch, at: int, work: Workspace) -> None:
    origin, state, ledger = start.origin, state_at(batch.grid_states, at), batch.ledgers[at]
    memory = row_of(batch.memory, at)
    copy_state(origin.grid_state, state)
    copy_arrays(origin.memory, memory)
    apply_outage(start.outages[at], start.bus_changes, state, memory)
    ledger.scale, ledger.served, ledger.islands = 1.0, origin.served, origin.islands
    ledger.needs_solve = start.outages.shape[1] > 0
    ledger.lost_to_low_voltage, ledger.lost_to_collapse = start.shed
    ledger.before = model.demand - start.shed[0] - start.shed[1]
    ledger.lost_to_control = ledger.lost_to_islanding = ledger.lost_to_termination = 0.0
    _ramp(model, model.ramps, batch, at, work)


@inline
def _control(model: Model, step: Step, batch: Batch, at: int) -> None:
    state, ledger = state_at(batch.grid_states, at), batch.ledgers[at]
    factor, ledger.needs_solve = shed_buses(step.control, state, step.actions[at])
    ledger.clock = 0.0
    if model.is_linear:
        ledger.scale *= factor
    elif factor < 1.0:
        _scale_state(state, ledger, factor)
        ledger.needs_solve |= not model.flows_scale


@inline
def _operate(model: Model, step: Step, batch: Batch, at: int, work: Workspace) -> None:
    state, ledger = state_at(batch.grid_states, at), batch.ledgers[at]
    action, memory = int(step.actions[at, 0]), row_of(batch.memory, at)
    done = operate(step.control, action, step.number, state, memory)
    ledger.clock, ledger.needs_solve = 0.0, done != NOTHING_DONE
    if done == OPENED:  # as after a trip
        _ramp(model, model.ramps, batch, at, work)


@inline
def _scale_state(state: GridState, ledger: Any, factor: float) -> None:
    ledger.served *= factor
    for line in range(len(state.flow)):
        state.flow[line] *= factor
    for bus in range(len(state.supply)):
        state.supply[bus] *= factor
        state.demand[bus] *= factor


@inline
def _solve_terminated(model: Model, shifters: Any, batch: Batch, at: int, work: Workspace) -> None:
    """The termination scales the flows with the load, but the part that shifts drive stays."""
    if shifters is not None and batch.ledgers[at].lost_to_termination > 0.0:
        ledger = batch.ledgers[at]
        _scale_state(state_at(batch.grid_states, at), ledger, ledger.scale)
        ledger.scale, ledger.needs_solve = 1.0, True
        _solve_group(model, None, batch, at, at + 1, work)


@inline
def _solve_terminated_in_ac(
    model: Model, ac: Any, batch: Batch, start: int, stop: int, work: Workspace
) -> None:
    if ac is not None:
        for at in range(start, stop):
            ledger = batch.ledgers[at]
            _scale_state(state_at(batch.grid_states, at), ledger, ledger.scale)
            ledger.scale, ledger.needs_solve = 1.0, ledger.lost_to_termination > 0.0
        _solve_group(model, ac, batch, start, stop, work)


@inline
def _trip_group(
    model: Model,
    relay: Relay | None,
    start: Start,
    number: int,
    batch: Batch,
    begin: int,
    stop: int,
    work: Workspace,
) -> None:
    """The step's trips, with the ramping and the flows that follow them."""
    if relay is None:
        for at in range(begin, stop):
            state, ledger = state_at(batch.grid_states, at), batch.ledgers[at]
            draws = Draws(start.noise, at, start.keys[at], number)
            ledger.needs_solve = trip_lines(model.network, state, draws, ledger.scale, work)
            if ledger.needs_solve:
                prefetch_state(state)
            _ramp(model, model.ramps, batch, at, work)
        _solve_group(model, model.ac, batch, begin, stop, work)
    else:
        # Timed cascades differ in length. As one ends its step, the next takes over its lane.
        lanes = LANES if model.ac is None else stop - begin
        first = end = begin
        while first < stop:
            running, at = 0, first
            while at < stop and running < lanes:
                if at >= end or batch.ledgers[at].needs_solve:
                    draws = Draws(start.noise, at, start.keys[at], number)
                    running += _trip_timed(model, relay, draws, batch, at, work)
                at += 1
                first += running == 0
            end = at
            _solve_group(model, model.ac, batch, first, end, work)


@inline
def _trip_timed(
    model: Model, relay: Relay, draws: Draws, batch: Batch, at: int, work: Workspace
) -> bool:
    """The next trip of a timed relay. Return whether there is one before the step ends."""
    state, ledger = state_at(batch.grid_states, at), batch.ledgers[at]
    ledger.lost_to_islanding += _latest_loss(ledger)
    lost = ledger.lost_to_islanding + ledger.lost_to_low_voltage + ledger.lost_to_collapse
    ledger.clock, trips = wait_for_trip(
        model.network, relay, state, row_of(batch.memory, at), draws, ledger.clock, lost, work
    )
    ledger.needs_solve = trips > 0
    if trips == 1 and model.ac is None:
        _ramp_after_trip(model, model.ramps, batch, at, work)
    else:
        _ramp(model, model.ramps, batch, at, work)
    return ledger.needs_solve


@inline
def _ramp_after_trip(
    model: Model, ramps: Ramps | None, batch: Batch, at: int, work: Workspace
) -> None:
    if ramps is not None:
        state, memory = state_at(batch.grid_states, at), row_of(batch.memory, at)
        ramp_after_trip(model.network, ramps, state, memory, work.lines[0], work)


@inline
def _ramp(model: Model, ramps: Ramps | None, batch: Batch, at: int, work: Workspace) -> None:
    if ramps is not None and batch.ledgers[at].needs_solve:
        state, memory = state_at(batch.grid_states, at), row_of(batch.memory, at)
        ramp_supplies(model.network, ramps, state, memory, work)


@inline
def _latest_loss(ledger: Any) -> float:
    """The MW lost since the last call."""
    before, ledger.before = ledger.before, ledger.scale * ledger.served
    return before - ledger.before


@inner
def _solve_group(
    model: Model, ac: Any, batch: Batch, start: int, stop: int, work: Workspace
) -> None:
    """Solve the states that have changed."""
    if ac is None:
        _solve_in_dc(model, batch, start, stop, work)
    else:
        _solve_in_ac(model, batch, start, stop, work.ac)


@inline
def _solve_in_ac(model: Model, batch: Batch, start: int, stop: int, work: Any) -> None:
    count = 0
    for at in range(start, stop):
        work.totals[count].row = at
        count += batch.ledgers[at].needs_solve
    if not _try_ac(model.network, model.ac, batch.grid_states, batch.memory, count, work):
        raise RuntimeError("the AC power flow has not been loaded")
    for totals in work.totals[:count]:
        ledger = batch.ledgers[totals.row]
        ledger.served, ledger.islands = totals.served, totals.islands
        if batch.memory.customer_share.shape[1]:
            ledger.served = _customers_served(batch, totals.row)
        ledger.lost_to_low_voltage += totals.low_voltage
        ledger.lost_to_collapse += totals.collapse
        ledger.before -= totals.low_voltage + totals.collapse  # so that no other cause counts it


@inline
def _solve_in_dc(model: Model, batch: Batch, start: int, stop: int, work: Workspace) -> None:
    chosen, at = work.lines, start
    while at < stop:
        count = 0
        while at < stop and count < LANES:
            select_row(work, count, at, at)
            count += batch.ledgers[at].needs_solve
            at += 1
        solve_selected(model.network, batch.grid_states, count, work)
        for lane in range(count):
            ledger = batch.ledgers[chosen[lane]]
            ledger.served, ledger.islands = selected_totals(work, lane)
            if batch.memory.customer_share.shape[1]:
                ledger.served = _customers_served(batch, chosen[lane])


@inline
def _customers_served(batch: Batch, at: int) -> float:
    served, share = 0.0, batch.memory.customer_share[at]
    for bus in range(len(share)):
        served += share[bus] * batch.grid_states.demand[at, bus]
    return served


@inline
def _observe_voltages(ac: Any, batch: Batch, at: int, output: Output) -> None:
    if ac is not None:
        observe_voltages(output.kind, batch.memory.voltage[at], ac.place, output.observation[at])


@inline
def _observe(
    model: Model,
    relay: Relay | None,
    noise: Noise,
    batch: Batch,
    at: int,
    step: int,
    output: Output,
) -> None:
    state, ledger = state_at(batch.grid_states, at), batch.ledgers[at]
    observation, tripped = output.observation[at], output.tripped[at]
    if output.kind == FLAT:
        observe_lines(model.network, state, ledger.scale, observation)
    elif output.kind == SUMMARY:
        summarise_lines(model.network, state, ledger.scale, noise.bound, observation)
    if relay is not None:
        observe_heat(output.kind, batch.memory.heat[at], relay.trip_heat, observation)
    observation[-2] = ledger.scale * ledger.served / model.demand
    observation[-1] = model.horizon - 1 - step
    for line in range(len(tripped)):
        tripped[line] = state.tripped_at[line] == np.int16(step)
