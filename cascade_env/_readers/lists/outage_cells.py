"""The cells of a list of outages: which of them name elements, and which are remarks."""

from collections.abc import Iterable

from cascade_env._grid import spelling
from cascade_env._readers.lists.lookup import Lookup
from cascade_env._readers.lists.remarks import may_be_a_name
from cascade_env._readers.lists.rows import ListFile


def filled_cells(file: ListFile, text: str) -> list[str]:
    cells = file.cells(text, spelling.BETWEEN_NAMES)
    cells = [c if '"' not in c or is_outage(c, file.lookup) else c.strip('"') for c in cells]
    return [cell for cell in cells if cell.strip(spelling.BETWEEN_NAMES + " ")]


def is_outage(cell: str, lookup: Lookup) -> bool:
    parts = lookup.split(cell)  # none for the outage "none"
    return (not parts or any(parts)) and all(lookup.is_name(name) for name in parts if name)


def may_be_an_outage(cell: str, lookup: Lookup) -> bool:
    return is_outage(cell, lookup) or may_be_a_name(cell, lookup)


def without_remarks(cells: list[str], lookup: Lookup, after: list[str]) -> list[str]:
    """The cells that follow `after` in a row, less any remarks at their end.

    An ID may be any word, so in a row of IDs nothing tells a remark from a mistyped one.
    """
    if cells and any(map(lookup.is_bare_id, [*after, *cells])):
        return cells
    while cells and not may_be_an_outage(cells[-1], lookup):
        cells = cells[:-1]
    return cells


def checked_names(cells: Iterable[str], lookup: Lookup) -> list[str]:
    names = (name for cell in cells for name in lookup.split(cell) if name)
    return [checked for name in names for checked in _checked(name, lookup)]


def _checked(name: str, lookup: Lookup) -> list[str]:
    """A line as it was written, without the word `line`; anything else as it is printed."""
    lines = lookup.lines
    try:
        if not lines.is_name(name):
            return lookup.texts(lookup.names.find(name))
        printed = lines.printed[lines.index(name)]
    except ValueError as error:
        is_words = " " in spelling.without_word(name) or not may_be_a_name(name, lookup)
        hint = ". If this is a comment, put # before it" * (is_words and not lookup.is_name(name))
        ids = ", or its ID" * (bool(lookup.ids) and "does not name a line" in str(error))
        raise ValueError(f"{error}{ids}{hint}") from None
    bare = spelling.without_word(name)
    return [bare if name != printed and (bare == printed or lines.numbered) else name]
