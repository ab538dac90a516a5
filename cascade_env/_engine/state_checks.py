"""Checking states, which users may have made or mixed up, before a kernel sees them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cascade_env._engine.fingerprint import describe_grid, require_same_grid
from cascade_env._grid import Grid
from cascade_env._rules import STATE_FIELDS
from cascade_env._state import State

# What each array of a `State` has an item for.
ARRAYS = (
    dict.fromkeys(("flow", "tripped_at", "opened"), "line")
    | dict.fromkeys(("supply", "demand", "island"), "bus")
    | {field.name: field.per for field in STATE_FIELDS}
)


def check_state(state: State, grid: Grid | None = None) -> None:
    """Raise unless its arrays fit its grid, and that is the one given."""
    stacked_arrays([state], grid)


def stacked_arrays(states: Sequence[State], grid: Grid | None) -> dict[str, Any]:
    """The checked arrays of at least one state, by name and with a row for each state."""
    for state in states:
        if not isinstance(state, State):
            raise TypeError(
                f"this takes a State, such as env.unwrapped.state, not {type(state).__name__}"
            )
    grid = grid or states[0].grid
    for other in {state.grid for state in states} - {grid}:
        require_same_grid("this", describe_grid(grid), describe_grid(other))
    stacked = {}
    for name, per in ARRAYS.items():
        shape = (grid.n_lines if per == "line" else grid.n_buses,)
        rows = [getattr(state, name) for state in states]
        if not all(isinstance(row, np.ndarray) and row.shape == shape for row in rows):
            raise ValueError(f"the state's {name} must be an array of shape {shape}")
        values = stacked[name] = np.array(rows)
        least = -np.inf if name in ("flow", "tripped_at") else 0
        if not (least <= values.min() and np.isfinite(values.sum())):
            raise ValueError(f"the state's {name} holds a negative or endless value, or NaN")
    return stacked
