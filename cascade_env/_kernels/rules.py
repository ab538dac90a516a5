"""The rules of the cascade: control, trips and termination.

Trips aside, everything is linear in `scale`, the product of the λ so far. So a `Power` holds
the state at scale 1, and a step in which nothing trips leaves it alone. The timed relay and
ramping are not linear; they have files of their own.
"""

from typing import Any, NamedTuple

import numpy as np

from cascade_env._kernels.arrays import LIVE, Network, Power, Work
from cascade_env._kernels.bits import lowest_bit, to_bits
from cascade_env._kernels.elimination import ONE
from cascade_env._kernels.flow import settle
from cascade_env._kernels.jit import inline, inner, kernel
from cascade_env._kernels.lanes import LANES, as_bits, wide
from cascade_env._kernels.noise import BOUND_TOLERANCE, Draws, epsilon
from cascade_env._support import Floats, Ints

TERMINATIONS = ("noisy", "worst_case", "per_island", "none")
NOISY, WORST_CASE, PER_ISLAND, NO_TERMINATION = range(4)
LIMIT_TOLERANCE = 1e-12  # a flow that equals its limit trips, whichever way it was rounded
NOTHING = np.zeros(0)
WORD, LINE_BITS = 64, np.uint64(2**32 - 1)


class Relay(NamedTuple):
    trip_heat: float  # seconds
    step_seconds: float


class Ramps(NamedTuple):
    mw: Floats  # (buses,) how far each bus's supply may move after one trip
    grid_bus: Ints  # (buses,) each bus's position in the grid's own order, which breaks ties


class Model(NamedTuple):
    """A problem without its outage and noise.

    A rule that is off is None. Numba compiles no branch for it in a function that takes it as an
    argument.
    """

    network: Network
    horizon: int
    termination: int
    demand: float  # MW before the outage
    relay: Relay | None = None  # without, lines trip at once
    ramps: Ramps | None = None


class Memory(NamedTuple):
    """The state beyond a `Power`. Each array is empty where its rule is off."""

    heat: Floats = NOTHING  # (lines,) seconds
    tripped_seconds: Floats = NOTHING  # (lines,) when it tripped, if it has since the outage
    lost_before: Floats = NOTHING  # (lines,) the MW lost to islanding until then
    max_supply: Floats = NOTHING  # (buses,) MW; 0 once the bus has tripped for good


class Control(NamedTuple):
    """The buses that an action's factors apply to. Both are empty when the action is λ."""

    demands: Ints  # take the first factors
    supplies: Ints  # take the last, which may be the same ones


@inline
def may_trip(flow: Any, limit: Any, draws: Draws, scale: float) -> Any:
    """False if no noise could trip a line, which spares the draw. It also takes lanes."""
    reach = scale * (1.0 + draws.noise.bound) * (1.0 + BOUND_TOLERANCE)
    return reach * abs(flow) >= limit


@inline
def critical_point(network: Network, power: Power, draws: Draws, line: int) -> float:
    """The least scale at which the line trips."""
    noisy_flow = (1.0 + epsilon(draws, line)) * abs(power.flow[line])
    return (1.0 - LIMIT_TOLERANCE) * network.limit[line] / noisy_flow


