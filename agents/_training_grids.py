"""The grids on which an agent for any grid trains, and its record of them."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from cascade_env import Grid, GridWarning, Problem, load_grid


def training_grids(given: Iterable[Any] | None, usual: Sequence[str]) -> list[Grid]:
    """The user's grids, or else the usual ones with margin limits."""
    if isinstance(given, str | Grid):
        raise ValueError("grids is a list")
    if given is None:
        with warnings.catch_warnings(action="ignore", category=GridWarning):
            by_name = {name: load_grid(name, "margin", "file") for name in set(usual)}
        return [by_name[name] for name in usual]
    if not (loaded := [load_grid(each) for each in given]):
        raise ValueError("grids is empty")
    if any(grid.flow == "ac" for grid in loaded):
        raise ValueError("this agent trains on DC flows, and a grid has AC flows")
    return loaded


def training_record(grids: Sequence[Grid], **settings: int) -> dict[str, Any]:
    # A name does not tell the order of the lines, which decides the splits.
    fingerprints = [Problem(grid, []).describe()["grid"] for grid in grids]
    return {"grids": [grid.name for grid in grids], **settings, "fingerprints": fingerprints}
