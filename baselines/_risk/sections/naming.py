"""The source's own names and voltages, as the report writes them beside our names."""

import re
from collections.abc import Iterable, Sequence
from functools import cache

from baselines._risk.labels import BETWEEN, Labels
from cascade_env import Grid
from cascade_env._engine import elements_of, names_of

IN_SOURCE = "Name in the source"
DESCRIBED = 6  # elements of one outage


def counted(number: int, one: str, several: str = "") -> str:
    """`1 line`, `2 lines`."""
    return f"{number:,} {one if number == 1 else several or one + 's'}"


class Naming:
    """Buses are positions in the grid's arrays, and elements are numbers as in `Elements`."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.elements, self._label = grid, elements_of(grid), Labels(grid).of_element
        buses = self.elements.equipment.buses
        self.kv, self.is_star_point = buses["kv"], buses["is_star_point"]
        self._bus_names = buses["name"]
        self.only_voltage = self.voltage([0]) if (self.kv == self.kv[0]).all() else ""
        self.in_source, self.buses_of = cache(self._in_source), cache(self._buses_of)

    def name(self, element: int) -> str:
        """The name that the commands take."""
        return self._label(element).text

    def bus_name(self, bus: int) -> str:
        """The source's name, if it says more than the bus's number or label."""
        name = self._bus_names[bus].strip()
        return "" if name == str(self.grid.bus_ids[bus]) else name

    def voltage(self, buses: Iterable[int]) -> str:
        """`345 kV`, or `345/115 kV` for a transformer's buses. Empty if unknown."""
        known = {self.kv[bus] for bus in buses if self.kv[bus] > 0 and not self.is_star_point[bus]}
        return "/".join(f"{kv:.4g}" for kv in sorted(known, reverse=True)) + " kV" * bool(known)

    def circuit(self, line: int) -> str:
        """What tells a line from its parallel circuits: the end of its name."""
        ending = self.name(line).removeprefix(names_of(self.grid).lines.without_circuit(line))
        return ending and f"circuit {ending[1:]}"

    def in_full(self, element: int) -> str:
        parts = self.in_source(element), self.voltage(self.buses_of(element))
        return self.name(element) + f" ({', '.join(filter(None, parts))})" * any(parts)

    def columns(self, heading: str, outages: Sequence[Sequence[int]]) -> dict[str, list[str]]:
        """The columns of a table that say which elements each row is about."""
        return {
            heading: [",".join(map(self.name, each)) or "none" for each in outages],
            IN_SOURCE: [self._outage_in_source(each) for each in outages],
            "Voltage": [] if self.only_voltage else [self._outage_voltage(o) for o in outages],
        }

    def _outage_voltage(self, outage: Sequence[int]) -> str:
        """Each that occurs among its elements, the highest first."""
        voltages = {self.voltage(self.buses_of(element)) for element in outage} - {""}
        by_level = sorted(voltages, key=lambda text: (-float(re.split("[/ ]", text)[0]), text))
        return BETWEEN.join(by_level)

    def _outage_in_source(self, outage: Sequence[int]) -> str:
        if not any(own := [self.in_source(each) for each in outage[:DESCRIBED]]):
            return ""
        text = BETWEEN.join(name or self.name(e) for name, e in zip(own, outage, strict=False))
        return text + f" and {len(outage) - DESCRIBED:,} more" * (len(outage) > DESCRIBED)

    def _in_source(self, element: int) -> str:
        """The element's ID and its name in the source. Without a name, it takes its buses'."""
        _, source_id, name = self._label(element)
        buses = [bus for bus in self.buses_of(element) if not self.is_star_point[bus]]
        if not name.strip() and any(map(self.bus_name, buses)):
            name = " – ".join(self.bus_name(bus) or str(self.grid.bus_ids[bus]) for bus in buses)
        return ", ".join(filter(None, dict.fromkeys((source_id, name.strip()))))

    def _buses_of(self, element: int) -> list[int]:
        kind, at = self.elements.kind(element)
        if kind in ("bus", "gen", "load"):
            return [self.elements.bus_of(element)]
        if kind == "dc":
            return self.elements.dc_ends.bus[self.elements.dc_line_ends[at]].tolist()
        sides, lines = (self.grid.from_bus, self.grid.to_bus), self.elements.lines([element])
        return list(dict.fromkeys(int(side[line]) for line in lines for side in sides))
