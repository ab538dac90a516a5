"""The paper's rule for trips. A line trips if

    (1 + ε) |flow| ≥ limit.

Trips aside, the paper's rules are linear in the *scale*, the product of the λ so far. So a
`GridState` holds the state at scale 1, and a step in which nothing trips leaves it alone. A line's
*critical point* is the least scale at which it trips: limit / ((1 + ε) |flow at scale 1|).

Under a rule that is not linear in λ, the action scales the state itself, and the scale stays 1.
"""

from typing import Any

import numpy as np

from cascade_env._jit.decorators import inline
from cascade_env._jit.intrinsics import count_trailing_zeros, to_bits
from cascade_env._jit.simd import LANES, as_bits, as_lanes
from cascade_env._kernels.arrays import LIVE, GridState, Network, Workspace
from cascade_env._kernels.dc.elimination import ONE
from cascade_env._kernels.noise import BOUND_TOLERANCE, TABLE, Draws, epsilon

LIMIT_TOLERANCE = 1e-12  # a flow that equals its limit trips, whichever way it was rounded
MANY = 0.04  # of the lines; with more at risk, it is quicker to try them all than to list those
WORD, LINE_BITS = 64, np.uint64(2**32 - 1)


@inline
def may_trip(flow: Any, limit: Any, draws: Draws, scale: float) -> Any:
    """False if no noise could trip the line, so that its ε need not be drawn. It takes lanes."""
    reach = scale * (1.0 + draws.noise.bound) * (1.0 + BOUND_TOLERANCE)
    return reach * abs(flow) >= limit


@inline
def critical_point(network: Network, state: GridState, draws: Draws, line: int) -> float:
    """The least scale at which the line trips."""
    noisy_flow = (1.0 + epsilon(draws, line)) * abs(state.flow[line])
    return (1.0 - LIMIT_TOLERANCE) * network.limit[line] / noisy_flow


@inline
def trips(network: Network, state: GridState, draws: Draws, scale: float, line: int) -> bool:
    """The one test for a trip. Searches that try many scales compare them with the same point."""
    return scale >= critical_point(network, state, draws, line)


@inline
def list_at_risk(
    network: Network, state: GridState, draws: Draws, scale: float, work: Workspace
) -> Any:
    """Put the lines that may trip into `work.lines`, and return how many there are."""
    return list_at_risk_or_warm(network, state, draws, scale, None, work)


@inline
def list_at_risk_or_warm(
    network: Network, state: GridState, draws: Draws, scale: float, heat: Any, work: Workspace
) -> Any:
    """The same, and unless `heat` is None, with the lines that have any."""
    flows, limits, groups = as_lanes(state.flow), as_lanes(network.limit), len(state.flow) // LANES
    count = np.uint64(0)
    for first in range(0, groups, WORD // LANES):
        bits = np.uint64(0)  # gathered without a branch, as few lines are at risk
        for group in range(first, min(first + WORD // LANES, groups)):
            found = as_bits(may_trip(flows[group], limits[group], draws, scale))
            if heat is not None:
                heats = as_lanes(heat)
                found |= as_bits(heats[group] > 0.0)
            bits |= found << np.uint64(LANES * (group - first))
        while bits:
            work.lines[count] = np.uint64(LANES * first) + count_trailing_zeros(bits)
            count, bits = count + ONE, bits & (bits - ONE)
    for line in range(LANES * groups, len(state.flow)):
        work.lines[count] = line
        is_listed = may_trip(state.flow[line], network.limit[line], draws, scale)
        if heat is not None:
            is_listed |= heat[line] > 0.0
        count += np.uint64(is_listed)
    return np.int64(count)


@inline
def trip_lines(
    network: Network, state: GridState, draws: Draws, scale: float, work: Workspace
) -> bool:
    """Mark the lines that trip, all at once. Return whether there were any."""
    if draws.noise.kind == TABLE and _many_may_trip(network, state, draws, scale):
        return _trip_in_one_pass(network, state, draws, scale)
    at_risk, uncertain = list_at_risk(network, state, draws, scale, work), np.uint64(0)
    least_reach = scale * (1.0 - draws.noise.bound - 2.0 * BOUND_TOLERANCE)
    for line in work.lines[:at_risk]:  # most trip whatever their ε, which then need not be drawn
        is_certain = least_reach * abs(state.flow[line]) >= network.limit[line]
        state.tripped_at[line], work.lines[uncertain] = draws.step, line
        uncertain += np.uint64(not is_certain)
    tripped = np.int64(uncertain) < at_risk
    for at in range(uncertain):
        is_out = trips(network, state, draws, scale, work.lines[at])
        state.tripped_at[work.lines[at]] = LIVE + is_out * (draws.step - LIVE)
        tripped |= is_out
    return tripped


@inline
def _many_may_trip(network: Network, state: GridState, draws: Draws, scale: float) -> bool:
    count = 0
    for line in range(len(state.flow)):
        count += may_trip(state.flow[line], network.limit[line], draws, scale)
    return count > MANY * len(state.flow)


@inline
def _trip_in_one_pass(network: Network, state: GridState, draws: Draws, scale: float) -> bool:
    """With no list and no branch, so that for a table of noise it compiles to SIMD code."""
    count = 0
    for line in range(len(state.flow)):
        is_out = may_trip(state.flow[line], network.limit[line], draws, scale)
        is_out &= trips(network, state, draws, scale, line)
        state.tripped_at[line] += np.int16(is_out) * np.int16(draws.step - LIVE)
        count += is_out
    return count > 0


@inline
def most_loaded(network: Network, state: GridState) -> tuple[int, float]:
    """The most loaded line, or one within a millionth of it, and its loading at scale 1."""
    # The line's index replaces the last bits of its loading, so that one maximum finds both.
    worst = np.uint64(0)
    for line in range(len(state.flow)):
        bits = to_bits(abs(state.flow[line]) / network.limit[line])
        worst = max(worst, bits & ~LINE_BITS | np.uint64(line))
    found = np.int64(worst & LINE_BITS)
    return int(found), abs(state.flow[found]) / network.limit[found]
