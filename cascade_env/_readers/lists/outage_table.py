"""A list of outages that is a table with headings."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cascade_env._grid import spelling
from cascade_env._readers.common.text import excerpt
from cascade_env._readers.lists.contingency import Contingency
from cascade_env._readers.lists.lookup import Lookup
from cascade_env._readers.lists.outage_cells import (
    checked_names,
    filled_cells,
    is_outage,
    without_remarks,
)
from cascade_env._readers.lists.rate_headings import CIRCUIT_ID, find_columns
from cascade_env._readers.lists.remarks import REMARK_HEADING, starts_like_a_name
from cascade_env._readers.lists.rows import ListFile, Row

# Headings are compared in lower case, with blanks between their words.
_OUTAGE = r"((first|second|third) )?(outages?|contingenc(y|ies)|lines?|branch(es)?) ?(\d|names?)?"
_ELEMENT = r"elements? ?(\d|names?|ids?)?"
_CONTINGENCY = r"(contingency|ctg|cont) ?(name|id|label)?"
_NAME = r"name|label"
_IDS = r"((source|outage|element|line|branch) )?ids?|source names?"
_BUS = r"({0} ?(bus)?|bus ?{0}|{1} ?bus|bus ?{2}) ?(number|num|no\.?)?"
_FROM, _TO = _BUS.format("from", "[fi]", "[1i]"), _BUS.format("to", "[tj]", "[2j]")
_THIRD = _BUS.format("(third|tertiary|last)", "k", "[3k]")
_RESULT_COLUMN = "termination_line"  # of study.csv: a line, but no part of the outage


class Heading(NamedTuple):
    """The positions of the columns, by what they hold."""

    labels: list[str]
    separator: str
    elements: list[int]
    buses: list[int]  # from, to, and perhaps the third bus of a transformer
    circuit: list[int]
    name: list[int]
    ids: list[int]  # these only repeat the elements
    joins_rows: bool  # whether the rows with one name are one contingency


def read_heading(file: ListFile, text: str, below: Iterable[Row]) -> Heading | None:
    """The heading that the row is, if any. The rows `below` show what `contingency` heads."""
    if any(_rules_out_a_heading(cell, file.lookup) for cell in filled_cells(file, text)):
        return None
    for separator in sorted(spelling.SEPARATORS, key=text.count, reverse=True):
        labels = file.cells(text, separator)
        if heading := _columns(file, labels, separator, below):
            return heading
    return None


def _rules_out_a_heading(cell: str, lookup: Lookup) -> bool:
    """A source may have the ID `Line 1`, which is then no heading, nor is a mistyped `Line 9`."""
    if find_columns([cell], f"{_OUTAGE}|{_ELEMENT}") and cell[-1].isdecimal():
        return lookup.is_name(cell) or lookup.resembles_id(cell)
    return is_outage(cell, lookup) and not lookup.is_bare_id(cell)


def _columns(
    file: ListFile, labels: list[str], separator: str, rows: Iterable[Row]
) -> Heading | None:
    elements = find_columns(labels, _OUTAGE)
    contingency = find_columns(labels, _CONTINGENCY)[:1]
    ends = find_columns(labels, _FROM) + find_columns(labels, _TO)
    buses = ends + find_columns(labels, _THIRD)[:1] if len(ends) == 2 else []
    single = find_columns(labels, _ELEMENT)
    if contingency and contingency[0] in elements and (len(elements) > 1 or buses or single):
        # Beside another column of elements, `contingency` holds either names or outages.
        cells = (file.cells(text, separator)[contingency[0] :][:1] for _, text in rows)
        is_whole = bool(find_columns(labels, "outages?"))
        if is_whole or not all(is_outage(c, file.lookup) for each in cells for c in each if c):
            elements.remove(contingency[0])
    if not (elements or buses or single):
        return None
    name = [at for at in contingency if at not in elements] or find_columns(labels, _NAME)[:1]
    ids = find_columns(labels, _IDS)
    if elements:
        joins = bool(name) and name == contingency and not find_columns(labels, "outages?")
        return Heading(labels, separator, elements, [], [], name, ids, joins)
    circuit = find_columns(labels, f"circuit|{CIRCUIT_ID}") or [
        at for at in find_columns(labels, "id") if at - 1 in buses[1:]
    ]
    return Heading(labels, separator, single, buses, circuit[:1], name, ids, True)


def read_table(file: ListFile, heading: Heading, rows: Iterator[Row]) -> list[Contingency]:
    outages: list[Contingency] = []
    by_name: dict[str, Contingency] = {}
    used, verbatim = heading.elements + heading.buses, heading.name + heading.ids
    for number, text in rows:
        with file.at_line(number):
            cells = file.table_cells(text, heading.separator, used, rows, verbatim)
            if not any(cells) or cells == heading.labels:
                continue
            cells += [""] * (len(heading.labels) - len(cells))
            name = _without_apostrophes(cells[heading.name[0]]) if heading.name else ""
            elements = _row_elements(file, heading, cells)
            if heading.joins_rows and by_name and not name:
                raise ValueError(
                    f"the column {excerpt(heading.labels[heading.name[0]])} is empty; repeat the "
                    "name in each row of a contingency"
                )
        key = " ".join(unicodedata.normalize("NFC", name).split())  # as it looks in a spreadsheet
        if key in by_name:
            by_name[key].include(elements)
        else:
            outages.append(Contingency(elements, name))
            if name and heading.joins_rows:
                by_name[key] = outages[-1]
    _warn_of_repeated_name(file, heading, outages)
    return outages


def _without_apostrophes(name: str) -> str:
    """One in front keeps a spreadsheet from reading a formula or a date, and a pair quotes."""
    is_quoted = re.fullmatch(r"'[^'].*'", name)
    return name[1:-1] if is_quoted else name.removeprefix("'")


def _is_a_result(label: str, labels: list[str]) -> bool:
    """Outside disagreements.csv, a column `dc_line` may well name a DC line that fails."""
    return label == _RESULT_COLUMN or (label in ("ac_line", "dc_line") and "ac_loading" in labels)


def _row_elements(file: ListFile, heading: Heading, cells: list[str]) -> list[str]:
    labels, lookup = heading.labels, file.lookup
    columns = heading.elements + heading.buses
    own = {*heading.buses, *heading.circuit, *heading.name, *heading.ids}
    listed, unlabelled, ignored = [], [], []
    for at, cell in enumerate(cells):
        # An unquoted remark may hold the separator, and so spill past the last column.
        spilled = at >= len(labels) and REMARK_HEADING.fullmatch(labels[-1])
        label = labels[-1] if spilled else labels[at] if at < len(labels) else ""
        if not cell.strip(spelling.BETWEEN_NAMES + " ") or _is_a_result(label, labels):
            continue
        if at in heading.elements:
            listed.append(cell)
        elif label and at not in own:
            ignored.append((cell, label))
        # pandas numbers its rows, with no heading.
        elif not label and (at > min(columns) or not cell.isdecimal()):
            unlabelled.append(cell)
    names = _branch(file, heading, cells) + checked_names(listed, lookup)
    if not (names or listed):
        raise ValueError(f"the column {excerpt(labels[columns[0]])} is empty")
    for cell, label in ignored:
        _check_ignored(file, cell, label, names)
    more = without_remarks(unlabelled, lookup, after=listed)
    for cell in more:
        lookup.require_plain_meaning(cell)
    return names + checked_names(more, lookup)


def _branch(file: ListFile, heading: Heading, cells: list[str]) -> list[str]:
    """What the columns of buses name."""
    buses, lookup = [cells[at] for at in heading.buses], file.lookup
    if not any(buses):
        return []
    if not all(buses[:2]):
        empty = heading.buses[buses.index("")]
        raise ValueError(f"the column {excerpt(heading.labels[empty])} is empty")
    circuit = cells[heading.circuit[0]] if heading.circuit else ""
    if buses[2:] and lookup.lines.bus(buses[2]) not in ("", "0"):
        return lookup.texts([lookup.three_winding(buses, circuit)[0]])
    return lookup.texts(lookup.branch(buses[0], buses[1], circuit))


def _check_ignored(file: ListFile, cell: str, label: str, names: list[str]) -> None:
    lookup = file.lookup
    is_sentence = REMARK_HEADING.fullmatch(label) and " " in cell and not is_outage(cell, lookup)
    if is_sentence or cell.isdecimal() or not starts_like_a_name(cell, lookup):
        return
    if lookup.is_bare_id(cell):
        is_repeated = any(lookup.names.text(each) in names for each in lookup.ids.get(cell, ()))
        if is_repeated or cell in lookup.lines.buses:
            return
    raise ValueError(
        f"{excerpt(cell)} in the column {excerpt(label)} may be an element of the outage; if it "
        "is, name that column 'outage', and if not, remove it"
    )


def _warn_of_repeated_name(file: ListFile, heading: Heading, outages: list[Contingency]) -> None:
    distinct = {(each.name, *each) for each in outages if each.name}
    repeated = [name for name, rows in Counter(name for name, *_ in distinct).items() if rows > 1]
    if repeated:
        warnings.warn(
            f"{file.path}: several rows are named {excerpt(min(repeated))}, and each is an outage "
            f"by itself. To join them, head the column "
            f"{excerpt(heading.labels[heading.elements[0]])} 'element'.",
            stacklevel=4,
        )
