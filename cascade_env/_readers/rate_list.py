"""A user's list of the lines' failure rates."""

import csv
import os
import re
from pathlib import Path

import numpy as np

from cascade_env._grid import Grid
from cascade_env._readers.text import read_text
from cascade_env._support import Floats

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def read_failure_rates(path: str | os.PathLike[str], grid: Grid) -> Floats:
    """A rate for each line, NaN where the file gives none.

    A row is a line and its rate: `4-5,0.2`, or its buses apart, as `4,5,0.2` or `42,49,2,0.2`.
    The row `default,0.1` serves all other lines. A heading may come first. `#` starts a comment.
    """
    rates, default, found = np.full(grid.n_lines, np.nan), np.nan, False
    for number, text in enumerate(read_text(Path(path)).splitlines(), 1):
        text = text.partition("#")[0]
        separator = next((each for each in ";\t|," if each in text), " ")
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
        *names, rate = [cell.strip() for cell in cells if cell.strip()] or [""]
        is_number = bool(NUMBER.fullmatch(rate))
        if not rate or not (found or (is_number and names) or _names_a_line(grid, names)):
            continue  # an empty row, a title or a heading
        try:
            if not (is_number and names):
                raise ValueError(
                    f"a row is a line and its rate, as in 4-5,0.2, but ends in {rate!r}"
                )
            value, found = float(rate.replace(",", ".")), True
            if [name.lower() for name in names] == ["default"]:
                default = value
            elif np.isnan(rates[line := _line(grid, names)]):
                rates[line] = value
            else:
                raise ValueError(f"line {grid.line_names[line]} is listed a second time")
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
    if not found:
        raise ValueError(f"{path} lists no failure rate")
    return np.where(np.isnan(rates), default, rates)


def _line(grid: Grid, names: list[str]) -> int:
    return grid.line_index(names[0].removeprefix("line ") if len(names) == 1 else names)


def _names_a_line(grid: Grid, names: list[str]) -> bool:
    try:
        return bool(names) and _line(grid, names) >= 0
    except ValueError:
        return False
