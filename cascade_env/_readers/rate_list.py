"""A user's list of the lines' failure rates."""

import csv
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from cascade_env._grid import Grid
from cascade_env._readers.text import read_text
from cascade_env._support import Floats

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def read_failure_rates(path: str | os.PathLike[str], grid: Grid) -> Floats:
    """A rate for each line, NaN where the file gives none.

    A row is a line and its rate: `4-5,0.2`, or its buses apart, as `4,5,0.2` or `42,49,2,0.2`.
    The row `default,0.1` serves all other lines, and `#` starts a comment. Under a heading with
    `rate`, and `line` or `from` and `to`, those columns may stand among any others.
    """
    rates: dict[int | None, float] = {}  # None for the default
    columns: list[int] = []
    for number, text in enumerate(read_text(Path(path)).splitlines(), 1):
        cells = _cells(text.partition("#")[0])
        if not any(cells):
            continue
        if not (rates or columns or _is_data(grid, cells)):  # a title or a heading
            columns = _named_columns(cells)
            continue
        *names, rate = [(cells + [""] * at)[at] for at in columns] or list(filter(None, cells))
        names = list(filter(None, names))
        try:
            if not (names and NUMBER.fullmatch(rate)):
                raise ValueError(
                    f"a row is a line and its rate, as in 4-5,0.2, but ends in {rate!r}"
                )
            line = None if names[0].lower() == "default" else _line(grid, names)
            if line in rates:
                name = "the default" if line is None else f"line {grid.line_names[line]}"
                raise ValueError(f"{name} is listed a second time")
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
        rates[line] = float(rate.replace(",", "."))
    if not rates:
        raise ValueError(
            f"{path} lists no failure rate: a row is a line and its rate, as in 4-5,0.2"
        )
    return np.array([rates.get(line, rates.get(None, np.nan)) for line in range(grid.n_lines)])


def _cells(text: str) -> list[str]:
    separator = next((each for each in ";\t|," if each in text), " ")
    return [
        cell.strip()
        for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    ]


def _named_columns(heading: list[str]) -> list[int]:
    """Those that name the line, and then that of the rate; or none."""

    def find(pattern: str) -> list[int]:
        return [at for at, cell in enumerate(heading) if re.fullmatch(pattern, cell.lower())]

    rate, ends = (
        find(r"((failure|outage)[ _]?)?rates?\b.*"),
        find("from([ _]?bus)?") + find("to([ _]?bus)?"),
    )
    line = ends + find("circuit") if len(ends) == 2 else find("lines?")[:1]
    return line + rate if line and len(rate) == 1 else []


def _line(grid: Grid, names: list[str]) -> int:
    return grid.line_index(names[0].removeprefix("line ") if len(names) == 1 else names)


def _is_data(grid: Grid, cells: list[str]) -> bool:
    """Also with its rate missing, which must not pass for a heading."""
    filled = list(filter(None, cells))
    for count in (1, 2, 3):
        with suppress(ValueError):
            _line(grid, filled[:count])
            return True
    return filled[0].lower() == "default" or (
        len(filled) > 1 and bool(NUMBER.fullmatch(filled[-1]))
    )
