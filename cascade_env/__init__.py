"""Gymnasium environments for the control of cascading power grid failures."""

from cascade_env import _old_pickles, _support  # noqa: F401
from cascade_env._drawing.animation import save_gif
from cascade_env._drawing.network import draw
from cascade_env._drawing.text import describe_state
from cascade_env._drawing.values import draw_grid
from cascade_env._engine.events import Events
from cascade_env._engine.operator import OperatorActions
from cascade_env._engine.states import States
from cascade_env._envs import register_envs as _register_envs
from cascade_env._envs.critical_points import CriticalPoints, VectorCriticalPoints
from cascade_env._grid import Grid, GridWarning
from cascade_env._kernels.dc.flow import PowerFlowError
from cascade_env._loading import load_grid
from cascade_env._noise import (
    NoiseModel,
    NoNoise,
    TruncatedNormalNoise,
    TwoPointNoise,
    UniformNoise,
)
from cascade_env._outages import RankedOutage, rank_outages, split_outages
from cascade_env._problem import Problem, simulate
from cascade_env._readers.graph import to_networkx
from cascade_env._readers.lists.outage_list import read_outages
from cascade_env._readers.lists.rate_list import read_failure_rates
from cascade_env._readers.sources import builtin_cases, list_snapshots
from cascade_env._rules import Ramping, TimedRelay
from cascade_env._simulator import Simulator
from cascade_env._state import State
from cascade_env._trace import trace

__all__ = [
    "CriticalPoints",
    "Events",
    "Grid",
    "GridWarning",
    "NoNoise",
    "NoiseModel",
    "OperatorActions",
    "PowerFlowError",
    "Problem",
    "Ramping",
    "RankedOutage",
    "Simulator",
    "State",
    "States",
    "TimedRelay",
    "TruncatedNormalNoise",
    "TwoPointNoise",
    "UniformNoise",
    "VectorCriticalPoints",
    "builtin_cases",
    "describe_state",
    "draw",
    "draw_grid",
    "list_snapshots",
    "load_grid",
    "rank_outages",
    "read_failure_rates",
    "read_outages",
    "save_gif",
    "simulate",
    "split_outages",
    "to_networkx",
    "trace",
]

_register_envs()
_support.publish(__name__, __all__)
