"""The rules one at a time, for the searches and screens in `baselines` and `agents`.

Compiled searches call the imported functions and `expected_served`. The three kernels at the end
serve searches written in Python, and use the first realization in the noise's table.
"""

import numpy as np

from cascade_env._jit.decorators import inline, kernel
from cascade_env._jit.simd import LANES, as_lanes, lane_max, lane_sum, where
from cascade_env._jit.tuples import copy_arrays
from cascade_env._kernels.arrays import LIVE, GridState, Workspace, copy_state, state_at
from cascade_env._kernels.dc.flow import (
    prefetch_state,
    rebalance_and_solve,
    select_row,
    selected_totals,
    solve_selected,
)
from cascade_env._kernels.islands import split_island
from cascade_env._kernels.noise import Draws, Noise, splitmix64
from cascade_env._kernels.rules.candidates import MARGIN, just_under, sort_points, sparing_lambda
from cascade_env._kernels.rules.model import Model, RuleState
from cascade_env._kernels.rules.operator import (
    CUT_DEMAND,
    CUT_SUPPLY,
    CUTS,
    DO_NOTHING,
    OPEN_LINE,
    action_masks,
    action_table,
    cut_action,
    opening_action,
    operate,
)
from cascade_env._kernels.rules.outcomes import (
    HIGHEST,
    LOWEST,
    MOST_BITS,
    count_outcomes,
    probability_of,
    trips_in,
)
from cascade_env._kernels.rules.ramping import ramp_islands
from cascade_env._kernels.rules.relays import wait_for_trip
from cascade_env._kernels.rules.termination import (
    NOISY,
    PER_ISLAND,
    final_scale_bound,
    mean_noisy_scale,
    terminate,
)
from cascade_env._kernels.rules.trips import critical_point, list_at_risk, most_loaded, trip_lines
from cascade_env._support import Floats

__all__ = [
    "CUTS",
    "CUT_DEMAND",
    "CUT_SUPPLY",
    "DO_NOTHING",
    "HIGHEST",
    "LANES",
    "LIVE",
    "LOWEST",
    "MARGIN",
    "MOST_BITS",
    "NOISY",
    "OPEN_LINE",
    "PER_ISLAND",
    "RuleState",
    "action_masks",
    "action_table",
    "as_lanes",
    "copy_arrays",
    "copy_state",
    "count_outcomes",
    "critical_point",
    "critical_points",
    "cut_action",
    "expected_served",
    "final_scale_bound",
    "final_served",
    "just_under",
    "lane_max",
    "lane_sum",
    "list_at_risk",
    "most_loaded",
    "opening_action",
    "operate",
    "prefetch_state",
    "probability_of",
    "ramp_islands",
    "rebalance_and_solve",
    "select_row",
    "selected_totals",
    "solve_selected",
    "sort_points",
    "sparing_lambda",
    "split_island",
    "splitmix64",
    "state_at",
    "terminate",
    "trip",
    "trip_lines",
    "trips_in",
    "wait_for_trip",
    "where",
]


@inline
def expected_served(
    model: Model,
    state: GridState,
    draws: Draws,
    chance: float,
    scale: float,
    served: float,
    unit: float,
    work: Workspace,
) -> tuple[float, float]:
    """The expected demand served after termination, and the highest scale that it can leave.

    `served` is the demand at scale 1. It and the result count in units of `unit` MW. Only the
    "noisy" termination is random, and its ε is taken to be the bound with probability `chance`,
    and otherwise 0. The state may be overwritten.
    """
    if model.termination == NOISY:
        mean, highest = mean_noisy_scale(model, state, draws.noise.bound, chance, scale, work)
        return mean * served, highest
    scale, megawatts = terminate(model, state, draws, scale, served * unit, work)
    return scale * megawatts / unit, scale


@kernel
def critical_points(
    model: Model, noise: Noise, state: GridState, step: int, points: Floats
) -> None:
    draws = Draws(noise, 0, np.uint64(0), step)
    for line in range(len(points)):
        points[line] = critical_point(model.network, state, draws, line)


@kernel
def trip(
    model: Model, noise: Noise, state: GridState, step: int, scale: float, work: Workspace
) -> bool:
    return trip_lines(model.network, state, Draws(noise, 0, np.uint64(0), step), scale, work)


@kernel
def final_served(
    model: Model, noise: Noise, state: GridState, scale: float, work: Workspace
) -> float:
    """The MW served after termination."""
    served = 0.0
    for demand in state.demand:
        served += demand
    draws = Draws(noise, 0, np.uint64(0), model.horizon)
    scale, served = terminate(model, state, draws, scale, served, work)
    return scale * served
