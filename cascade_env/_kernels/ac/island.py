"""Moving one island of a state into a lane of a Newton system, and its solution out again."""

import math
from typing import Any, NamedTuple

import numpy as np

from cascade_env._jit.decorators import inline, inner
from cascade_env._kernels.ac.newton import (
    CONDUCTANCE,
    FREE,
    IMAGINARY,
    KIND,
    MVAR,
    MW,
    OUTSIDE,
    PICKED_UP,
    PICKUP,
    REAL,
    ROOT,
    SLOT_SIZE,
    STEP,
    SUSCEPTANCE,
    System,
    bus_at,
    mutual_powers,
    squared_magnitude,
)
from cascade_env._kernels.ac.reactive_limits import begin_switching, intact_side, set_side
from cascade_env._kernels.ac_arrays import (
    ACTIVE_POWER,
    CURRENT,
    FROM_INTACT_LIMITS,
    FROM_ZERO_ANGLES,
    AcNetwork,
    AcWorkspace,
)
from cascade_env._kernels.arrays import LIVE, GridState, state_at
from cascade_env._kernels.rules.model import RuleState
from cascade_env._support import Floats, Ints

NO_MW = 1e-5  # a line that carries only MVAr counts as positive, whichever way its MW round


class Island(NamedTuple):
    """Views of the state that it is part of."""

    state: GridState
    voltage: Floats
    is_running: Floats
    customer_share: Floats
    max_supply: Floats  # empty without ramping
    shedding: Floats
    root: int
    buses: Ints  # its own, and maybe others


@inline
def island_of(
    states: GridState, memory: RuleState, listed: Any, buses: Ints, work: AcWorkspace
) -> Island:
    """`listed` is one of `work.islands`."""
    row = work.totals[listed.state].row
    return Island(
        state_at(states, row),
        memory.voltage[row],
        memory.is_running[row],
        memory.customer_share[row],
        memory.max_supply[row],
        memory.shedding[row],
        listed.root,
        buses,
    )


@inner
def load_island(
    ac: AcNetwork, island: Island, system: System, lane: int, work: AcWorkspace
) -> None:
    """Begin the lane's present attempt."""
    progress, state = work.progress[lane], island.state
    is_flat = progress.attempt == FROM_ZERO_ANGLES
    system.island[ROOT], system.island[PICKED_UP] = island.root, 0.0
    for bus in island.buses:
        own, data = bus_at(system, bus), ac.buses[bus]
        inside = np.float64(state.island[bus] == island.root)
        own[REAL] = inside * (data.magnitude if is_flat else data.real_part)
        own[IMAGINARY] = inside * (0.0 if is_flat else data.imaginary_part)
        own[CONDUCTANCE], own[SUSCEPTANCE] = data.conductance, data.susceptance
        own[MW] = own[PICKUP] = inside * state.supply[bus]
        own[MVAR], own[KIND] = -inside * data.mvar, OUTSIDE + inside * (FREE - OUTSIDE)
        demand = inside * state.demand[bus]
        own[MW] -= demand
        own[MVAR] -= demand * data.mvar_per_mw
        work.control_at[bus] = -1
    for bus in island.buses:
        _add_lines(ac, state, bus, state.island[bus] == island.root, system)
    progress.controls = _add_generators(ac, island, system, lane, work)
    keeps_limits = is_flat or progress.attempt == FROM_INTACT_LIMITS
    for control in work.controls[lane, : progress.controls]:
        own, magnitude = bus_at(system, control.bus), ac.buses[control.bus].magnitude
        control.load_mvar = -own[MVAR]
        set_side(control, own, intact_side(control, magnitude, not is_flat) if keeps_limits else 0)
    begin_switching(lane, work)


@inner
def clear_neighbours(ac: AcNetwork, buses: Ints, system: System) -> None:
    """For a system that covers only some buses. A failure leaves NaN in what the others own."""
    for at in range(SLOT_SIZE * ac.n_slots):
        system.slots[at] = 0.0
    for bus in buses:
        for entry in ac.entries[ac.columns[bus].first_entry : ac.columns[bus].end_entry]:
            later = bus_at(system, entry.row)
            later[STEP] = later[STEP + 1] = 0.0


