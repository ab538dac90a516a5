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

from cascade_env._kernels.bits import prefetch
from cascade_env._kernels.jit import inline, inner, kernel
from cascade_env._kernels.lanes import LANES, foresee, some, where, wide, zero_like
from cascade_env._kernels.linking import ShortCut
from cascade_env._kernels.transposing import interleave, separate
from cascade_env._support import Floats, Ints

LIVE = -1  # `tripped_at` of a line in service
BALANCE_TOLERANCE = 1e-13  # a relative imbalance this small is rounding
PIVOT_TOLERANCE = 1e-9  # susceptances that cancel to this share of their size leave no digits
WORK_ROWS, TOTALS = 10, 9  # the last row outlasts a `settle`
LEAST_IN_LANES = 3  # fewer states are quicker one by one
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
    lines: Ints  # room for every line or bus, and for what `choose` names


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


@inline
def expect(power: Power) -> None:
    """Say that `power` will soon be settled. In a large batch it lies far from the processor."""
    for bus in range(0, len(power.supply), 8):
        prefetch(power.supply, bus)
        prefetch(power.demand, bus)
        prefetch(power.island, bus)


@kernel
def settle(network: Network, power: Power, work: Work) -> tuple[float, int]:
    """Rebalance and solve `power` in place. Return the MW served and the number of islands."""
    rows = work.numbers
    _solve(network, power, _Sweep(rows[0], rows[1], rows[2], rows[3], rows[4]))
    _require_solved(rows[4, 2])
    return rows[4, 0], int(rows[4, 1])


@inner
def settle_some(network: Network, powers: Power, count: int, work: Work) -> None:
    """Settle up to LANES states of a batch, those that `choose` has named. Then see `settled`."""
    chosen, rows = work.lines, work.numbers
    if count >= LEAST_IN_LANES and min(len(network.limit), powers.supply.shape[1]) >= LANES:
        for lane in range(count, LANES):
            choose(work, lane, chosen[0], chosen[LANES])
        if _try_lanes(network, powers, work):
            return
    for lane in range(count):
        power, source = row(powers, chosen[lane]), chosen[LANES + lane]
        for bus in range(0 if source == chosen[lane] else len(power.supply)):
            power.supply[bus] = powers.supply[source, bus]
            power.demand[bus] = powers.demand[source, bus]
        rows[TOTALS, lane], rows[TOTALS, LANES + lane] = settle(network, power, work)


@inline
def choose(work: Work, lane: int, at: int, source: int) -> None:
    """Name a row for `settle_some`. Its supply and demand are to come from row `source`."""
    work.lines[lane], work.lines[LANES + lane] = at, source


@kernel
def _settle_lanes(network: Network, powers: Power, work: Work) -> None:
    chosen, sources, rows = work.lines, work.lines[LANES:], work.numbers
    sweep = _Sweep(wide(rows[0]), wide(rows[1]), wide(rows[2]), wide(rows[3]), wide(rows[TOTALS]))
    power = Power(
        interleave(powers.tripped_at, chosen, rows[5]),
        sweep.weight,  # is no longer needed when the flows are found
        interleave(powers.supply, sources, rows[6]),
        interleave(powers.demand, sources, rows[7]),
        wide(rows[8]),
    )
    _solve(network, power, sweep)
    _require_solved(sweep.totals[2])
    separate(powers.flow, chosen, power.flow)
    separate(powers.supply, chosen, power.supply)
    separate(powers.demand, chosen, power.demand)
    separate(powers.island, chosen, power.island)


in_lanes = ShortCut(_settle_lanes)  # a single env does without
_try_lanes = in_lanes.take


@inline
def settled(work: Work, lane: int) -> tuple[float, int]:
    """What `settle` would have returned for this one of the states of `settle_some`."""
    return work.numbers[TOTALS, lane], int(work.numbers[TOTALS, LANES + lane])


@inline
def _require_solved(failures: Any) -> None:
    if some(failures != 0.0):
        raise PowerFlowError(
            "the DC power flow cannot be solved: among the lines in service, negative "
            "reactances cancel positive ones exactly; merge such lines or change a reactance"
        )


@inline
def _solve(network: Network, power: Any, sweep: _Sweep) -> None:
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

    failures = _remove_buses(network, sweep, zero)
    sweep.totals[0], sweep.totals[1] = _restore_buses(network, power, sweep, zero)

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
    sweep.totals[2] = failures


@inline
def _remove_buses(network: Network, sweep: _Sweep, zero: Any) -> Any:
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
