"""A list of outages that is a table with headings."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

from cascade_env._grid import spelling
from cascade_env._readers.common.text import excerpt
from cascade_env._readers.lists.contingency import Contingency
from cascade_env._readers.lists.element_columns import (
    BUSES,
    FIRST_MARKS,
    NAME,
    NUMBER,
    ElementColumns,
    element_columns,
    find_columns,
    marked_columns,
    names_in_row,
    seem_to_name_elements,
)
from cascade_env._readers.lists.lookup import Lookup
from cascade_env._readers.lists.outage_cells import (
    checked_names,
    filled_cells,
    is_outage,
    without_remarks,
)
from cascade_env._readers.lists.remarks import REMARK_HEADING, starts_like_a_name
from cascade_env._readers.lists.rows import ListFile, Row, without_number_signs

# Headings are compared in lower case, with blanks between their words.
_OUTAGE = r"(outages?|contingenc(y|ies)|lines?|branch(es)?) ?(names?)?"
_ELEMENT = r"elements? ?(names?|ids?)?"
_NAMED = f"{_OUTAGE}|{_ELEMENT}"
_CONTINGENCY = rf"(contingency|ctg|cont) ?(name|id|label|{NUMBER})?"
_NAME = r"name|label"
_SERIAL = rf"id|{NUMBER}|(outage|event|case) ?(id|{NUMBER})|outage( name)?|event"
_IDS = r"((source|outage|element|line|branch) )?ids?|source names?"
_RESULT_COLUMN = "termination_line"  # of study.csv: a line, but no part of the outage


class Heading(NamedTuple):
    """The positions of the columns, by what they hold."""

    line: int  # of the file
    labels: list[str]
    separator: str
    groups: list[ElementColumns]
    contingency: list[int]  # each of these three may say which contingency a row is of
    name: list[int]
    serial: list[int]
    ids: list[int]  # these only repeat the elements
    twins: list[ElementColumns]  # `line` and `from`, `to`, which must then agree

    @property
    def of_elements(self) -> list[int]:
        return [at for group in self.groups for at in group.positions]

    @property
    def of_names(self) -> list[int]:
        """The columns whose cells name elements by themselves."""
        return [group.main[0] for group in self.groups if group.kind == NAME]


class _Row(NamedTuple):
    line: int
    titles: dict[int, str]  # by column, what may name its contingency
    elements: list[str]


def read_heading(file: ListFile, number: int, text: str) -> Heading | None:
    """The heading that the row is, if any."""
    if any(_rules_out_a_heading(cell, file.lookup) for cell in filled_cells(file, text)):
        return None
    for separator in sorted(spelling.SEPARATORS, key=text.count, reverse=True):
        labels = file.cells(without_number_signs(text), separator)
        if heading := _columns(file, number, labels, separator):
            return heading
    return None


def _rules_out_a_heading(cell: str, lookup: Lookup) -> bool:
    """A source may have the ID `Line 1`, which is then no heading, nor is a mistyped `Line 9`."""
    if cell[-1].isdecimal() and element_columns([cell], _NAMED):
        return lookup.is_name(cell) or lookup.resembles_id(cell)
    return is_outage(cell, lookup) and not lookup.is_bare_id(cell)


def _columns(file: ListFile, number: int, labels: list[str], separator: str) -> Heading | None:
    lookup, sample = file.lookup, cache(partial(file.sample, number, separator))
    visible = ["" if _is_a_result(label, labels) else label for label in labels]
    groups = element_columns(visible, _NAMED)
    if not any(group.mark in FIRST_MARKS for group in groups):  # `line 45` is a mistyped element
        return None
    if not any(group.kind == BUSES for group in groups) and not marked_columns(labels, _NAMED):
        # `Generators` is only a title, unless bare buses follow or it heads one of several columns.
        first = "".join(sample(groups[0].main[0])[:1])
        is_generator = lookup.is_name(first) and not lookup.lines.is_name(first)
        if lookup.lines.bus_position(first) is None and not (is_generator and any(labels[1:])):
            return None
    contingency = find_columns(labels, _CONTINGENCY)
    for at in contingency if len(groups) > 1 else ():
        # Beside another column of elements, `contingency` holds either names or outages.
        if find_columns(labels, "outages?") or not all(is_outage(c, lookup) for c in sample(at)):
            visible[at] = ""
    seem_right = partial(seem_to_name_elements, sample=sample, lookup=lookup)
    if not (groups := element_columns(visible, _NAMED, seem_right)):
        return None
    used = [at for group in groups for at in group.positions]
    contingency, name, serial, ids = (
        [at for at in find_columns(labels, pattern) if at not in used]
        for pattern in (_CONTINGENCY, _NAME, _SERIAL, _IDS)
    )
    # After the elements, a bare `id` may be a circuit's, unless that has another column.
    if all(group.own_id is None for group in groups):
        bare = find_columns(labels, f"id|{NUMBER}")
        serial = [at for at in serial if at < min(used) or at not in bare]
    whole = find_columns(labels, _OUTAGE)
    lines = [group for group in groups if group.main[0] in whole]
    branches = [group for group in groups if group.kind == BUSES and not group.mark]
    twins = [lines[0], branches[0]] if lines and branches else []
    return Heading(number, labels, separator, groups, contingency, name[:1], serial[:1], ids, twins)


def read_table(file: ListFile, heading: Heading, rows: Iterator[Row]) -> list[Contingency]:
    titles, found = heading.contingency + heading.name + heading.serial, list[_Row]()
    used, verbatim = heading.of_elements, titles + heading.ids
    for number, text in rows:
        with file.at_line(number):
            cells = file.table_cells(text, heading.separator, used, rows, verbatim)
            is_heading = without_number_signs(text) == heading.separator.join(heading.labels)
            if any(cells) and not (is_heading or cells == heading.labels):
                cells += [""] * (len(heading.labels) - len(cells))
                own = {at: _without_apostrophes(cells[at]) for at in titles}
                found.append(_Row(number, own, _row_elements(file, heading, cells)))
    key = _joining_column(heading, found)
    numbers = find_columns(heading.labels, rf".*\b{NUMBER}|id")
    titles.sort(key=lambda at: at in numbers)  # a name says more than a number
    outages = [_contingency(each, titles) for each in _joined(file, heading, found, key)]
    if not {"outage", "source_ids"} <= set(heading.labels):  # our results, such as risk.csv
        file.ignore_columns(heading.line, heading.labels, {*used, *titles[:1], key})
    _warn_of_repeated_name(file, outages)
    return outages


def _joining_column(heading: Heading, rows: list[_Row]) -> int | None:
    """The column in which the rows of one contingency agree, if rows are joined."""
    of_names = [heading.labels[at] for at in heading.of_names]
    if find_columns(of_names, "outages?"):
        return None
    if heading.contingency:
        return heading.contingency[0]
    # Beside `line`, a `name` may be that line's own. Beside a `name`, an `id` may number the rows.
    choices = heading.name * (not marked_columns(of_names, _OUTAGE)) + heading.serial
    keys = {at: {_key(row.titles[at]) for row in rows} for at in choices}
    joining = (at for at in choices if 0 < len(keys[at] - {""}) < len(rows))
    return next(chain(joining, choices), None)


def _joined(
    file: ListFile, heading: Heading, rows: list[_Row], column: int | None
) -> list[list[_Row]]:
    if column is None:
        return [[row] for row in rows]
    joined: dict[str | int, list[_Row]] = {}
    has_names = False
    for row in rows:
        key = _key(row.titles[column])
        if has_names and not key:
            raise file.error(
                row.line,
                f"the column {excerpt(heading.labels[column])} is empty; repeat the name in each "
                "row of a contingency",
            )
        has_names |= bool(key)
        joined.setdefault(key or row.line, []).append(row)
    return list(joined.values())


def _contingency(rows: list[_Row], titles: list[int]) -> Contingency:
    """It is named by the first of these columns in which all its rows agree."""
    first, *others = rows
    agreed = (at for at in titles if len({_key(row.titles[at]) for row in rows}) == 1)
    found = Contingency(first.elements, next(filter(None, map(first.titles.get, agreed)), ""))
    if others:
        found.include(element for row in others for element in row.elements)
    return found


def _key(name: str) -> str:
    """The same for names that differ only in case, in blanks, or as `7` and `7.0` do."""
    return spelling.without_decimals(
        " ".join(unicodedata.normalize("NFC", name).casefold().split())
    )


def _without_apostrophes(name: str) -> str:
    """One in front keeps a spreadsheet from reading a formula or a date, and a pair quotes."""
    is_quoted = re.fullmatch(r"'[^'].*'", name)
    return name[1:-1] if is_quoted else name.removeprefix("'")


def _is_a_result(label: str, labels: list[str]) -> bool:
    """Outside disagreements.csv, a column `dc_line` may well name a DC line that fails."""
    return label == _RESULT_COLUMN or (label in ("ac_line", "dc_line") and "ac_loading" in labels)


def _row_elements(file: ListFile, heading: Heading, cells: list[str]) -> list[str]:
    labels, lookup = heading.labels, file.lookup
    columns = heading.of_elements
    own = {*columns, *heading.contingency, *heading.name, *heading.serial, *heading.ids}
    listed, unlabelled, ignored = [], [], []
    for at, cell in enumerate(cells):
        # An unquoted remark may hold the separator, and so spill past the last column.
        spilled = at >= len(labels) and REMARK_HEADING.fullmatch(labels[-1])
        label = labels[-1] if spilled else labels[at] if at < len(labels) else ""
        if not cell.strip(spelling.BETWEEN_NAMES + " ") or _is_a_result(label, labels):
            continue
        if at in heading.of_names:
            listed.append(cell)
        elif label and at not in own:
            ignored.append((cell, label))
        # pandas numbers its rows, with no heading.
        elif not label and (at > min(columns) or not cell.isdecimal()):
            unlabelled.append(cell)
    if not (found := names_in_row(heading.groups, labels, cells, lookup)):
        raise ValueError(f"the column {excerpt(labels[columns[0]])} is empty")
    _check_twins(heading, cells, lookup)
    names = [name for each in found for name in each]
    for cell, label in ignored:
        _check_ignored(file, cell, label, names)
    more = without_remarks(unlabelled, lookup, after=listed)
    for cell in more:
        lookup.require_plain_meaning(cell)
    return names + checked_names(more, lookup)


def _check_twins(heading: Heading, cells: list[str], lookup: Lookup) -> None:
    """Other buses may be a slip, a second branch that fails, or the one that is overloaded."""
    found = names_in_row(heading.twins, heading.labels, cells, lookup)
    if len(found) == 2 and not set(lookup.names.outage(found[0])) <= set(
        lookup.names.outage(found[1])
    ):
        label = excerpt(heading.labels[heading.twins[0].main[0]])
        raise ValueError(
            f"the buses give {found[0][0]}, which the column {label} does not name; if both fail, "
            "head that column 'element'"
        )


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


def _warn_of_repeated_name(file: ListFile, outages: list[Contingency]) -> None:
    distinct = {(_key(each.name), *each): each.name for each in outages if each.name}
    rows = Counter(key for key, *_ in distinct)
    if repeated := [name for (key, *_), name in distinct.items() if rows[key] > 1]:
        warnings.warn(
            f"{file.path}: several rows are named {excerpt(min(repeated))}, and each is an outage "
            "by itself. To join them, head their names 'contingency' and their elements 'element'.",
            stacklevel=4,
        )
