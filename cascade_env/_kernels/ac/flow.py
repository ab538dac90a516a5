"""Rebalancing states and solving their AC power flows, island by island.

An island without supply, without demand or without a generator that holds a voltage is dark. Of
the others, the large ones of all states share the SIMD lanes, and each small one is solved alone.
Of states that are equal, only the first is solved.
"""

from typing import Any

from cascade_env._jit.decorators import inline, kernel
from cascade_env._jit.linking import OptionalKernel
from cascade_env._kernels.ac.duplicates import copy_solution, find_duplicates
from cascade_env._kernels.ac.lanes import ac_in_lanes
from cascade_env._kernels.ac.solver import solve_alone
from cascade_env._kernels.ac_arrays import LARGE_PER_STATE, AcNetwork, AcWorkspace
from cascade_env._kernels.arrays import GridState, Network, state_at
from cascade_env._kernels.dc.elimination import kept_shares
from cascade_env._kernels.dc.flow import LEAST_IN_LANES
from cascade_env._kernels.islands import find_roots
from cascade_env._kernels.rules.model import RuleState
from cascade_env._support import Floats

SUPPLY, DEMAND, SIZE, IS_LIT = range(4)  # the columns of `AcWorkspace.sums`

_try_lanes = ac_in_lanes.try_call


@kernel
def solve_ac(
    network: Network,
    ac: AcNetwork,
    states: GridState,
    memory: RuleState,
    count: int,
    work: AcWorkspace,
) -> None:
    """Solve the rows of a batch that the first `count` of `work.totals` name, and fill those in."""
    large = 0
    find_duplicates(states, memory, count, work)
    for at, totals in enumerate(work.totals[:count]):
        if totals.first != at:
            continue
        state, row = state_at(states, totals.row), totals.row
        _rebalance(network, ac, state, memory.voltage[row], memory.is_running[row], work.sums)
        totals.islands, totals.low_voltage, totals.collapse = 0, 0.0, 0.0
        for root in range(len(state.island)):
            totals.islands += state.island[root] == root
            if work.sums[root, IS_LIT]:
                island = work.islands[large]
                island.state, island.root = at, root
                island.is_done = island.has_failed = False
                island.low_voltage = island.collapse = 0.0
                if work.sums[root, SIZE] * (LARGE_PER_STATE + 1) > len(state.island):
                    large += 1
                else:
                    solve_alone(ac, states, memory, large, work)
                    _count_shed(island, totals)
    if large >= LEAST_IN_LANES and len(work.wide):
        _try_lanes(ac, states, memory, large, work)
    for number, island in enumerate(work.islands[:large]):
        if not island.is_done:
            solve_alone(ac, states, memory, number, work)
        _count_shed(island, work.totals[island.state])
    for at, totals in enumerate(work.totals[:count]):
        if totals.first != at:
            copy_solution(states, memory, work.totals[totals.first], totals)
            continue
        served, demand = 0.0, states.demand[totals.row]
        for bus in range(len(demand) - 1, -1, -1):  # in the order of `Model.demand`
            served += demand[bus]
        totals.served = served


in_ac = OptionalKernel(solve_ac)  # so that it is compiled once, and not for each set of rules


@kernel
def rebalance(
    network: Network, ac: AcNetwork, state: GridState, memory: RuleState, sums: Floats
) -> None:
    _rebalance(network, ac, state, memory.voltage, memory.is_running, sums)


@inline
def _count_shed(island: Any, totals: Any) -> None:
    totals.low_voltage += island.low_voltage
    totals.collapse += island.collapse


@inline
def _rebalance(
    network: Network,
    ac: AcNetwork,
    state: GridState,
    voltage: Floats,
    is_running: Floats,
    sums: Floats,
) -> None:
    """And clear the voltages and flows, which then stay 0 where an island is dark."""
    find_roots(network.from_bus, network.to_bus, state.tripped_at, state.island)
    for line in range(len(state.flow)):
        state.flow[line] = 0.0
    for bus in range(len(voltage)):
        voltage[bus] = 0.0
        sums[bus, SUPPLY] = sums[bus, DEMAND] = sums[bus, SIZE] = sums[bus, IS_LIT] = 0.0
    for bus, root in enumerate(state.island):
        sums[root, SUPPLY] += state.supply[bus]
        sums[root, DEMAND] += state.demand[bus]
        sums[root, SIZE] += 1.0
    for at, generator in enumerate(ac.generators):
        if generator.set_point > 0.0 and is_running[at]:
            sums[state.island[generator.bus], IS_LIT] = 1.0
    if ac.is_intact:
        return
    for bus in range(len(voltage) - 1, -1, -1):  # a root comes before the rest of its island
        root = state.island[bus]
        if root == bus:
            supply, demand = sums[root, SUPPLY], sums[root, DEMAND]
            lit = sums[root, IS_LIT] = sums[root, IS_LIT] * (min(supply, demand) > 0.0)
            kept = kept_shares(supply, demand)
            sums[root, SUPPLY], sums[root, DEMAND] = lit * kept[0], lit * kept[1]
        state.supply[bus] *= sums[root, SUPPLY]
        state.demand[bus] *= sums[root, DEMAND]
