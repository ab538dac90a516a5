"""The DC power flow, by a sparse LDLᵀ factorisation that also finds and rebalances the islands.

With the incidence matrix A and the susceptances B of the lines in service, it solves

    Aᵀ B A θ = supply - demand,    flow = B A θ.

The factorisation eliminates the buses one by one (Kron reduction). Let w[k, i] be the susceptance
that joins bus k to a later bus i. Then k's pivot and multipliers are

    d[k] = Σ_i w[k, i],    m[k, i] = w[k, i] / d[k],

and eliminating k adds m[k, i] w[k, j] to w[i, j] for each pair of its later neighbours. In the same
pass, k hands the share m[k, i] of its supply and of its demand to i (forward substitution).

A bus that is joined to no later bus is the last of its island, its *root*. It has been handed the
island's total supply and demand, which give the shares s of supply and t of demand that rebalancing
keeps. Back substitution passes the root and these shares to the rest of the island, and finds

    θ[k] = Σ_i m[k, i] θ[i] + (s handed_supply[k] - t handed_demand[k]) / d[k].

A line with a phase shift φ carries b φ less. That acts as an injection of b φ at its from end and
of -b φ at its other, which goes through both substitutions but is not rebalanced. An island that
serves nothing is de-energised, so its shifts drive no flow.

A tripped line only has a weight of 0, so all states of a grid share one sparsity pattern. The same
code therefore solves one state, or several at once in SIMD lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from cascade_env._jit.decorators import inline, inner
from cascade_env._jit.simd import any_lane, prefetch_ahead, where, zero_like
from cascade_env._kernels.arrays import LIVE, GridState, Network, Workspace

BALANCE_TOLERANCE = 1e-13  # a relative imbalance this small is rounding
PIVOT_TOLERANCE = 1e-9  # susceptances that cancel to this share of their size leave no digits
ABSURD_FLOW = 1e9  # times the load served
ONE = np.uint64(1)
SERVED, ISLANDS, FAILURES = range(3)  # the items of `Factors.totals`
TOTALS_ROW = 4  # of the workspace, where `eliminate_one` leaves them


class Factors(NamedTuple):
    """The factorisation's arrays, of floats or of lanes. Most are overwritten on the way."""

    weight: Any  # (entries + 1,) w, then m; the last item takes the lines from a bus to itself
    supply: Any  # (buses,) the supply handed to the bus, then s
    demand: Any  # (buses,) the demand handed to the bus, then t
    inverse_pivot: Any  # (buses,) 1 / d, or 0 at a root; then θ
    shift: Any  # (buses,) the shifts' injection handed to the bus, then whether it is energised
    totals: Any  # the MW served, the number of islands, and above 0 after a failure


@inner
def eliminate_one(network: Network, state: GridState, work: Workspace) -> bool:
    """`eliminate` for a single state. Return whether it succeeded."""
    rows = work.numbers
    eliminate(
        network, state, Factors(rows[0], rows[1], rows[2], rows[3], rows[8], rows[TOTALS_ROW])
    )
    return rows[TOTALS_ROW, FAILURES] == 0.0


@inline
def eliminate(network: Network, state: Any, factors: Factors) -> None:
    """Rebalance and solve `state` in place. After a zero pivot, it is left as it was."""
    zero = zero_like(state.supply[0])
    assemble(network, state, factors, zero)
    factors.totals[FAILURES] = factorise(network, factors, zero)
    if any_lane(factors.totals[FAILURES] != 0.0):
        return
    _substitute_shifts(network, network.shifters, state, factors, zero)
    totals = _substitute_back(network, network.shifters, state, factors, zero)
    factors.totals[SERVED], factors.totals[ISLANDS] = totals
    factors.totals[FAILURES] = _find_flows(network, state, factors, zero)
    _subtract_shifts(network, network.shifters, state, factors)


@inline
def assemble(network: Network, state: Any, factors: Factors, zero: Any) -> None:
    for entry in range(len(network.entry_row) + 1):
        factors.weight[entry] = zero
    for line in range(len(network.limit)):
        prefetch_ahead(factors.weight, network.line_entry, line)
        live = state.tripped_at[line] == LIVE
        factors.weight[network.line_entry[line]] += network.susceptance[line] * live
    for bus in range(len(network.column_start) - 1):
        factors.supply[bus] = state.supply[bus]
        factors.demand[bus] = state.demand[bus]


@inline
def factorise(network: Network, factors: Factors, zero: Any) -> Any:
    """With forward substitution. Return the number of pivots that cancel."""
    weight, failures, pair = factors.weight, zero, np.uint64(0)
    for bus in range(len(network.column_start) - 1):
        first, end = np.uint64(network.column_start[bus]), np.uint64(network.column_start[bus + 1])
        pivot = size = zero
        entry = first
        while entry < end:
            pivot += weight[entry]
            entry += ONE
        if network.has_negative:
            for each in range(first, end):
                size += abs(weight[each])
            failures += PIVOT_TOLERANCE * size > abs(pivot)
        inverse = where(pivot != 0.0, 1.0 / pivot, zero)
        supply, demand = factors.supply[bus], factors.demand[bus]
        entry = first
        while entry < end:
            multiplier, later = weight[entry] * inverse, network.entry_row[entry]
            prefetch_ahead(factors.supply, network.entry_row, entry)
            prefetch_ahead(factors.demand, network.entry_row, entry)
            factors.supply[later] += multiplier * supply
            factors.demand[later] += multiplier * demand
            other = entry + ONE
            while other < end:
                prefetch_ahead(weight, network.update_index, pair)
                weight[network.update_index[pair]] += multiplier * weight[other]
                pair += ONE
                other += ONE
            weight[entry] = multiplier
            entry += ONE
        factors.inverse_pivot[bus] = inverse
    return failures


