"""Loading grids."""

import importlib
import pkgutil
import re
from typing import Any

import numpy as np
import pypower

from cascade_env._grid import Grid


def builtin_cases() -> list[str]:
    names = (module.name for module in pkgutil.iter_modules(pypower.__path__))
    return [name for name in names if re.fullmatch(r"case\d+\w*", name)]


def load_grid(source: Any, limits: str = "auto", dispatch: str = "auto") -> Grid:
    """A built-in PYPOWER case by name, or a PYPOWER dict."""
    if isinstance(source, Grid):
        return source
    name = "grid"
    if isinstance(source, str):
        if source not in builtin_cases():
            raise ValueError(f"unknown case {source!r}; choose from {', '.join(builtin_cases())}")
        name, source = source, getattr(importlib.import_module(f"pypower.{source}"), source)()
    bus, gen, branch = source["bus"], source["gen"], source["branch"]
    gen, branch = gen[gen[:, 7] > 0], branch[branch[:, 10] > 0]
    position = {number: at for at, number in enumerate(bus[:, 0])}
    load = bus[:, 2] + bus[:, 4]
    output = np.bincount([position[b] for b in gen[:, 0]], gen[:, 1], len(bus))
    output[np.argmax(bus[:, 1] == 3)] += load.sum() - output.sum()
    rating = np.where(np.isin(branch[:, 5], (0, 9900)), np.inf, branch[:, 5])
    grid = Grid(
        from_bus=[position[b] for b in branch[:, 0]],
        to_bus=[position[b] for b in branch[:, 1]],
        reactance=branch[:, 3] * np.where(branch[:, 8] == 0, 1, branch[:, 8]),
        limit=rating,
        supply=np.maximum(output, 0) + np.maximum(-load, 0),
        demand=np.maximum(load, 0) + np.maximum(-output, 0),
        bus_ids=bus[:, 0],
        name=name,
    )
    if limits == "margin" or (limits == "auto" and np.isinf(rating).all()):
        return grid.replace(limit=1.2 * np.abs(grid.flows()) + 1)
    return grid
