"""How names are written in text, and how text is cut into names. Nothing here knows a grid."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from urllib.parse import quote, unquote

BETWEEN_NAMES = ",;\t"
SEPARATORS = BETWEEN_NAMES + "|"  # a table may use any of these between its columns

_SEPARATOR = re.compile(f"[{SEPARATORS}]")
_WORD = re.compile(r"\Alines? +", re.IGNORECASE)  # our CSV files put it before each name
_WRAPPING = re.compile(r'\A(?:["#\s]|lines? )+', re.IGNORECASE)
_BRACKETED = re.compile(r"\[([^]]*)\]-\[([^]]*)\](?:-(\d+))?")
# Bus 4 may be saved as 4.0, 4,0 or 4.0e+00, but 4.000 could be bus 4000.
_FLOAT = re.compile(r"-?\d{1,15}([.,](?!000$)0+|([.,]\d+)?[eE]\+\d\d)")
_ROW_BREAK = re.compile("[\0\n\r\x1a\ufeff]")

NameEnd = Callable[[str, int, str], int | None]
"""Given a text, a start and the separators: the end of a known name that starts there, if any."""


def split_names(text: str, name_end: NameEnd) -> list[str]:
    """`"4-5, 8-30"` as two names. A separator inside a known name does not cut it."""
    names, start = [], 0
    while start <= len(text):
        end = name_end(text, start, BETWEEN_NAMES) or next(cuts(text, start, BETWEEN_NAMES))
        names.append(text[start:end].strip())
        start = end + 1
    return names


def cuts(text: str, start: int, separators: str) -> Iterator[int]:
    """Each place after `start` where a piece of the text may end."""
    for found in re.compile(f"[{separators}]").finditer(text, start):
        yield found.start()
    yield len(text)


def without_word(name: str) -> str:
    """`4-5` for `line 4-5`."""
    return _WORD.sub("", name)


def without_decimals(text: str) -> str:
    """`4` for `4.0`. Any text but a whole number is left as it is."""
    if _FLOAT.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(number))
    return text


def bracketed(bus: str) -> str:
    """`[A-B]`. What would end the brackets or the row is percent-encoded, as in a URL."""
    escaped = (quote(char) if char in "]%" or not char.isprintable() else char for char in bus)
    return f"[{''.join(escaped)}]"


def bracketed_parts(name: str) -> list[str] | None:
    """The buses, and any circuit, of a name such as `[A-B]-[C]-2`."""
    found = _BRACKETED.fullmatch(name)
    return [unquote(part) for part in found.groups() if part is not None] if found else None


def unclear_names(names: Sequence[str]) -> set[int]:
    """The positions of the names that might not read back as themselves, alone or in a list."""
    counts = Counter(names)
    cores = Counter(map(_core, set(map(_first_piece, names))))

    def is_unclear(name: str) -> bool:
        return bool(
            counts[name] > 1
            or name != name.strip()
            or _ROW_BREAK.search(name)
            # `A-B,C` begins like a list that holds the line A-B.
            or any(name[: cut.start()].rstrip() in counts for cut in _SEPARATOR.finditer(name))
            # `line A-B`, `"A-B"` and `#A-B` are also ways to write the line A-B in a file.
            or (_WRAPPING.match(name) and cores[_core(_first_piece(name))] > 1)
        )

    unclear = {at for at, name in enumerate(names) if is_unclear(name)}
    if unclear:  # these will be bracketed, so no other name may look as if it were
        unclear |= {at for at, name in enumerate(names) if _core(name).startswith("[")}
    return unclear


def _first_piece(name: str) -> str:
    return _SEPARATOR.split(name, maxsplit=1)[0]


def _core(name: str) -> str:
    return _WRAPPING.sub("", name).replace('"', "").strip()
