"""Checking states, which users may have made or mixed up, before a kernel sees them."""

from collections.abc import Sequence

import numpy as np

from cascade_env._engine.fingerprint import describe_grid, require_same_grid
from cascade_env._grid import Grid
from cascade_env._state import State


def check_state(state: State, grid: Grid | None = None) -> None:
    """Raise unless its arrays fit its grid, and that is the one given."""
    if not isinstance(state, State):
        raise TypeError(
            f"this takes a State, such as env.unwrapped.state, not {type(state).__name__}"
        )
    if grid is not None and state.grid is not grid:
        require_same_grid("this", describe_grid(grid), describe_grid(state.grid))
    sizes = dict.fromkeys(("flow", "tripped_at", "heat", "opened"), state.grid.n_lines)
    sizes |= dict.fromkeys(("supply", "demand", "island", "max_supply"), state.grid.n_buses)
    for name, size in sizes.items():
        values = getattr(state, name)
        if not (isinstance(values, np.ndarray) and values.shape == (size,)):
            raise ValueError(f"the state's {name} must be an array of shape ({size},)")
        least = -np.inf if name in ("flow", "tripped_at") else 0
        if not (least <= values.min() and np.isfinite(values.sum())):
            raise ValueError(f"the state's {name} holds a negative or endless value, or NaN")


def check_in_step(states: Sequence[State], episodes: int) -> None:
    if len(states) not in (1, episodes) or len({state.steps_left for state in states}) > 1:
        raise ValueError(
            f"{episodes} env(s) need one state, or one each with the same number of steps left"
        )
