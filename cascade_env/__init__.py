"""Gymnasium environments for the control of cascading power grid failures."""

from cascade_env._drawing.network import draw
from cascade_env._envs import register_envs as _register_envs
from cascade_env._grid import Grid
from cascade_env._kernels.flow import PowerFlowError
from cascade_env._noise import (
    NoiseModel,
    NoNoise,
    TruncatedNormalNoise,
    TwoPointNoise,
    UniformNoise,
)
from cascade_env._outages import rank_outages, split_outages
from cascade_env._problem import Problem, simulate
from cascade_env._readers import GridWarning, builtin_cases, load_grid, to_networkx
from cascade_env._state import State

__all__ = [
    "Grid",
    "GridWarning",
    "NoNoise",
    "NoiseModel",
    "PowerFlowError",
    "Problem",
    "State",
    "TruncatedNormalNoise",
    "TwoPointNoise",
    "UniformNoise",
    "builtin_cases",
    "draw",
    "load_grid",
    "rank_outages",
    "simulate",
    "split_outages",
    "to_networkx",
]

_register_envs()
