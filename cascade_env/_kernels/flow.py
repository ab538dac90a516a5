"""Islands, rebalancing and DC flows in two sweeps over a fixed sparsity pattern.

The first sweep removes the buses one by one with the star-mesh transform: a bus hands its supply
and demand to its neighbours, in proportion to the links' susceptances, and links the neighbours
to each other. A bus with no live link left is the last of its island, its *root*, and holds the
island's totals. The second sweep goes back, rebalancing each bus and finding its angle.

Buses are numbered in the order of removal. Indices are unsigned, which spares numba a check for
negative ones at every access.
"""

from typing import NamedTuple

import numpy as np

from cascade_env._arrays import Floats, Ints
from cascade_env._kernels.jit import inline, inner, kernel

LIVE = -1  # `tripped_at` of a line in service
BALANCE_TOLERANCE = 1e-13  # a relative imbalance this small is rounding
PIVOT_TOLERANCE = 1e-9  # susceptances that cancel to this share of their size leave no digits
ONE = np.uint64(1)

# Columns of `Work.bus`.
SUPPLY, DEMAND, REACTANCE, ANGLE = range(4)


class PowerFlowError(ValueError):
    """The DC power flow cannot be solved."""


class Network(NamedTuple):
    """What never changes about a grid. A link is a pair of buses that lines or removals join."""

    first_link: Ints  # (buses + 1,) where each bus's links to later buses begin
    far_bus: Ints  # (links,)
    mesh_link: Ints  # (pairs,) the link that each pair of a bus's links adds to
    line_link: Ints  # (lines,)
    from_bus: Ints  # (lines,)
    to_bus: Ints  # (lines,)
    susceptance: Floats  # (lines,)
    limit: Floats  # (lines,) MW
    has_negative: bool  # whether susceptances can cancel


class Work(NamedTuple):
    """Scratch space for one thread."""

    link: Floats  # (links + 1,) the last takes lines from a bus to itself
    bus: Floats  # (buses, 4)


class Power(NamedTuple):
    """The electrical state of a grid."""

    tripped_at: Ints  # (lines,) the step, 0 for the outage, or LIVE
    flow: Floats  # (lines,) MW
    supply: Floats  # (buses,) MW
    demand: Floats  # (buses,) MW
    island: Ints  # (buses,) the island's root


@inline
def row(powers: Power, at: int) -> Power:
    """One state of a batch, whose arrays have one more axis."""
    return Power(
        powers.tripped_at[at],
        powers.flow[at],
        powers.supply[at],
        powers.demand[at],
        powers.island[at],
    )


@inner
def copy_power(source: Power, target: Power) -> None:
    for line in range(len(source.flow)):
        target.tripped_at[line] = source.tripped_at[line]
    for line in range(len(source.flow)):
        target.flow[line] = source.flow[line]
    for bus in range(len(source.supply)):
        target.supply[bus] = source.supply[bus]
        target.demand[bus] = source.demand[bus]
    for bus in range(len(source.supply)):
        target.island[bus] = source.island[bus]


@kernel
def settle(network: Network, power: Power, work: Work) -> tuple[float, int]:
    """Rebalance and solve `power` in place. Return the MW served and the number of islands."""
    _assemble(network, power, work)
    sound = _remove_buses(network, power, work)
    served, islands = _restore_buses(network, power, work)
    if network.has_negative and not (sound and _islands_are_whole(network, power)):
        raise PowerFlowError(
            "the DC power flow cannot be solved: among the lines in service, negative "
            "reactances cancel positive ones exactly; merge such lines or change a reactance"
        )
    for line in range(len(power.flow)):
        drop = work.bus[network.from_bus[line], ANGLE] - work.bus[network.to_bus[line], ANGLE]
        flow = network.susceptance[line] * drop
        power.flow[line] = flow if power.tripped_at[line] == LIVE else 0.0
    return served, islands


@inline
def _assemble(network: Network, power: Power, work: Work) -> None:
    for link in range(len(work.link)):
        work.link[link] = 0.0
    for line in range(len(power.flow)):
        live = power.tripped_at[line] == LIVE
        work.link[network.line_link[line]] += network.susceptance[line] * live
    for bus in range(len(power.supply)):
        work.bus[bus, SUPPLY] = power.supply[bus]
        work.bus[bus, DEMAND] = power.demand[bus]


@inline
def _remove_buses(network: Network, power: Power, work: Work) -> bool:
    """Leave each link's share in `work.link`, and in `power.island` a later bus of the island."""
    weight, sound, pair = work.link, True, np.uint64(0)
    for bus in range(len(power.supply)):
        first, end = np.uint64(network.first_link[bus]), np.uint64(network.first_link[bus + 1])
        total = size = 0.0
        for link in range(first, end):
            total += weight[link]
            size += abs(weight[link])
        sound &= abs(total) >= PIVOT_TOLERANCE * size
        reactance = 1.0 / total if total != 0.0 else 0.0
        supply, demand = work.bus[bus, SUPPLY], work.bus[bus, DEMAND]
        later = np.uint32(bus)
        for link in range(first, end):
            share, far = weight[link] * reactance, network.far_bus[link]
            later = far if share != 0.0 else later
            work.bus[far, SUPPLY] += share * supply
            work.bus[far, DEMAND] += share * demand
            other = link + ONE
            while other < end:
                weight[network.mesh_link[pair]] += share * weight[other]
                pair += ONE
                other += ONE
            weight[link] = share
        work.bus[bus, REACTANCE] = reactance
        power.island[bus] = later
    return sound


@inline
def _restore_buses(network: Network, power: Power, work: Work) -> tuple[float, int]:
    served, islands = 0.0, 0
    bus = np.uint64(len(power.supply))
    while bus:
        bus -= ONE
        supply, demand = work.bus[bus, SUPPLY], work.bus[bus, DEMAND]
        root = power.island[power.island[bus]]
        if root == bus:
            islands += 1
            # From here on a root holds its island's factors instead of its totals.
            work.bus[bus, SUPPLY] = _kept_share(supply, demand)
            work.bus[bus, DEMAND] = _kept_share(demand, supply)
        supply_kept, demand_kept = work.bus[root, SUPPLY], work.bus[root, DEMAND]
        angle = (supply * supply_kept - demand * demand_kept) * work.bus[bus, REACTANCE]
        link, end = np.uint64(network.first_link[bus]), np.uint64(network.first_link[bus + ONE])
        while link < end:
            angle += work.link[link] * work.bus[network.far_bus[link], ANGLE]
            link += ONE
        work.bus[bus, ANGLE] = angle
        power.island[bus] = root
        power.supply[bus] *= supply_kept
        power.demand[bus] *= demand_kept
        served += power.demand[bus]
    return served, islands


@inline
def _kept_share(own: float, opposite: float) -> float:
    """Rebalancing: the larger of an island's supply and demand falls to the smaller."""
    return opposite / own if own > opposite * (1.0 + BALANCE_TOLERANCE) else 1.0


@inline
def _islands_are_whole(network: Network, power: Power) -> bool:
    """Lines that cancel exactly look like no link at all, and would split their island."""
    whole = True
    for line in range(len(power.flow)):
        joined = power.island[network.from_bus[line]] == power.island[network.to_bus[line]]
        whole &= joined | (power.tripped_at[line] != LIVE)
    return whole