@inline
def list_at_risk(network: Network, power: Power, draws: Draws, scale: float, work: Work) -> Any:
    """Put the lines that may trip into `work.lines`, and return how many there are."""
    flows, limits, groups = wide(power.flow), wide(network.limit), len(power.flow) // LANES
    count = np.uint64(0)
    for first in range(0, groups, WORD // LANES):
        bits = np.uint64(0)  # gathered without a branch, as few lines are at risk
        for group in range(first, min(first + WORD // LANES, groups)):
            found = as_bits(may_trip(flows[group], limits[group], draws, scale))
            bits |= found << np.uint64(LANES * (group - first))
        while bits:
            work.lines[count] = np.uint64(LANES * first) + lowest_bit(bits)
            count, bits = count + ONE, bits & (bits - ONE)
    for line in range(LANES * groups, len(power.flow)):
        work.lines[count] = line
        count += np.uint64(may_trip(power.flow[line], network.limit[line], draws, scale))
    return np.int64(count)


@inline
def trip_lines(network: Network, power: Power, draws: Draws, scale: float, work: Work) -> bool:
    """Mark the lines that trip, all at once. Return whether there were any."""
    tripped = False
    for at in range(list_at_risk(network, power, draws, scale, work)):
        trips = scale >= critical_point(network, power, draws, work.lines[at])
        power.tripped_at[work.lines[at]] = LIVE + trips * (draws.step - LIVE)
        tripped |= trips
    return tripped


@inline
def shed_buses(control: Control, power: Power, factors: Floats) -> tuple[float, bool]:
    """Split factors into λ, their largest, and the rest, which is applied to `power`.

    Return λ and whether there was any rest. Equal factors are thus exactly one λ.
    """
    largest, uneven = 0.0, False
    for factor in factors:
        largest = max(largest, factor)
    for factor in factors:
        uneven |= factor < largest
    if uneven:
        for at, bus in enumerate(control.demands):
            power.demand[bus] *= factors[at] / largest
        for at, bus in enumerate(control.supplies):
            power.supply[bus] *= factors[len(factors) - len(control.supplies) + at] / largest
    return largest, uneven


@kernel
def apply_factors(
    network: Network, control: Control, power: Power, factors: Floats, work: Work
) -> float:
    """An action alone, with no step after it. Return its λ."""
    factor = shed_buses(control, power, factors)[0]
    settle(network, power, work)
    return factor


@inner
def terminate(
    model: Model, power: Power, draws: Draws, scale: float, served: float, work: Work
) -> tuple[float, float]:
    """Divide demand by ψ. Return the new `scale`, and the MW `served` at scale 1."""
    network, bound = model.network, draws.noise.bound
    if model.termination == NO_TERMINATION:
        return scale, served
    if model.termination == PER_ISLAND:
        return scale, _terminate_islands(network, power, scale * (1.0 + bound), work)
    noisy = model.termination == NOISY
    worst = (1.0 - bound) / scale if noisy else 1.0 / scale  # up to here, ψ is 1
    harmless = worst
    reach = (1.0 + bound) * (1.0 + BOUND_TOLERANCE)
    for line in range(len(power.flow)):
        flow, limit = abs(power.flow[line]), network.limit[line]
        if reach * flow > worst * limit:
            worst = max(worst, (1.0 + (epsilon(draws, line) if noisy else bound)) * flow / limit)
    if worst == harmless:
        return scale, served
    return min(scale, (1.0 - bound if noisy else 1.0) / worst), served


@inline
def most_loaded(network: Network, power: Power) -> tuple[int, float]:
    """That line, or one within a millionth of it, and its loading at scale 1."""
    # The last bits of a loading give way to its line, so one maximum finds both.
    worst = np.uint64(0)
    for line in range(len(power.flow)):
        bits = to_bits(abs(power.flow[line]) / network.limit[line])
        worst = max(worst, bits & ~LINE_BITS | np.uint64(line))
    found = np.int64(worst & LINE_BITS)
    return int(found), abs(power.flow[found]) / network.limit[found]


@inline
def scale_left(model: Model, draws: Draws, line: int, loading: float) -> float:
    """A scale that `terminate` cannot leave more than, given the loading of any one line."""
    bound, room = draws.noise.bound, (1.0 + LIMIT_TOLERANCE) / loading
    if model.termination == NOISY:
        return room * (1.0 - bound) / (1.0 + epsilon(draws, line))
    return room / (1.0 + bound) if model.termination == WORST_CASE else np.inf


@inline
def _terminate_islands(network: Network, power: Power, stress: float, work: Work) -> float:
    psi = work.numbers[0, : len(power.island)]  # by the island's root
    for bus in range(len(psi)):
        psi[bus] = 1.0
    for line in range(len(power.flow)):
        root = power.island[network.from_bus[line]]
        psi[root] = max(psi[root], stress * abs(power.flow[line]) / network.limit[line])
    for line in range(len(power.flow)):
        power.flow[line] /= psi[power.island[network.from_bus[line]]]
    served = 0.0
    for bus in range(len(psi) - 1, -1, -1):
        power.supply[bus] /= psi[power.island[bus]]
        power.demand[bus] /= psi[power.island[bus]]
        served += power.demand[bus]
    return served
