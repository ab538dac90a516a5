"""A planner's changes to a grid, and the lines' failure rates."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from cascade_env import Grid
from cascade_env._support import Floats, as_floats, short_list


def with_load_factor(grid: Grid, factor: float) -> Grid:
    if not (isinstance(factor, Real) and 0 < float(factor) < math.inf):
        raise ValueError(f"the load factor must be a finite number above 0, not {factor!r}")
    if factor == 1:
        return grid
    note = f"Every demand and every supply is {factor:g} times that of the source."
    if (past := (factor * grid.supply - grid.max_supply).clip(0).sum()) > 0.05:
        note += f" That puts {past:,.1f} MW above the generators' limits, which are raised to fit."
    return grid.replace(
        supply=factor * grid.supply, demand=factor * grid.demand, notes=(*grid.notes, note)
    )


def with_upgrades(grid: Grid, upgrades: Mapping[Any, float]) -> Grid:
    limit, changes = grid.limit.copy(), list[str]()
    for line, mw in _by_position(grid, upgrades, "upgrades"):
        label, today = grid.line_names[line], grid.limit[line]
        if not (isinstance(mw, Real) and float(mw) >= today):
            raise ValueError(
                f"an upgrade of line {label} must be at least its limit of {today:,.6g} MW, not "
                f"{mw!r}"
            )
        limit[line] = mw
        changes.append(f"{label} from {today:,.6g} to {mw:,.6g} MW")
    return grid.replace(
        limit=limit, notes=(*grid.notes, f"Limits are raised: {', '.join(changes)}.")
    )


def _by_position(grid: Grid, named: Any, what: str) -> Iterable[tuple[int, Any]]:
    """Pairs of a line's position and its value, from a mapping by name.

    Two names, such as 4-5 and 5-4, may mean the same line. Their values must then agree.
    """
    values: dict[int, Any] = {}
    for name, value in named.items():
        line = grid.line_index(name)
        if line in values and values[line] != value:
            raise ValueError(
                f"line {grid.line_names[line]} has two {what}, {values[line]} and {value}; give one"
            )
        values[line] = value
    return values.items()


def rates_by_line(grid: Grid, rates: Any, needed: Any) -> Floats:
    """An array of failure rates, from a sequence in line order or a mapping by name.

    The lines at the positions `needed` must have a rate. Any other line without one gets 0.
    """
    if hasattr(rates, "items"):
        named, rates = rates, np.full(grid.n_lines, np.nan)
        for line, rate in _by_position(grid, named, "failure rates"):
            rates[line] = rate
    rates = as_floats("the failure rates", rates)
    if rates.shape != (grid.n_lines,):
        raise ValueError(
            f"the failure rates need one value per line: {grid.n_lines}, not {rates.shape}"
        )
    if missing := grid.line_names[needed][np.isnan(rates[needed])].tolist():
        raise ValueError(
            f"there is no failure rate for {short_list(missing, 5)}; give each line one, "
            "or in a file add a row such as: default,0.1"
        )
    if (bad := np.flatnonzero((rates < 0) | np.isinf(rates))).size:
        raise ValueError(f"line {grid.line_names[bad[0]]} has a failure rate of {rates[bad[0]]:g}")
    return np.nan_to_num(rates)
