"""The DC power flow after a few trips, by low-rank updates of the intact grid's flows.

Let r be the flows when 1 MW is sent from the first bus of line t to its second. If the loss of t
splits nothing, it changes any flows f by a rank-one term, with the line outage distribution
factors (LODF)

    f' = f + L f[t],    L = r / (1 - r[t]),    L[t] = -1.

The same updates, one after another, carry any flows of the intact grid over to the grid of the
moment. That gives r for the next line, and the flows that a change of the injections adds.

A line whose loss splits an island is left in these equations. Once both sides are rebalanced, it
carries nothing.

The results differ from those of `elimination` by rounding, which grows as 1 / (1 - r[t]).
"""

from typing import Any, NamedTuple

from cascade_env._jit.decorators import inline, inner
from cascade_env._jit.simd import LANES, as_lanes, as_numbers, multiply_add
from cascade_env._kernels.arrays import LIVE, GridState, Network, Workspace
from cascade_env._kernels.dc.elimination import kept_shares
from cascade_env._kernels.screen.sensitivity import Topology, flow_of, solve_angles
from cascade_env._support import Floats, Ints

LEAST_AVOIDING = 1e-4  # of 1 - r[t]; a smaller one would magnify the rounding too much


class Updates(NamedTuple):
    """How a state's flows follow from those of the intact grid."""

    size: Ints  # (1,) the number of lines removed so far
    removed: Ints  # (room,) those lines
    lodf: Floats  # (room, lines rounded up to whole lanes) L for each
    amounts: Floats  # (room,) scratch for the multiples of each L that some flows need
    injection: Floats  # (buses,) the supply less the demand that the state's flows carry


@inner
def transfer_flows(
    network: Network, intact: Topology, line: int, flows: Floats, work: Workspace
) -> None:
    """Find r for one line, in the intact grid."""
    injection = work.numbers[0]
    for bus in range(len(intact.island)):
        injection[bus] = 0.0
    injection[network.from_bus[line]] += 1.0
    injection[network.to_bus[line]] -= 1.0
    _intact_flows(network, intact, injection, flows)


@inner
def remove_line(updates: Updates, flow: Floats, line: int, transfer: Floats) -> bool:
    """Given the line's r. Return False, with nothing changed, if too little can avoid the line."""
    count = updates.size[0]
    _find_amounts(updates, transfer)
    avoiding = 1.0 - _carried(updates, count, as_numbers(updates.lodf), 1, transfer, line)
    if not abs(avoiding) > LEAST_AVOIDING:
        return False
    lodf = updates.lodf[count]
    _add_carried(updates, transfer, 1.0 / avoiding, lodf, flow[line], flow)
    lodf[line], flow[line], updates.removed[count] = -1.0, 0.0, line
    updates.size[0] += 1
    return True


@inner
def rebalance_and_update(
    network: Network, intact: Topology, updates: Updates, state: GridState, work: Workspace
) -> bool:
    """For a state whose islands are up to date. Return False if the update would be wrong."""
    supply, demand, change = work.numbers[0], work.numbers[1], work.numbers[2]
    roots = work.lines[: _sum_by_island(state, supply, demand, work.lines)]
    if _has_dark_shifter(network, network.shifters, state, supply, demand):
        return False
    for root in roots:
        supply[root], demand[root] = kept_shares(supply[root], demand[root])
    last = state.island[-1]
    is_last_whole = supply[last] == 1.0 and demand[last] == 1.0
    for bus in range(len(state.island)):
        if not (is_last_whole and state.island[bus] == last):
            state.supply[bus] *= supply[state.island[bus]]
            state.demand[bus] *= demand[state.island[bus]]
    for bus in range(len(state.island)):
        injection = state.supply[bus] - state.demand[bus]
        change[bus], updates.injection[bus] = injection - updates.injection[bus], injection
    added = work.numbers[0, : len(state.flow)]
    _intact_flows(network, intact, change, added)
    _find_amounts(updates, added)
    _add_carried(updates, added, 1.0, added, 1.0, state.flow)
    return True


@inline
def add_multiple(flows: Floats, factor: float, others: Floats) -> None:
    for line in range(len(flows)):
        flows[line] += factor * others[line]


@inner
def _intact_flows(network: Network, intact: Topology, injection: Floats, flows: Floats) -> None:
    solve_angles(network, intact, injection)
    for line in range(len(flows)):
        flows[line] = flow_of(network, intact, injection, line)


@inline
def _find_amounts(updates: Updates, flows: Floats) -> None:
    """What each removed line would carry of these flows of the intact grid, at its removal."""
    table = as_numbers(updates.lodf)
    for at in range(updates.size[0]):
        updates.amounts[at] = _carried(updates, at, table, 1, flows, updates.removed[at])


@inline
def _carried(updates: Updates, count: int, table: Any, width: int, flows: Any, at: int) -> Any:
    """Item `at` of the flows after `count` updates. An item is one line or `width` of them."""
    flow, stride = flows[at], updates.lodf.shape[1] // width
    for each in range(count):
        flow = multiply_add(updates.amounts[each], table[each * stride + at], flow)
    return flow


@inner
def _add_carried(
    updates: Updates, flows: Floats, scale: float, carried: Floats, factor: float, total: Floats
) -> None:
    """Set `carried` to `scale` times the updated flows, and add `factor` times that to `total`."""
    count, table, groups = updates.size[0], as_numbers(updates.lodf), len(total) // LANES
    wide_flows, wide_carried, wide_total = as_lanes(flows), as_lanes(carried), as_lanes(total)
    for group in range(groups):
        wide = scale * _carried(updates, count, as_lanes(updates.lodf), LANES, wide_flows, group)
        wide_carried[group], wide_total[group] = wide, wide_total[group] + factor * wide
    for line in range(LANES * groups, len(total)):
        carried[line] = scale * _carried(updates, count, table, 1, flows, line)
        total[line] += factor * carried[line]


@inline
def _sum_by_island(state: GridState, supply: Floats, demand: Floats, roots: Ints) -> int:
    """At the index of each island's root. List the roots, and return how many there are."""
    for bus in range(len(state.island)):
        supply[bus] = demand[bus] = 0.0
    last, last_supply, last_demand = state.island[-1], 0.0, 0.0  # as in `ramp_islands`
    roots[0], count = last, 1
    for bus in range(len(state.island)):
        if state.island[bus] == last:
            last_supply += state.supply[bus]
            last_demand += state.demand[bus]
        else:
            supply[state.island[bus]] += state.supply[bus]
            demand[state.island[bus]] += state.demand[bus]
            roots[count] = bus
            count += state.island[bus] == bus
    supply[last], demand[last] = last_supply, last_demand
    return count


@inline
def _has_dark_shifter(
    network: Network, shifters: Any, state: GridState, supply: Floats, demand: Floats
) -> bool:
    """A phase shift drives no flow in a de-energised island, which no update here accounts for."""
    if shifters is not None:
        for shifter in shifters:
            root = state.island[network.from_bus[shifter.line]]
            if state.tripped_at[shifter.line] == LIVE and not supply[root] * demand[root] > 0.0:
                return True
    return False
