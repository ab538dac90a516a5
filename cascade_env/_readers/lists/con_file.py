"""PSS/E's contingency description files (.con)."""

import re
from collections import defaultdict
from functools import cached_property
from pathlib import Path

from cascade_env._readers.common.text import excerpt, listing
from cascade_env._readers.lists.contingency import Contingency
from cascade_env._readers.lists.rows import ListFile

_MOST_ERRORS = 12  # after so many, the rest of the file is not checked
_SHORTEST_ABBREVIATION = 3
_SYNONYMS = {
    "CONTINGENCY": "",
    "END": "",
    "OPEN": "TRIP DISCONNECT REMOVE BLOCK",
    "BRANCH": "LINE TRANSFORMER",
    "THREEWINDING": "",
    "BUS": "",
    "UNIT": "MACHINE GENERATOR",
    "DC": "TWOTERMDC MULTITERMDC VSCDC DCLINE",
    "CKT": "CIRCUIT",
    "FROM": "AT",
    "TO": "",
}
_KEYWORDS = {
    word[:length]: keyword
    for keyword, synonyms in _SYNONYMS.items()
    for word in (keyword, *synonyms.split())
    for length in range(min(_SHORTEST_ABBREVIATION, len(word)), len(word) + 1)
}
_COMMENT = re.compile(r"\s*(COM(MENT)?\b|[/#!])", re.IGNORECASE)
_WORD = re.compile(r"""'[^']*'|"[^"]*"|/.*|[^\s,/]+""")
# A quoted name may hold apostrophes, so it ends at a quote that only a comment follows.
_NAME = re.compile(r"""\s*\w+\s*(?:(['"])(.*?)\1\s*(?:/.*)?|([^'"\s/].*?)(?:\s/.*)?)""")
_END_ROW = re.compile(r"^[ \t]*END[ \t]*(/.*)?$", re.IGNORECASE | re.MULTILINE)
_OPENING_ROW = re.compile(
    r"^[ \t]*(CONT?(INGENCY)?|SINGLE|DOUBLE)[ \t]+\S", re.IGNORECASE | re.MULTILINE
)
_AUTOMATIC = ("SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL")


def is_con_file(file: ListFile) -> bool:
    has_suffix = Path(file.path).suffix.lower() == ".con"
    return bool(_END_ROW.search(file.text) and (has_suffix or _OPENING_ROW.search(file.text))) or (
        has_suffix and bool(_OPENING_ROW.search(file.text))
    )


def read_con_file(file: ListFile) -> list[Contingency]:
    reader, errors = _Reader(file), list[tuple[int, ValueError]]()
    for number, text in file.rows():
        try:
            if not _COMMENT.match(text):
                reader.read(number, text)
        except ValueError as error:
            errors.append((number, error))
            if len(errors) == _MOST_ERRORS:
                break
    if errors:
        (number, cause), *others = errors
        lines = listing(at for at, _ in others) + " and perhaps more" * (
            len(errors) == _MOST_ERRORS
        )
        also = f". Also refused: line{'s' * (len(others) > 1)} {lines}" if others else ""
        raise file.error(number, f"{cause}{also}")
    if reader.opened_at:
        raise file.error(reader.opened_at, "this contingency has no END; is the file cut short?")
    return reader.contingencies


class _Words:
    """The words of a statement, taken from left to right."""

    def __init__(self, text: str) -> None:
        self._text = text
        self.left = [word for word in _WORD.findall(text) if not word.startswith("/")]

    def take(self, keyword: str) -> bool:
        """Drop the next word if it is this keyword, one of its synonyms, or an abbreviation."""
        if found := bool(self.left) and _KEYWORDS.get(self.left[0].upper()) == keyword:
            del self.left[0]
        return found

    def value(self) -> str:
        self.require(bool(self.left))
        word = self.left.pop(0)
        if word[0] in "'\"":
            self.require(len(word) > 1 and word[-1] == word[0])
            return word[1:-1].strip()
        return word

    def require(self, is_understood: bool) -> None:
        if not is_understood:
            raise ValueError(
                f"the statement {' '.join(self._text.split())!r:.200} is not understood; a "
                "contingency can only open branches and buses, remove machines and block DC lines"
            )


