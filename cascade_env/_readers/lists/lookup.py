"""Finding a grid's elements by what a list says of them: a name, an ID, or buses and a circuit."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import takewhile

from cascade_env._grid import Grid, elements_of, names_of, spelling
from cascade_env._readers.common.text import excerpt, listing
from cascade_env._readers.lists.similar_ids import SimilarIds

_LONGEST_NAME = 1000


class Lookup:
    def __init__(self, grid: Grid) -> None:
        self.grid_name, self.elements, self.names = grid.name, elements_of(grid), names_of(grid)
        self.lines = self.names.lines
        self.ids: dict[str, list[int]] = {}  # the source's, with the elements that have each
        for element in range(self.elements.size):
            if own := self.names.source_id(element):
                self.ids.setdefault(own, []).append(element)
        self._ids_have_separators = not set(spelling.SEPARATORS).isdisjoint("".join(self.ids))

    def is_name(self, text: str) -> bool:
        return self.names.is_name(text)

    def is_bare_id(self, text: str) -> bool:
        """Whether it names an element by the source's ID alone, and so looks like any word."""
        is_id = text in self.ids or spelling.without_word(text) in self.ids
        return is_id and not self.lines.is_name(text) and self.is_name(text)

    def resembles_id(self, text: str) -> bool:
        return text in self._similar_ids

    def split(self, text: str) -> list[str]:
        """The names in the text of one outage. `none` has no names."""
        names = self.names.split(text)
        if len(names) > 1 and self._ids_have_separators:
            return spelling.split_names(text, self.name_end)
        return names

    def name_end(self, text: str, start: int, separators: str) -> int | None:
        """The `spelling.NameEnd` for lines and for IDs."""
        end = self.lines.name_end(text, start, separators)
        if end or not (self._ids_have_separators or (" " in separators and self.ids)):
            return end
        cuts = spelling.cuts(text, start, separators)
        for cut in reversed(list(takewhile(lambda cut: cut - start <= _LONGEST_NAME, cuts))):
            name = text[start:cut].strip(" ")
            if not self.ids.keys().isdisjoint((name, name.partition(":")[2])):
                return cut if self.is_name(name) else None
        return None

    def texts(self, elements: Iterable[int]) -> list[str]:
        return list(map(self.names.text, elements))

    def require_plain_meaning(self, name: str) -> None:
        """Refuse an ID that, with no heading above it, could as well be a bus or a figure."""
        if (name.isdecimal() or name in self.lines.buses) and self.is_bare_id(name):
            kind = self.elements.kind(self.ids[name][0])[0]
            exact = listing(self.texts(self.ids[name]))
            raise ValueError(
                f"{excerpt(name)} is the ID of {exact}, but could also be a bus or a figure; write "
                f"{f'line:{name}' if kind == 'line' else exact}, or head its column 'element'"
            )

    def branch(self, first: str, second: str, circuit: str = "") -> list[int]:
        """By its circuit ID in the source. With none, it must have no parallel circuit."""
        buses = [self.lines.bus(bus) for bus in (first, second)]
        text = "-".join(buses if self.lines.numbered else map(spelling.bracketed, buses))
        parallel = self.lines.between(text)
        if not (parallel and circuit):
            return [self.lines.index(buses)]
        ids = self.elements.equipment.branches["circuit"][parallel]
        return self.names.find(f"{text}:{_escaped(_as_in_source(circuit, ids))}")

    def three_winding(self, buses: Sequence[str], circuit: str) -> tuple[int, dict[int, int]]:
        """The transformer at these three buses, and its leg at each bus's position."""
        stated = set(map(self.lines.bus_position, buses))
        nearby = (each for bus in stated for each in self._windings.get(bus, ()))
        # A winding that is out of service has no leg.
        found = {whole: legs for whole, legs in nearby if len(legs) > 1 and legs.keys() <= stated}
        circuits = self.elements.equipment.branches["circuit"]
        ids = [circuits[min(legs.values())] or str(at) for at, legs in enumerate(found.values(), 1)]
        wanted = _as_in_source(circuit, ids)
        matches = [
            each for each, own in zip(found.items(), ids, strict=True) if wanted in (own, "")
        ]
        if len(matches) == 1:
            return matches[0]
        what = f"three-winding transformer {'-'.join(buses):.200}"
        if not found:
            raise ValueError(f"{self.grid_name} has no {what} in service")
        raise ValueError(f"the {what} needs one of the circuit IDs {listing(ids)}")

    def generator(self, bus: str, unit: str) -> list[int]:
        (element,) = self.bus(bus)
        position = self.elements.kind(element)[1]
        units = self.elements.generator_table["unit"][self.elements.generators.bus == position]
        label = self.names.text(element).removeprefix("bus:")
        return self.names.find(f"gen:{label}:{_escaped(_as_in_source(unit, units))}")

    def bus(self, label: str) -> list[int]:
        if (position := self.lines.bus_position(label)) is None:
            raise ValueError(f"{self.grid_name} has no bus {label:.200} in service")
        return [self.elements.numbers["bus"][position]]

    def with_id(self, own: str, kinds: Sequence[str], noun: str) -> list[int]:
        """By the source's ID, which a name such as `gen:30` would read as a bus first."""
        for kind in kinds:
            found = [each for each in self.ids.get(own, ()) if each in self.elements.numbers[kind]]
            things = set(map(self.lines.without_circuit, found)) if kind == "line" else found
            if len(things) > 1:
                raise ValueError(f"{listing(self.texts(found))} all have the ID {own!r:.200}")
            if found:
                return found
        raise ValueError(f"{self.grid_name} has no {noun} with the ID {own!r:.200} in service")

    @cached_property
    def _similar_ids(self) -> SimilarIds:
        first_bus = self.elements.numbers["bus"].start
        return SimilarIds(own for own, elements in self.ids.items() if elements[0] < first_bus)

    @cached_property
    def _windings(self) -> dict[int | None, list[tuple[int, dict[int, int]]]]:
        """For each bus, the three-winding transformers there, each with its legs by their buses."""
        elements = self.elements
        found: dict[int | None, list[tuple[int, dict[int, int]]]] = defaultdict(list)
        is_star_point = elements.equipment.buses["is_star_point"]
        numbers, transformers = elements.numbers["transformer"], elements.transformer_legs
        for whole, legs in zip(numbers, transformers.values(), strict=True):
            ends = [
                (int(side[leg]), leg)
                for leg in legs
                for side in (elements.from_bus, elements.to_bus)
            ]
            by_bus = {bus: leg for bus, leg in ends if not is_star_point[bus]}
            for bus in by_bus:
                found[bus].append((whole, by_bus))
        return dict(found)


def _escaped(own: str) -> str:
    """An ID as the last part of a name such as `4-5:B`."""
    return own.replace("%", "%25").replace(":", "%3A")


def _as_in_source(written: str, ids: Iterable[str]) -> str:
    """An ID of a circuit or a unit, which a list may pad, quote, or spell as `b` or `1.0`."""
    text, known = written.strip().strip("'").strip(), list(ids)
    if text in known:
        return text
    alike = [own for own in known if own.upper() == text.upper()]
    return alike[0] if len(alike) == 1 else spelling.without_decimals(text)
