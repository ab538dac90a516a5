"""Loading grids from names, files and other libraries' objects."""

import warnings
from typing import Any

from cascade_env._grid import Grid
from cascade_env._readers.build import build_grid, with_margin
from cascade_env._readers.case import GridWarning
from cascade_env._readers.graph import to_networkx
from cascade_env._readers.sources import builtin_cases, read_source

__all__ = ["GridWarning", "builtin_cases", "load_grid", "to_networkx"]


def load_grid(source: Any, limits: str = "auto", dispatch: str = "auto") -> Grid:
    """Load a grid. Its `notes` say what was decided and what was left out.

    Args:
        source: A case name (`"case118"`, `"matpower:case118"`); the path of a MATPOWER `.m` or
            `.mat`, PSS/E `.raw` or pandapower `.json` file; bus and line CSV tables, as two paths,
            their folder or either file; a PYPOWER dict, a pandapower net, a networkx graph or a
            `Grid`. A `Grid` comes back unchanged unless `limits` is `"margin"`.
        limits: `"rated"` for the source's ratings, `"margin"` for 1.2 times each line's base flow
            plus 1 MW, or `"auto"` for the ratings unless no line has one.
        dispatch: `"file"` for the source's generator outputs, or `"auto"` to redispatch within
            the generators' limits if those outputs overload a line.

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
    loaded = read_source(source)
    if isinstance(loaded, Grid):
        return with_margin(loaded) if limits == "margin" else loaded
    grid = build_grid(loaded, limits, dispatch)
    for sentence in loaded.remarks.warnings:
        warnings.warn(f"{grid.name}: {sentence}", GridWarning, stacklevel=2)
    return grid
