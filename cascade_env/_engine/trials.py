"""What an action, or other supplies and demands, would do to a state before any line trips."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._engine.cascade import Cascade
from cascade_env._engine.rows import one_state, unsolved_rows
from cascade_env._engine.stepper import Stepper
from cascade_env._grid import Grid, ac_of
from cascade_env._kernels.ac.flow import solve_ac
from cascade_env._kernels.ac.layout import new_ac_work
from cascade_env._kernels.ac_arrays import GROUP
from cascade_env._kernels.episode import ACT, SOLVE
from cascade_env._kernels.rules.control import Control
from cascade_env._noise import NoNoise
from cascade_env._state import State
from cascade_env._support import Floats


class Trials(NamedTuple):
    """A row for each trial, after rebalancing and any load shedding, in the grid's order."""

    flow: Floats  # MVA at each line's worse end, with the sign of its MW
    voltage: Floats
    supply: Floats
    demand: Floats
    shed: Floats  # (trials,) MW, for low voltage and collapse together


def try_in_ac(state: State, supply: ArrayLike, demand: ArrayLike) -> Trials:
    """`supply` and `demand` are MW by bus, or have a row for each trial."""
    cascade, ac = _cascade(state.grid), ac_of(state.grid).network
    supply, demand = np.broadcast_arrays(np.atleast_2d(supply), np.atleast_2d(demand))
    if not (np.isfinite(supply + demand).all() and min(supply.min(), demand.min()) >= 0):
        raise ValueError("a trial's supply and demand must be finite and at least 0")
    one = unsolved_rows(cascade, [replace(state, steps_left=1)])
    states, _, memory = one.take(np.zeros(len(supply), int)).batch
    states.supply[:], states.demand[:] = supply[:, cascade.order], demand[:, cascade.order]
    work, shed = new_ac_work(cascade.model.network, ac, len(supply)), np.zeros(len(supply))
    for rows in np.split(np.arange(len(shed)), range(GROUP, len(shed), GROUP)):
        totals = work.totals[: len(rows)]
        totals["row"] = rows
        solve_ac(cascade.model.network, ac, states, memory, len(rows), work)
        shed[rows] = totals["low_voltage"] + totals["collapse"]
    by_bus = (array[:, cascade.place] for array in (memory.voltage, states.supply, states.demand))
    return Trials._make((states.flow, *by_bus, shed))


@lru_cache(4)
def _cascade(grid: Grid) -> Cascade:
    return Cascade(grid, (), 2, NoNoise(), "none")


def given_up(
    cascade: Cascade, state: State, action: Floats, control: Control
) -> tuple[Floats, Floats]:
    """The MW of demand and of supply that an action takes from each bus, with rebalancing."""
    batch, stepper = unsolved_rows(cascade, [state]).batch, Stepper(cascade)
    stepper.run(batch, 1, SOLVE)
    stepper.run(batch, 1, ACT, None, control, np.array([action], float))
    grid_state, memory = one_state(batch, 0)
    cascade.rebalance(grid_state, memory)
    kept = batch.ledgers["scale"][0] * np.array([grid_state.demand, grid_state.supply])
    demand, supply = (np.array([state.demand, state.supply]) - kept[:, cascade.place]).clip(0)
    return demand, supply
