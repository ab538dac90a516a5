"""A user's list of failure rates."""

import os
import re
from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import chain
from typing import Literal, NamedTuple, overload

import numpy as np

from cascade_env._grid import Grid
from cascade_env._readers.common.text import excerpt, listing
from cascade_env._readers.lists.element_columns import (
    ElementColumns,
    element_columns,
    find_columns,
    names_in_row,
    seem_to_name_elements,
)
from cascade_env._readers.lists.lookup import Lookup
from cascade_env._readers.lists.rate_headings import (
    NAMED,
    heading_phrases,
    line_columns,
    rate_column,
)
from cascade_env._readers.lists.remarks import REMARK_HEADING, may_be_a_name, starts_like_a_name
from cascade_env._readers.lists.rows import MAX_TITLE_ROWS, ListFile, Row, without_number_signs
from cascade_env._support import Floats

_NUMBER = re.compile(r"[-+]?(\d++[.,]?\d*+|[.,]\d++)([eE][-+]?\d++)?")
_YEAR = re.compile(r"(19|20)\d\d")
_SEPARATORS = ";\t|,"  # the comma is last, as it may be a decimal mark
_ROW_FORMAT = "a row is a line and its rate, as in 4-5,0.2"


class _Table(NamedTuple):
    labels: list[str]
    separator: str
    groups: list[ElementColumns]
    rate: int

    @property
    def used(self) -> list[int]:
        return [*(at for group in self.groups for at in group.positions), self.rate]


class _Rate(NamedTuple):
    elements: Sequence[int | None]  # None for the default
    text: str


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
    headings `failure rate`, and either `line`, `element`, or `from` and `to`. A warning names the
    columns that are ignored.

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
            row = _table_row(file, table, text, rows) if table else _plain_row(file, text)
            if not row:
                continue
            value = float(row.text.replace(",", "."))
            for element in row.elements:
                if element in rates:
                    raise ValueError(f"{_label(element, file.lookup)} is listed a second time")
                if not by_name and element is not None and element >= grid.n_lines:
                    raise ValueError(
                        f"{_label(element, file.lookup)} is not a line; to read the rates of other "
                        "elements, pass by_name=True"
                    )
                rates[element] = value
            if not 0 <= value < np.inf:
                raise ValueError(
                    f"a failure rate is finite and at least 0, not {excerpt(row.text)}"
                )
    if not rates:
        raise ValueError(f"{path} lists no failure rate: {_ROW_FORMAT}")
    file.warn_of_caveats()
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
    separator, labels = _split_heading(file, text)
    with file.at_line(number):
        return separator != " " and bool(line_columns(labels)) and rate_column(labels) is not None


def _table(file: ListFile, titles: list[Row], first: list[str], separator: str) -> _Table | None:
    """Look for a heading above the `first` row that seems to hold a rate.

    The heading may show that this row is not a rate after all.
    """
    for number, text in reversed(titles):
        own_separator, labels = _split_heading(file, text)
        if own_separator == " ":
            labels = heading_phrases(" ".join(labels))
            line = line_columns(labels)
            named = len(line) > 1 or (line == [0] and file.lookup.is_name(first[0]))
            if not (len(labels) == len(first) or (named and separator == " ")):
                continue
        if sum(bool(label) and not _YEAR.fullmatch(label) for label in labels) < 2:
            continue
        with file.at_line(number):
            rate = rate_column(labels)
        if rate is None and own_separator == separator != " ":
            rate = _only_figure(labels, first)
        if rate is not None and (own_separator != " " or separator == " "):
            table = _Table(
                labels, own_separator, _groups(file, number, labels, own_separator), rate
            )
            file.ignore_columns(number, labels, table.used)
            return table
        if line_columns(labels):
            break
    return None


def _only_figure(labels: list[str], cells: list[str]) -> int | None:
    """Where the headings name the element, a single other number is its rate, however headed."""
    if not (line := line_columns(labels)) or len(cells) > len(labels):
        return None
    figures = [at for at, cell in enumerate(cells) if at not in line and _NUMBER.fullmatch(cell)]
    return figures[0] if len(figures) == 1 else None


