"""Telling a title or a remark from a mistyped element, which must never be skipped."""

import re
from difflib import get_close_matches

from cascade_env._grid import spelling
from cascade_env._grid.names import LineNames
from cascade_env._readers.lists.lookup import Lookup

REMARK_HEADING = re.compile(r"(comment|note|remark|description|reason|cause)s?", re.IGNORECASE)
FORMULA_ERROR = re.compile(r"#(N/A\b|(DIV/0|REF|VALUE|NUM|NULL|SPILL)!|NAME\?)")  # not comments

_DASH = re.compile("[-\u2010-\u2015\u2212]")
_DATE_OR_N_MINUS_K = re.compile(
    r"\b(?:\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\d\d?:\d\d(?::\d\d)?|[Nn]-[\dk](?:-1)?)\b"
)
_TWO_NUMBERS = re.compile(r"(?<!\d)(?=(\d+) *(?:[-/_ ]|to) *(\d+))")
_EQUIPMENT = re.compile(r"(?:line|branch|bus|gen|generator)s?(?: ?\d+$|:\S)", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(
    r"\d+[-.] ?\w{3,4}|\w{3}[- ]\d\d"
)  # a spreadsheet makes 4-5 into 04-May
_LONGEST_NAME = 1000
_KINDS = ("line", "branch", "transformer", "dc", "gen", "generator", "bus")
_OTHER_KINDS = ("trafo", "xfmr", "hvdc", "unit", "machine", "load", "shunt")  # as users may guess
_WORD_AND_REST = re.compile(r"([^\W\d_]{2,15})( *: *|[ _=.]+)(\S.*)")


def is_kind_word(word: str) -> bool:
    """Whether it is a word for a kind of element, as in `gen:30`."""
    return word.lower() in _KINDS + _OTHER_KINDS


def starts_like_a_name(cell: str, lookup: Lookup) -> bool:
    """Whether it is an element's name, or begins as one does: with a bus and a dash, or a kind."""
    is_typed = ":" in cell and _is_typed(cell, lookup)
    return is_typed or lookup.is_name(cell) or _starts_like_a_line(cell, lookup.lines)


def may_be_a_name(cell: str, lookup: Lookup) -> bool:
    """Whether someone may have meant an element by it. If not, it is free text."""
    return (
        _may_be_a_line(cell, lookup.lines)
        or lookup.is_name(cell)
        or _is_typed(cell, lookup)
        or lookup.resembles_id(cell)
    )


def _is_typed(cell: str, lookup: Lookup) -> bool:
    """Whether it is like `gen:30`, `gem:30`, `gen 30` or `transformer T1`."""
    found = _WORD_AND_REST.fullmatch(spelling.without_word(cell[:_LONGEST_NAME]))
    if not found:
        return False
    word, between, rest = found.groups()
    is_known = rest in lookup.ids or lookup.lines.bus(rest.partition(":")[0]) in lookup.lines.buses
    if ":" not in between:
        return is_known if word.lower() in _KINDS else is_kind_word(word) and rest in lookup.ids
    if is_kind_word(word):
        return between == ":" or is_known or bool(re.fullmatch(r"\S*\d\S*", rest))
    is_slip = get_close_matches(word.lower(), _KINDS, 1, 0.65) or sorted(word.lower()) in map(
        sorted, _KINDS
    )
    return bool(is_slip) and (between == ":" or is_known)


def _starts_like_a_line(cell: str, names: LineNames) -> bool:
    """Whether it is a line's name, or at least begins with a bus and a dash."""
    text = spelling.without_word(cell[:_LONGEST_NAME].strip('"'))
    cuts = (dash.start() for dash in _DASH.finditer(text))
    return names.is_name(cell) or any(names.bus(text[:cut]) in names.buses for cut in cuts)


def _may_be_a_line(cell: str, names: LineNames) -> bool:
    if cell in names.buses or names.is_name(cell) or _EQUIPMENT.match(cell):
        return True
    if _DAY_AND_MONTH.fullmatch(cell) or FORMULA_ERROR.match(cell):
        return True
    if not re.search(r"[^\W\d_]", cell):  # no letters: a number, or a name turned into a date
        return bool(re.search(r"\d", cell))
    text = _DASH.sub("-", _DATE_OR_N_MINUS_K.sub("~", cell[:_LONGEST_NAME]))
    ends = (text[dash.end() :] for dash in _DASH.finditer(text))
    if _starts_like_a_line(text, names) or any(names.bus(end) in names.buses for end in ends):
        return True
    if names.numbered:
        return any(not names.buses.isdisjoint(pair) for pair in _TWO_NUMBERS.findall(text))
    two_buses = sum(word in names.buses for word in re.split(r"[\s/]+", text)) > 1
    return two_buses or bool(re.search(r"\S-\S", text))
