"""The outage that starts an episode.

A line goes out of service. A generator, or an end of a DC line, takes its power from its bus's
supply or demand, and its capacity from the bus's `max_supply`. A bus loses all three. A load
takes its power from its bus's demand.
"""

import numpy as np
from numpy.typing import NDArray

from cascade_env._jit.decorators import inline, inner
from cascade_env._kernels.arrays import GridState
from cascade_env._kernels.rules.model import RuleState, set_other_demand
from cascade_env._support import Ints

NO_LINE = -1  # pads outages of different sizes
NO_EXTERNAL_GRID = NO_GENERATOR = -1
ROUNDING = 1e-9  # MW that a subtraction may leave where nothing is left
BUS_CHANGE = np.dtype(
    [
        ("bus", "i8"),
        ("supply", "f8"),  # MW taken away, like the next two
        ("demand", "f8"),
        ("max_supply", "f8"),
        ("customer_share", "f8"),  # the customers' load taken away, as a share of the demand
        ("external_grid", "i8"),  # the one that this disconnects, if any
        ("generator", "i8"),  # likewise
        ("is_whole_bus", "?"),
    ],
    align=True,
)
NO_CHANGES = np.zeros(0, BUS_CHANGE)


@inner
def apply_outage(
    effects: Ints, changes: NDArray[np.void], state: GridState, memory: RuleState
) -> None:
    """An effect is a line, or else the number of lines plus a row of `changes`. None may repeat."""
    lines = len(state.flow)
    for at in range(len(effects)):
        if effects[at] >= lines:
            _change_bus(effects, at, changes, state, memory)
        elif effects[at] != NO_LINE:
            state.tripped_at[effects[at]] = 0


@inline
def _change_bus(
    effects: Ints, at: int, changes: NDArray[np.void], state: GridState, memory: RuleState
) -> None:
    """Apply all the changes to the bus of effect `at` together, if that is the first of them."""
    lines = len(state.flow)
    bus = changes[effects[at] - lines]["bus"]
    supply, demand, capacity_lost, kept = state.supply[bus], state.demand[bus], 0.0, 1.0
    share_lost = 0.0
    for other in range(len(effects)):
        if effects[other] >= lines and changes[effects[other] - lines]["bus"] == bus:
            if other < at:
                return
            change = changes[effects[other] - lines]
            supply, demand = supply - change["supply"], demand - change["demand"]
            capacity_lost += change["max_supply"]
            share_lost += change["customer_share"]
            kept *= 1.0 - change["is_whole_bus"]
            if len(memory.is_connected) and change["external_grid"] != NO_EXTERNAL_GRID:
                memory.is_connected[change["external_grid"]] = 0.0
            if len(memory.is_running) and change["generator"] != NO_GENERATOR:
                memory.is_running[change["generator"]] = 0.0
    if len(memory.customer_share) and share_lost > 0.0:
        memory.customer_share[bus] = max(memory.customer_share[bus] - share_lost, 0.0)
    # A bus's generators offset each other, so the outage of one may turn the rest into a load.
    supply, demand = max(supply, 0.0) - min(demand, 0.0), max(demand, 0.0) - min(supply, 0.0)
    state.supply[bus] = kept * _unless_rounding(supply)
    set_other_demand(state, memory, bus, kept * _unless_rounding(demand))
    if len(memory.max_supply):
        most = _unless_rounding(memory.max_supply[bus] - capacity_lost)
        memory.max_supply[bus] = max(kept * most, state.supply[bus])


@inline
def _unless_rounding(mw: float) -> float:
    return mw if mw > ROUNDING else 0.0
