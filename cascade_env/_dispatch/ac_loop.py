"""Successive linear programming, for a state with AC flows and programs with DC flows.

Each program adds a fixed flow: what the AC flows added to the DC flows at the last solution.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from cascade_env._dispatch.program import ProgramError
from cascade_env._kernels.dc.circuit import Circuit
from cascade_env._state import State
from cascade_env._support import Floats

HEADROOM = 1e-3  # of each limit, for the error that is left in the last linearisation
Solution = TypeVar("Solution")


def solutions_in_ac(
    attempt: Callable[[State, Floats, float], tuple[Solution, Any]],
    state: State,
    share: float,
    rounds: int,
    *,
    are_changes: bool,
) -> Iterator[tuple[Solution, Any]]:
    """Each round's solution and its trial, until the highest loading is just under `share`.

    `attempt` takes the state with the flows to assume, the fixed flow, and the share to aim at. It
    returns a program's solution and `try_in_ac` of it. A failure is raised only in the first round.
    The program's injections either `are_changes` of the state's, or take their place.
    """
    grid, live = state.grid, state.in_service
    circuit = Circuit(grid.from_bus[live], grid.to_bus[live], grid.reactance[live], grid.n_buses)

    def dc_flows(mw: Floats) -> Floats:
        flows = np.zeros(grid.n_lines)
        flows[live] = circuit.flows(mw - state.supply + state.demand if are_changes else mw)
        return flows

    own = 0.0 if are_changes else dc_flows(state.supply - state.demand)
    fixed, aim = state.flow - own, (1 - HEADROOM) * share
    for round_number in range(rounds):
        try:
            solution, trial = attempt(replace(state, flow=own + fixed), fixed, aim)
        except ProgramError:
            if not round_number:
                raise
            return
        yield solution, trial
        if 1 - 3 * HEADROOM < (np.abs(trial.flow[0]) / grid.limit).max() / share < 1:
            return
        fixed = trial.flow[0] - dc_flows(trial.supply[0] - trial.demand[0])
