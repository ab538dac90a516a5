"""What the kernels know of a problem, and what its optional rules add to a state."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._jit.decorators import inline
from cascade_env._kernels.ac_arrays import AcNetwork
from cascade_env._kernels.arrays import Adjacency, GridState, Network
from cascade_env._support import Floats, Ints

NOTHING, NO_BUSES = np.zeros(0), np.zeros(0, np.uint32)
# Seconds within which lines trip as one, as lines in series do. AC flows have fewer exact digits.
TOGETHER, TOGETHER_IN_AC = 1e-9, 1e-6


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
    is_linear: bool = True  # these two are traits of the rules that are on
    flows_scale: bool = True


class RuleState(NamedTuple):
    """What the optional rules add to a `GridState`. Empty where a rule is off.

    The rules in `cascade_env._rules` declare which of these are theirs, and how they start.
    """

    heat: Floats = NOTHING  # (lines,) seconds
    tripped_seconds: Floats = NOTHING  # (lines,) when it tripped, if it has since the outage
    lost_before: Floats = NOTHING  # (lines,) the MW lost to islanding until then
    max_supply: Floats = NOTHING  # (buses,) MW; 0 once the bus has tripped for good
    is_connected: Floats = NOTHING  # (external grids,) 1, or 0 after its outage
    customer_share: Floats = NOTHING  # (buses,) of the demand, where only customers' load counts
    voltage: Floats = NOTHING  # (buses,) per unit, with AC flows; 0 at a dark bus
    is_running: Floats = NOTHING  # (generators,) with AC flows: 1, or 0 once it is out
    shedding: Floats = NOTHING  # with AC flows, a record of what was done for voltage; see COUNTS


@inline
def set_other_demand(state: GridState, memory: RuleState, bus: int, demand: float) -> None:
    """Change a bus's demand by a part that is no customer's load."""
    if len(memory.customer_share) and demand > 0.0:
        customers = memory.customer_share[bus] * state.demand[bus]
        memory.customer_share[bus] = min(customers / demand, 1.0)
    state.demand[bus] = demand
