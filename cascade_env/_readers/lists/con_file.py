"""PSS/E's contingency description files (.con)."""

import re
from collections import defaultdict
from functools import cached_property
from pathlib import Path

from cascade_env._readers.common.text import excerpt, listing
from cascade_env._readers.lists.contingency import Contingency, Draft
from cascade_env._readers.lists.left_out import (
    NOT_MODELLED,
    LeftOut,
    NotInServiceError,
    NotModelledError,
)
from cascade_env._readers.lists.rows import ListFile

_MOST_ERRORS = 12  # after so many, the rest of the file is not checked
_MOST_WORDS = 40  # in a statement
_SHORTEST_ABBREVIATION = 3
_SYNONYMS = {  # of two words that begin alike, the later one has the abbreviation
    "DISPATCH": "",
    "CHANGE": "SET ALTER MODIFY INCREASE RAISE DECREASE REDUCE",
    "MOVE": "",
    "CLOSE": "ADD ISOLATE STUCK OPENFROM OPENTO",
    "DEVICE": "SHUNT SWSHUNT SWITCHED BREAKER SWD TERMINAL WND FACTS INDUCTION",
    "SUBSTATION": "",
    "LOAD": "",
    "BY": "",
    "CONTINGENCY": "",
    "END": "",
    "OPEN": "TRIP DISCONNECT REMOVE BLOCK",
    "BRANCH": "LINE TRANSFORMER",
    "THREEWINDING": "",
    "BUS": "",
    "UNIT": "MACHINE GENERATOR",
    "DC": "TWOTERMDC MULTITERMDC VSCDC DCLINE",
    "CKT": "CIRCUITS CIRCUT",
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
# A quoted name may hold apostrophes, so it ends at a quote that only options or a comment follow.
_NAME = re.compile(
    r"""\s*\w+\s*(?:(['"])(.*?)\1((?:[\s,]++[\d.]++){0,2}(?:\s++CATEGORY\s[^/]*+)?)\s*+(?:/.*)?"""
    r"""|([^'"\s/].*?)(?:\s/.*)?)""",
    re.IGNORECASE,
)
# The statements that are valid but not modelled, by their `_Words.shape`.
_NOT_MODELLED = re.compile(
    r"CHANGE BUS \S+ (\S+ ){1,2}(TO|BY) 9( \S+)?"
    r"|(CHANGE|MOVE) .*\b(BRANCH|FROM) .*\b(BUS|TO) \S+.*"
    r"|(CLOSE|OPEN DEVICE) (.* )?(BUS|SUBSTATION|FROM|TO|DC) \S+.*"
    r"|OPEN (DEVICE \S+|')"
)
_ENDS_ALL_LOAD = re.compile(
    r"SET .* LOAD TO 0+\.?0* ?(MW|PERCENT|%)|(DEC|RED).* LOAD BY 100\.?0* ?(PERCENT|%)",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)(E[-+]?\d++)?(%|MW|MVAR)?")
_END_ROW = re.compile(r"^[ \t]*END[ \t]*(/.*)?$", re.IGNORECASE | re.MULTILINE)
_OPENING_ROW = re.compile(
    r"^[ \t]*(CONT?(INGENCY)?|SINGLE|DOUBLE)[ \t]+\S", re.IGNORECASE | re.MULTILINE
)
_AUTOMATIC = ("SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL")
_SETTINGS = re.compile(r"SKIP$|CATEGORY |DEFAULT DISPATCH|LOAD THROWOVER$")  # blocks, up to an END
_MODES = ("BUSNUMBERS", "BUSNAMES", "BRANCHNAMES")  # a number and a name are told apart without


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
    if unended := reader.block_at or reader.opened_at:
        what = "block" if reader.block_at else "contingency"
        raise file.error(unended, f"this {what} has no END; is the file cut short?")
    return reader.contingencies


class _Words:
    """The words of a statement, taken from left to right."""

    def __init__(self, text: str) -> None:
        self.left = [word for word in _WORD.findall(text) if not word.startswith("/")]
        self.text = " ".join(self.left)

    @property
    def shape(self) -> str:
        return " ".join(map(_shape, self.left))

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

    def bus(self) -> str:
        self.take("BUS")
        return self.value()

    def require(self, is_understood: bool) -> None:
        if not is_understood:
            raise ValueError(f"the statement {self.text!r:.200} is not understood")


def _shape(word: str) -> str:
    """A keyword in its usual form, 9 for a number, ' for a quotation, and x for anything else."""
    if word[0] in "'\"":
        return "'"
    return "9" if _NUMBER.fullmatch(word.upper()) else _KEYWORDS.get(word.upper(), "x")


class _Reader:
    def __init__(self, file: ListFile) -> None:
        self._file, self._lookup = file, file.lookup
        self.contingencies: list[Contingency] = []
        self._draft = Draft("")
        self.opened_at = 0  # the line of the contingency that has not ended yet
        self.block_at = 0  # and that of a block whose rows are not read, such as a DISPATCH

    def read(self, number: int, text: str) -> None:
        words = _Words(text)
        statement = words.text.upper()
        if not statement or statement in _MODES:
            return
        if words.take("CONTINGENCY"):
            self._open(number, text)
        elif words.take("END"):
            self._end()
            words.require(not words.left)
        elif self.block_at:
            return
        elif self.opened_at:
            with self._draft.at_line(number):
                self._draft.contingency.include(self._lookup.texts(self._event(number, words)))
        elif statement.startswith(_AUTOMATIC):
            self.block_at = number * statement.endswith((" DISPATCH", " EXCEPT"))
            self._leave_out(number, f"{words.text:.200}, for which there are --k and --elements")
        elif statement.startswith("INCLUDE "):
            self._leave_out(number, f"{words.text:.200}, as no other file is read")
        elif _SETTINGS.match(statement):
            self.block_at = number
            self._file.ignore(number, f"the block {words.text:.200}")
        else:
            raise ValueError(f"{excerpt(text)} is not between CONTINGENCY and END")

    def _leave_out(self, number: int, what: str) -> None:
        self._file.left_out.append(LeftOut(NOT_MODELLED, number, "", what))

    def _open(self, number: int, text: str) -> None:
        name, unended = _NAME.fullmatch(text.rstrip()), self.block_at or self.opened_at
        what = "block" if self.block_at else "contingency"
        self.opened_at, self.block_at = number, 0
        self._draft = Draft((name[2] or name[4] or "").strip() if name else "")
        if unended:
            raise ValueError(f"the {what} of line {unended} has no END before this one")
        if not name:
            raise ValueError("a contingency needs a name, as in CONTINGENCY 'TOWER 1'")
        if name[3]:
            self._file.ignore(number, f"{name[3].strip():.200} after a contingency's name")

    def _end(self) -> None:
        if self.block_at:
            self.block_at = 0
        elif self.opened_at:
            self.opened_at = 0
            self._draft.finish(self.contingencies, self._file.left_out)

    def _event(self, number: int, words: _Words) -> list[int]:
        words.require(len(words.left) <= _MOST_WORDS)
        shape = words.shape
        if words.text.upper().endswith(" DISPATCH"):
            self.block_at = number
            words.require(shape.startswith(("OPEN ", "CHANGE ", "CLOSE ")))
            raise NotModelledError(f"{words.text:.200}")
        if re.match(r"CHANGE BUS \S+ LOAD ", shape) and _ENDS_ALL_LOAD.fullmatch(words.text):
            words.take("CHANGE")
            return self._loads(self._label(words.bus()), "", with_generation=False)
        if _NOT_MODELLED.fullmatch(shape):
            raise NotModelledError(f"{words.text:.200}")
        return self._elements(words)

    def _elements(self, words: _Words) -> list[int]:
        """The whole statement is parsed before anything is looked up."""
        words.require(words.take("OPEN"))
        if words.take("BRANCH"):
            return self._branch(*self._terminals(words))
        if words.take("THREEWINDING"):
            buses, circuit = self._terminals(words)
            words.require(len(buses) == 3)
            return self._winding(buses, circuit)
        if words.take("UNIT"):
            unit = words.value()
            words.require(words.take("FROM"))
            return self._lookup.at_bus("gen", self._last_bus(words), unit)
        if words.take("LOAD"):
            unit = "" if re.match("FROM (?!FROM)", words.shape) else words.value()
            words.require(words.take("FROM"))
            return self._loads(self._last_bus(words), unit)
        if words.take("DC"):
            name = words.value()
            words.require(not words.left)
            return self._lookup.with_id(name, ["dc"], "DC line")
        words.require(words.take("BUS"))
        return self._lookup.bus(self._last_bus(words))

    def _branch(self, buses: list[str], circuit: str) -> list[int]:
        if len(buses) == 3:
            return [self._lookup.three_winding(buses, circuit)[0]]
        try:
            return self._lookup.branch(buses[0], buses[1], circuit)
        except NotInServiceError as error:
            if circuit.startswith("&"):  # its sections may well be in service
                raise NotModelledError(f"the multi-section line {error.element}") from None
            raise

    def _loads(self, bus: str, unit: str, with_generation: bool = True) -> list[int]:
        """A RAW file's load may have distributed generation, which is removed with it."""
        lookup, names = self._lookup, self._lookup.names
        loads = lookup.at_bus("load", bus, unit)
        units = {f"L{names.unit(load)}" for load in loads if with_generation}
        kinds, first = lookup.elements.generator_table["kind"], lookup.elements.numbers["gen"].start
        return loads + [
            each
            for each in names.at_bus("gen", lookup.lines.bus_position(bus))
            if names.unit(each) in units and kinds[each - first] == "distributed generation"
        ]

    def _winding(self, buses: list[str], circuit: str) -> list[int]:
        """Only the winding at the first of the three buses opens."""
        legs = self._lookup.three_winding(buses, circuit)[1]
        position = self._lookup.lines.bus_position(buses[0])
        if position is None or position not in legs:
            winding = f"the winding at bus {buses[0]} of {'-'.join(buses)}"
            raise NotInServiceError(f"{winding} is not in service", winding)
        return [legs[position]]

    def _terminals(self, words: _Words) -> tuple[list[str], str]:
        """The two or three buses of a branch, and its circuit ID."""
        words.take("FROM")
        buses = [words.bus()]
        while words.take("TO"):
            buses.append(words.bus())
        circuit = words.value() if words.take("CKT") else ""
        words.require(len(buses) in (2, 3) and not words.left)
        return list(map(self._label, buses)), circuit or "1"

    def _last_bus(self, words: _Words) -> str:
        bus = words.bus()
        words.require(not words.left)
        return self._label(bus)

    def _label(self, text: str) -> str:
        """Of a bus that is given by its number, or by its name and perhaps its kV."""
        lines = self._lookup.lines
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
        if not found and lines.numbered and " " not in text and text[:1].isdecimal():
            raise ValueError(f"{excerpt(text)} is neither the number nor the name of a bus")
        if not found:  # it may be in service, under a name that is spelled otherwise
            raise NotModelledError(f"no bus in service is named {excerpt(text)}")
        return lines.labels[found[0]]

    @cached_property
    def _buses_by_name(self) -> dict[str, list[int]]:
        buses = defaultdict(list)
        for bus, name in enumerate(self._lookup.elements.equipment.buses["name"]):
            if name:
                buses[_name_key(name)].append(bus)
        return dict(buses)


def _name_key(name: str) -> str:
    return " ".join(name.upper().split())
