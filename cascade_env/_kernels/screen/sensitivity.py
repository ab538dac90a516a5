"""Sensitivities of the DC flows in one topology, from a single LDLᵀ factorisation.

With the multipliers m and pivots d of `elimination`, and each island's root as its slack, the
angles for an injection p follow from

    q[i] = p[i] + Σ_k m[k, i] q[k],    θ[k] = q[k] / d[k] + Σ_i m[k, i] θ[i].

One MW at a bus gives the power transfer distribution factors (PTDF) of that bus. One MW from one
end of a line to the other gives, once divided by the share that avoids that line, its line outage
distribution factors (LODF). Both are solved for LANES buses or lines at once.
"""

from typing import Any, NamedTuple

import numpy as np

from cascade_env._jit.decorators import inline, inner, kernel
from cascade_env._jit.simd import LANES, any_lane, as_lanes, zero_like
from cascade_env._kernels.arrays import LIVE, GridState, Network
from cascade_env._kernels.dc.elimination import ONE, Factors, assemble, factorise
from cascade_env._support import Floats, Ints

BRIDGE = 1e-6  # a line is taken to split its island if a smaller share of a transfer avoids it


class Topology(NamedTuple):
    """A state's lines in service, factorised. Its islands are numbered from 0."""

    factors: Factors  # `supply` and `demand` hold the total of each island, by its number
    susceptance: Floats  # (lines,) 0 for a line that is out
    island: Ints  # (buses,)
    line_island: Ints  # (lines,) that of the line's from end
    root: Ints  # (buses,) of each island


def new_topology(network: Network) -> Topology:
    lines, buses = len(network.limit), len(network.column_start) - 1
    by_bus = (np.zeros(buses) for _ in range(5))
    factors = Factors(np.zeros(len(network.entry_row) + 1), *by_bus)
    island, line_island, root = (np.zeros(size, np.uint32) for size in (buses, lines, buses))
    return Topology(factors, np.zeros(lines), island, line_island, root)


@inner
def factorise_topology(network: Network, state: GridState, topology: Topology) -> int:
    """Return the number of islands, or 0 if negative reactances cancel positive ones."""
    factors, islands = topology.factors, 0
    assemble(network, state, factors, 0.0)
    if factorise(network, factors, 0.0):
        return 0
    for bus in range(len(topology.island)):  # an island's number is at most its root
        if factors.inverse_pivot[bus] == 0.0:
            topology.island[bus], topology.root[islands] = islands, bus
            factors.supply[islands] = factors.supply[bus]
            factors.demand[islands] = factors.demand[bus]
            islands += 1
    for bus in range(len(topology.island) - 1, -1, -1):
        for entry in range(network.column_start[bus], network.column_start[bus + 1]):
            if factors.weight[entry] != 0.0:
                topology.island[bus] = topology.island[network.entry_row[entry]]
                break
    for line in range(len(network.limit)):
        live = state.tripped_at[line] == LIVE
        topology.susceptance[line] = network.susceptance[line] * live
        topology.line_island[line] = topology.island[network.from_bus[line]]
        if live & (topology.line_island[line] != topology.island[network.to_bus[line]]):
            return 0
    return islands


@inline
def solve_angles(network: Network, topology: Topology, angle: Any) -> None:
    """Turn the injections in `angle`, of floats or of lanes, into the angles that they cause."""
    weight, buses = topology.factors.weight, len(topology.island)
    for bus in range(buses):
        handed = angle[bus]
        if any_lane(handed != 0.0):
            each, stop = np.uint64(network.column_start[bus]), network.column_start[bus + 1]
            while each < stop:
                angle[network.entry_row[each]] += weight[each] * handed
                each += ONE
    later = np.uint64(buses)
    while later:
        later -= ONE
        total = angle[later] * topology.factors.inverse_pivot[later]
        entry = np.uint64(network.column_start[later])
        end = np.uint64(network.column_start[later + ONE])
        while entry < end:
            total += weight[entry] * angle[network.entry_row[entry]]
            entry += ONE
        angle[later] = total


@kernel
def factorise_and_solve(
    network: Network, state: GridState, topology: Topology, angle: Floats
) -> bool:
    """Both of the above, for Python. Return whether the factorisation succeeded."""
    if factorise_topology(network, state, topology) == 0:
        return False
    solve_angles(network, topology, angle)
    return True


@inline
def flow_of(network: Network, topology: Topology, angle: Any, line: int) -> Any:
    across = angle[network.from_bus[line]] - angle[network.to_bus[line]]
    return topology.susceptance[line] * across


@inner
def solve_transfers(
    network: Network, topology: Topology, sources: Ints, sinks: Ints, angles: Floats
) -> None:
    """In each lane of `angles`, the angles for 1 MW from a source bus to a sink.

    There may be fewer sources than lanes. With no sinks, each island's root takes the power.
    """
    wide = as_lanes(angles)
    for bus in range(len(topology.island)):
        wide[bus] = zero_like(wide[0])
    for lane in range(len(sources)):
        angles[LANES * sources[lane] + lane] += 1.0
    for lane in range(len(sinks)):
        angles[LANES * sinks[lane] + lane] -= 1.0
    solve_angles(network, topology, wide)


@inner
def avoiding_shares(
    network: Network, topology: Topology, inverse: Floats, diagonal: Floats, shares: Floats
) -> None:
    """For every line, the share of a transfer between its ends that takes other paths.

    That needs the inverse Z of the matrix only where the factor has an entry, which Takahashi's
    recursion gives:  Z[k, i] = Σ_j m[k, j] Z[j, i],  Z[k, k] = 1 / d[k] + Σ_i m[k, i] Z[k, i].
    """
    weight, pair = topology.factors.weight, len(network.update_index)
    for bus in range(len(topology.island) - 1, -1, -1):
        first, end = np.int64(network.column_start[bus]), np.int64(network.column_start[bus + 1])
        for entry in range(first, end):
            inverse[entry] = weight[entry] * diagonal[network.entry_row[entry]]
        for entry in range(end - 1, first - 1, -1):
            for other in range(end - 1, entry, -1):
                pair -= 1
                joining = inverse[network.update_index[pair]]
                inverse[entry] += weight[other] * joining
                inverse[other] += weight[entry] * joining
        diagonal[bus] = topology.factors.inverse_pivot[bus]
        for entry in range(first, end):
            diagonal[bus] += weight[entry] * inverse[entry]
    for line in range(len(shares)):
        start, stop = network.from_bus[line], network.to_bus[line]
        across = diagonal[start] + diagonal[stop] - 2.0 * inverse[network.line_entry[line]]
        shares[line] = 1.0 - topology.susceptance[line] * across * (start != stop)
