"""One CSV table, as spreadsheets save it."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._grid import MAX_LINES
from cascade_env._readers.common.case import (
    GENERATOR_BUS,
    ISOLATED_BUS,
    LOAD_BUS,
    SLACK_BUS,
    Remarks,
)
from cascade_env._readers.common.text import count, excerpt, read_text
from cascade_env._readers.csv.columns import Table
from cascade_env._readers.csv.details import TEXT_COLUMNS, read_details
from cascade_env._readers.csv.headings import SIDE_COLUMNS, Heading, match_headings
from cascade_env._readers.csv.rows import (
    Row,
    check_cells,
    check_rows_roughly,
    count_rows,
    filled_rows,
)
from cascade_env._readers.csv.spelled_numbers import decimal_mark, parse_number
from cascade_env._support import Floats

_WORDS = {
    "status": dict.fromkeys(("true", "yes", "y", "on", "closed"), 1)
    | dict.fromkeys(("false", "no", "n", "off", "open"), 0),
    "type": dict.fromkeys(("ref", "reference", "slack", "swing"), SLACK_BUS)
    | {"pq": LOAD_BUS, "pv": GENERATOR_BUS, "isolated": ISOLATED_BUS},
}
# Bus 7 may be saved as 7.0 or 7.0e+00, but 7.000 could be bus 7000.
_WHOLE_FLOAT = re.compile(r"\d+[.,](?!000$)0+|\d+(?:[.,]\d+)?[eE][-+]\d+")
_TITLE_ROWS = 30  # how far down the headings may be


class NoHeadingsError(ValueError):
    """The file is not a table of the kind that was asked for."""


class NoRowsError(ValueError):
    """The table is of that kind, but empty."""


class Sheet(NamedTuple):
    path: Path
    delimiter: str
    labels: list[str]
    headings: dict[str, Heading]
    rows: list[Row]


def read_sheet(
    path: Path, columns: dict[str, str], needed: Sequence[str], most_rows: int = MAX_LINES
) -> Sheet:
    """Find the row of headings, and with it the delimiter."""
    text = unicodedata.normalize("NFKC", read_text(path))
    missing, nearest = list(needed), 1
    for line, row in enumerate(text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS], 1):
        for delimiter in ",;\t|":
            labels = next(filled_rows(path, row[:10_000], delimiter), (0, []))[1]
            present = [c for c in needed if _has_column(labels, c, columns[c])]
            if len(present) == len(needed):
                headings = match_headings(labels, columns, f"{path}, line {line}")
                body = "\n" * line + "".join(text.split("\n", line)[line:])
                check_cells(path, body, delimiter)
                if body.count("\n") > most_rows:
                    check_rows_roughly(path, body, most_rows)
                    data = _data_rows(path, body, delimiter, labels)
                    next(data, None)  # one row more is allowed, as the last may be a total
                    count_rows(path, data, most_rows)
                rows = list(_data_rows(path, body, delimiter, labels))
                _check_rows(path, labels, rows)
                return Sheet(path, delimiter, labels, headings, rows)
            if len(needed) - len(present) < len(missing):
                missing, nearest = [column for column in needed if column not in present], line
    raise NoHeadingsError(
        f"{path}, line {nearest}: no column is named {' or '.join(missing)}; "
        f"the table needs {', '.join(needed)}"
    )


def _has_column(labels: list[str], column: str, spellings: str) -> bool:
    return any(match_headings([label], {column: spellings}, "") for label in labels)


def _data_rows(path: Path, text: str, delimiter: str, labels: list[str]) -> Iterator[Row]:
    """The rows that are neither comments nor the headings again."""
    for line, cells in filled_rows(path, text, delimiter):
        is_comment = cells[0].startswith("#") and not any(cells[1:])
        if not is_comment and cells != labels:
            yield line, cells


def _check_rows(path: Path, labels: list[str], rows: list[Row]) -> None:
    if not rows:
        raise NoRowsError(f"{path}: the table has no rows below its headings")
    width = max(at for at, label in enumerate(labels, 1) if label)
    for line, cells in rows:
        if len(cells) < width or any(cells[len(labels) :]):
            raise ValueError(
                f"{path}, line {line}: the row has {count(len(cells), 'cell')}, "
                f"but there are {width} headings"
            )


def _cells(sheet: Sheet, column: str) -> list[str]:
    return _cells_under(sheet, sheet.headings[column].label)


def _cells_under(sheet: Sheet, label: str) -> list[str]:
    at = sheet.labels.index(label)
    return [cells[at] for _, cells in sheet.rows]


def _bus_name(cell: str) -> str:
    if _WHOLE_FLOAT.fullmatch(cell) and (number := float(cell.replace(",", "."))).is_integer():
        return str(int(number))
    return cell


def bus_names(sheet: Sheet, column: str) -> list[str]:
    names = list(map(_bus_name, _cells(sheet, column)))
    if "" in names:
        raise ValueError(f"{sheet.path}, line {sheet.rows[names.index('')][0]}: {column} is empty")
    return names


def to_table(
    sheet: Sheet, buses: list[NDArray[Any]], described: dict[str, Heading], remarks: Remarks
) -> Table:
    """`described` has the headings of the columns that change no DC flow."""

    def place(row: int) -> str:
        return f"{sheet.path}, line {sheet.rows[row][0]}"

    def numbers(column: str) -> Floats:
        values, words = np.full(len(sheet.rows), math.nan), _WORDS.get(column, {})
        for row, cell in enumerate(cells[column]):
            try:
                if cell.lower() in words:
                    values[row] = words[cell.lower()]
                elif cell:
                    values[row] = parse_number(cell, mark)
            except ValueError as cause:
                if column in SIDE_COLUMNS:
                    continue
                raise ValueError(f"{place(row)}: the {column} {excerpt(cell)} {cause}") from None
        return values

    cells = {name: _cells(sheet, name) for name in sheet.headings if not name.endswith("bus")}
    ranked = sorted(cells, key=lambda column: column in SIDE_COLUMNS)
    mark = decimal_mark((cell for column in ranked for cell in cells[column]), sheet.delimiter)
    columns = {column: numbers(column) for column in cells}

    # These cells may settle their own decimal mark, but have no say in that of the others.
    more = [_cells_under(sheet, described[c].label) for c in described if c not in TEXT_COLUMNS]
    own_mark = decimal_mark(chain(*(cells[column] for column in ranked), *more), sheet.delimiter)
    details = read_details(
        described,
        lambda label: _cells_under(sheet, label),
        lambda cell: parse_number(cell, own_mark),
        place,
        remarks,
    )
    return Table(columns, sheet.headings, buses, place, str(sheet.path), details)


def column_total(sheet: Sheet, label: str) -> float | None:
    """The sum of the absolute values in a column, if they are all numbers."""
    at = sheet.labels.index(label)
    cells = [row[at] for _, row in sheet.rows if row[at]]
    mark = decimal_mark(cells, sheet.delimiter)
    try:
        return sum(abs(parse_number(cell, mark)) for cell in cells)
    except ValueError:
        return None
