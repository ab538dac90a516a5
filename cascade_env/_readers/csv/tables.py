"""CSV tables of buses and lines, and perhaps of generators, loads and DC lines."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from cascade_env._grid import MAX_BUSES
from cascade_env._readers.common.case import Case, Remarks
from cascade_env._readers.common.text import excerpt, listing
from cascade_env._readers.csv import files as csv_files
from cascade_env._readers.csv import headings
from cascade_env._readers.csv.columns import bus_arrays, from_columns, without_empty_generators
from cascade_env._readers.csv.details import match_details
from cascade_env._readers.csv.sheet import (
    NoHeadingsError,
    NoRowsError,
    Sheet,
    bus_names,
    column_total,
    read_sheet,
    to_table,
)

_ENDS = ("from_bus", "to_bus")
_OTHER_TABLES = {  # their columns, those that they need, and the buses' column that they replace
    "generators": (headings.GENERATOR_COLUMNS, ("bus",), "supply"),
    "loads": (headings.LOAD_COLUMNS, ("bus", "demand"), "demand"),
    "DC lines": (headings.DC_LINE_COLUMNS, (*_ENDS, "power"), None),
}
_TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|sum)\W*", re.IGNORECASE)
_NAMES_BUSES = re.compile(b"bus|node|from|source", re.IGNORECASE)
_HARMLESS_FILE = re.compile("outage|conting|coord|geo|position|result|cost|fail|risk|study", re.I)


def read_tables(paths: Sequence[Path]) -> Case:
    files, remarks = csv_files.assign_roles(paths), Remarks()
    sheets = _read_sheets(files, remarks)
    ends = {name for end in _ENDS for name in bus_names(sheets["lines"], end)}
    names, described = {}, {}
    for role, sheet in sheets.items():
        if "bus" in sheet.headings:
            _drop_total(sheet, ends, remarks)
        columns = [column for column in ("bus", *_ENDS) if column in sheet.headings]
        names[role] = [bus_names(sheet, column) for column in columns]
        described[role] = match_details(sheet.labels, role, sheet.headings)
        _report_unused_columns(sheet, role, described[role], remarks)
    arrays = iter(bus_arrays(*(column for columns in names.values() for column in columns)))
    tables = {
        role: to_table(sheet, [next(arrays) for _ in names[role]], described[role], remarks)
        for role, sheet in sheets.items()
    }
    name = csv_files.shared_name(files["buses"], files["lines"])
    if name is not None and len(paths) == 2:
        _report_other_files(files, name, remarks)
    name = files["buses"].stem if name is None else name or files["buses"].resolve().parent.name
    return without_empty_generators(from_columns(tables, name, remarks))


def _read_sheets(files: dict[str, Path], remarks: Remarks) -> dict[str, Sheet]:
    replaced = [_OTHER_TABLES[role][2] for role in _OTHER_TABLES if role in files]
    needed = [column for column in ("bus", "supply", "demand") if column not in replaced]
    sheets = {
        "buses": read_sheet(files["buses"], headings.BUS_COLUMNS, needed, MAX_BUSES),
        "lines": read_sheet(files["lines"], headings.LINE_COLUMNS, (*_ENDS, "reactance")),
    }
    if "generators" not in files:  # a supply by bus has no slack
        sheets["buses"].headings.pop("type", None)
    for role, (columns, needs, stands_for) in _OTHER_TABLES.items():
        if role not in files:
            continue
        try:
            sheet = read_sheet(files[role], columns, needs)
            if role == "generators" and "max_supply" not in sheet.headings:
                sheet = read_sheet(files[role], columns, ("bus", "supply"))
            sheets[role] = sheet
        except ValueError as error:
            if stands_for and stands_for not in sheets["buses"].headings:
                raise
            if not isinstance(error, NoRowsError):
                remarks.left_out(f"the table of {role} ({error})")
    return sheets


def _drop_total(sheet: Sheet, ends: set[str], remarks: Remarks) -> None:
    cells = sheet.rows[-1][1]
    bus = cells[sheet.labels.index(sheet.headings["bus"].label)]
    label = bus or next(filter(None, cells))
    if _TOTAL.fullmatch(label) and label not in ends and len(sheet.rows) > 1:
        remarks.note(f"The row {label!r} of {sheet.path.name} is taken as a sum, not a bus.")
        sheet.rows.pop()


def _report_unused_columns(
    sheet: Sheet, role: str, described: dict[str, headings.Heading], remarks: Remarks
) -> None:
    used = {heading.label for heading in (sheet.headings | described).values()}
    unused = [label for label in sheet.labels if label and label not in used]
    if unused:
        remarks.note(f"Unused columns of {sheet.path.name}: {listing(unused, 20)}.")
    for label in unused if role in ("buses", "loads") else ():
        if (unit := headings.power_unit(label)) and (total := column_total(sheet, label)):
            remarks.left_out(f"the column {excerpt(label)} of {sheet.path.name}", total * unit)


def _report_other_files(files: dict[str, Path], name: str, remarks: Remarks) -> None:
    """Report unread files nearby that mention buses and belong to no other grid."""
    folder = files["buses"].parent
    others = [pair for pair in csv_files.pairs_in(folder) if pair[0] != files["buses"]]
    rivals = [csv_files.shared_name(*pair) or "" for pair in others]
    for file in csv_files.tables_in(folder):
        stem = file.stem.lower()
        if file in files.values() or name.lower() not in stem or _HARMLESS_FILE.search(stem):
            continue
        if any(len(rival) > len(name) and rival.lower() in stem for rival in rivals):
            continue
        if _may_name_buses(file):
            _report_file(file, remarks)


def _may_name_buses(file: Path) -> bool:
    """A quick test, which avoids reading the whole of an unrelated table."""
    if not (file.is_file() and os.access(file, os.R_OK)):
        return False
    with file.open("rb") as opened:
        return bool(_NAMES_BUSES.search(opened.read(10_000).replace(b"\0", b"")))


def _report_file(file: Path, remarks: Remarks) -> None:
    for columns, needs in (
        (headings.ANY_INJECTION_COLUMNS, ("bus",)),
        (headings.ANY_BRANCH_COLUMNS, _ENDS),
    ):
        try:
            sheet = read_sheet(file, columns, needs)
        except (NoHeadingsError, NoRowsError):
            continue
        except ValueError:
            return remarks.left_out(f"the table {file.name}")
        label, unit = sheet.headings.get("amount", ("", ""))
        total = column_total(sheet, label) if label and unit in headings.MEGAWATTS else None
        power = None if total is None else total * headings.MEGAWATTS[unit]
        return remarks.left_out(f"the table {file.name}", power)
