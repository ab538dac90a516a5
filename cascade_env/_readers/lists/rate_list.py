"""A user's list of failure rates."""

import os
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Literal, NamedTuple, overload

import numpy as np

from cascade_env._grid import Grid
from cascade_env._readers.common.text import excerpt
from cascade_env._readers.lists.lookup import Lookup
from cascade_env._readers.lists.rate_headings import (
    CIRCUIT_ID,
    RateColumns,
    find_columns,
    heading_phrases,
    line_columns,
    rate_columns,
)
from cascade_env._readers.lists.remarks import REMARK_HEADING, may_be_a_name, starts_like_a_name
from cascade_env._readers.lists.rows import MAX_TITLE_ROWS, ListFile, Row
from cascade_env._support import Floats

_NUMBER = re.compile(r"[-+]?(\d++[.,]?\d*+|[.,]\d++)([eE][-+]?\d++)?")
_YEAR = re.compile(r"(19|20)\d\d")
_SEPARATORS = ";\t|,"  # the comma is last, as it may be a decimal mark
_ROW_FORMAT = "a row is a line and its rate, as in 4-5,0.2"


class _Table(NamedTuple):
    labels: list[str]
    separator: str
    columns: RateColumns


@overload
def read_failure_rates(
    path: str | os.PathLike[str], grid: Grid, *, by_name: Literal[False] = False
) -> Floats: ...
@overload
def read_failure_rates(
    path: str | os.PathLike[str], grid: Grid, *, by_name: Literal[True]
) -> dict[str, float]: ...
def read_failure_rates(
    path: str | os.PathLike[str], grid: Grid, *, by_name: bool = False
) -> Floats | dict[str, float]:
    """Read failure rates from a text or CSV file, for `assess_risk`.

    Each row holds an element and its rate, as in `4-5,0.2` or `gen:30,4`. A line's buses and
    circuit may also have cells of their own, as in `4,5,0.2` or `42,49,2,0.2`. The row
    `default,0.1` gives the rate of all other elements. The file may start with a title, a row may
    end with a remark, and `#` starts a comment. A table may have any other columns if it has the
    headings `failure rate`, and either `line`, `element`, or `from` and `to`.

    Args:
        path: The file.
        grid: The grid whose elements it names.
        by_name: Whether to return a dictionary. Only then may the file name other elements than
            lines.

    Returns:
        A rate for each line of the grid, in order. It is NaN where the file gives none. With
        `by_name`, a dictionary from the names of the listed elements, and `"default"`, to rates.

    Raises:
        ValueError: If a row is not understood. The message gives its line number.
    """
    file = ListFile(path, grid)
    table, rows = _after_titles(file)
    rates: dict[int | None, float] = {}  # None for the default
    for number, text in rows:
        with file.at_line(number):
            cells = _table_row(file, table, text, rows) if table else _plain_row(file, text)
            if not cells:
                continue
            *name, rate = cells
            if not (name and _NUMBER.fullmatch(rate)):
                raise ValueError(f"{_ROW_FORMAT}, but ends in {excerpt(rate)}")
            value = float(rate.replace(",", "."))
            for element in _elements(name, table, file.lookup):
                if element in rates:
                    raise ValueError(f"{_label(element, file.lookup)} is listed a second time")
                if not by_name and element is not None and element >= grid.n_lines:
                    raise ValueError(
                        f"{_label(element, file.lookup)} is not a line; to read the rates of other "
                        "elements, pass by_name=True"
                    )
                rates[element] = value
            if not 0 <= value < np.inf:
                raise ValueError(f"a failure rate is finite and at least 0, not {excerpt(rate)}")
    if not rates:
        raise ValueError(f"{path} lists no failure rate: {_ROW_FORMAT}")
    if by_name:
        name_of = file.lookup.names.text
        return {"default" if at is None else name_of(at): rate for at, rate in rates.items()}
    return np.array([rates.get(line, rates.get(None, np.nan)) for line in range(grid.n_lines)])


def _after_titles(file: ListFile) -> tuple[_Table | None, Iterator[Row]]:
    """The table's columns, if a heading names them, and the rows from the first rate on."""
    rows, titles = file.rows(), list[Row]()
    for number, text in rows:
        separator, cells = _split(file, text)
        if not any(cells):
            continue
        if _is_data(cells, separator, file.lookup) or _follows_heading(file, titles):
            return _table(file, titles, cells, separator), chain([(number, text)], rows)
        titles.append((number, text))
        if len(titles) > MAX_TITLE_ROWS:
            raise file.error(number, f"none of the first {MAX_TITLE_ROWS:,} rows has a rate")
    return None, rows


def _follows_heading(file: ListFile, titles: list[Row]) -> bool:
    if not titles:
        return False
    number, text = titles[-1]
    separator, labels = _split(file, text)
    with file.at_line(number):
        return separator != " " and bool(line_columns(labels) and rate_columns(labels))


