"""One round of under-voltage load shedding in an island. Only buses with demand can be *low*.

- With a solution, a bus is low under min(LOW_VOLTAGE, V0 - LEAST_DROP).
- After a collapse, the voltages are those with each demand as an impedance. A bus is low if its
  drop from V0 is at least half of the largest. Without such voltages or drops, all are low.

Each low bus sheds SHED_SHARE of its demand in the intact grid, and the supply follows.
"""

import numpy as np

from cascade_env._jit.decorators import inline, inner
from cascade_env._kernels.ac.island import Island
from cascade_env._kernels.ac_arrays import AcNetwork
from cascade_env._kernels.rules.outages import ROUNDING

LOW_VOLTAGE = 0.9
LEAST_DROP = 0.02
SHED_SHARE = 0.05


@inner
def shed_load(ac: AcNetwork, island: Island, has_collapsed: bool) -> tuple[bool, float, float]:
    """By `island.voltage`, which is 0 where there is none.

    Return whether any bus was low, the MW shed that count as lost, and all the MW that are left.
    """
    state, share = island.state, island.customer_share
    has_shed, shed, left, supply = False, 0.0, 0.0, 0.0
    least_drop = _least_drop(ac, island) if has_collapsed else 0.0
    for bus in island.buses:
        if state.island[bus] == island.root:
            data, demand, voltage = ac.buses[bus], state.demand[bus], island.voltage[bus]
            if has_collapsed:
                is_low = voltage == 0.0 or data.magnitude - voltage >= least_drop
            else:
                is_low = voltage < min(LOW_VOLTAGE, data.magnitude - LEAST_DROP)
            if is_low and demand > 0.0:
                # What it draws beyond its intact demand, as an export does, goes at once.
                kept = min(demand, data.demand) - SHED_SHARE * data.demand
                state.demand[bus] = kept if kept > ROUNDING else 0.0
                shed += (demand - state.demand[bus]) * (share[bus] if len(share) else 1.0)
                has_shed = True
            left, supply = left + state.demand[bus], supply + state.supply[bus]
    if has_shed:
        for bus in island.buses:
            if state.island[bus] == island.root:
                state.supply[bus] *= left / supply
                island.voltage[bus] = 0.0
    return has_shed, shed, left


@inline
def _least_drop(ac: AcNetwork, island: Island) -> float:
    largest = 0.0
    for bus in island.buses:
        if island.state.island[bus] == island.root and island.state.demand[bus] > 0.0:
            largest = max(largest, ac.buses[bus].magnitude - island.voltage[bus])
    return largest / 2 if largest > 0.0 else -np.inf
