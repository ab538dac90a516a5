"""Under-voltage load shedding in an island, and the record of all that is shed for voltage.

A bus with demand is *low* under min(LOW_VOLTAGE, V0 - LEAST_DROP). In one round, each low bus sheds
a *block* of SHED_SHARE of its demand in the intact grid, and the supply follows.
"""

from typing import Any

from cascade_env._jit.decorators import inline, inner
from cascade_env._kernels.ac.island import Island
from cascade_env._kernels.ac_arrays import COUNTS, AcNetwork
from cascade_env._kernels.rules.outages import ROUNDING

LOW_VOLTAGE = 0.9
LEAST_DROP = 0.02
SHED_SHARE = 0.05


@inline
def shortfall(ac: AcNetwork, island: Island, bus: Any) -> float:
    """How far the bus's voltage is under that at which it is low; 0 for a bus without demand."""
    lowest = min(LOW_VOLTAGE, ac.buses[bus].magnitude - LEAST_DROP)
    return (lowest - island.voltage[bus]) * (island.state.demand[bus] > 0.0)


@inner
def shed_blocks(ac: AcNetwork, island: Island, everywhere: bool) -> tuple[bool, float]:
    """At the low buses, or at all. Return whether there were any, and the MW that count as lost."""
    state, has_shed, lost = island.state, False, 0.0
    for bus in island.buses:
        is_low = state.demand[bus] > 0.0 if everywhere else shortfall(ac, island, bus) > 0.0
        if is_low and state.island[bus] == island.root:
            # What it draws beyond its intact demand, as an export does, goes at once.
            intact = ac.buses[bus].demand
            lost += shed_to(island, bus, min(state.demand[bus], intact) - SHED_SHARE * intact)
            has_shed = True
    return has_shed, lost


@inline
def shed_to(island: Island, bus: Any, kept: float) -> float:
    """Return the MW that count as lost."""
    demand, share = island.state.demand, island.customer_share
    kept = kept if kept > ROUNDING else 0.0
    shed, demand[bus] = demand[bus] - kept, kept
    island.shedding[COUNTS + int(bus)] += shed
    return shed * (share[bus] if len(share) else 1.0)


@inner
def balance_after_shedding(island: Island) -> bool:
    """Let the supply follow, and clear the voltages. Return whether the island is still lit."""
    state, demand, supply = island.state, 0.0, 0.0
    for bus in island.buses:
        if state.island[bus] == island.root:
            demand, supply = demand + state.demand[bus], supply + state.supply[bus]
    for bus in island.buses:
        if state.island[bus] == island.root:
            state.supply[bus] *= demand / supply if supply > 0.0 else 0.0
            state.demand[bus] *= supply > 0.0  # only rounding can be left then
            island.voltage[bus] = 0.0
    return min(demand, supply) > 0.0
