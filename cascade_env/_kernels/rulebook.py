"""The rules one at a time, for searches.

Compiled searches call the rules themselves. The kernels below serve searches written in Python, on
the noise's first realization.
"""

import numpy as np

from cascade_env._kernels.arrays import Power, Work, copy_power, row
from cascade_env._kernels.bits import from_bits, prefetch, publish, published, take_ticket, to_bits
from cascade_env._kernels.expectation import mean_noisy_scale
from cascade_env._kernels.flow import choose, settle, settle_some, settled
from cascade_env._kernels.jit import kernel
from cascade_env._kernels.lanes import LANES, where
from cascade_env._kernels.noise import Draws, Noise, mix
from cascade_env._kernels.rules import (
    NOISY,
    PER_ISLAND,
    Model,
    critical_point,
    list_at_risk,
    most_loaded,
    scale_left,
    terminate,
    trip_lines,
)
from cascade_env._kernels.sorting import sort_points
from cascade_env._support import Floats

__all__ = [
    "LANES",
    "NOISY",
    "PER_ISLAND",
    "choose",
    "copy_power",
    "critical_point",
    "critical_points",
    "final_served",
    "from_bits",
    "list_at_risk",
    "mean_noisy_scale",
    "mix",
    "most_loaded",
    "prefetch",
    "publish",
    "published",
    "row",
    "scale_left",
    "settle",
    "settle_some",
    "settled",
    "sort_points",
    "take_ticket",
    "terminate",
    "to_bits",
    "trip",
    "where",
]


@kernel
def critical_points(model: Model, noise: Noise, power: Power, step: int, points: Floats) -> None:
    draws = Draws(noise, 0, np.uint64(0), step)
    for line in range(len(points)):
        points[line] = critical_point(model.network, power, draws, line)


@kernel
def trip(model: Model, noise: Noise, power: Power, step: int, scale: float, work: Work) -> bool:
    return trip_lines(model.network, power, Draws(noise, 0, np.uint64(0), step), scale, work)


@kernel
def final_served(model: Model, noise: Noise, power: Power, scale: float, work: Work) -> float:
    """The MW served after termination."""
    served = 0.0
    for demand in power.demand:
        served += demand
    draws = Draws(noise, 0, np.uint64(0), model.horizon)
    scale, served = terminate(model, power, draws, scale, served, work)
    return scale * served
