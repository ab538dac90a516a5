"""The name of each line of a grid, and the line that a name stands for."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._grid import spelling
from cascade_env._support import Ints, read_only
from cascade_env._support.arguments import LineName
from cascade_env._support.text import SpelledLine

_SPARE_LENGTH = 100  # for the word "line", blanks and decimals


class LineNames:
    """A line is `from-to`, with `-circuit` added for one of parallel lines.

    Where that could be read as something else, its buses are bracketed: `[A-B]-[C]`. A name as
    printed always means its own line. Other spellings, such as the buses in reverse, are accepted
    where they fit only one line.
    """

    def __init__(
        self,
        grid_name: str,
        bus_ids: NDArray[Any],
        from_bus: Ints,
        to_bus: Ints,
        aliases: Iterable[tuple[str, int]] = (),
    ) -> None:
        self._grid_name, self._ids = grid_name, bus_ids
        self._from_bus, self._to_bus = from_bus, to_bus
        self.numbered: bool = bus_ids.dtype.kind == "i"
        labels, ends = bus_ids.astype(str), self._ends()
        self.labels: list[str] = labels.tolist()
        self.buses: frozenset[str] = frozenset(self.labels)
        self._aliases = {alias: self.labels[bus] for alias, bus in aliases}
        circuits = defaultdict(list)
        for line, pair in enumerate(ends):
            circuits[frozenset(pair)].append(line)
        self._circuits: dict[frozenset[str], list[int]] = dict(circuits)
        self._circuit_numbers = {
            line: number
            for lines in circuits.values()
            if len(lines) > 1
            for number, line in enumerate(lines, 1)
        }
        names = [self._joined(line, pair) for line, pair in enumerate(ends)]
        self._bracketed = set() if self.numbered else spelling.unclear_names(names)
        for line in self._bracketed:
            names[line] = self._joined(line, map(spelling.bracketed, ends[line]))
        self.printed: NDArray[np.str_] = read_only(np.array(names))
        self._longest = max(map(len, names)) + _SPARE_LENGTH

    def as_tuple(self, line: int) -> tuple[Any, ...]:
        """`(bus, bus)` or `(bus, bus, circuit)`."""
        parts = self._ids[self._from_bus[line]].item(), self._ids[self._to_bus[line]].item()
        number = self._circuit_numbers.get(line)
        named = (*parts, number) if number else parts
        return SpelledLine.of(named, str(self.printed[line])) if line in self._bracketed else named

    def circuit_number(self, line: int) -> int | None:
        """From 1 among parallel lines, and None for a line that has none beside it."""
        return self._circuit_numbers.get(line)

    def without_circuit(self, line: int) -> str:
        name = str(self.printed[line])
        return name.rpartition("-")[0] if line in self._circuit_numbers else name

    def between(self, text: str) -> list[int]:
        """The parallel lines between two buses, given as in `4-5`."""
        pairs = {frozenset(parts) for parts in self._readings(text) if len(parts) == 2}
        return self._circuits[pairs.pop()] if len(pairs) == 1 else []

    def joining(self, first: str, second: str) -> list[int]:
        """The parallel lines between two buses, given by their labels."""
        return self._circuits.get(frozenset((first, second)), [])

    def meanings(self, text: str) -> list[int]:
        """Each line that the text may stand for."""
        if (line := self._as_printed(text)) is not None:
            return [line]
        return sorted({line for parts in self._readings(text) for line in self._matching(parts)})

    def bus_position(self, written: object) -> int | None:
        return self._positions.get(self.bus(written))

    def index(self, name: LineName) -> int:
        if not isinstance(name, str):
            return self._index_of_parts(name, list(name) if isinstance(name, Iterable) else [])
        text = name.strip()
        if len(lines := self.meanings(text)) == 1:
            return lines[0]
        readings = self._readings(text)
        if lines and len(readings) > 1:
            raise ValueError(f"line {text} is ambiguous; write {self._choices(lines)}")
        text = spelling.without_word(text)
        parts = readings[0] if readings else spelling.bracketed_parts(text) or self._guess(text)
        return self._index_of_parts(name, parts)

    def split(self, text: str) -> list[str]:
        """The names in the text of one outage. `none` has no names."""
        if text in self._lines:
            return [text]
        if spelling.without_word(text.strip()) == "none":
            return []
        return spelling.split_names(text, self.name_end)

    def is_name(self, text: str) -> bool:
        """Whether it gives the buses of a line, even if not which of its circuits."""
        return self._as_printed(text) is not None or bool(self._readings(text))

    def name_end(self, text: str, start: int, separators: str) -> int | None:
        """The `spelling.NameEnd` of this grid."""
        if not (self._has_punctuation or " " in separators):
            return None
        cuts = spelling.cuts(text, start, separators)
        ends = list(takewhile(lambda end: end - start <= self._longest, cuts))[::-1]
        for is_known in (lambda name: self._as_printed(name) is not None, self.is_name):
            for end in ends:
                # A tab or blank at either end separates cells, and is no part of the name.
                name = text[start:end].strip(" ")
                if name == name.strip() and is_known(name):
                    return end
        return None

    def bus(self, written: object) -> str:
        """The bus's own label, also for a number written as `4.0`, or a bus fused into it."""
        text = str(written)
        if isinstance(written, float) and written.is_integer() and str(int(written)) in self.buses:
            return str(int(written))
        if text in self.buses:
            return text
        text = text.strip()
        # Some programs save an accent apart from its letter.
        for label in (text, unicodedata.normalize("NFC", text)):
            if label in self.buses:
                return label
        text = spelling.without_decimals(text)
        return text if text in self.buses else self._aliases.get(text, text)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {label: at for at, label in enumerate(self.labels)}

    @cached_property
    def _lines(self) -> dict[str, int]:
        return {name: line for line, name in enumerate(self.printed.tolist())}

    @cached_property
    def _has_punctuation(self) -> bool:
        return not set(spelling.SEPARATORS + '"').isdisjoint("".join(self.buses))

    def _ends(self) -> list[tuple[str, str]]:
        labels = self._ids.astype(str)
        ends = labels[self._from_bus].tolist(), labels[self._to_bus].tolist()
        return list(zip(*ends, strict=True))

    def _joined(self, line: int, buses: Iterable[str]) -> str:
        number = self._circuit_numbers.get(line)
        return "-".join(buses) + (f"-{number}" if number else "")

    def _as_printed(self, text: str) -> int | None:
        line = self._lines.get(text)
        return self._lines.get(spelling.without_word(text)) if line is None else line

    def _readings(self, text: str) -> list[list[str]]:
        """Each way to read the text as two buses that a line joins, and perhaps a circuit."""
        if len(text) > self._longest:
            return []
        spellings = dict.fromkeys((text, spelling.without_word(text)))
        found = ([self.bus(a), self.bus(b), *rest] for s in spellings for a, b, *rest in _parts(s))
        return [parts for parts in found if frozenset(parts[:2]) in self._circuits]

    def _matching(self, parts: list[str]) -> list[int]:
        lines = self.joining(parts[0], parts[1])
        if len(parts) == 2:
            return lines
        digits = spelling.without_decimals(parts[2].strip())
        number = int(digits) if digits.isdecimal() and len(digits) < 10 else 0
        return lines[number - 1 : number] if number else []

    def _guess(self, text: str) -> list[str]:
        """The parts of a name that fits no line, for the message."""
        if len(text) > self._longest:
            return []
        known = (parts for parts in _parts(text) if self.buses.issuperset(parts[:2]))
        return next(known, text.split("-"))

    def _index_of_parts(self, name: object, parts: list[Any]) -> int:
        if len(parts) not in (2, 3):
            raise ValueError(
                f"{name!r:.200} does not name a line; give its two buses, as in {self.printed[0]}"
            )
        first, second, *circuit = *map(self.bus, parts[:2]), *map(str, parts[2:])
        if len(lines := self._matching([first, second, *circuit])) == 1:
            return lines[0]
        label, circuits = f"{first}-{second}", self._matching([first, second])
        if not circuits:
            raise ValueError(f"{self._grid_name} has no line {label}: {self._hint(first, second)}")
        if circuit:
            raise ValueError(
                f"line {label} has no circuit {circuit[0]}; use {self._choices(circuits)}"
            )
        raise ValueError(
            f"line {label} is ambiguous: it has {len(circuits)} parallel circuits; "
            f"name one, as {self._choices(circuits)}"
        )

    def are_buses_of_a_line(self, items: list[Any]) -> bool:
        """As in `("North", "South")`, which is one line and not two."""
        return (
            len(items) in (2, 3)
            and all(isinstance(item, str) for item in items[:2])
            and frozenset(items[:2]) in self._circuits
            and not all(isinstance(item, str) and self.is_name(item) for item in items)
        )

    def _choices(self, lines: list[int]) -> str:
        return " or ".join(self.printed[lines])

    def _hint(self, first: str, second: str) -> str:
        for bus in (first, second):
            if bus not in self.buses:
                return f"there is no bus {bus}"
        at = self._positions[first]
        names = self.printed[(self._from_bus == at) | (self._to_bus == at)]
        return f"the lines in service at bus {first} are {', '.join(names[:12]) or 'none'}"


def _parts(text: str) -> Iterator[list[str]]:
    """Bus names may hold hyphens themselves, so each hyphen is tried as the cut."""
    if bracketed := spelling.bracketed_parts(text):
        yield bracketed
    pieces = text.split("-")
    for end in (len(pieces), len(pieces) - 1):
        for cut in range(1, end):
            yield ["-".join(pieces[:cut]), "-".join(pieces[cut:end]), *pieces[end:]]
