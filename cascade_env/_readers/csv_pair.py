"""A pair of CSV tables, one of buses and one of lines, as spreadsheets save them."""

import csv
import io
import math
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cascade_env._grid import MAX_LINES
from cascade_env._readers.case import Case, Remarks
from cascade_env._readers.columns import (
    BUS_COLUMNS,
    LINE_COLUMNS,
    Heading,
    Table,
    bus_arrays,
    from_columns,
    match_headings,
)
from cascade_env._readers.spelled_numbers import decimal_mark, parse_number
from cascade_env._readers.text import count, excerpt, read_text
from cascade_env._support import Floats

ENDINGS = (".csv", ".tsv")
_BUS_WORD = re.compile("bus(?:s?es)?|nodes?", re.IGNORECASE)
_LINE_WORD = re.compile("lines?|branch(?:es)?|edges?", re.IGNORECASE)
_TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|sum)\W*", re.IGNORECASE)
_STATUS = dict.fromkeys(("true", "yes", "on"), 1.0) | dict.fromkeys(("false", "no", "off"), 0.0)
# Bus 7 may be saved as 7.0 or 7.0e+00, but 7.000 could be bus 7000.
_WHOLE_FLOAT = re.compile(r"\d+[.,](?!000$)0+|\d+(?:[.,]\d+)?[eE][-+]\d+")
_TITLE_ROWS = 30  # how far down the headings may be


class _Sheet(NamedTuple):
    path: Path
    delimiter: str
    labels: list[str]
    headings: dict[str, Heading]
    rows: list[tuple[int, list[str]]]  # each with its line in the file


def find_pair(path: Path) -> tuple[Path, Path]:
    """The two tables in a folder, or the pair that a file belongs to."""
    folder = path if path.is_dir() else path.parent
    files = sorted(file for file in folder.iterdir() if file.suffix.lower() in ENDINGS)
    pairs = [
        (buses, lines)
        for buses in files
        for lines in (files if _BUS_WORD.search(buses.stem) else ())
        if _shared_name(buses, lines) is not None and path in (folder, buses, lines)
    ]
    if len(pairs) != 1:
        found = "several pairs of tables fit" if pairs else "found no pair of tables"
        raise ValueError(
            f"{path}: {found}; name them like buses.csv and lines.csv, "
            "or give both as 'BUSES.csv,LINES.csv'"
        )
    return pairs[0]


def _shared_name(buses: Path, lines: Path) -> str | None:
    """What is left of two names that differ only in their words for buses and lines."""

    def rests(word: re.Pattern[str], stem: str) -> set[str]:
        return {stem[: found.start()] + stem[found.end() :] for found in word.finditer(stem)}

    others = {rest.lower() for rest in rests(_LINE_WORD, lines.stem)}
    shared = [rest for rest in rests(_BUS_WORD, buses.stem) if rest.lower() in others]
    return min(shared).strip(" _-.") if shared and buses != lines else None


def read_pair(bus_path: Path, line_path: Path) -> Case:
    if _shared_name(line_path, bus_path) is not None:
        bus_path, line_path = line_path, bus_path
    buses = _read_sheet(bus_path, BUS_COLUMNS, ("bus", "supply", "demand"))
    lines = _read_sheet(line_path, LINE_COLUMNS, ("from_bus", "to_bus", "reactance"))
    remarks = Remarks()
    ends = [_bus_names(lines, column) for column in ("from_bus", "to_bus")]
    names = _bus_names(buses, "bus")
    if _TOTAL.fullmatch(names[-1]) and not any(names[-1] in end for end in ends):
        remarks.note(f"The row {names.pop()!r} of {bus_path.name} is taken as a sum, not a bus.")
        buses.rows.pop()
    ids, start, end = bus_arrays(names, *ends)
    tables = []
    for sheet, arrays in ((buses, [ids]), (lines, [start, end])):
        tables.append(_table(sheet)._replace(buses=arrays))
        used = {heading.label for heading in sheet.headings.values()}
        if unused := [label for label in sheet.labels if label and label not in used]:
            remarks.note(f"Unused columns of {sheet.path.name}: {', '.join(unused)}.")
    name = _shared_name(bus_path, line_path)
    name = bus_path.stem if name is None else name or bus_path.resolve().parent.name
    return from_columns(tables[0], tables[1], name, remarks)