class _Reader:
    def __init__(self, file: ListFile) -> None:
        self._lookup = file.lookup
        self.contingencies: list[Contingency] = []
        self.opened_at = 0  # the line of the contingency that has not ended yet

    def read(self, number: int, text: str) -> None:
        words = _Words(text)
        first = words.left[0].upper() if words.left else ""
        if not first or (first in ("BUSNUMBERS", "BUSNAMES") and len(words.left) == 1):
            return  # a bus's number and its name are told apart without these
        if words.take("CONTINGENCY"):
            self._open(number, text)
        elif words.take("END"):
            self.opened_at = 0
            words.require(not words.left)
        elif first in _AUTOMATIC:
            raise ValueError(
                f"{excerpt(text)} asks for contingencies by subsystem, which is not supported; "
                "list them one by one, or use --k and --elements instead of a list"
            )
        elif self.opened_at:
            self.contingencies[-1].include(self._lookup.texts(self._elements(words)))
        else:
            raise ValueError(f"{excerpt(text)} is not between CONTINGENCY and END")

    def _open(self, number: int, text: str) -> None:
        name, unended = _NAME.fullmatch(text.rstrip()), self.opened_at
        self.opened_at = number
        self.contingencies.append(
            Contingency(name=(name[2] or name[3] or "").strip() if name else "")
        )
        if unended:
            raise ValueError(f"the contingency of line {unended} has no END before this one")
        if not name:
            raise ValueError("a contingency needs a name, as in CONTINGENCY 'TOWER 1'")

    def _elements(self, words: _Words) -> list[int]:
        words.require(words.take("OPEN"))
        if words.take("BRANCH"):
            buses, circuit = self._terminals(words)
            if len(buses) == 2:
                return self._lookup.branch(buses[0], buses[1], circuit)
            return [self._lookup.three_winding(buses, circuit)[0]]
        if words.take("THREEWINDING"):
            return self._winding(words)
        if words.take("UNIT"):
            unit = words.value()
            words.require(words.take("FROM"))
            bus = self._bus(words)
            words.require(not words.left)
            return self._lookup.generator(bus, unit)
        if words.take("DC"):
            name = words.value()
            words.require(not words.left)
            return self._lookup.with_id(name, ["dc"], "DC line")
        words.require(words.take("BUS") and len(words.left) == 1)
        return self._lookup.bus(self._bus(words))

    def _winding(self, words: _Words) -> list[int]:
        """Only the winding at the first of the three buses opens."""
        buses, circuit = self._terminals(words)
        words.require(len(buses) == 3)
        legs = self._lookup.three_winding(buses, circuit)[1]
        position = self._lookup.lines.bus_position(buses[0])
        if position is None or position not in legs:
            raise ValueError(f"the transformer's winding at bus {buses[0]} is not in service")
        return [legs[position]]

    def _terminals(self, words: _Words) -> tuple[list[str], str]:
        """The two or three buses of a branch, and its circuit ID."""
        words.take("FROM")
        buses = [self._bus(words)]
        while words.take("TO"):
            buses.append(self._bus(words))
        circuit = words.value() if words.take("CKT") else ""
        words.require(len(buses) in (2, 3) and not words.left)
        return buses, circuit or "1"

    def _bus(self, words: _Words) -> str:
        """The bus's label. The statement gives its number, or its name and perhaps its kV."""
        words.take("BUS")
        text, lines = words.value(), self._lookup.lines
        if lines.bus_position(text) is not None or text.isdecimal():
            return text
        found = self._buses_by_name.get(_name_key(text), [])
        if not found and (extended := re.fullmatch(r"(.+?) *(\d+\.?\d*)", text)):
            kv = self._lookup.elements.equipment.buses["kv"]
            # A name of 12 characters runs into the kV, and may itself end in digits.
            for cut in range(extended.start(2), len(text)):
                if re.fullmatch(r"\d+\.?\d*", text[cut:]):
                    named = self._buses_by_name.get(_name_key(text[:cut]), [])
                    found = [*found, *(b for b in named if abs(kv[b] - float(text[cut:])) < 0.01)]
        if len(found) > 1:
            choices = listing(lines.labels[bus] for bus in found)
            raise ValueError(f"the buses {choices} are all named {excerpt(text)}; use a number")
        return lines.labels[found[0]] if found else text

    @cached_property
    def _buses_by_name(self) -> dict[str, list[int]]:
        buses = defaultdict(list)
        for bus, name in enumerate(self._lookup.elements.equipment.buses["name"]):
            if name:
                buses[_name_key(name)].append(bus)
        return dict(buses)


def _name_key(name: str) -> str:
    return " ".join(name.upper().split())
