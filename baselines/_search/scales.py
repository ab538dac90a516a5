"""Plans as scales, the running products of their λ."""

import numpy as np

from cascade_env._engine import Cascade, Trait, rulebook
from cascade_env._support import Floats

ROUNDING = 1e-12  # a λ this close to 1 comes from two ways of computing one critical point


def lambdas_of(scales: Floats) -> Floats:
    """The λ that lead to these scales. The steps are the first axis."""
    lambdas = scales / np.concatenate((np.ones_like(scales[:1]), scales[:-1]))
    return np.where(lambdas > 1 - ROUNDING, 1.0, lambdas)


def safe_factor(loading: Floats, bound: float) -> float:
    """The largest λ after which no noise can trip a line."""
    return float(rulebook.sparing_lambda((1 + bound) * float(loading.max())))


def safe_scales(cascade: Cascade) -> Floats:
    """The plan that sheds once, just enough that no noise can trip a line."""
    loading = np.abs(cascade.origin.grid_state.flow) / cascade.grid.limit
    return np.full(cascade.steps, safe_factor(loading, cascade.noise.bound))


def trivial_bound(cascade: Cascade) -> float:
    """The share of the demand that is served at the start. No yield can exceed it."""
    return cascade.origin.served / cascade.model.demand


def require_linear(what: str, cascade: Cascade) -> None:
    cascade.require(Trait.LINEAR, what, "solve_saa still finds a good plan")
