"""A network's electrical buses, under the names that its users know."""

import re
from collections import Counter
from typing import Any

import numpy as np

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

    def add(self, labels: list[str]) -> Ints:
        self._labels += labels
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

    def voltages(self) -> tuple[Floats, Floats]:
        """The voltage magnitudes in per unit, and the angles in degrees."""
        added = np.full(len(self) - len(self.table), np.nan)
        magnitude = column(self.table, "v_mag", self.nominal_kv(self.table))
        magnitude = np.append(magnitude / self.nominal_kv(self.table), added)
        return magnitude, np.append(column(self.table, "v_angle"), added)


def readable(identifier: str, name: str) -> str:
    return (name if name and _UUID.search(identifier) else identifier).strip()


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
