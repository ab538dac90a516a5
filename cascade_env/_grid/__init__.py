"""The grid: buses, lines, and the names that users know them by."""

from cascade_env._grid.grid import (
    DC_POWER_NOTE,
    MAX_BUSES,
    MAX_LINES,
    Grid,
    check_size,
    has_dc_power,
)

__all__ = ["DC_POWER_NOTE", "MAX_BUSES", "MAX_LINES", "Grid", "check_size", "has_dc_power"]
