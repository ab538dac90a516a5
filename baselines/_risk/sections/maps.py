"""The report's maps. Each shows some marked elements, and the part of the grid around them."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from baselines._reports import network_map, page
from baselines._reports.neighbourhood import Wiring, projected
from baselines._reports.network_map import Badge, Bus, Link
from baselines._risk.labels import UNITS, rating_kinds
from baselines._risk.sections.naming import Naming
from cascade_env._support import Floats, Ints, short_list

WHOLE_GRID = 40  # a grid of up to this many buses is drawn whole
MARKED_BUSES = 26  # marks that would need more buses than this are left off the map
LEAST_BUSES, CONTEXT_BUSES = 18, 10  # a map has room for this many beyond the marked ones
MOST_CIRCUITS = 8  # unmarked ones drawn between two buses
BUS_LOOKS = {"dimmed": "loses some of its demand", "dark": "loses all its demand"}


class Mark(NamedTuple):
    look: str  # a class of page.css
    badge: str
    meaning: str  # for the legend


FAILED = Mark("failed", "×", "the outage")


class Maps:
    def __init__(self, naming: Naming) -> None:
        self._naming, self._grid, self._elements = naming, naming.grid, naming.elements
        self._wiring = Wiring(self._grid.from_bus, self._grid.to_bus, self._grid.n_buses)
        self._kinds = rating_kinds(self._grid)
        self._places = projected(*(self._elements.equipment.buses[axis] for axis in "xy"))

    def figure(self, marks: Mapping[int, Mark], subject: str, served: Floats | None = None) -> str:
        """HTML for marks by element, the most important first, and each bus's served demand."""
        buses = self._buses_around(marks)
        place = {bus: at for at, bus in enumerate(buses.tolist())}
        shown = {
            element: mark
            for element, mark in marks.items()
            if all(bus in place for bus in self._naming.buses_of(element))
        }
        ends = np.column_stack((self._grid.from_bus, self._grid.to_bus))
        is_shown = np.isin(ends, buses)
        is_inside = is_shown[:, 0] & is_shown[:, 1]
        leaving = np.bincount(ends[is_shown & ~is_inside[:, None]], minlength=self._grid.n_buses)
        drawn = [self._bus(bus, shown, served, int(leaving[bus])) for bus in place]
        if self._naming.only_voltage:
            subject += f" All buses are at {self._naming.only_voltage}."
        links = self._links(np.flatnonzero(is_inside), shown, place)
        svg, is_geographic = network_map.draw_map(
            drawn, links, self._places[buses], self._places[ends[~is_inside]], subject
        )
        samples = {mark.meaning: network_map.link_sample(mark.look) for mark in shown.values()}
        for look, meaning in BUS_LOOKS.items():
            if any(bus.look == look for bus in drawn):
                samples[meaning] = network_map.bus_sample(look)
        caption = self._caption(subject, buses, is_geographic, len(marks) - len(shown))
        return page.captioned(svg, caption, page.legend(samples))

    def _buses_around(self, marks: Iterable[int]) -> Ints:
        if self._grid.n_buses <= WHOLE_GRID:
            return np.arange(self._grid.n_buses)
        centres: dict[int, None] = {}
        for element in marks:
            if len(more := centres | dict.fromkeys(self._naming.buses_of(element))) > MARKED_BUSES:
                break
            centres = more
        return self._wiring.around(centres, max(len(centres) + CONTEXT_BUSES, LEAST_BUSES))

    def _caption(self, subject: str, buses: Ints, is_geographic: bool, missing: int) -> str:
        sentences = [subject]
        if len(buses) < self._grid.n_buses:
            sentences.append(
                f"The map shows {len(buses)} of the {self._grid.n_buses:,} buses, and a stub "
                "stands for lines to the others."
            )
        if missing:
            sentences.append(f"It has no room for {missing:,} more of the marked elements.")
        sentences.append(
            "Buses are placed by the source's coordinates, and moved apart where they would touch."
            if is_geographic
            else "Buses are placed by the wiring, not by geography."
        )
        return " ".join(sentences)

    def _bus(self, bus: int, marks: Mapping[int, Mark], served: Floats | None, others: int) -> Bus:
        naming, numbers, demand = self._naming, self._elements.numbers, self._grid.demand[bus]
        number, name = str(self._grid.bus_ids[bus]), naming.bus_name(bus)
        hint, look = f"{naming.in_full(numbers['bus'][bus])}: {demand:,.1f} MW of demand", ""
        if served is not None and (lost := demand - served[bus]) >= max(0.05, 0.001 * demand):
            hint += f", of which {lost:,.1f} MW are lost"
            look = "dark" if served[bus] < 0.001 * demand else "dimmed"
        beside = (e for e in marks if e in numbers["gen"] or e in numbers["load"])
        generators = [e for e in beside if naming.buses_of(e) == [bus]]
        own_mark = marks.get(numbers["bus"][bus])
        if name.isdecimal():  # it would be taken for the bus's number
            name = f"“{name}”"
        details = [number * bool(name), "" if naming.only_voltage else naming.voltage([bus])]
        if naming.is_star_point[bus]:
            name, number, details = "", "", ["star point"]
        return Bus(
            name=name or number,
            detail=" · ".join(filter(None, details)),
            look=look,
            hint=hint,
            other_lines=others,
            badge=Badge(*own_mark[:2]) if own_mark else None,
            generator_badge=Badge(*marks[generators[0]][:2]) if generators else None,
            generators=short_list([*map(naming.name, generators)], 2),
        )

    def _links(self, lines: Ints, marks: Mapping[int, Mark], place: dict[int, int]) -> list[Link]:
        naming, numbers = self._naming, self._elements.numbers
        # A failed bus or transformer takes lines with it. Only the transformer's get badges.
        by_line = {
            line: mark._replace(badge="") if element in numbers["bus"] else mark
            for element, mark in marks.items()
            for line in self._elements.lines([element])
        }
        links, circuits = [], dict[frozenset[int], int]()
        for line, width in zip(lines.tolist(), self._widths(lines), strict=True):
            ends = place[self._grid.from_bus[line]], place[self._grid.to_bus[line]]
            circuits[frozenset(ends)] = count = circuits.get(frozenset(ends), 0) + 1
            limit, unit = self._grid.limit[line], UNITS[self._kinds[line]]
            hint = naming.in_full(line) + f": limit {limit:,.1f} {unit}" * bool(np.isfinite(limit))
            if mark := by_line.get(line):
                links.append(Link(ends, *mark[:2], naming.circuit(line), hint, 1 + width))
            elif count <= MOST_CIRCUITS:
                links.append(Link(ends, hint=hint, width=width))
        for element, mark in marks.items():
            if element in numbers["dc"]:
                buses = [place[bus] for bus in naming.buses_of(element)]
                hint = naming.in_full(element)
                links += [Link(ends, *mark[:2], "DC line", hint) for ends in pairwise(buses)]
        return links

    def _widths(self, lines: Ints) -> Sequence[float]:
        """Higher voltages are thicker."""
        kv = self._naming.kv
        levels = np.minimum(kv[self._grid.from_bus[lines]], kv[self._grid.to_bus[lines]])
        return np.nan_to_num(1 + levels.clip(0, 500) / 250, nan=2.0).tolist()
