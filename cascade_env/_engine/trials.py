"""The AC flows that other supplies and demands would give in a state, with no line tripping."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._engine.cascade import Cascade
from cascade_env._grid import Grid, ac_of
from cascade_env._kernels.ac.flow import solve_ac
from cascade_env._kernels.ac.layout import new_ac_work
from cascade_env._kernels.ac_arrays import GROUP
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
    cascade.check_state(replace(state, steps_left=1))
    states, _, memory = cascade.new_batch(len(supply))
    states.tripped_at[:] = cascade.unsolved(state).tripped_at
    states.supply[:], states.demand[:] = supply[:, cascade.order], demand[:, cascade.order]
    memory.is_running[:] = cascade.running_generators(state)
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