@inline
def _substitute_shifts(
    network: Network, shifters: Any, state: Any, factors: Factors, zero: Any
) -> None:
    """Forward substitution for the shifts' injections, which reach few buses."""
    if shifters is not None:
        handed = factors.shift
        for bus in range(len(network.column_start) - 1):
            handed[bus] = zero
        for shifter in shifters:
            injection = shifter.mw * (state.tripped_at[shifter.line] == LIVE)
            handed[network.from_bus[shifter.line]] += injection
            handed[network.to_bus[shifter.line]] += zero - injection
        for bus in range(len(network.column_start) - 1):
            if any_lane(handed[bus] != 0.0):
                for entry in range(network.column_start[bus], network.column_start[bus + 1]):
                    handed[network.entry_row[entry]] += factors.weight[entry] * handed[bus]


@inline
def _subtract_shifts(network: Network, shifters: Any, state: Any, factors: Factors) -> None:
    if shifters is not None:
        for shifter in shifters:
            live = state.tripped_at[shifter.line] == LIVE
            forced = shifter.mw * live * factors.shift[network.from_bus[shifter.line]]
            state.flow[shifter.line] = state.flow[shifter.line] - forced


@inline
def _substitute_back(
    network: Network, shifters: Any, state: Any, factors: Factors, zero: Any
) -> tuple[Any, Any]:
    """Find each bus's island and angle, and rebalance it. Return the MW served and the islands."""
    angle, served, islands = factors.inverse_pivot, zero, zero
    bus = np.uint64(len(network.column_start) - 1)
    while bus:
        bus -= ONE
        itself = zero + np.int64(bus)
        root, supply_kept, demand_kept, mean_angle, energised = itself, zero, zero, zero, zero
        entry = first = np.uint64(network.column_start[bus])
        end = np.uint64(network.column_start[bus + ONE])
        while entry < end:
            mean_angle += factors.weight[entry] * angle[network.entry_row[entry]]
            entry += ONE
        while entry > first:  # any later bus that it is joined to knows its island
            entry -= ONE
            later = network.entry_row[entry]
            tells = (factors.weight[entry] != 0.0) * (root == itself)
            root = where(tells != 0.0, state.island[later], root)
            supply_kept = where(tells != 0.0, factors.supply[later], supply_kept)
            demand_kept = where(tells != 0.0, factors.demand[later], demand_kept)
            if shifters is not None:
                energised = where(tells != 0.0, factors.shift[later], energised)
            if not any_lane(root == itself):
                break
        supply, demand, is_root = factors.supply[bus], factors.demand[bus], root == itself
        if any_lane(is_root):
            islands += is_root
            kept = kept_shares(supply, demand)
            supply_kept = where(is_root, kept[0], supply_kept)
            demand_kept = where(is_root, kept[1], demand_kept)
        injection = supply * supply_kept - demand * demand_kept
        if shifters is not None:
            energised = where(is_root, zero + (supply * demand > 0.0), energised)
            injection += energised * factors.shift[bus]
            factors.shift[bus] = energised
        angle[bus] = mean_angle + injection * factors.inverse_pivot[bus]
        factors.supply[bus], factors.demand[bus] = supply_kept, demand_kept
        state.island[bus] = root
        state.supply[bus] *= supply_kept
        state.demand[bus] *= demand_kept
        served += state.demand[bus]
    return served, islands


@inline
def _find_flows(network: Network, state: Any, factors: Factors, zero: Any) -> Any:
    """Return the number of lines that show the system to be singular."""
    angle, failures = factors.inverse_pivot, zero
    for line in range(len(network.limit)):
        start, end = network.from_bus[line], network.to_bus[line]
        prefetch_ahead(angle, network.from_bus, line)
        prefetch_ahead(angle, network.to_bus, line)
        live = state.tripped_at[line] == LIVE
        flow = where(live, network.susceptance[line] * (angle[start] - angle[end]), zero)
        state.flow[line] = flow
        if network.has_negative:
            # Lines that cancel exactly look like no connection at all, and split their island.
            failures += live * (state.island[start] != state.island[end])
            # If rounding leaves a trace of the connection, the flows are absurd instead.
            failures += abs(flow) > ABSURD_FLOW * factors.totals[SERVED]
    return failures


@inline
def kept_shares(supply: Any, demand: Any) -> tuple[Any, Any]:
    """Rebalancing: the larger of an island's supply and demand falls to the smaller."""
    has_surplus = supply > demand * (1.0 + BALANCE_TOLERANCE)
    has_shortage = demand > supply * (1.0 + BALANCE_TOLERANCE)
    share = where(has_surplus, demand, supply) / where(has_surplus, supply, demand)
    return where(has_surplus, share, 1.0), where(has_shortage, share, 1.0)