def _groups(file: ListFile, number: int, labels: list[str], separator: str) -> list[ElementColumns]:
    sample = cache(partial(file.sample, number, separator))
    seem_right = partial(seem_to_name_elements, sample=sample, lookup=file.lookup)
    groups = element_columns(labels, NAMED, seem_right)
    for group in groups:
        group.counts_circuits = group.own_id in find_columns(labels, "circuit")
    return groups


def _split_heading(file: ListFile, text: str) -> tuple[str, list[str]]:
    return _split(file, without_number_signs(text))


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


def _plain_row(file: ListFile, text: str) -> _Rate | None:
    cells = list(filter(None, _split(file, text)[1]))
    for at in range(2, len(cells)):
        if _NUMBER.fullmatch(cells[at - 1]) and not _NUMBER.fullmatch(cells[at]):
            is_circuit = at == 3 and cells[2] == "1"  # as in 4,5,1,unknown
            if is_circuit or any(starts_like_a_name(cell, file.lookup) for cell in cells[at:]):
                raise ValueError(
                    f"{_ROW_FORMAT}, but goes on with {excerpt(cells[at])}. If this is a comment, "
                    "put # before it"
                )
            cells = cells[:at]
            break
    if not cells:
        return None
    *name, rate = cells
    _require_rate(rate, has_name=bool(name))
    return _Rate(_elements(name, file.lookup), rate)


def _require_rate(text: str, has_name: bool = True) -> None:
    if not (has_name and _NUMBER.fullmatch(text)):
        raise ValueError(f"{_ROW_FORMAT}, but ends in {excerpt(text)}")


def _table_row(file: ListFile, table: _Table, text: str, rest: Iterator[Row]) -> _Rate | None:
    (labels, separator, groups, rate), lookup = table, file.lookup
    cells = file.table_cells(text, separator, table.used, rest)
    if len(cells) == 1:
        separator, cells = _split(file, text)
    if not any(cells) or cells == labels:
        return None
    filled = list(filter(None, cells))
    if len(filled) == 2 and filled[0].lower() == "default" and len(cells) == 2:
        return _plain_row(file, text)
    cells += [""] * (len(labels) - len(cells))
    if any(map(_NUMBER.fullmatch, cells[len(labels) :])) and cells[rate].isdecimal():
        # The columns have shifted: by a decimal comma, or by buses or a circuit with no heading.
        if rate == len(labels) - 1 and not filled[-1].isdecimal():
            return _plain_row(file, text)
        if not REMARK_HEADING.fullmatch(labels[-1]) or cells[rate + 1].isdecimal():
            raise ValueError(
                f"the row has {len(cells)} cells, but there are {len(labels)} headings"
            )
    _require_rate(cells[rate])
    if _is_default([cells[at] for at in table.used[:-1] if cells[at]], lookup):
        return _Rate([None], cells[rate])
    if not (found := names_in_row(groups, labels, cells, lookup)):
        raise ValueError(f"the column {excerpt(labels[table.used[0]])} is empty")
    elements = {element for each in found for name in each for element in lookup.names.find(name)}
    if len({lookup.names.source_id(element) or element for element in elements}) != 1:
        raise ValueError(
            "a rate is that of one element, but the row names "
            f"{listing(lookup.texts(sorted(elements))) or 'none'}; give each a row of its own"
        )
    return _Rate(sorted(elements), cells[rate])


def _is_default(name: list[str], lookup: Lookup) -> bool:
    is_word = bool(name) and name[0].lower() == "default"
    return is_word and (len(name) == 1 or name[0] not in lookup.lines.buses)


def _elements(name: list[str], lookup: Lookup) -> Sequence[int | None]:
    """Those that the cells of a row with no headings name."""
    if _is_default(name, lookup):
        return [None]
    if len(name) == 1:
        lookup.require_plain_meaning(name[0])
        return lookup.names.find(name[0])
    if len(name) == 3 and not _NUMBER.fullmatch(name[2]):
        return lookup.branch(*name)
    return lookup.names.find(name)


def _label(element: int | None, lookup: Lookup) -> str:
    if element is None:
        return "the default"
    return "line " * (element < lookup.elements.n_lines) + lookup.names.text(element)
