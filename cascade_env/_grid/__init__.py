"""The grid: its arrays, its equipment, and the names that users know them by."""

from cascade_env._grid.element_names import GridWarning
from cascade_env._grid.grid import (
    MAX_BUSES,
    MAX_LINES,
    Grid,
    ac_of,
    check_size,
    elements_of,
    names_of,
    provenance_of,
    with_provenance,
)

__all__ = [
    "MAX_BUSES",
    "MAX_LINES",
    "Grid",
    "GridWarning",
    "ac_of",
    "check_size",
    "elements_of",
    "names_of",
    "provenance_of",
    "with_provenance",
]
