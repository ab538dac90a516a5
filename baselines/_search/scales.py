"""Plans as scales, the running products of their λ."""

import numpy as np

from baselines._search.tree_kernels import MARGIN
from cascade_env._engine import Cascade, Noise, play
from cascade_env._support import Floats

ROUNDING = 1e-12  # a λ this close to 1 comes from two ways of computing one critical point


def lambdas_of(scales: Floats) -> Floats:
    lambdas = scales / np.concatenate(([1.0], scales[:-1]))
    return np.where(lambdas > 1 - ROUNDING, 1.0, lambdas)


def mean_yield(cascade: Cascade, sample: Noise, scales: Floats) -> float:
    return float(play(cascade, lambdas_of(scales).reshape(-1, 1), sample).mean())


def safe_factor(loading: Floats, bound: float) -> float:
    """The largest λ after which no noise can trip a line."""
    return (1 - MARGIN) / max((1 + bound) * float(loading.max()), 1 - MARGIN)


def safe_scales(cascade: Cascade) -> Floats:
    loading = np.abs(cascade.origin.power.flow) / cascade.grid.limit
    return np.full(cascade.steps, safe_factor(loading, cascade.noise.bound))
