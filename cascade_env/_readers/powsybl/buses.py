"""A network's electrical buses, under the names that its users know."""

import re
from collections import Counter
from typing import Any

import numpy as np

from cascade_env._readers.common.frames import Texts, numbers, texts
from cascade_env._readers.common.libraries import column
from cascade_env._readers.csv.columns import bus_arrays
from cascade_env._support import Floats, Ints

_UUID = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-", re.IGNORECASE)


class BusView:
    """The electrical buses, in which buses joined by closed switches count as one.

    The star points of three-winding transformers and the boundary nodes are added after them.
    """

    def __init__(self, network: Any) -> None:
        self._is_merged = bool(len(network.get_sub_networks()))
        self.table = self.in_order(network.get_buses(all_attributes=True))
        levels = network.get_voltage_levels(all_attributes=True)
        self._nominal_kv = levels.nominal_v
        self._labels = _labels(network, self.table, levels)
        self.details = [self._own_details(network, levels)]  # blocks of the table of buses

    def _own_details(self, network: Any, levels: Any) -> dict[str, Any]:
        levels, kv = levels.reindex(self.table.voltage_level_id), self.nominal_kv(self.table)
        places = network.get_extensions("substationPosition").reindex(levels.substation_id)
        names = texts(self.table, "name")
        for parts in _parts_of_buses(network):  # the last has the best names
            named = parts[(parts.name != "") & (self.at(parts) >= 0)].drop_duplicates("bus_id")
            names[self.at(named)] = texts(named, "name")
        return {
            "id": stripped_ids(self.table),
            "name": names,
            "kv": kv,
            "x": numbers(places, "longitude"),
            "y": numbers(places, "latitude"),
            "is_star_point": np.zeros(len(kv), bool),
            "voltage_pu": numbers(self.table, "v_mag") / kv,
            "angle_degrees": numbers(self.table, "v_angle"),
            "min_voltage_pu": numbers(levels, "low_voltage_limit") / kv,
            "max_voltage_pu": numbers(levels, "high_voltage_limit") / kv,
        }

    def __len__(self) -> int:
        return len(self._labels)

    def in_order(self, table: Any) -> Any:
        """A fixed order, as PowSyBl lists a merged network's parts differently each time."""
        return table.sort_index() if self._is_merged else table

    def at(self, table: Any, label: str = "bus_id") -> Ints:
        """The positions of these buses, with -1 for equipment that is disconnected."""
        return self.table.index.get_indexer(table[label])

    def nominal_kv(self, table: Any, label: str = "voltage_level_id") -> Floats:
        return self._nominal_kv.reindex(table[label]).to_numpy(float)

    def add(
        self, labels: list[str], kv: Floats, solved_kv: Floats, angle: Floats, are_star_points: bool
    ) -> Ints:
        self._labels += labels
        self.details.append(
            dict.fromkeys(self.details[0], np.full(len(labels), np.nan))
            | {
                "id": np.full(len(labels), "", object),
                "name": np.array(labels, object),
                "kv": kv,
                "is_star_point": np.full(len(labels), are_star_points),
                "voltage_pu": solved_kv / kv,
                "angle_degrees": angle,
            }
        )
        return np.arange(len(self) - len(labels), len(self))

    def ids(self) -> Any:
        own, added = self._labels[: len(self.table)], self._labels[len(self.table) :]
        if (numbers := bus_arrays(own)[0]).dtype.kind == "i":
            return np.append(numbers, numbers.max(initial=0) + 1 + np.arange(len(added)))
        seen: Counter[str] = Counter()
        names = []
        for label in self._labels:
            seen[label] += 1
            names.append(label if seen[label] == 1 else f"{label}#{seen[label]}")
        return np.array(names)

    def aliases(self, network: Any, ids: Any) -> dict[str, Any]:
        """The IDs of the bus-breaker view's buses and of the busbar sections, each with its bus."""
        labels = ids.tolist()
        found: dict[str, int] = {}
        for parts in _parts_of_buses(network):
            parts = parts[self.at(parts) >= 0]
            found.update(zip(stripped_ids(parts), self.at(parts).tolist(), strict=True))
        taken = set(map(str, labels))
        return {alias: labels[at] for alias, at in sorted(found.items()) if alias not in taken}

    def voltages(self) -> tuple[Floats, Floats]:
        """The voltage magnitudes in per unit, and the angles in degrees."""
        added = np.full(len(self) - len(self.table), np.nan)
        magnitude = column(self.table, "v_mag", self.nominal_kv(self.table))
        magnitude = np.append(magnitude / self.nominal_kv(self.table), added)
        return magnitude, np.append(column(self.table, "v_angle"), added)


def readable(identifier: str, name: str) -> str:
    return (name if name and _UUID.search(identifier) else identifier).strip()


def stripped_ids(table: Any) -> Texts:
    """Without the blanks that pad the IDs of some formats, and that a list would lose."""
    return np.array([own.strip() for own in table.index], object)


def _parts_of_buses(network: Any) -> list[Any]:
    wanted = ["name", "bus_id"]
    return [
        network.get_bus_breaker_view_buses(attributes=wanted),
        network.get_busbar_sections(attributes=wanted),
    ]


def _labels(network: Any, buses: Any, levels: Any) -> list[str]:
    """The first of the file's own buses in each, where the file has buses rather than nodes."""
    own = network.get_bus_breaker_view_buses(attributes=["name", "voltage_level_id", "bus_id"])
    own = own[own.voltage_level_id.isin(levels.index[levels.topology_kind == "BUS_BREAKER"])]
    own = own.drop_duplicates("bus_id")
    first = {bus: readable(at, name) for at, name, bus in own[["name", "bus_id"]].itertuples()}
    if all(re.fullmatch(r"B\d+", label) for label in first.values()):  # numbered buses, imported
        first = {bus: label[1:] for bus, label in first.items()}
    bars = network.get_busbar_sections().drop_duplicates("bus_id").set_index("bus_id").name
    return [
        first.get(bus) or readable(bus, bars.get(bus) or name) for bus, name in buses.name.items()
    ]
