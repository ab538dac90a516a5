"""The name of each element that can fail, and the elements that a name stands for.

    4-5, 4-5-2       a line; the second of parallel lines, in the source's order
    4-5:B            the line whose circuit ID in the source is B
    gen:30           the generator at bus 30; gen:31:G2 for one of several
    bus:7            a bus
    load:7           all the load at bus 7; load:7:2 for one of several
    dc:4-5           a DC line
    transformer:T1   a whole three-winding transformer

The source's own ID also names an element: by itself, or after the word for its kind.
"""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cached_property, partial
from numbers import Real
from typing import Any
from urllib.parse import quote, unquote

from cascade_env._grid import spelling
from cascade_env._grid.elements import Elements, rows_by_key
from cascade_env._grid.names import LineNames
from cascade_env._support import Outage, OutageLike, short_list
from cascade_env._support.arguments import LineName
from cascade_env._support.text import SpelledLine

_KINDS = {
    "line": "line",
    "branch": "line",
    "transformer": "transformer",
    "dc": "dc",
    "gen": "gen",
    "generator": "gen",
    "bus": "bus",
    "load": "load",
}
_NOUNS = {
    "line": "branch",
    "transformer": "transformer",
    "dc": "DC line",
    "gen": "generator",
    "bus": "bus",
    "load": "load",
}
_TYPED = re.compile(rf"({'|'.join(_KINDS)}) *: *(.+)", re.IGNORECASE | re.DOTALL)
_UNSAFE = re.compile(r'[,;|#":%]|^ | $|[^\S ]|[\0-\x1f\ufeff]')


class GridWarning(UserWarning):
    """The loaded grid differs from its source in a way that changes results."""


