"""Cutting the loads and the generators whose prices say that they hold a solution back."""

from typing import Any

import numpy as np

from cascade_env._jit.decorators import inline, inner
from cascade_env._kernels.ac.island import Island
from cascade_env._kernels.ac.load_shedding import shed_to
from cascade_env._kernels.ac_arrays import COUNTS, AcNetwork
from cascade_env._kernels.rules.outages import ROUNDING

BAND = 1 / 8  # of the best relief for a MW; a bus that comes this near to it counts as good


@inner
def find_spare(ac: AcNetwork, island: Island, path: Any) -> None:
    """With ramping, each supply may rise by one ramp in all."""
    for bus in island.buses:
        path[bus].spare = 0.0
        if len(island.max_supply):
            most = island.max_supply[bus]
            ramp = max(ac.ramp[1], ac.ramp[0] * most)
            path[bus].spare = max(min(ramp, most - island.state.supply[bus]), 0.0)


@inner
def cut_by_prices(
    ac: AcNetwork, island: Island, path: Any, need: float, most: float
) -> tuple[float, float]:
    """Move up to `most` MW, until their prices add up to `need`. Return them, and those lost.

    The good generators are turned down, and as many MW come from spare supply that is as well
    placed as the good loads, or else from those loads. A group that is used up gives way to the
    next best.
    """
    state, moved, lost = island.state, 0.0, 0.0
    if not _price_demands(ac, island, path):
        return moved, lost
    while True:
        for_load = for_supply = -np.inf  # the best relief for a MW less of each
        for bus in island.buses:
            if state.demand[bus] > 0.0:
                for_load = max(for_load, path[bus].demand_price)
            if state.supply[bus] > 0.0:
                for_supply = max(for_supply, -path[bus].mw_price)
        band = BAND * (for_load + for_supply)
        if not band > 0.0:
            return moved, lost
        for_load, for_supply = for_load - band, for_supply - band
        down = up = loads = down_relief = up_relief = load_relief = 0.0
        for bus in island.buses:
            own = path[bus]
            supply, spare, demand = _offers(island, bus, own, for_supply, for_load)
            down, down_relief = down + supply, down_relief - supply * own.mw_price
            up, up_relief = up + spare, up_relief + spare * own.mw_price
            loads, load_relief = loads + demand, load_relief + demand * own.demand_price
        other, other_relief = (up, up_relief) if up > 0.0 else (loads, load_relief)
        relief, room = down_relief / down + other_relief / other, min(down, other)
        mw = min(need / relief, most - moved, room)
        for bus in island.buses:
            own = path[bus]
            supply, spare, demand = _offers(island, bus, own, for_supply, for_load)
            island.shedding[COUNTS + len(state.supply) + int(bus)] += mw / down * supply
            state.supply[bus] += mw / other * spare - mw / down * supply
            state.supply[bus] *= state.supply[bus] > ROUNDING
            own.spare -= mw / other * spare
            own.spare *= own.spare > ROUNDING and supply == 0.0
            if up == 0.0 and demand > 0.0:
                lost += shed_to(island, bus, demand - mw / other * demand)
        moved, need = moved + mw, need - mw * relief
        if mw < room:
            return moved, lost


@inline
def _offers(
    island: Island, bus: Any, own: Any, for_supply: float, for_load: float
) -> tuple[float, float, float]:
    """The bus's supply, spare supply and demand, each as far as its price is good enough."""
    return (
        island.state.supply[bus] * (-own.mw_price >= for_supply),
        own.spare * (own.mw_price >= for_load),
        island.state.demand[bus] * (own.demand_price >= for_load),
    )


@inline
def _price_demands(ac: AcNetwork, island: Island, path: Any) -> bool:
    """A MW of demand takes its MVAr with it. Return whether all prices are finite."""
    total = 0.0
    for bus in island.buses:
        own = path[bus]
        own.demand_price = own.mw_price + ac.buses[bus].mvar_per_mw * own.mvar_price
        total += abs(own.demand_price)
    for at, generator in enumerate(ac.generators):
        own = path[generator.bus]
        if generator.set_point == 0.0 and island.is_running[at]:
            own.demand_price += generator.mvar_per_mw * own.mvar_price
    return total < np.inf
