"""A clean copy of a CSV folder for PyPSA, which silently skips what it cannot parse."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from cascade_env._readers.common.case import Remarks
from cascade_env._readers.common.text import check_unpacked, count, excerpt, read_text
from cascade_env._readers.csv.rows import Row, check_rows_roughly, count_rows, filled_rows
from cascade_env._readers.pypsa.network import KNOWN_TABLES
from cascade_env._readers.pypsa.piecewise import reads_curves
from cascade_env._readers.pypsa.sizes import MAX_COLUMNS, check_tables, most_rows

CURVES = "-pw"  # ends the name of a table of breakpoints
_SETTINGS = ("network", "snapshots", "investment_periods", "scenarios")
_LONGEST_ROW = 10_000_000  # characters; a series has a cell for each component


class _Outline(NamedTuple):
    file: Path
    labels: list[str]
    keys: list[str]  # the first cell of each row


def tables_in(folder: Path) -> dict[str, Path]:
    files = (file for file in sorted(folder.iterdir()) if not file.name.startswith("."))
    return {file.stem: file for file in files if file.suffix.lower() == ".csv"}


def check_folder(folder: Path) -> None:
    """Refuse a folder that is too large, before any of it is copied."""
    files, rows = tables_in(folder), {}
    check_unpacked(folder, sum(file.stat().st_size for file in files.values()))
    for name, file in files.items():
        if name in (*KNOWN_TABLES, *_SETTINGS):
            with _opened(file) as (labels, body):
                if len(labels) > MAX_COLUMNS:
                    raise ValueError(
                        f"{file}: the table is past the limit of {MAX_COLUMNS:,} columns"
                    )
                rows[name] = count_rows(file, body, most_rows(name))
    check_tables(folder, rows, [name.partition("-")[::2] for name in files])


def copy_checked(folder: Path, copy: Path, components: Any, remarks: Remarks) -> None:
    files, outlines = tables_in(folder), {}
    known = list(components.keys())
    for name, file in files.items():
        if name.endswith(CURVES) and not reads_curves(components):
            continue
        if name.partition("-")[0] in (*known, *_SETTINGS):
            outlines[name] = _copy(file, copy / f"{name}.csv")
        else:
            remarks.left_out(f"the table {file.name}")
    for name, outline in outlines.items():
        table, _, attribute = name.partition("-")
        if name in known:
            _check_headings(outline, components[name].defaults.index)
        elif attribute and "scenarios" not in outlines:
            if not name.endswith(CURVES):
                _check_length(outline, outlines.get("snapshots"))
            _check_names(outline, outlines.get(table))


@contextmanager
def _opened(file: Path) -> Iterator[tuple[list[str], Iterator[Row]]]:
    """A table's headings and its other rows."""
    text = read_text(file, _LONGEST_ROW)
    check_rows_roughly(file, text, most_rows(file.stem))
    limit = csv.field_size_limit(_LONGEST_ROW)  # the shape of a region is one long cell
    try:
        rows = filled_rows(file, text, ",", _LONGEST_ROW)
        labels = next(rows, (0, []))[1]
        if len(labels) == 1 and set(text.partition("\n")[0]) & set(";\t|"):
            raise ValueError(f"{file}, line 1: PyPSA needs the headings here, parted by commas")
        yield labels, rows
    finally:
        csv.field_size_limit(limit)


def _copy(file: Path, copy: Path) -> _Outline:
    """Copy a table as UTF-8, without empty rows or blanks around cells."""
    keys = []
    with _opened(file) as (labels, rows), copy.open("w", encoding="utf-8", newline="") as output:
        writer = csv.writer(output)
        writer.writerow(labels)
        for line, row in rows:
            if len(row) != len(labels):
                raise ValueError(
                    f"{file}, line {line}: the row has {count(len(row), 'cell')}, "
                    f"but the first has {len(labels)}"
                )
            writer.writerow(row)
            keys.append(row[0])
    return _Outline(file, labels, keys)


def _check_headings(table: _Outline, attributes: Any) -> None:
    def plain(label: str) -> str:
        return re.sub(r"[\W_]", "", label.lower())

    if table.labels[:1] not in (["name"], ["scenario"]) and "name" in table.labels + table.keys:
        raise ValueError(f"{table.file}: PyPSA needs the heading name in the first cell")
    missing = {plain(name): name for name in attributes if name not in table.labels}
    for label in table.labels[1:]:
        if meant := missing.get(plain(label)):
            raise ValueError(f"{table.file}: PyPSA reads {excerpt(label)} only as {meant}")


def _check_length(series: _Outline, snapshots: _Outline | None) -> None:
    if len(series.keys) != (wanted := len(snapshots.keys) if snapshots else 1):
        raise ValueError(
            f"{series.file}: it has {count(len(series.keys), 'row')}, "
            f"but snapshots.csv gives {count(wanted, 'snapshot')}"
        )


def _check_names(series: _Outline, owner: _Outline | None) -> None:
    names = {*(owner.keys if owner else ()), "period", "timestep"}
    for label in series.labels[1:]:
        if label not in names:
            raise ValueError(f"{series.file}: the network has nothing named {excerpt(label)}")
