"""Gymnasium environments for the control of cascading power grid failures."""

from cascade_env._grid import Grid
from cascade_env._kernels.flow import PowerFlowError
from cascade_env._readers import load_grid

__all__ = ["Grid", "PowerFlowError", "load_grid"]
