"""The paper's rules for one step: the controller's action, and the trips.

The action multiplies every supply, demand and flow by λ. Then a line trips if

    (1 + ε) |flow| ≥ limit.

Trips aside, all of this is linear in the *scale*, the product of the λ so far. So a `GridState`
holds the state at scale 1, and a step in which nothing trips leaves it alone. A line's *critical
point* is the least scale at which it trips: limit / ((1 + ε) |flow at scale 1|).

The timed relay, ramping, phase shifts and AC flows are not linear in λ. With any of them, the
action scales the state itself.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._jit.decorators import inline, inner, kernel
from cascade_env._jit.intrinsics import count_trailing_zeros, to_bits
from cascade_env._jit.simd import LANES, as_bits, as_lanes
from cascade_env._kernels.ac_arrays import AcNetwork
from cascade_env._kernels.arrays import LIVE, Adjacency, GridState, Network, Workspace
from cascade_env._kernels.dc.elimination import ONE
from cascade_env._kernels.noise import BOUND_TOLERANCE, TABLE, Draws, epsilon
from cascade_env._support import Floats, Ints

LIMIT_TOLERANCE = 1e-12  # a flow that equals its limit trips, whichever way it was rounded
NOTHING, NO_BUSES = np.zeros(0), np.zeros(0, np.uint32)
# Seconds within which lines trip as one, as lines in series do. AC flows have fewer exact digits.
TOGETHER, TOGETHER_IN_AC = 1e-9, 1e-6
MANY = 0.04  # of the lines; with more at risk, it is quicker to try them all than to list those
WORD, LINE_BITS = 64, np.uint64(2**32 - 1)


class Relay(NamedTuple):
    trip_heat: float  # seconds
    step_seconds: float
    together: float = TOGETHER


# An external grid, with the limits and the other powers of its bus, in MW.
EXTERNAL = np.dtype(
    [
        ("bus", "i8"),
        ("least", "f8"),  # of the net output of the bus's generators; negative for an export
        ("most", "f8"),
        ("other_supply", "f8"),  # not from generators
        ("other_demand", "f8"),
    ]
)


class Ramps(NamedTuple):
    """After one trip, a bus's supply may move by max(least, share * max_supply) MW."""

    share: float
    least: float
    grid_bus: Ints  # (buses,) each bus's position in the grid's own order, which breaks ties
    external_grids: NDArray[np.void]  # of EXTERNAL
    adjacency: Adjacency
    generator_bus: Ints = NO_BUSES  # (generators,) for AC flows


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
    ac: AcNetwork | None = None  # without, the flows are DC


class RuleState(NamedTuple):
    """What the optional rules add to a `GridState`. Empty where a rule is off."""

    heat: Floats = NOTHING  # (lines,) seconds
    tripped_seconds: Floats = NOTHING  # (lines,) when it tripped, if it has since the outage
    lost_before: Floats = NOTHING  # (lines,) the MW lost to islanding until then
    max_supply: Floats = NOTHING  # (buses,) MW; 0 once the bus has tripped for good
    is_connected: Floats = NOTHING  # (external grids,) 1, or 0 after its outage
    customer_share: Floats = NOTHING  # (buses,) of the demand, where only customers' load counts
    voltage: Floats = NOTHING  # (buses,) per unit, with AC flows; 0 at a dark bus
    is_running: Floats = NOTHING  # (generators,) with AC flows: 1, or 0 once it is out


@inline
def memory_at(memories: RuleState, at: int) -> RuleState:
    """A view of one episode's part of a batch."""
    heat, seconds, lost, most, connected, share, voltage, running = memories
    return RuleState(
        heat[at],
        seconds[at],
        lost[at],
        most[at],
        connected[at],
        share[at],
        voltage[at],
        running[at],
    )


@inline
def copy_rule_state(source: RuleState, target: RuleState) -> None:
    """All but the record of past trips."""
    _copy(source.heat, target.heat)
    _copy(source.max_supply, target.max_supply)
    _copy(source.is_connected, target.is_connected)
    _copy(source.customer_share, target.customer_share)
    _copy(source.voltage, target.voltage)
    _copy(source.is_running, target.is_running)


@inner
def _copy(source: Floats, target: Floats) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@inline
def set_other_demand(state: GridState, memory: RuleState, bus: int, demand: float) -> None:
    """Change a bus's demand by a part that is no customer's load."""
    if len(memory.customer_share) and demand > 0.0:
        customers = memory.customer_share[bus] * state.demand[bus]
        memory.customer_share[bus] = min(customers / demand, 1.0)
    state.demand[bus] = demand


ACTION_KINDS = ("lambda", "loads", "dispatch", "buses", "operator")
LAMBDA, LOADS, DISPATCH, BUSES, OPERATOR = range(5)


class Control(NamedTuple):
    """The kind of an action, and the buses that it applies to.

    The action is one λ for LAMBDA, and a factor for each of `demands` for LOADS. DISPATCH adds one
    for each of `supplies`. With BUSES, one factor applies to a bus's demand and to its supply. With
    OPERATOR, the action is a single number that picks one thing to do.
    """

    demands: Ints
    supplies: Ints
    kind: int = LAMBDA

    @property
    def width(self) -> int:
        """How many numbers an action has."""
        if self.kind in (LAMBDA, OPERATOR):
            return 1
        return len(self.demands) + len(self.supplies) * (self.kind == DISPATCH)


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
        trips = scale >= critical_point(network, state, draws, work.lines[at])
        state.tripped_at[work.lines[at]] = LIVE + trips * (draws.step - LIVE)
        tripped |= trips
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
        trips = may_trip(state.flow[line], network.limit[line], draws, scale)
        trips &= scale >= critical_point(network, state, draws, line)
        state.tripped_at[line] += np.int16(trips) * np.int16(draws.step - LIVE)
        count += trips
    return count > 0


@inline
def shed_buses(control: Control, state: GridState, factors: Floats) -> tuple[float, bool]:
    """Take the largest factor as λ, and apply each factor over λ to its bus of `state`.

    Return λ and whether `state` changed. So equal factors act exactly as one λ does.
    """
    largest, uneven = 0.0, False
    for factor in factors:
        largest = max(largest, factor)
    for factor in factors:
        uneven |= factor < largest
    if uneven:
        for at, bus in enumerate(control.demands):
            state.demand[bus] *= factors[at] / largest
        for at, bus in enumerate(control.supplies):
            state.supply[bus] *= factors[len(factors) - len(control.supplies) + at] / largest
    return largest, uneven


@kernel
def apply_action(control: Control, state: GridState, factors: Floats) -> float:
    """An action alone, with nothing solved after it. Return its λ."""
    return shed_buses(control, state, factors)[0]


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
