"""A planner's changes to a grid: a load factor, and upgrades of lines."""

from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from sys import float_info
from typing import Any

from baselines._risk.labels import UNITS, rating_kinds
from cascade_env import Grid
from cascade_env._engine import names_of

LEAST_FACTOR, MOST_FACTOR = 0.001, 1000


def checked_load_factor(factor: Any) -> float:
    if not (_is_float(factor) and LEAST_FACTOR <= factor <= MOST_FACTOR):
        raise ValueError(
            f"the load factor must be a number from {LEAST_FACTOR} to {MOST_FACTOR:,}, "
            f"not {factor!r}"
        )
    return float(factor)


def with_load_factor(grid: Grid, factor: float) -> Grid:
    if factor == 1:
        return grid
    note = f"Every demand and every supply is {factor:g} times that of the source."
    if (past := (factor * grid.supply - grid.max_supply).clip(0).sum()) > 0.05:
        note += f" That puts {past:,.1f} MW above the generators' limits, which are raised to fit."
    return grid.replace(
        supply=factor * grid.supply, demand=factor * grid.demand, notes=(*grid.notes, note)
    )


def with_upgrades(grid: Grid, upgrades: Mapping[int, Any]) -> Grid:
    """`upgrades` holds a new limit for each of some lines' positions."""
    limit, changes, kinds = grid.limit.copy(), list[str](), rating_kinds(grid)
    for line, given in upgrades.items():
        label, today, mw = names_of(grid).text(line), grid.limit[line], _mw(grid, line, given)
        unit = UNITS[kinds[line]]
        if not (_is_float(mw) and float(mw) >= today):
            raise ValueError(
                f"an upgrade of line {label} must be a number that is at least its limit of "
                f"{today:,.6g} {unit}, not {mw!r}"
            )
        limit[line] = mw
        changes.append(f"{label} from {today:,.6g} to {limit[line]:,.6g} {unit}")
    return grid.replace(
        limit=limit, notes=(*grid.notes, f"Limits are raised: {', '.join(changes)}.")
    )


def upgrades_by_line(grid: Grid, named: Mapping[Any, Any]) -> dict[int, Any]:
    """Two names, such as 4-5 and 5-4, may mean the same line. Their limits must then agree."""
    limits: dict[int, Any] = {}
    for name, limit in named.items():
        line = grid.line_index(name)
        if line in limits and _mw(grid, line, limits[line]) != _mw(grid, line, limit):
            raise ValueError(
                f"line {grid.line_names[line]} has two upgrades, {limits[line]} and {limit}; "
                "give one"
            )
        limits[line] = limit
    return limits


def _mw(grid: Grid, line: int, limit: Any) -> Any:
    """A limit such as "150%" in MW. Anything else is left as it is."""
    if isinstance(limit, str) and limit.endswith("%"):
        with suppress(ValueError):
            return float(grid.limit[line]) * (float(limit[:-1]) / 100)
    return limit


def _is_float(value: Any) -> bool:
    """A real number, but no integer that is too large to convert."""
    return isinstance(value, Real) and not (isinstance(value, int) and abs(value) > float_info.max)
