"""The flows that phase shifts drive round a grid's loops, which no shedding reduces.

After the action λ, a line carries `loop + λ (flow - loop)`. So shedding may even raise its flow.
"""

import numpy as np

from baselines._search.margins import MARGIN
from baselines._search.scales import safe_factor
from cascade_env import State
from cascade_env._engine import Circuit
from cascade_env._support import Floats


def loop_flows(state: State) -> Floats:
    """For each line, the MW of its flow that phase shifts drive. An unserved island has none."""
    grid, live, loop = state.grid, state.in_service, np.zeros(state.grid.n_lines)
    is_served = np.bincount(state.island, state.demand) > 0
    shift = (grid.phase_shift * is_served[state.island[grid.from_bus]])[live]
    if shift.any():
        lines = grid.from_bus[live], grid.to_bus[live], grid.reactance[live]
        loop[live] = Circuit(*lines, grid.n_buses).loop_flows(shift)
    return loop


def highest_factor(flow: Floats, loop: Floats, allowed: Floats) -> float:
    """The highest λ up to 1 after which no flow is above what is `allowed`, or 0 if there is none.

    At λ = 0 nothing is served, and so even the loop flows stop.
    """
    driven = flow - loop
    along = np.where(driven < 0, -loop, loop)  # positive where the two add up
    with np.errstate(divide="ignore", invalid="ignore"):
        highest = np.nanmin((allowed - along) / np.abs(driven), initial=1.0)
        lowest = np.nanmax((-allowed - along) / np.abs(driven), initial=0.0)
    return float(highest) if lowest <= highest else 0.0


def safe_lambda(state: State, bound: float) -> float:
    """The highest λ after which no noise up to `bound` can trip a line."""
    factor = safe_factor(state.loading, bound)
    if factor == 1 or not (loop := loop_flows(state)).any():
        return factor
    return highest_factor(state.flow, loop, (1 - MARGIN) * state.grid.limit / (1 + bound))