@inline
def _add_lines(ac: AcNetwork, state: GridState, bus: Any, is_inside: bool, system: System) -> None:
    own = bus_at(system, bus)
    for at in range(ac.columns[bus].first_line, ac.columns[bus].end_line):
        line = ac.lines[np.uint64(at)]
        is_live = is_inside & (state.tripped_at[line.line] == LIVE)
        system.live[at] = is_live & (line.far != bus)
        if is_live:
            far = bus_at(system, line.far)
            own[CONDUCTANCE] += line.near_g
            own[SUSCEPTANCE] += line.near_b
            far[CONDUCTANCE] += line.far_g
            far[SUSCEPTANCE] += line.far_b
            if line.far == bus:  # a line from a bus to itself is a shunt
                own[CONDUCTANCE] += line.near_mutual_g + line.far_mutual_g
                own[SUSCEPTANCE] += line.near_mutual_b + line.far_mutual_b


@inline
def _add_generators(
    ac: AcNetwork, island: Island, system: System, lane: int, work: AcWorkspace
) -> int:
    """Those of one bus that hold its voltage act as one. Return the number of such buses."""
    controls, count = work.controls[lane], 0
    for at, generator in enumerate(ac.generators):
        bus = generator.bus
        if island.state.island[bus] != island.root or island.is_running[at] == 0.0:
            continue
        if generator.set_point == 0.0:
            own, mvar = bus_at(system, bus), generator.mvar_per_mw * island.state.demand[bus]
            own[SUSCEPTANCE] += generator.susceptance
            own[MVAR] -= mvar
            continue
        if work.control_at[bus] < 0:
            work.control_at[bus], controls[count].bus = count, bus
            controls[count].min_mvar = controls[count].max_mvar = 0.0
            count += 1
        control = controls[work.control_at[bus]]
        control.set_point = generator.set_point
        control.min_mvar += generator.min_mvar
        control.max_mvar += generator.max_mvar
    return count


@inner
def store_voltages(island: Island, system: System) -> None:
    for bus in island.buses:
        if island.state.island[bus] == island.root:
            island.voltage[bus] = math.sqrt(squared_magnitude(bus_at(system, bus)))


@inner
def store_flows(ac: AcNetwork, island: Island, system: System) -> None:
    """What each line's limit is of, at its worse end and with the sign of its MW."""
    state = island.state
    for bus in island.buses:
        if state.island[bus] != island.root:
            continue
        near = bus_at(system, bus)
        for at in range(ac.columns[bus].first_line, ac.columns[bus].end_line):
            line = ac.lines[np.uint64(at)]
            if state.tripped_at[line.line] == LIVE:
                far = bus_at(system, line.far)
                near_mw, near_mvar, far_mw, far_mvar = mutual_powers(line, near, far, True)
                here, there = squared_magnitude(near), squared_magnitude(far)
                near_mw, near_mvar = near_mw + here * line.near_g, near_mvar - here * line.near_b
                far_mw, far_mvar = far_mw + there * line.far_g, far_mvar - there * line.far_b
                worse = max(
                    line.near_weight**2 * _squared_measure(line, near_mw, near_mvar, here),
                    line.far_weight**2 * _squared_measure(line, far_mw, far_mvar, there),
                )
                sign = line.direction * (near_mw - far_mw) + NO_MW
                state.flow[line.line] = math.copysign(math.sqrt(worse), sign)


@inline
def _squared_measure(line: Any, mw: float, mvar: float, squared_voltage: float) -> float:
    """A current is given as the MVA that it would carry at 1 per unit."""
    if line.measure == ACTIVE_POWER:
        return mw * mw
    return (mw * mw + mvar * mvar) / (squared_voltage if line.measure == CURRENT else 1.0)
