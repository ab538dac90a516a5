"""Numbers as spreadsheets write them: with decimal points or commas, and grouped digits."""

import re
from collections.abc import Iterable

_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 or 1.234
_INFINITY = re.compile(r"\+?(?:inf|infinity|∞)", re.IGNORECASE)


def _spelling(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}\s'\u2019]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The decimal mark of the first unambiguous cell, or the default if there is none."""
    doubtful = set()
    for cell in map(_plain_minus, cells):
        fits = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]
        if len(fits) == 1:
            return fits[0]
        if found := _AMBIGUOUS.fullmatch(cell):
            doubtful.add(found[1])
    usual = "," if delimiter == ";" else "."
    return usual if doubtful <= {usual} else None


def parse_number(cell: str, mark: str | None) -> float:
    """The cell's value. An error's message completes a sentence about the cell."""
    cell = _plain_minus(cell)
    if _INFINITY.fullmatch(cell):
        return float("inf")
    if mark is None and _AMBIGUOUS.fullmatch(cell):
        raise ValueError("could have decimals or thousands; save numbers without digit grouping")
    mark = mark or "."
    if _SPELLINGS[mark].fullmatch(cell):
        return float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
    if any(spelling.fullmatch(cell) for spelling in _SPELLINGS.values()):
        raise ValueError(f"does not have the decimal mark {mark!r} of the table's other numbers")
    raise ValueError("is not a number")


def _plain_minus(cell: str) -> str:
    return cell.replace("\u2212", "-")