class ElementNames:
    """A name that fits a line as `LineNames` reads it always means that line."""

    def __init__(self, grid_name: str, lines: LineNames, elements: Elements) -> None:
        self._grid_name, self.lines, self._elements = grid_name, lines, elements
        self._circuit_ids = elements.equipment.branches["circuit"]

    def text(self, element: int) -> str:
        """The name to print. It reads back as this element, with no warning."""
        if element >= self._elements.n_lines:
            return self._printed[element - self._elements.n_lines]
        return self._exact_line_name(element) or str(self.lines.printed[element])

    def source_id(self, element: int) -> str:
        """Empty where the source gives none."""
        kind, at = self._elements.kind(element)
        return str(self._ids[kind][at])

    def with_id(self, own: str) -> list[int]:
        """The elements of any kind that answer to this ID of the source."""
        return [e for ids in self._by_id.values() for thing in ids.get(own, ()) for e in thing]

    def unit(self, element: int) -> str:
        """What tells a generator or a load from the others at its bus."""
        kind, at = self._elements.kind(element)
        return self._units[kind][at]

    def at_bus(self, kind: str, bus: int | None) -> list[int]:
        """The generators or the loads at a bus's position."""
        return [self._elements.numbers[kind][row] for row in self._rows_by_bus[kind].get(bus, ())]

    def named(self, outage: Iterable[int]) -> Outage:
        """A tuple of buses for each line, and a string for each other element."""
        return tuple(self._named(int(element)) for element in outage if element >= 0)

    def outage(self, outage: OutageLike) -> tuple[int, ...]:
        names: list[Any] = [outage]
        if isinstance(outage, Iterable) and not isinstance(outage, str):
            names = list(outage)
            if names and (isinstance(names[0], Real) or self.lines.are_buses_of_a_line(names)):
                names = [outage if isinstance(outage, SpelledLine) else names]
        pieces = (self.split(name) if isinstance(name, str) else [name] for name in names)
        return tuple(sorted({e for piece in pieces for name in piece for e in self.find(name)}))

    def split(self, text: str) -> list[str]:
        """The names in the text of one outage. `none` has no names."""
        return [text] if self._other_matches(text) else self.lines.split(text)

    def is_name(self, text: str) -> bool:
        """Whether it names something of this grid, even if it does not say which of several."""
        return self.lines.is_name(text) or bool(self._other_matches(text))

    def find(self, name: LineName) -> list[int]:
        """One element, all the circuits of a row that was split, or all the loads of a bus."""
        if isinstance(name, str) and not self.lines.is_name(name.strip()):
            if len(matches := self._other_matches(name)) == 1:
                return matches[0]
            if matches:
                choices = short_list([",".join(map(self.text, match)) for match in matches])
                raise ValueError(f"{name} is ambiguous; write one of {choices}")
            self._refuse_typed(name.strip())
        line = self.lines.index(name)
        self._warn_of_other_circuit(name, line)
        return [line]

    def line(self, name: LineName) -> int:
        found = self.find(name)
        if len(found) > 1 or found[0] >= self._elements.n_lines:
            raise ValueError(f"{name} is not one line, but {short_list([*map(self.text, found)])}")
        return found[0]

    def _named(self, element: int) -> Any:
        if element >= self._elements.n_lines:
            return self.text(element)
        parts, exact = self.lines.as_tuple(element), self._exact_line_name(element)
        return SpelledLine.of(parts, exact) if exact else parts

    def _exact_line_name(self, line: int) -> str:
        """`1-2:3` for a line whose number among parallel ones is not its circuit ID; else empty."""
        circuit = self._circuit_ids[line]
        if not circuit or circuit == str(self.lines.circuit_number(line) or circuit):
            return ""
        name = f"{self.lines.without_circuit(line)}:{_escaped(circuit)}"
        return name if not self.lines.is_name(name) and self._by_circuit(name) == [[line]] else ""

    def _warn_of_other_circuit(self, name: LineName, line: int) -> None:
        if not isinstance(name, SpelledLine) and (exact := self._exact_line_name(line)):
            warnings.warn(
                f"{self._grid_name}: {self.lines.printed[line]} counts parallel lines in the "
                f"source's order, so it is circuit {self._circuit_ids[line]}, which is written "
                f"{exact}. A colon names a circuit by its ID.",
                GridWarning,
                stacklevel=5,
            )

    def _other_matches(self, name: str) -> list[list[int]]:
        """Each thing that it may stand for, apart from a line named by its buses alone."""
        for text in dict.fromkeys((name, name.strip(), spelling.without_word(name.strip()))):
            if typed := _TYPED.fullmatch(text):
                kind, rest = _KINDS[typed[1].lower()], typed[2]
                if matches := self._of_kind(kind, rest):
                    return matches
            by_id = [
                ids[text] for kind, ids in self._by_id.items() if text in ids and kind != "bus"
            ]
            if matches := self._by_circuit(text) or [match for each in by_id for match in each]:
                return matches
        return []

    def _of_kind(self, kind: str, rest: str) -> list[list[int]]:
        if (element := self._by_printed.get(f"{kind}:{rest}")) is not None:
            return [[element]]
        plain = unquote(rest)
        if kind == "transformer":  # perhaps one with two windings
            kinds = self._elements.equipment.branches["kind"]
            whole = self._by_id[kind].get(plain)
            return whole or [m for m in self._of_kind("line", rest) if kinds[m[0]] != "line"]
        places = {"bus": self._by_bus, "dc": self._between, "line": self._by_circuit}
        by_place = places.get(kind) or partial(self._by_unit, kind)
        by_id = self._by_id[kind].get(rest) or self._by_id[kind].get(plain, [])
        return by_place(rest) or by_id

    def _by_circuit(self, text: str) -> list[list[int]]:
        buses, colon, circuit = text.rpartition(":")
        lines = self.lines.between(buses.strip()) if colon else []
        wanted = unquote(circuit.strip().strip("'"))
        ids = [self._circuit_ids[line] or str(at) for at, line in enumerate(lines, 1)]
        return [[line] for line, own in zip(lines, ids, strict=True) if own == wanted]

    def _by_bus(self, label: str) -> list[list[int]]:
        bus = self.lines.bus_position(label)
        bus = self.lines.bus_position(unquote(label)) if bus is None else bus
        return [] if bus is None else [[self._elements.numbers["bus"][bus]]]

    def _by_unit(self, kind: str, text: str) -> list[list[int]]:
        for label, unit in ((text, None), text.rpartition(":")[::2]):
            for (bus,) in self._by_bus(label):
                there = self.at_bus(kind, self._elements.bus_of(bus))
                if kind == "load" and unit is None:
                    return [there] * bool(there)
                wanted = unit and unquote(unit.strip().strip("'"))
                return [[element] for element in there if wanted in (None, self.unit(element))]
        return []

    def _between(self, text: str) -> list[list[int]]:
        """DC lines by their two buses, in either order."""
        cuts = [hyphen.start() for hyphen in re.finditer("-", text[:1000])]
        pairs = [
            {self.lines.bus_position(unquote(end)) for end in (text[:c], text[c + 1 :])}
            for c in cuts
        ]
        buses, numbers = self._elements.dc_ends.bus, self._elements.numbers["dc"]
        lines = enumerate(self._elements.dc_line_ends)
        return [[numbers[at]] for at, ends in lines if set(buses[ends].tolist()) in pairs]

    def _refuse_typed(self, name: str) -> None:
        """Raise if it can only be meant as something other than a line named by its buses."""
        if typed := _TYPED.fullmatch(name):
            kind = _KINDS[typed[1].lower()]
            known = [self.text(each) for each in self._elements.numbers[kind]]
            nearby = [
                each for each in known if each.startswith(f"{kind}:{typed[2].split(':')[0]}:")
            ]
            raise ValueError(
                f"{self._grid_name} has no {_NOUNS[kind]} {typed[2]:.200} in service; it has "
                f"{short_list(nearby or known, 6)}"
            )
        buses, _, circuit = name.rpartition(":")
        if lines := self.lines.between(buses.strip()):
            ids = [self._circuit_ids[line] or at for at, line in enumerate(lines, 1)]
            raise ValueError(
                f"line {buses} has no circuit with the ID {circuit:.200} in service; its IDs are "
                f"{short_list(ids)}"
            )

    @cached_property
    def _rows_by_bus(self) -> dict[str, dict[int | None, list[int]]]:
        tables = self._elements.at_buses
        return {kind: rows_by_key(table["bus"].tolist()) for kind, table in tables.items()}

    @cached_property
    def _units(self) -> dict[str, list[str]]:
        """The source's IDs, or else 1, 2, ... at a bus where those are missing or repeat."""
        by_kind = {kind: table["unit"].tolist() for kind, table in self._elements.at_buses.items()}
        for kind, units in by_kind.items():
            for rows in self._rows_by_bus[kind].values():
                if len({units[row] for row in rows} - {""}) < len(rows):
                    for number, row in enumerate(rows, 1):
                        units[row] = str(number)
        return by_kind

    @cached_property
    def _printed(self) -> list[str]:
        """For each element after the lines."""
        elements, buses = self._elements, [_escaped(label) for label in self.lines.labels]
        dc_lines = [
            "dc:" + "-".join(buses[bus] for bus in elements.dc_ends.bus[ends])
            for ends in elements.dc_line_ends
        ]
        counts, seen = Counter(dc_lines), Counter[str]()
        for at, name in enumerate(dc_lines):
            seen[name] += 1
            dc_lines[at] += f":{seen[name]}" * (counts[name] > 1)
        generators, loads = (
            [
                f"{kind}:{buses[bus]}"
                + f":{_escaped(unit)}" * (len(self._rows_by_bus[kind][bus]) > 1)
                for bus, unit in zip(table["bus"].tolist(), self._units[kind], strict=True)
            ]
            for kind, table in elements.at_buses.items()
        )
        transformers = [f"transformer:{_escaped(name)}" for name in elements.transformer_legs]
        names = [*transformers, *dc_lines, *generators, *(f"bus:{bus}" for bus in buses), *loads]
        if self.lines.numbered:
            return names
        return [name.replace("-", "%2D") if self.lines.is_name(name) else name for name in names]

    @cached_property
    def _by_printed(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self._printed, self._elements.n_lines)}

    @cached_property
    def _ids(self) -> dict[str, list[str]]:
        elements, tables = self._elements, self._elements.equipment
        return {
            "line": tables.branches["id"].tolist(),
            "transformer": list(elements.transformer_legs),
            "dc": [tables.dc_ends["id"][ends[0]] for ends in elements.dc_line_ends],
            "gen": elements.generator_table["id"].tolist(),
            "bus": tables.buses["id"].tolist(),
            "load": elements.load_table["id"].tolist(),
        }

    @cached_property
    def _by_id(self) -> dict[str, dict[str, list[list[int]]]]:
        """By kind and ID, each thing that has it. Parallel lines with one ID are one thing."""
        elements = self._elements
        found: dict[str, dict[str, list[list[int]]]] = {}
        for kind, ids in self._ids.items():
            things: dict[str, dict[Any, list[int]]] = defaultdict(lambda: defaultdict(list))
            for element, own in zip(elements.numbers[kind], ids, strict=True):
                if own:
                    thing = self.lines.without_circuit(element) if kind == "line" else element
                    things[own][thing].append(element)
            found[kind] = {own: list(each.values()) for own, each in things.items()}
        for column in ("from_half_id", "to_half_id"):  # a tie line answers to either half's ID
            for line, own in enumerate(elements.equipment.branches.given.get(column, ())):
                if own:
                    found["line"].setdefault(own, [[line]])
        for whole in elements.transformer_legs:  # its legs may carry its ID too
            found["line"].pop(whole, None)
        return found


def _escaped(label: str) -> str:
    """What would cut a name in two, or end a row, is percent-encoded as in a URL."""
    return _UNSAFE.sub(lambda found: quote(found[0], safe=""), label)