def _table(file: ListFile, titles: list[Row], first: list[str], separator: str) -> _Table | None:
    """Look for a heading above the `first` row that seems to hold a rate.

    The heading may show that this row is not a rate after all.
    """
    for number, text in reversed(titles):
        own_separator, labels = _split(file, text)
        if own_separator == " ":
            labels = heading_phrases(" ".join(labels))
            line = line_columns(labels)
            named = len(line) > 1 or (line == [0] and file.lookup.is_name(first[0]))
            if not (len(labels) == len(first) or (named and separator == " ")):
                continue
        if sum(bool(label) and not _YEAR.fullmatch(label) for label in labels) < 2:
            continue
        with file.at_line(number):
            columns = rate_columns(labels)
        if columns and (own_separator != " " or separator == " "):
            return _Table(labels, own_separator, columns)
        if line_columns(labels):
            break
    return None


def _split(file: ListFile, text: str) -> tuple[str, list[str]]:
    """The row's separator and cells. A name or a remark may hold other separators."""
    splits = [(each, file.cells(text, each)) for each in _SEPARATORS + " " if each in text]
    splits = [(each, cells) for each, cells in splits if len(cells) > 1]
    if len(splits) == 1:
        return splits[0]
    if named := [split for split in splits if file.lookup.is_name(split[1][0])]:
        return max(named, key=lambda split: len(split[1][0]))
    splits = [split for split in splits if split[0] != " "]
    with_numbers = (split for split in splits if any(map(_NUMBER.fullmatch, split[1])))
    widest = max(splits, key=lambda split: len(split[1]), default=(" ", file.cells(text, " ")))
    return next(with_numbers, widest)


def _is_data(cells: list[str], separator: str, lookup: Lookup) -> bool:
    """Whether a row is data. One with a missing rate or a mistyped line is not a title."""
    first, *rest = filled = list(filter(None, cells))
    if first.lower() == "default" or any(map(lookup.lines.is_name, filled)):
        return True
    if line_columns(cells) and not any(map(_NUMBER.fullmatch, rest)):
        return False  # a heading, even if a bus is called "line"
    if lookup.is_name(first) or (
        rest and lookup.resembles_id(first) and _NUMBER.fullmatch(rest[0])
    ):
        return True
    if separator == " ":
        has_fraction = any(_NUMBER.fullmatch(cell) and not cell.isdecimal() for cell in rest[:3])
        return may_be_a_name(first, lookup) or (has_fraction and len(filled) <= 4)
    has_number = any(_NUMBER.fullmatch(cell) and not _YEAR.fullmatch(cell) for cell in rest)
    if rest:
        return has_number or first in lookup.lines.buses or starts_like_a_name(first, lookup)
    return may_be_a_name(first, lookup)


def _plain_row(file: ListFile, text: str) -> list[str]:
    """The cells that name the line, and then the rate."""
    cells = list(filter(None, _split(file, text)[1]))
    for at in range(2, len(cells)):
        if _NUMBER.fullmatch(cells[at - 1]) and not _NUMBER.fullmatch(cells[at]):
            is_circuit = at == 3 and cells[2] == "1"  # as in 4,5,1,unknown
            if is_circuit or any(starts_like_a_name(cell, file.lookup) for cell in cells[at:]):
                raise ValueError(
                    f"{_ROW_FORMAT}, but goes on with {excerpt(cells[at])}. If this is a comment, "
                    "put # before it"
                )
            return cells[:at]
    return cells


def _table_row(file: ListFile, table: _Table, text: str, rest: Iterator[Row]) -> list[str]:
    """The cells that name the line, and then the rate."""
    labels, separator, (line, rate) = table
    cells = file.table_cells(text, separator, [*line, rate], rest)
    if len(cells) == 1:
        separator, cells = _split(file, text)
    if not any(cells) or cells == labels:
        return []
    filled = list(filter(None, cells))
    if len(filled) == 2 and filled[0].lower() == "default" and len(cells) == 2:
        return filled
    cells += [""] * (len(labels) - len(cells))
    if any(map(_NUMBER.fullmatch, cells[len(labels) :])) and cells[rate].isdecimal():
        # The columns have shifted: by a decimal comma, or by buses or a circuit with no heading.
        if rate == len(labels) - 1 and not filled[-1].isdecimal():
            return _plain_row(file, text)
        if not REMARK_HEADING.fullmatch(labels[-1]) or cells[rate + 1].isdecimal():
            raise ValueError(
                f"the row has {len(cells)} cells, but there are {len(labels)} headings"
            )
    name = [cells[at] for at in line]
    lacks_a_bus = any(name[2:]) and not all(name) and name[0].lower() != "default"
    if lacks_a_bus or not any(name):
        raise ValueError(f"the column {excerpt(labels[line[name.index('')]])} is empty")
    return [*filter(None, name), cells[rate]]


def _elements(name: list[str], table: _Table | None, lookup: Lookup) -> Sequence[int | None]:
    """The elements that a row names, or None for the row `default`."""
    lines = lookup.lines
    if name[0].lower() == "default" and (len(name) == 1 or name[0] not in lines.buses):
        return [None]
    if len(name) == 1:
        if not (table and len(table.columns.line) == 1):
            lookup.require_plain_meaning(name[0])
        return lookup.names.find(name[0])
    if len(name) == 3:
        is_id = table and set(find_columns(table.labels, CIRCUIT_ID)) & set(table.columns.line)
        if is_id or not _NUMBER.fullmatch(name[2]):
            return lookup.branch(*name)
    return lookup.names.find(name)


def _label(element: int | None, lookup: Lookup) -> str:
    if element is None:
        return "the default"
    return "line " * (element < lookup.elements.n_lines) + lookup.names.text(element)
