"""A user's list of outages, in any of its formats."""

import os
import re
from collections.abc import Iterator
from itertools import chain

from cascade_env._grid import Grid
from cascade_env._readers.common.text import excerpt
from cascade_env._readers.lists.con_file import is_con_file, read_con_file
from cascade_env._readers.lists.contingency import Contingency, OutageList
from cascade_env._readers.lists.lookup import Lookup
from cascade_env._readers.lists.outage_cells import (
    checked_names,
    filled_cells,
    is_outage,
    may_be_an_outage,
    without_remarks,
)
from cascade_env._readers.lists.outage_table import Heading, read_heading, read_table
from cascade_env._readers.lists.powsybl_list import is_json, read_powsybl_list
from cascade_env._readers.lists.remarks import is_kind_word
from cascade_env._readers.lists.rows import MAX_TITLE_ROWS, ListFile, Row

# `Tower 7: 4-5, 8-30`. A spreadsheet may have put the quotation mark before it.
_NAMED_ROW = re.compile(r'\s*(?:"([^"]+)"|("?)((?:[^",;\t:#]|(?<=.)#(?=\d))+)):[ \t]+(.*)')


def read_outages(path: str | os.PathLike[str], grid: Grid) -> OutageList:
    """Read a list of outages: text, CSV, a PSS/E `.con` file, or a PowSyBl list in JSON.

    In text, each row is one outage, with commas, semicolons or tabs between its elements, and
    perhaps a name before them: `Tower 7: 4-5, 8-9, gen:30`. The file may start with a title, a row
    may end with a remark, and `#` starts a comment. A table needs a column `outage` or `element`,
    or the columns `from`, `to` and `ckt`, and may have a column `name`. `risk.csv` and `study.csv`
    are such tables.

    A `.con` file or a PowSyBl list is read without the elements that the grid does not have in
    service, and without the contingencies that cannot be modelled. A warning names these, and any
    column of a table that is ignored.

    Returns:
        A list of the outages, each as a list of the names of its elements. Each outage has an
        attribute `name`, which is empty unless the file names that contingency. The whole list has
        an attribute `left_out`, with a record of each thing that was left out: its `kind`, its
        `line` in the file, the name of its `contingency`, and `what` it is.

    Raises:
        ValueError: If anything is not understood, if no outage is left, or if a text or a table
            names an element that is not in service. The message gives the line of the file.
    """
    file = ListFile(path, grid)
    read = (
        read_powsybl_list if is_json(file) else read_con_file if is_con_file(file) else _read_text
    )
    outages = OutageList(read(file))
    outages.left_out, outages.caveats = tuple(file.left_out), file.caveats()
    if not outages:
        reasons = "".join(f" {text}" for _, text in outages.caveats)
        raise ValueError(f"{path} lists no outage" + f" that can be run.{reasons}" * bool(reasons))
    file.warn_of_caveats()
    return outages


def _read_text(file: ListFile) -> list[Contingency]:
    heading, rows = _after_titles(file)
    if heading and not _holds_only_elements(file, heading):
        return read_table(file, heading, rows)
    outages = []
    for number, text in rows:
        with file.at_line(number):
            name, cells = _name_and_cells(file, text)
            if cells:
                cells = cells[:1] + without_remarks(cells[1:], file.lookup, after=cells[:1])
                if len(cells) > 1 or not heading:
                    for cell in cells:
                        file.lookup.require_plain_meaning(cell)
                outages.append(Contingency(checked_names(cells, file.lookup), name))
    return outages


def _name_and_cells(file: ListFile, text: str) -> tuple[str, list[str]]:
    cells, lookup = filled_cells(file, text), file.lookup
    named = _NAMED_ROW.fullmatch(text)
    if not (named and cells) or is_outage(cells[0], lookup):
        return "", cells
    name = (named[1] or named[3]).strip()
    rest = filled_cells(file, (named[2] or "") + named[4])
    # `gen: 99` and `4-5: 8-30` are mistyped elements.
    if not rest or is_kind_word(name) or (lookup.lines.is_name(name) and name not in rest):
        return "", cells
    return name, rest


def _after_titles(file: ListFile) -> tuple[Heading | None, Iterator[Row]]:
    """The heading of a table, if there is one, and the rows from the first outage on."""
    rows, heading, titles = file.rows(), None, list[tuple[int, list[str]]]()
    for number, text in rows:
        cells = filled_cells(file, text)
        name, rest = _name_and_cells(file, text)
        is_named_outage = name and is_outage(rest[0], file.lookup)
        if not is_named_outage and (found := read_heading(file, number, text)):
            heading, titles = found, [(at, []) for at, _ in titles]
            continue
        is_in_table = heading and len(heading.labels) > 1 and cells
        if _starts_the_outages(file, text, cells) or is_in_table:
            if any(map(file.lookup.is_bare_id, rest)):
                _refuse_possible_ids(file, titles)
            return heading, chain([(number, text)], rows)
        titles += [(number, cells)] * bool(cells)
        if len(titles) > MAX_TITLE_ROWS:
            raise file.error(number, f"none of the first {MAX_TITLE_ROWS:,} rows is an outage")
    return heading, rows


def _starts_the_outages(file: ListFile, text: str, cells: list[str]) -> bool:
    lookup, (name, rest) = file.lookup, _name_and_cells(file, text)
    if name and (is_outage(rest[0], lookup) or lookup.resembles_id(rest[0])):
        return bool(lookup.split(rest[0]))  # `Remarks: none` is a title
    return any(may_be_an_outage(c, lookup) for c in cells) and not _is_dated_title(cells, lookup)


def _is_dated_title(cells: list[str], lookup: Lookup) -> bool:
    """Whether the row is a title with a date, such as `Outages, 2030`."""
    words = [cell for cell in cells if not re.fullmatch(r"(19|20)\d\d(-\d\d-\d\d)?", cell)]
    return cells[0] in words and not any(may_be_an_outage(cell, lookup) for cell in words)


def _refuse_possible_ids(file: ListFile, titles: list[tuple[int, list[str]]]) -> None:
    """Above a list of IDs, a title of one word could be one more."""
    for number, cells in titles:
        if cells and " " not in cells[0]:
            raise file.error(
                number,
                f"{file.lookup.grid_name} has no element {excerpt(cells[0])}. If this is a title, "
                "put # before it",
            )


def _holds_only_elements(file: ListFile, heading: Heading) -> bool:
    """Whether the cells hold only elements. All then count, whatever their headings."""
    if sum(map(bool, heading.labels)) == 1 and heading.of_names == [0]:
        return True
    _, rows = _after_titles(file)
    cells = (cell for _, text in rows for cell in filled_cells(file, text))
    return all(is_outage(c, file.lookup) and not file.lookup.is_bare_id(c) for c in cells)
