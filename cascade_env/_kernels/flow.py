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

from cascade_env._kernels.jit import inline, inner, kernel
from cascade_env._kernels.lanes import LANES, some, where, wide
from cascade_env._support import Floats, Ints

LIVE = -1  # `tripped_at` of a line in service
BALANCE_TOLERANCE = 1e-13  # a relative imbalance this small is rounding
PIVOT_TOLERANCE = 1e-9  # susceptances that cancel to this share of their size leave no digits
WORK_ROWS = 9
BLOCK = 256  # items moved into or out of the lanes at a time, which stay in the nearest cache
ONE = np.uint64(1)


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

    numbers: Floats  # (rows, row length) see `_Sweep`, and after its rows those of a `Power`
    lines: Ints  # room for every line or bus, and LANES more


class _Sweep(NamedTuple):
    """The sweeps' scratch arrays, of floats or of lanes."""

    weight: Any  # (links + 1,) then each link's share; the last takes lines from a bus to itself
    supply: Any  # (buses,) what has been handed to the bus, then the share that it keeps
    demand: Any
    reactance: Any  # (buses,) to the later buses, then the angle
    totals: Any  # MW served, islands, and signs of a failure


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
    rows = work.numbers
    _solve(network, power, _Sweep(rows[0], rows[1], rows[2], rows[3], rows[4]))
    return _totals(rows[4], 0, 1)


@inner
def settle_lanes(network: Network, powers: Power, chosen: Ints, work: Work) -> None:
    """Settle the LANES `chosen` states of a batch, which may repeat. Then call `lane_totals`."""
    rows = work.numbers
    _interleave(powers.tripped_at, chosen, rows[5])
    _interleave(powers.supply, chosen, rows[6])
    _interleave(powers.demand, chosen, rows[7])
    # A line's flow takes the place of its status, which is read just before.
    power = Power(wide(rows[5]), wide(rows[5]), wide(rows[6]), wide(rows[7]), wide(rows[8]))
    sweep = _Sweep(wide(rows[0]), wide(rows[1]), wide(rows[2]), wide(rows[3]), wide(rows[4]))
    _solve(network, power, sweep)
    _separate(rows[5], chosen, powers.flow)
    _separate(rows[6], chosen, powers.supply)
    _separate(rows[7], chosen, powers.demand)
    _separate(rows[8], chosen, powers.island)


@inline
def lane_totals(work: Work, lane: int) -> tuple[float, int]:
    return _totals(work.numbers[4], lane, LANES)


@inline
def _totals(totals: Floats, lane: int, lanes: int) -> tuple[float, int]:
    if totals[2 * lanes + lane] != 0.0:
        raise PowerFlowError(
            "the DC power flow cannot be solved: among the lines in service, negative "
            "reactances cancel positive ones exactly; merge such lines or change a reactance"
        )
    return totals[lane], int(totals[lanes + lane])


@inner
def _interleave(batch: Any, chosen: Ints, lanes: Floats) -> None:
    for start in range(0, batch.shape[1], BLOCK):
        for lane in range(len(chosen)):
            source, target = (
                batch[chosen[lane], start : start + BLOCK],
                lanes[LANES * start + lane :],
            )
            for item in range(len(source)):
                target[np.uint64(LANES * item)] = source[item]


@inner
def _separate(lanes: Floats, chosen: Ints, batch: Any) -> None:
    for start in range(0, batch.shape[1], BLOCK):
        for lane in range(len(chosen)):
            source, target = (
                lanes[LANES * start + lane :],
                batch[chosen[lane], start : start + BLOCK],
            )
            for item in range(len(target)):
                target[item] = source[np.uint64(LANES * item)]


@inline
def _solve(network: Network, power: Any, sweep: _Sweep) -> None:
    zero = 0.0 * power.supply[0]  # a float, or lanes
    for link in range(len(network.far_bus) + 1):
        sweep.weight[link] = zero
    for line in range(len(network.limit)):
        live = power.tripped_at[line] == LIVE
        sweep.weight[network.line_link[line]] += network.susceptance[line] * live
    for bus in range(len(network.first_link) - 1):
        sweep.supply[bus] = power.supply[bus]
        sweep.demand[bus] = power.demand[bus]

    failures = _remove_buses(network, sweep, zero)
    sweep.totals[0], sweep.totals[1] = _restore_buses(network, power, sweep, zero)

    angle = sweep.reactance
    for line in range(len(network.limit)):
        start, end = network.from_bus[line], network.to_bus[line]
        live = power.tripped_at[line] == LIVE
        power.flow[line] = where(
            live, network.susceptance[line] * (angle[start] - angle[end]), zero
        )
        if network.has_negative:
            # Lines that cancel exactly look like no link at all, and would split their island.
            failures += live * (power.island[start] != power.island[end])
    sweep.totals[2] = failures


@inline
def _remove_buses(network: Network, sweep: _Sweep, zero: Any) -> Any:
    """Return the number of buses whose susceptances cancel."""
    weight, failures, pair = sweep.weight, zero, np.uint64(0)
    for bus in range(len(network.first_link) - 1):
        first, end = np.uint64(network.first_link[bus]), np.uint64(network.first_link[bus + 1])
        total = size = zero
        for link in range(first, end):
            total += weight[link]
            size += abs(weight[link])
        failures += PIVOT_TOLERANCE * size > abs(total)
        reactance = where(total != 0.0, 1.0 / total, zero)
        supply, demand = sweep.supply[bus], sweep.demand[bus]
        for link in range(first, end):
            share, far = weight[link] * reactance, network.far_bus[link]
            sweep.supply[far] += share * supply
            sweep.demand[far] += share * demand
            other = link + ONE
            while other < end:
                weight[network.mesh_link[pair]] += share * weight[other]
                pair += ONE
                other += ONE
            weight[link] = share
        sweep.reactance[bus] = reactance
    return failures


@inline
def _restore_buses(network: Network, power: Any, sweep: _Sweep, zero: Any) -> tuple[Any, Any]:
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
            supply_kept = where(is_root, _kept_share(supply, demand), supply_kept)
            demand_kept = where(is_root, _kept_share(demand, supply), demand_kept)
        angle[bus] = pull + (supply * supply_kept - demand * demand_kept) * sweep.reactance[bus]
        sweep.supply[bus], sweep.demand[bus] = supply_kept, demand_kept
        power.island[bus] = root
        power.supply[bus] *= supply_kept
        power.demand[bus] *= demand_kept
        served += power.demand[bus]
    return served, islands


@inline
def _kept_share(own: Any, opposite: Any) -> Any:
    """Rebalancing: the larger of an island's supply and demand falls to the smaller."""
    return where(own > opposite * (1.0 + BALANCE_TOLERANCE), opposite / own, 1.0)
