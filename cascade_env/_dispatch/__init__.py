"""The linear programs of flows. The names here are an internal API for `baselines`."""

from cascade_env._dispatch.ac_loop import solutions_in_ac
from cascade_env._dispatch.injections import Injections, cheapest_injections
from cascade_env._dispatch.program import InfeasibleError, ProgramError

__all__ = [
    "InfeasibleError",
    "Injections",
    "ProgramError",
    "cheapest_injections",
    "solutions_in_ac",
]
