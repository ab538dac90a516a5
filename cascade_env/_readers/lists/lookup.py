"""Finding a grid's elements by what a list says of them: a name, an ID, or buses and a circuit."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import takewhile

from cascade_env._grid import Grid, elements_of, names_of, spelling
from cascade_env._readers.common.text import excerpt, listing
from cascade_env._readers.lists.left_out import NotInServiceError, NotModelledError
from cascade_env._readers.lists.similar_ids import SimilarIds

_LONGEST_NAME = 1000


class Lookup:
    def __init__(self, grid: Grid) -> None:
        self.grid_name, self.elements, self.names = grid.name, elements_of(grid), names_of(grid)
        self.lines, self.is_ac = self.names.lines, grid.flow == "ac"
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

    def parallel(self, first: str, second: str) -> list[int]:
        """The lines between two buses."""
        return self.lines.joining(self.lines.bus(first), self.lines.bus(second))

    def is_among(self, name: str, lines: list[int]) -> bool:
        """Whether it names only these lines, or some of them."""
        if self.lines.is_name(name):
            return not set(self.lines.meanings(name)).isdisjoint(lines)
        return self.is_name(name) and set(self.names.find(name)) <= set(lines)

    def branch(self, first: str, second: str, circuit: str = "") -> list[int]:
        """By its circuit ID in the source. With none, it must have no parallel circuit."""
        buses, parallel = (
            [self.lines.bus(first), self.lines.bus(second)],
            self.parallel(first, second),
        )
        if parallel and circuit:
            return self._circuit(parallel, circuit)
        try:
            return [self.lines.index(buses)]
        except ValueError as error:
            if parallel:
                raise
            if buses[0] == buses[1] and first != second:
                raise NotModelledError(f"{first} and {second} are one bus of the grid") from None
            element = f"{first}-{second}" + f":{circuit}" * bool(circuit)
            raise NotInServiceError(str(error), element) from None

    def qualified(self, name: str, own_id: str) -> list[int]:
        """By a name, with the ID of the circuit or the unit given apart."""
        if parallel := self.lines.between(name):
            return self._circuit(parallel, own_id)
        word, _, bus = name.partition(":")
        kind = word.lower().replace("generator", "gen")
        if kind in self.elements.at_buses and self.lines.bus_position(bus) is not None:
            return self.at_bus(kind, bus, own_id)
        found = self.names.find(name)
        kind, at = self.elements.kind(found[0])
        known = self.elements.at_buses[kind]["unit"][at] if kind in self.elements.at_buses else ""
        if kind == "line" and len(found) == 1:
            is_counted = not self.is_bare_id(name) and self.lines.circuit_number(at)
            known = self.elements.equipment.branches["circuit"][at] or str(is_counted or "")
        if known and _as_in_source(own_id, [known]) != known:
            raise ValueError(f"{name:.200} has the ID {known}, but the row gives {excerpt(own_id)}")
        return found

    def _circuit(self, parallel: list[int], circuit: str) -> list[int]:
        name, given = self.lines.without_circuit(parallel[0]), self.elements.equipment.branches
        ids = [own or str(at) for at, own in enumerate(given["circuit"][parallel], 1)]
        lacks = f"line {name} has no circuit with the ID {circuit:.200} in service"
        is_stated = all(given["circuit"][parallel])
        return self._chosen(parallel, ids, circuit, is_stated, NotInServiceError(lacks, name))

    def _chosen(
        self, among: list[int], ids: list[str], own: str, is_stated: bool, lack: NotInServiceError
    ) -> list[int]:
        """The one with this ID. Where the source states no IDs, any of them may be meant."""
        wanted = _as_in_source(own, ids)
        found = [element for element, each in zip(among, ids, strict=True) if each == wanted]
        found = found or [element for element in among if element in self.ids.get(own, ())]
        if len(found) > 1 and wanted in ids:
            raise ValueError(f"{listing(self.texts(found))} all have the ID {own!r:.200}")
        if found:
            return found
        message = f"{lack}; its IDs are {listing(ids)}" if ids else str(lack)
        if not is_stated:
            raise NotModelledError(f"{message}, by their order, as the grid's source gives none")
        others = f" [in service there: {listing(ids, 4)}]" * bool(ids)
        raise NotInServiceError(message, lack.element + f":{own:.200}" * bool(own) + others)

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
        element = f"{what}:{circuit:.200}"
        if not found:
            raise NotInServiceError(f"{self.grid_name} has no {what} in service", element)
        message = f"the {what} needs one of the circuit IDs {listing(ids)}"
        if matches or not all(circuits[min(legs.values())] for legs in found.values()):
            raise NotModelledError(message)
        raise NotInServiceError(message, element)

    def at_bus(self, kind: str, bus: str, unit: str) -> list[int]:
        """A generator or a load. With no unit ID: the bus's only generator, or all its loads."""
        among = self.names.at_bus(kind, self.lines.bus_position(bus))
        if among and not unit:
            return self.names.find(self.names.text(*self.bus(bus)).replace("bus", kind, 1))
        ids, rows = list(map(self.names.unit, among)), [self.elements.kind(e)[1] for e in among]
        is_stated = ids == self.elements.at_buses[kind]["unit"][rows].tolist()
        noun = "generator" if kind == "gen" else kind
        lacks = f"bus {bus:.200} has no {noun}{f' {unit:.200}' * bool(unit)} in service"
        return self._chosen(among, ids, unit, is_stated, NotInServiceError(lacks, f"{kind}:{bus}"))

    def bus(self, label: str) -> list[int]:
        if (position := self.lines.bus_position(label)) is None:
            lacks = f"{self.grid_name} has no bus {label:.200} in service"
            raise NotInServiceError(lacks, f"bus:{label:.200}")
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
        lacks = f"{self.grid_name} has no {noun} with the ID {own!r:.200} in service"
        if others := self.names.with_id(own):  # of another kind, or a tie line by one of its halves
            raise NotModelledError(f"{lacks}; that ID belongs to {listing(self.texts(others))}")
        raise NotInServiceError(lacks, f"{noun} {own:.200}")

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


def _as_in_source(written: str, ids: Iterable[str]) -> str:
    """An ID of a circuit or a unit, which a list may pad, quote, or spell as `b` or `1.0`."""
    text, known = written.strip().strip("'").strip(), list(ids)
    if text in known:
        return text
    alike = [own for own in known if own.upper() == text.upper()]
    return alike[0] if len(alike) == 1 else spelling.without_decimals(text)
