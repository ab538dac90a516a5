"""Loading grids from names, files and other libraries' objects."""

import warnings
from typing import Any

import numpy as np

from cascade_env._grid import Grid, has_dc_power
from cascade_env._readers.building.build import build_grid, with_margin
from cascade_env._readers.common.case import GridWarning
from cascade_env._readers.graph import to_networkx
from cascade_env._readers.sources import builtin_cases, read_source

__all__ = ["GridWarning", "builtin_cases", "load_grid", "to_networkx"]


def load_grid(
    source: Any,
    limits: str = "auto",
    dispatch: str = "auto",
    *,
    dc_lines: str = "fixed",
    snapshot: Any = None,
) -> Grid:
    """Load a grid. Its `notes` say what was decided and what was left out.

    Args:
        source: A case name (`"case118"`, `"matpower:case118"`); the path of a MATPOWER, PSS/E,
            pandapower, PyPSA, CGMES, UCTE or XIIDM file or folder, or `"cases.mat:winter"` for one
            of several cases in a file; CSV tables, as their paths, their folder or one of them; a
            PYPOWER dict, a network of pandapower, PyPSA or pypowsybl, a networkx graph or a
            `Grid`. A `Grid` comes back unchanged unless `limits` is `"margin"`.
        limits: `"rated"` for the source's ratings, `"margin"` for 1.2 times each line's base flow
            plus 1 MW, or `"auto"` for the ratings unless no line has one.
        dispatch: `"file"` for the source's generator outputs, or `"auto"` to redispatch within
            the generators' limits if those outputs overload a line.
        dc_lines: `"fixed"` for each DC line's set power as demand at one end and supply at the
            other, or `"ignore"` to leave that power out.
        snapshot: Which of a PyPSA network's snapshots, by its label or else its position. By
            default the first.

    Raises:
        ValueError: The source cannot be read. The message names the file, line and cause.
        OSError: A file cannot be opened.
        ImportError: The source needs a package that is not installed.

    Warns:
        GridWarning: Once for each change that affects results, such as a redispatch.
    """
    if limits not in ("auto", "rated", "margin"):
        raise ValueError(f"limits must be 'auto', 'rated' or 'margin', not {limits!r}")
    if dispatch not in ("auto", "file"):
        raise ValueError(f"dispatch must be 'auto' or 'file', not {dispatch!r}")
    if dc_lines not in ("fixed", "ignore"):
        raise ValueError(f"dc_lines must be 'fixed' or 'ignore', not {dc_lines!r}")
    with np.errstate(all="ignore"):  # absurd numbers become infinite, and are refused as such
        loaded = read_source(source, snapshot)
        if isinstance(loaded, Grid):
            if dc_lines == "ignore" and has_dc_power(loaded):
                raise ValueError(
                    f"{loaded.name} already holds its DC lines' power; to leave that out, load it "
                    "from its source"
                )
            return with_margin(loaded) if limits == "margin" else loaded
        grid = build_grid(loaded, limits, dispatch, dc_lines)
    for sentence in loaded.remarks.warnings:
        warnings.warn(f"{grid.name}: {sentence}", GridWarning, stacklevel=2)
    return grid
