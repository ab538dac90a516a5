"""A user's list of outages."""

import os
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from cascade_env._grid import Grid, spelling
from cascade_env._grid.names import LineNames
from cascade_env._readers.common.text import excerpt
from cascade_env._readers.lists.remarks import REMARK_HEADING, may_be_a_line, starts_like_a_line
from cascade_env._readers.lists.rows import MAX_TITLE_ROWS, ListFile, Row

_OUTAGE_HEADING = re.compile(
    r"((first|second|third)[ _])?(outages?|contingenc(y|ies)|lines?|branch(es)?)"
    r"([ _]?(\d|names?))?",
    re.IGNORECASE,
)
_RESULT_COLUMN = "termination_line"  # of study.csv: a line, but no part of the outage


class _Heading(NamedTuple):
    labels: list[str]
    separator: str
    outage_columns: list[int]


def read_outages(path: str | os.PathLike[str], grid: Grid) -> list[list[str]]:
    """Read a list of outages from a text or CSV file.

    Each row is one outage, with commas, semicolons or tabs between its lines, as in `4-5, 8-9`. The
    file may start with a title, a row may end with a remark, and `#` starts a comment. If a table
    has a column `outage` or `line`, as `risk.csv` and `study.csv` do, its other columns are
    ignored.

    Returns:
        The outages, each as the names of its lines.

    Raises:
        ValueError: If a row is not understood. The message gives its line number.
    """
    file = ListFile(path, grid._names)
    heading, rows = _after_titles(file)
    if heading and _holds_only_lines(file, heading):
        heading = None
    outages = []
    for number, text in rows:
        with file.at_line(number):
            cells = _table_row(file, heading, text, rows) if heading else _plain_row(file, text)
            if cells:
                names = chain.from_iterable(map(file.names.split, cells))
                outages.append([_checked(name, file.names) for name in names if name])
    if not outages:
        raise ValueError(f"{path} lists no outage")
    return outages


def _after_titles(file: ListFile) -> tuple[_Heading | None, Iterator[Row]]:
    """The heading of a table, if there is one, and the rows from the first outage on."""
    rows, heading, titles = file.rows(), None, 0
    for number, text in rows:
        cells = _filled_cells(file, text)
        if found := _heading(file, text):
            heading = found
        elif any(_is_outage(cell, file.names) or may_be_a_line(cell, file.names) for cell in cells):
            if not _is_dated_title(cells, file.names):
                return heading, chain([(number, text)], rows)
        elif heading and len(heading.labels) > 1 and cells:
            return heading, chain([(number, text)], rows)
        titles += bool(cells)
        if titles > MAX_TITLE_ROWS:
            raise file.error(number, f"none of the first {MAX_TITLE_ROWS:,} rows is an outage")
    return heading, rows


def _is_dated_title(cells: list[str], names: LineNames) -> bool:
    """Whether the row is a title with a date, such as `Outages, 2030`."""
    words = [cell for cell in cells if not re.fullmatch(r"(19|20)\d\d(-\d\d-\d\d)?", cell)]
    return cells[0] in words and not any(
        _is_outage(cell, names) or may_be_a_line(cell, names) for cell in words
    )


def _heading(file: ListFile, text: str) -> _Heading | None:
    if any(_is_outage(cell, file.names) for cell in _filled_cells(file, text)):
        return None
    for separator in sorted(spelling.SEPARATORS, key=text.count, reverse=True):
        labels = file.cells(text, separator)
        if columns := [at for at, label in enumerate(labels) if _OUTAGE_HEADING.fullmatch(label)]:
            return _Heading(labels, separator, columns)
    return None


def _holds_only_lines(file: ListFile, heading: _Heading) -> bool:
    """Whether the cells hold only lines. All then count, whatever their headings."""
    if sum(map(bool, heading.labels)) == 1 and heading.outage_columns == [0]:
        return True
    _, rows = _after_titles(file)
    cells = (cell for _, text in rows for cell in _filled_cells(file, text))
    return all(_is_outage(cell, file.names) for cell in cells)


def _filled_cells(file: ListFile, text: str) -> list[str]:
    cells = file.cells(text, spelling.BETWEEN_NAMES)
    cells = [c if '"' not in c or _is_outage(c, file.names) else c.strip('"') for c in cells]
    return [cell for cell in cells if cell.strip(spelling.BETWEEN_NAMES + " ")]


def _is_outage(cell: str, names: LineNames) -> bool:
    parts = names.split(cell)  # none for the outage "none"
    return (not parts or any(parts)) and all(names.is_name(name) for name in parts if name)


def _plain_row(file: ListFile, text: str) -> list[str]:
    cells = _filled_cells(file, text)
    return cells[:1] + _without_remarks(cells[1:], file.names)


def _without_remarks(cells: list[str], names: LineNames) -> list[str]:
    while cells and not (_is_outage(cells[-1], names) or may_be_a_line(cells[-1], names)):
        cells = cells[:-1]
    return cells


def _table_row(file: ListFile, heading: _Heading, text: str, rest: Iterator[Row]) -> list[str]:
    labels, separator, columns = heading
    cells = file.table_cells(text, separator, columns, rest)
    if not any(cells) or cells == labels:
        return []
    listed, unlabelled = [], []
    for at, cell in enumerate(cells):
        # An unquoted remark may hold the separator, and so spill past the last column.
        spilled = at >= len(labels) and REMARK_HEADING.fullmatch(labels[-1])
        label = labels[-1] if spilled else labels[at] if at < len(labels) else ""
        if not cell.strip(spelling.BETWEEN_NAMES + " ") or label == _RESULT_COLUMN:
            continue
        if at in columns:
            listed.append(cell)
        elif label:
            _check_ignored(cell, label, file.names)
        elif at > columns[0] or not cell.isdecimal():  # pandas numbers its rows, with no heading
            unlabelled.append(cell)
    if not listed:
        raise ValueError(f"the column {excerpt(labels[columns[0]])} is empty")
    return listed + _without_remarks(unlabelled, file.names)


def _check_ignored(cell: str, label: str, names: LineNames) -> None:
    is_sentence = REMARK_HEADING.fullmatch(label) and " " in cell and not _is_outage(cell, names)
    if not is_sentence and starts_like_a_line(cell, names):
        raise ValueError(
            f"{excerpt(cell)} in the column {excerpt(label)} may be a line of the outage; if it "
            "is, name that column 'line', and if not, remove it"
        )


def _checked(name: str, names: LineNames) -> str:
    """The name, without the word `line` unless that is part of it."""
    try:
        line = names.index(name)
    except ValueError as error:
        is_words = " " in spelling.without_word(name) and not names.is_name(name)
        raise ValueError(f"{error}{'. If this is a comment, put # before it' * is_words}") from None
    return name if name == names.printed[line] else _bare(name, line, names)


def _bare(name: str, line: int, names: LineNames) -> str:
    bare = spelling.without_word(name)
    return bare if bare == names.printed[line] or names.numbered else name