def _read_sheet(path: Path, columns: dict[str, str], needed: tuple[str, ...]) -> _Sheet:
    """Find the row of headings, and with it the delimiter."""
    text = unicodedata.normalize("NFKC", read_text(path))
    if text.count("\n") > 2 * MAX_LINES:
        raise ValueError(f"{path}: a table of more than {MAX_LINES:,} rows is past the limit")
    missing, nearest = list(needed), 1
    for line, row in enumerate(text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS], 1):
        for delimiter in ",;\t|":
            labels = next(iter(_rows(path, row[:10_000], delimiter, strict=False)), (0, []))[1]
            present = [c for c in needed if _has_column(labels, c, columns[c])]
            if len(present) == len(needed):
                headings = match_headings(labels, columns, f"{path}, line {line}")
                body = "\n" * line + "".join(text.split("\n", line)[line:])
                rows = [row for row in _rows(path, body, delimiter) if row[1] != labels]
                _check_rows(path, labels, rows)
                return _Sheet(path, delimiter, labels, headings, rows)
            if len(needed) - len(present) < len(missing):
                missing, nearest = [column for column in needed if column not in present], line
    raise ValueError(
        f"{path}, line {nearest}: no column is named {' or '.join(missing)}; "
        f"the table needs {', '.join(needed)}"
    )


def _has_column(labels: list[str], column: str, spellings: str) -> bool:
    return any(match_headings([label], {column: spellings}, "") for label in labels)


def _rows(
    path: Path, text: str, delimiter: str, strict: bool = True
) -> list[tuple[int, list[str]]]:
    """The rows that are neither empty nor comments."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not (strict and cells[0].startswith("#") and not any(cells[1:])):
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: not valid CSV ({error})") from None
    return rows


def _check_rows(path: Path, labels: list[str], rows: list[tuple[int, list[str]]]) -> None:
    if not rows:
        raise ValueError(f"{path}: the table has no rows below its headings")
    width = max(at for at, label in enumerate(labels, 1) if label)
    for line, cells in rows:
        if len(cells) < width or any(cells[len(labels) :]):
            raise ValueError(
                f"{path}, line {line}: the row has {count(len(cells), 'cell')}, "
                f"but there are {width} headings"
            )


def _cells(sheet: _Sheet, column: str) -> list[str]:
    at = sheet.labels.index(sheet.headings[column].label)
    return [cells[at] for _, cells in sheet.rows]


def _bus_name(cell: str) -> str:
    if _WHOLE_FLOAT.fullmatch(cell) and (number := float(cell.replace(",", "."))).is_integer():
        return str(int(number))
    return cell


def _bus_names(sheet: _Sheet, column: str) -> list[str]:
    names = list(map(_bus_name, _cells(sheet, column)))
    if "" in names:
        raise ValueError(f"{sheet.path}, line {sheet.rows[names.index('')][0]}: {column} is empty")
    return names


def _table(sheet: _Sheet) -> Table:
    def place(row: int) -> str:
        return f"{sheet.path}, line {sheet.rows[row][0]}"

    def numbers(column: str) -> Floats:
        values = np.full(len(sheet.rows), math.nan)
        for row, cell in enumerate(cells[column]):
            try:
                if column == "status" and cell.lower() in _STATUS:
                    values[row] = _STATUS[cell.lower()]
                elif cell:
                    values[row] = parse_number(cell, mark)
            except ValueError as cause:
                raise ValueError(f"{place(row)}: the {column} {excerpt(cell)} {cause}") from None
        return values

    cells = {name: _cells(sheet, name) for name in sheet.headings if not name.endswith("bus")}
    mark = decimal_mark((cell for column in cells.values() for cell in column), sheet.delimiter)
    columns = {column: numbers(column) for column in cells}
    return Table(columns, sheet.headings, [], place, str(sheet.path))
