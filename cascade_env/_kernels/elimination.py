"""Islands, rebalancing and DC flows in two sweeps over a fixed sparsity pattern.

The first sweep removes the buses one by one with the star-mesh transform: a bus hands its supply
and demand to its neighbours, in proportion to the links' susceptances, and links the neighbours
to each other. A bus with no live link left is the last of its island, its *root*, and holds the
island's totals. The second sweep goes back, rebalancing each bus and finding its angle.

Buses are numbered in the order of removal. Indices are unsigned, which spares numba a check for
negative ones at every access. All states of a grid share the pattern, so the same sweeps also
serve several of them at once, in vector lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from cascade_env._kernels.arrays import LIVE, Network, Power, Work
from cascade_env._kernels.jit import inline, inner
from cascade_env._kernels.lanes import foresee, some, where, zero_like

BALANCE_TOLERANCE = 1e-13  # a relative imbalance this small is rounding
PIVOT_TOLERANCE = 1e-9  # susceptances that cancel to this share of their size leave no digits
ABSURD_FLOW = 1e9  # times the load served
ONE = np.uint64(1)
SERVED, ISLANDS, FAILURES = range(3)  # the items of `Sweep.totals`
TOTALS_ROW = 4  # of the scratch space, where `eliminate_one` leaves them


class Sweep(NamedTuple):
    """The sweeps' scratch arrays, of floats or of lanes."""

    weight: Any  # (links + 1,) then each link's share; the last takes lines from a bus to itself
    supply: Any  # (buses,) what has been handed to the bus, then the share that it keeps
    demand: Any
    reactance: Any  # (buses,) to the later buses, then the angle
    totals: Any  # MW served, islands, and signs of a failure


@inner
def eliminate_one(network: Network, power: Power, work: Work) -> bool:
    """`eliminate` for a single state. Return whether it succeeded."""
    rows = work.numbers
    eliminate(network, power, Sweep(rows[0], rows[1], rows[2], rows[3], rows[TOTALS_ROW]))
    return rows[TOTALS_ROW, FAILURES] == 0.0


@inline
def eliminate(network: Network, power: Any, sweep: Sweep) -> None:
    """Rebalance and solve `power` in place. After a zero pivot, it is left as it was."""
    zero = zero_like(power.supply[0])
    for link in range(len(network.far_bus) + 1):
        sweep.weight[link] = zero
    for line in range(len(network.limit)):
        foresee(sweep.weight, network.line_link, line)
        live = power.tripped_at[line] == LIVE
        sweep.weight[network.line_link[line]] += network.susceptance[line] * live
    for bus in range(len(network.first_link) - 1):
        sweep.supply[bus] = power.supply[bus]
        sweep.demand[bus] = power.demand[bus]

    failures = sweep.totals[FAILURES] = _remove_buses(network, sweep, zero)
    if some(failures != 0.0):
        return
    sweep.totals[SERVED], sweep.totals[ISLANDS] = _restore_buses(network, power, sweep, zero)

    angle = sweep.reactance
    for line in range(len(network.limit)):
        start, end = network.from_bus[line], network.to_bus[line]
        foresee(angle, network.from_bus, line)
        foresee(angle, network.to_bus, line)
        live = power.tripped_at[line] == LIVE
        power.flow[line] = where(
            live, network.susceptance[line] * (angle[start] - angle[end]), zero
        )
        if network.has_negative:
            # Lines that cancel exactly look like no link at all, and would split their island.
            failures += live * (power.island[start] != power.island[end])
            # If rounding leaves a trace of their link, the flows are absurd instead.
            failures += abs(power.flow[line]) > ABSURD_FLOW * sweep.totals[SERVED]
    sweep.totals[FAILURES] = failures


@inline
def _remove_buses(network: Network, sweep: Sweep, zero: Any) -> Any:
    """Return the number of buses whose susceptances cancel."""
    weight, failures, pair = sweep.weight, zero, np.uint64(0)
    for bus in range(len(network.first_link) - 1):
        first, end = np.uint64(network.first_link[bus]), np.uint64(network.first_link[bus + 1])
        total = size = zero
        link = first
        while link < end:
            total += weight[link]
            link += ONE
        if network.has_negative:
            for each in range(first, end):
                size += abs(weight[each])
            failures += PIVOT_TOLERANCE * size > abs(total)
        reactance = where(total != 0.0, 1.0 / total, zero)
        supply, demand = sweep.supply[bus], sweep.demand[bus]
        link = first
        while link < end:
            share, far = weight[link] * reactance, network.far_bus[link]
            foresee(sweep.supply, network.far_bus, link)
            foresee(sweep.demand, network.far_bus, link)
            sweep.supply[far] += share * supply
            sweep.demand[far] += share * demand
            other = link + ONE
            while other < end:
                foresee(weight, network.mesh_link, pair)
                weight[network.mesh_link[pair]] += share * weight[other]
                pair += ONE
                other += ONE
            weight[link] = share
            link += ONE
        sweep.reactance[bus] = reactance
    return failures


@inline
def _restore_buses(network: Network, power: Any, sweep: Sweep, zero: Any) -> tuple[Any, Any]:
    angle, served, islands = sweep.reactance, zero, zero
    bus = np.uint64(len(network.first_link) - 1)
    while bus:
        bus -= ONE
        itself = zero + np.int64(bus)
        root, supply_kept, demand_kept, pull = itself, zero, zero, zero
        link, end = np.uint64(network.first_link[bus]), np.uint64(network.first_link[bus + ONE])
        while link < end:
            share, far = sweep.weight[link], network.far_bus[link]
            pull += share * angle[far]
            root = where(share != 0.0, power.island[far], root)
            supply_kept = where(share != 0.0, sweep.supply[far], supply_kept)
            demand_kept = where(share != 0.0, sweep.demand[far], demand_kept)
            link += ONE
        supply, demand, is_root = sweep.supply[bus], sweep.demand[bus], root == itself
        if some(is_root):
            islands += is_root
            kept = _kept_shares(supply, demand)
            supply_kept = where(is_root, kept[0], supply_kept)
            demand_kept = where(is_root, kept[1], demand_kept)
        angle[bus] = pull + (supply * supply_kept - demand * demand_kept) * sweep.reactance[bus]
        sweep.supply[bus], sweep.demand[bus] = supply_kept, demand_kept
        power.island[bus] = root
        power.supply[bus] *= supply_kept
        power.demand[bus] *= demand_kept
        served += power.demand[bus]
    return served, islands


@inline
def _kept_shares(supply: Any, demand: Any) -> tuple[Any, Any]:
    """Rebalancing: the larger of an island's supply and demand falls to the smaller."""
    has_surplus = supply > demand * (1.0 + BALANCE_TOLERANCE)
    has_shortage = demand > supply * (1.0 + BALANCE_TOLERANCE)
    share = where(has_surplus, demand, supply) / where(has_surplus, supply, demand)
    return where(has_surplus, share, 1.0), where(has_shortage, share, 1.0)
