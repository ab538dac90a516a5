"""The rules for one island in AC: solve its flow, and shed load until it has no low voltage.

A flow is attempted from the intact grid's voltages and reactive limits, then with every generator
holding its voltage, and then without min_mvar. If none has a solution, it follows a `path`. If that
stops short, the voltage has *collapsed*, and `cuts` act where the path's prices say. Low voltages
that remain after a collapse are mended by prices too. Other low voltages shed blocks of load, and
so does the whole island, as a last resort, if prices do not help.
"""

from typing import Any

import numpy as np

from cascade_env._jit.decorators import inline, inner
from cascade_env._jit.simd import as_numbers
from cascade_env._kernels.ac.cuts import cut_by_prices, find_spare
from cascade_env._kernels.ac.island import Island, island_of, store_flows, store_voltages
from cascade_env._kernels.ac.load_shedding import (
    LOW_VOLTAGE,
    balance_after_shedding,
    shed_blocks,
    shortfall,
)
from cascade_env._kernels.ac.newton import System, system_in
from cascade_env._kernels.ac.path import (
    begin_attempt,
    converge,
    follow_path,
    price_path_end,
    price_voltage,
)
from cascade_env._kernels.ac.reactive_limits import passes_min_mvar
from cascade_env._kernels.ac_arrays import (
    FROM_INTACT_LIMITS,
    FROM_NO_LIMITS,
    FROM_ZERO_ANGLES,
    LAST_RESORTS,
    MIN_MVAR_IGNORED,
    WITHOUT_MIN_MVAR,
    AcNetwork,
    AcWorkspace,
)
from cascade_env._kernels.arrays import LIVE, GridState
from cascade_env._kernels.rules.model import RuleState

NO_ATTEMPT = -1
LEAST_REACH = 1 / 8  # a path that gets no further has started beyond the nose of its curve
OVERSHOOT = 1 / 32  # by which a cut aims to take t past 1
VOLTAGE_MARGIN = 0.002  # per unit, by which a cut aims to pass the voltage at which a bus is low
FIRST_ROUND = 0.01  # of the island's demand; a later round may move as much as all before it
MOST_ROUNDS = 50


@inline
def first_attempt(ac: AcNetwork) -> int:
    return FROM_NO_LIMITS if ac.is_intact else FROM_INTACT_LIMITS


@inline
def next_attempt(progress: Any) -> int:
    """After one has failed. An attempt that would only repeat it is left out."""
    if progress.attempt == FROM_INTACT_LIMITS and progress.began_at_limits:
        return FROM_NO_LIMITS
    has_met_min = progress.attempt != WITHOUT_MIN_MVAR and progress.has_met_min
    return WITHOUT_MIN_MVAR if has_met_min else NO_ATTEMPT


@inline
def accept_solution(island: Island, system: System, lane: int, work: AcWorkspace) -> None:
    store_voltages(island, system)
    island.shedding[MIN_MVAR_IGNORED] += passes_min_mvar(system, lane, work)


@inner
def solve_alone(
    ac: AcNetwork, states: GridState, memory: RuleState, number: int, work: AcWorkspace
) -> None:
    """Solve `work.islands[number]`. The time that it takes depends on its own size."""
    system, listed = system_in(ac, as_numbers(work.narrow)), work.islands[number]
    roots, size = states.island[work.totals[listed.state].row], 0
    for bus in range(listed.root + 1):
        work.buses[size] = bus
        size += roots[bus] == listed.root
    island = island_of(states, memory, listed, work.buses[:size], work)
    rounds, moved, first_round, reach, start = 0, 0.0, 0.0, LEAST_REACH, FROM_INTACT_LIMITS
    while True:
        t = 0.0 if listed.has_failed else _attempt(ac, island, system, work)
        if t < 1.0 and not ac.is_intact:
            if start == FROM_INTACT_LIMITS:
                t = follow_path(ac, island, system, start, work)
                start, reach = FROM_ZERO_ANGLES if t <= reach else start, t
            if start == FROM_ZERO_ANGLES:
                t = follow_path(ac, island, system, start, work)
        listed.has_failed, low, need = False, -1, 1.0 - t + OVERSHOOT
        if t == 1.0:
            accept_solution(island, system, 0, work)
            low, reach = _lowest_bus(ac, island), LEAST_REACH
            if low < 0 or not ac.sheds:
                store_flows(ac, island, system)
                return
        elif not ac.sheds:
            _mark_unsolved(ac, island)
            return
        elif rounds == 0:
            first_round = FIRST_ROUND * _demand_of(island)
            find_spare(ac, island, work.path)

        mw = lost = 0.0
        if rounds < MOST_ROUNDS and (rounds > 0 or t < 1.0):
            if t < 1.0:
                price_path_end(ac, system, island.buses, work)
            else:
                price_voltage(ac, system, island.buses, low, work)
                need = (shortfall(ac, island, low) + VOLTAGE_MARGIN) / LOW_VOLTAGE
            mw, lost = cut_by_prices(ac, island, work.path, need, max(first_round, moved))
            rounds, moved = rounds + 1, moved + mw
        if mw == 0.0:
            lost = shed_blocks(ac, island, t < 1.0)[1]
            island.shedding[LAST_RESORTS] += t < 1.0
        listed.collapse += lost * (t < 1.0)
        listed.low_voltage += lost * (t == 1.0)
        if not balance_after_shedding(island):
            return


@inline
def _attempt(ac: AcNetwork, island: Island, system: System, work: AcWorkspace) -> float:
    """Return 1 if any attempt finds a solution, and else 0."""
    attempt = first_attempt(ac)
    while attempt != NO_ATTEMPT:
        begin_attempt(ac, island, system, attempt, work)
        if converge(ac, system, island.buses, False, work):
            return 1.0
        attempt = next_attempt(work.progress[0])
    return 0.0


@inline
def _lowest_bus(ac: AcNetwork, island: Island) -> int:
    """The low bus that is furthest under its threshold, or -1."""
    lowest, most = -1, 0.0
    for bus in island.buses:
        if shortfall(ac, island, bus) > most:
            lowest, most = int(np.int64(bus)), shortfall(ac, island, bus)
    return lowest


@inline
def _demand_of(island: Island) -> float:
    demand = 0.0
    for bus in island.buses:
        demand += island.state.demand[bus]
    return demand


@inline
def _mark_unsolved(ac: AcNetwork, island: Island) -> None:
    for bus in island.buses:
        island.voltage[bus] = np.nan
        for line in ac.lines[ac.columns[bus].first_line : ac.columns[bus].end_line]:
            if island.state.tripped_at[line.line] == LIVE:
                island.state.flow[line.line] = np.nan
