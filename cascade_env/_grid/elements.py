"""The elements of a grid that can fail, and what the failure of each one does.

Every element has a number. The lines come first, at their positions in the grid's arrays. Then come
the three-winding transformers, the DC lines, the generators, the buses and the loads.

An outage comes down to *effects*, which are numbered too. The first ones remove a line each. Those
after them take power from a bus, and are the rows of `Elements.bus_changes`.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from cascade_env._grid import injections
from cascade_env._grid.equipment import EXTERNAL_GRID, Equipment, Table
from cascade_env._grid.injections import BusPowers
from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._kernels.rules.model import EXTERNAL
from cascade_env._kernels.rules.outages import BUS_CHANGE, NO_EXTERNAL_GRID, NO_GENERATOR
from cascade_env._support import Floats, Ints
from cascade_env._support.checksums import projections
from cascade_env._support.choices import ElementGroup

KINDS = ("line", "transformer", "dc", "gen", "bus", "load")
GROUPS = get_args(ElementGroup)  # what an N-k study can cover


class Elements:
    def __init__(self, equipment: Equipment, from_bus: Ints, to_bus: Ints, now: BusPowers) -> None:
        self.equipment, self.from_bus, self.to_bus, self._now = equipment, from_bus, to_bus, now
        self.n_lines = len(from_bus)
        self.generator_table = injections.generator_table(equipment, now)
        self.generators = injections.generator_injections(equipment, now)
        self.dc_ends = injections.dc_injections(equipment, now)
        self.load_table = injections.load_table(equipment, now)
        self.loads = injections.load_injections(equipment, now)
        legs = rows_by_key(equipment.branches.given.get("transformer", ()))
        self.transformer_legs = {name: rows for name, rows in legs.items() if name}
        self.dc_line_ends = list(rows_by_key(equipment.dc_ends["line"].tolist()).values())
        parts: Any = (
            from_bus,
            self.transformer_legs,
            self.dc_line_ends,
            self.generators.bus,
            now.supply,
            self.loads.bus,
        )
        starts = list(accumulate(map(len, parts), initial=0))
        self.numbers = {
            kind: range(*ends) for kind, ends in zip(KINDS, pairwise(starts), strict=True)
        }
        self.size = starts[-1]

    def kind(self, element: int) -> tuple[str, int]:
        """One of `KINDS`, and the element's position among those of its kind."""
        kind = next(kind for kind in KINDS if element < self.numbers[kind].stop)
        return kind, element - self.numbers[kind].start

    def bus_of(self, element: int) -> int:
        """The position of a bus, or that of a generator's or a load's bus."""
        kind, at = self.kind(element)
        return at if kind == "bus" else int(self.at_buses[kind]["bus"][at])

    @property
    def at_buses(self) -> dict[str, Table]:
        """The tables of the kinds that are named by their bus and their unit ID."""
        return {"gen": self.generator_table, "load": self.load_table}

    def group(self, name: str) -> Ints:
        """The elements that an N-k study covers.

        "branches" are the AC lines, the transformers (a three-winding one as a whole) and the DC
        lines. "all" adds the "generators". "lines" are just the rows of the grid's arrays.
        """
        if name not in GROUPS:
            raise ValueError(f"unknown elements {name!r}; choose from {', '.join(GROUPS)}")
        if name in ("lines", "generators"):
            return np.array(self.numbers["line" if name == "lines" else "gen"], np.int64)
        legs = [leg for legs in self.transformer_legs.values() for leg in legs]
        return np.delete(np.arange(self.numbers["gen" if name == "all" else "dc"].stop), legs)

    def effects(self, outage: Iterable[int]) -> list[int]:
        """In rising order, and each once. Negative elements are padding."""
        effects: set[int] = set()
        for element in outage:
            if element >= self.n_lines:
                effects.update(self._effects[element - self.n_lines])
            elif element >= 0:
                effects.add(element)
        return sorted(effects)

    def lines(self, outage: Iterable[int]) -> tuple[int, ...]:
        """The lines that go out with these elements."""
        return tuple(effect for effect in self.effects(outage) if effect < self.n_lines)

    @cached_property
    def bus_changes(self) -> NDArray[np.void]:
        """Of BUS_CHANGE: one for each end of a DC line, generator, bus and load."""
        size, ends, loads = len(self._now.supply), len(self.dc_ends.bus), self.loads
        first_bus = ends + len(self.generators.bus)
        changes = np.zeros(first_bus + size + len(loads.bus), BUS_CHANGE)
        whole_buses = np.arange(size), *self._now
        for name, *parts in zip(
            loads._fields, self.dc_ends, self.generators, whole_buses, loads, strict=True
        ):
            changes[name] = np.concatenate(parts)
        changes["is_whole_bus"][first_bus : first_bus + size] = True
        changes["customer_share"][first_bus + size :] = (
            self._demand_shares * self.load_table["is_customer"]
        )
        changes["generator"] = NO_GENERATOR
        changes["generator"][ends:first_bus] = np.arange(len(self.generators.bus))
        changes["external_grid"] = NO_EXTERNAL_GRID
        externals = self._external_generators
        changes["external_grid"][ends + externals] = np.arange(len(externals))
        return changes

    @cached_property
    def external_grids(self) -> NDArray[np.void]:
        """Of EXTERNAL: those that pick up an island's imbalance, if any do."""
        chosen, table, size = self._external_generators, self.generator_table, len(self._now.supply)
        externals, generators = np.zeros(len(chosen), EXTERNAL), self.generators
        bus = externals["bus"] = generators.bus[chosen]
        net = sum_by(generators.bus, generators.output, size)[bus]
        externals["other_supply"] = (self._now.supply[bus] - net.clip(0)).clip(0)
        externals["other_demand"] = (self._now.demand[bus] - (-net).clip(0)).clip(0)
        for name, column, none in (("least", "min_mw", -np.inf), ("most", "max_mw", np.inf)):
            bounds = generators.output.copy()
            bounds[chosen] = np.where(np.isnan(table[column][chosen]), none, table[column][chosen])
            externals[name] = sum_by(generators.bus, bounds, size)[bus]
        return externals

    def fingerprint(self, elements: Iterable[int]) -> list[float]:
        """Projections of what these elements do, which the grid's own fingerprint does not show."""
        others = [element for element in elements if element >= self.n_lines]
        effects = np.array([e for other in others for e in (*self.effects([other]), -1)], int)
        changes = self.bus_changes[effects[effects >= self.n_lines] - self.n_lines]
        return projections(np.concatenate([effects, *(changes[n] for n in self.dc_ends._fields)]))

    @property
    def may_add_demand(self) -> bool:
        """Whether an outage may leave a bus drawing more than it did."""
        loads_offset = (self.loads.demand < 0) | (self.loads.supply < 0)
        generators_draw = self.generators.output < 0
        return bool(len(self.external_grids) or generators_draw.any() or loads_offset.any())

    def misplaced_mvar(self, outage: Iterable[int]) -> float:
        """The largest error at a bus, as the demand that the loads leave keeps its power factor."""
        numbers, buses = self.numbers["load"], self.equipment.buses
        rows = [element - numbers.start for element in outage if element in numbers]
        bus = self.loads.bus[rows]
        errors = self.load_table["mvar"][rows] - self._demand_shares[rows] * buses["load_mvar"][bus]
        return float(np.abs(sum_by(bus, np.nan_to_num(errors))).max(initial=0))

    @cached_property
    def _demand_shares(self) -> Floats:
        """For each load, its part of its bus's demand."""
        whole = self._now.demand[self.loads.bus]
        return np.divide(self.loads.demand, whole, out=np.zeros(len(whole)), where=whole > 0)

    @cached_property
    def _external_generators(self) -> Ints:
        are_balancing = self.equipment.provenance.external_grids == "balancing"
        return np.flatnonzero((self.generator_table["kind"] == EXTERNAL_GRID) & are_balancing)

    @cached_property
    def _effects(self) -> list[list[int]]:
        """For each element after the lines."""
        first_generator = self.n_lines + len(self.dc_ends.bus)
        first_bus = first_generator + len(self.generators.bus)
        dc_lines = [[self.n_lines + end for end in ends] for ends in self.dc_line_ends]
        buses = [[first_bus + bus] for bus in range(len(self._now.supply))]
        for side in (self.from_bus, self.to_bus):
            for line, bus in enumerate(side.tolist()):
                buses[bus].append(line)
        for effect, bus in enumerate(self.generators.bus.tolist(), first_generator):
            buses[bus].append(effect)
        for effects, ends in zip(dc_lines, self.dc_line_ends, strict=True):
            for bus in self.dc_ends.bus[ends].tolist():
                buses[bus] += effects
        generators = [[effect] for effect in range(first_generator, first_bus)]
        loads = [[first_bus + len(buses) + row] for row in range(len(self.loads.bus))]
        return [*self.transformer_legs.values(), *dc_lines, *generators, *buses, *loads]


def rows_by_key(keys: Iterable[Any]) -> dict[Any, list[int]]:
    rows = defaultdict(list)
    for row, key in enumerate(keys):
        rows[key].append(row)
    return dict(rows)
