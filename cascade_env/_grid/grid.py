"""The `Grid`: its arrays, and the checks on them."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cascade_env._grid import frames
from cascade_env._grid.ac import V0_COLUMNS, AcCircuit, AcGrid
from cascade_env._grid.element_names import ElementNames
from cascade_env._grid.elements import Elements
from cascade_env._grid.equipment import FORMAT_VERSION, Equipment, Provenance
from cascade_env._grid.injections import BusPowers
from cascade_env._grid.names import LineNames
from cascade_env._kernels.dc.flow import rebalance_and_solve
from cascade_env._kernels.dc.layout import Layout, Wiring, lay_out, new_work, unsolved_state
from cascade_env._support import (
    Bools,
    Floats,
    Ints,
    Outage,
    OutageLike,
    as_floats,
    choices,
    read_only,
)
from cascade_env._support.arguments import LineName

if TYPE_CHECKING:
    import pandas

MAX_BUSES = 500_000
MAX_LINES = 1_000_000


class Grid:
    """A power grid: arrays for the DC power flow, and tables of the equipment behind them.

    `load_grid` makes one from a file. A grid never changes: its arrays are read-only copies, and
    `replace` makes a changed grid. Each argument below is also an attribute.

    Args:
        from_bus: One end of each line, as a position in `supply` and `demand`. Transformers count
            as lines.
        to_bus: The other end.
        reactance: Per line, in any one unit. It may be negative or zero.
        limit: Per line, in MW, above 0. It may be infinite.
        supply: Per bus, in MW, at least 0.
        demand: Per bus, in MW, at least 0.
        max_supply: Per bus, in MW: how far `Ramping` may raise its supply. Where it is not given
            or is less, the supply itself.
        phase_shift: Per line; by default 0. A line carries `(angle_from - angle_to - phase_shift)
            / reactance` MW. With reactances per unit, it is radians times the MVA base.
        bus_ids: The numbers or names that outages and reports use. By default 0, 1, 2, ...
        name: What reports call the grid.
        notes: Sentences on where the data came from and what was left out.
        equipment: The tables that `load_grid` has read, which `replace` and pickle pass on. It is
            no attribute. Without it, each bus that can supply has one generator.
        flow: The power flow of every problem on the grid: "dc", or "ac", which needs the tables
            of `load_grid(source, flow="ac")`. With AC flows, limits are in MVA.

    Example:
        >>> from cascade_env import Grid
        >>> grid = Grid(
        ...     from_bus=[0, 1, 0],
        ...     to_bus=[1, 2, 2],
        ...     reactance=[0.1, 0.1, 0.1],
        ...     limit=[50, 50, 80],
        ...     supply=[90, 0, 0],
        ...     demand=[0, 0, 90],
        ... )
        >>> grid.flows()
        array([30., 30., 60.])
    """

    def __init__(
        self,
        from_bus: ArrayLike,
        to_bus: ArrayLike,
        reactance: ArrayLike,
        limit: ArrayLike,
        supply: ArrayLike,
        demand: ArrayLike,
        *,
        max_supply: ArrayLike | None = None,
        bus_ids: ArrayLike | None = None,
        name: str = "grid",
        notes: Iterable[str] = (),
        phase_shift: ArrayLike | None = None,
        equipment: Mapping[str, Any] | None = None,
        flow: str = "dc",
    ) -> None:
        self.name, self.flow = name, flow
        self.notes = tuple(notes)
        self.supply: Floats = _column("supply", supply)
        self.demand: Floats = _column("demand", demand, len(self.supply), "bus")
        if max_supply is not None:
            max_supply = _column("max_supply", max_supply, self.n_buses, "bus")
        self._capacity = max_supply  # as given, so that it does not keep a replaced supply
        most = self.supply if max_supply is None else np.maximum(max_supply, self.supply)
        self.max_supply: Floats = read_only(most)
        self.reactance: Floats = _column("reactance", reactance)
        self.limit: Floats = _column("limit", limit, self.n_lines, "line")
        check_size(self.n_buses, self.n_lines)
        self.from_bus: Ints = self._positions("from_bus", from_bus)
        self.to_bus: Ints = self._positions("to_bus", to_bus)
        self.bus_ids: NDArray[Any] = _bus_ids(bus_ids, self.n_buses)
        shift = np.zeros(self.n_lines) if phase_shift is None else phase_shift
        self.phase_shift: Floats = _column("phase_shift", shift, self.n_lines, "line")
        if equipment is None:
            provenance = asdict(Provenance.of_notes(self.notes))
            equipment = {"version": FORMAT_VERSION, "provenance": provenance}
        self._equipment = Equipment.from_data(equipment, self.n_buses, self.n_lines)
        self._check_values()
        self._check_flow()

    @property
    def n_buses(self) -> int:
        """The number of buses."""
        return len(self.supply)

    @property
    def n_lines(self) -> int:
        """The number of lines, transformers included."""
        return len(self.reactance)

    def flows(self) -> Floats:
        """MW per line, positive from `from_bus` to `to_bus`, with each island rebalanced.

        With AC flows, it is the MVA at the line's worse end, with the sign of its MW. Where the
        source's rating is a current or an active power, it is that instead; see `rating_kind` in
        `branches`.
        """
        if self.flow == "ac":
            return self._ac.flows.copy()
        network = self._layout.network
        state = unsolved_state(self._layout, self.supply, self.demand)
        rebalance_and_solve(network, state, new_work(network))
        return state.flow

    def replace(self, **changes: Any) -> Self:
        """A grid like this one, with some of the constructor's arguments changed.

        The generators and DC lines at a bus follow its supply and demand in proportion. With other
        lines, the source's data on branches are dropped; with other buses, all its tables.

        A grid with AC flows keeps its power factors and its voltages V0, and its lines and buses
        cannot be changed. `replace(flow="dc")` is the same grid with DC flows.
        """
        arguments = self._arguments()
        tables = arguments["equipment"]

        def differs(name: str) -> bool:
            return name in changes and not np.array_equal(changes[name], arguments[name])

        is_rewired = differs("from_bus") or differs("to_bus")
        is_resized = np.size(changes.get("supply", self.supply)) != self.n_buses
        if is_rewired or is_resized or any(map(self._changes_lines, changes.items())):
            tables["buses"] = {k: v for k, v in tables["buses"].items() if k not in V0_COLUMNS}
        if is_resized or (is_rewired and differs("bus_ids")):
            arguments["equipment"] = {key: tables[key] for key in ("version", "provenance")}
        elif is_rewired:
            tables["branches"] = {}
        return type(self)(**(arguments | changes))

    def _changes_lines(self, change: tuple[str, Any]) -> bool:
        name, values = change
        values = np.zeros(self.n_lines) if values is None else values
        is_of_lines = name in ("reactance", "phase_shift")
        return is_of_lines and not np.array_equal(values, getattr(self, name))

    @property
    def buses(self) -> "pandas.DataFrame":
        """A row for each bus, in the arrays' order: its names, MW, kV, place and AC data.

        Like the other tables it is a new copy each time, so editing it does not change the grid.
        """
        arrays = {f"{name}_mw": getattr(self, name) for name in BusPowers._fields}
        if self.flow == "ac":
            voltage = self._ac.solution.voltage
            arrays |= {"ac_voltage_pu": abs(voltage), "ac_angle_degrees": np.angle(voltage, True)}
        return frames.bus_frame(self._elements, self.bus_ids, arrays)

    @property
    def branches(self) -> "pandas.DataFrame":
        """A row for each line or transformer: its names, flow, limit, ratings and AC data."""
        arrays = {"reactance": self.reactance, "limit_mw": self.limit, "flow_mw": self.flows()}
        if self.flow == "ac":
            power = self._ac.circuit.end_powers(self._ac.solution.voltage)[0]
            arrays |= {
                "flow_mw": power.real,
                "flow_mvar": power.imag,
                "flow_mva": abs(self.flows()),
            }
        return frames.branch_frame(self._elements, self._element_names, self.bus_ids, arrays)

    @property
    def generators(self) -> "pandas.DataFrame":
        """A row for each generator in service, under the name that an outage takes."""
        frame = frames.generator_frame(self._elements, self._element_names, self.bus_ids)
        if self.flow == "ac":
            ac = self._ac
            frame["output_mvar"] = ac.circuit.generator_mvar(ac.solution.voltage, ac.served)
        return frame

    @property
    def dc_lines(self) -> "pandas.DataFrame":
        """A row for each DC line in service, under the name that an outage takes."""
        return frames.dc_line_frame(self._elements, self._element_names, self.bus_ids)

    @cached_property
    def line_names(self) -> NDArray[np.str_]:
        """`"4-5"` for each line; `"42-49-2"` for the second of parallel circuits.

        Where a name could be read as another line's, its buses are bracketed: `"[A-B]-[C]"`.
        """
        return self._names.printed

    def line_index(self, line: LineName) -> int:
        """The position of a line, named by its buses in either order or by the source's ID."""
        return self._element_names.line(line)

    def outage_lines(self, outage: OutageLike) -> tuple[int, ...]:
        """The positions of the lines that an outage removes, those of a failed bus included.

        One line may come without a list around it, and one string may name several: `"4-5,8-30"`.
        """
        return self._elements.lines(self._element_names.outage(outage))

    def named_outage(self, lines: Iterable[int]) -> Outage:
        """Positions as `(bus, bus)` or `(bus, bus, circuit)`. Negative ones are padding."""
        return self._element_names.named(lines)

    @cached_property
    def _names(self) -> LineNames:
        table = self._equipment.bus_aliases
        aliases = zip(table["alias"].tolist(), table["bus"].tolist(), strict=True)
        return LineNames(self.name, self.bus_ids, self.from_bus, self.to_bus, aliases)

    @cached_property
    def _elements(self) -> Elements:
        powers = BusPowers(self.supply, self.demand, self.max_supply)
        return Elements(self._equipment, self.from_bus, self.to_bus, powers)

    @cached_property
    def _element_names(self) -> ElementNames:
        return ElementNames(self.name, self._names, self._elements)

    @cached_property
    def _layout(self) -> Layout:
        wiring = Wiring(self.n_buses, self.from_bus, self.to_bus)
        return lay_out(wiring, self.reactance, self.limit, self.phase_shift, self.flow == "ac")

    @cached_property
    def _ac_circuit(self) -> AcCircuit:
        return AcCircuit(self._equipment, self._layout)

    @cached_property
    def _ac(self) -> AcGrid:
        return AcGrid(self._ac_circuit, self.supply, self.demand)

    def _check_flow(self) -> None:
        choices.check_choice("flow", self.flow, choices.Flow)
        if self.flow == "ac" and not self._equipment.buses.given.keys() >= set(V0_COLUMNS):
            raise ValueError(
                'AC flows need the lines and buses as load_grid(source, flow="ac") has read and '
                "solved them; to change those, change the source and load it again"
            )

    def _positions(self, name: str, values: ArrayLike) -> Ints:
        column = _column(name, values, self.n_lines, "line")
        bad = ~((column >= 0) & (column < self.n_buses) & (column == np.floor(column)))
        if bad.any():
            raise ValueError(
                f"{name} holds {column[bad][0]:g}, but it must hold positions in supply and "
                f"demand, 0 to {self.n_buses - 1}; your own bus numbers go in bus_ids"
            )
        return read_only(column.astype(np.int64))

    def _check_values(self) -> None:
        def require(name: str, good: Bools, rule: str, place: str) -> None:
            if not good.all():
                at = int(np.argmin(good))
                label = self.line_names[at] if place == "line" else self.bus_ids[at]
                value = getattr(self, name)[at]
                raise ValueError(f"{name} must be {rule}, but is {value:g} at {place} {label}")

        require("reactance", np.isfinite(self.reactance), "finite", "line")
        require("phase_shift", np.isfinite(self.phase_shift), "finite", "line")
        require("limit", self.limit > 0, "above 0 (inf for no limit)", "line")
        for name in ("supply", "demand", "max_supply"):
            power = getattr(self, name)
            require(name, np.isfinite(power) & (power >= 0), "finite and at least 0", "bus")

    def _arguments(self) -> dict[str, Any]:
        arrays = ("from_bus", "to_bus", "reactance", "limit", "supply", "demand", "bus_ids")
        kept = {name: getattr(self, name) for name in (*arrays, "name", "notes")}
        kept |= {"flow": self.flow} if self.flow == "ac" else {}
        return kept | {
            "max_supply": self._capacity,
            "phase_shift": self.phase_shift if self.phase_shift.any() else None,
            "equipment": self._equipment.to_data(),
        }

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__:
            raise AttributeError(f"a Grid never changes; use grid.replace({name}=...)")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments()), ()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        size = f"{self.n_buses:,} buses, {self.n_lines:,} lines"
        flow = ", AC flows" * (self.flow == "ac")
        return f"<Grid {self.name}: {size}, {self.demand.sum():,.6g} MW of demand{flow}>"


def elements_of(grid: Grid) -> Elements:
    """What can fail in the grid, with its tables as `.equipment`."""
    return grid._elements


def ac_of(grid: Grid) -> AcGrid:
    """For a grid with AC flows."""
    return grid._ac


def names_of(grid: Grid) -> ElementNames:
    return grid._element_names


def provenance_of(grid: Grid) -> Provenance:
    return grid._equipment.provenance


def with_provenance(grid: Grid, facts: Mapping[str, Any], **changes: Any) -> Grid:
    """`grid.replace(**changes)`, with these fields of its provenance changed too."""
    data = grid._equipment.to_data()
    return grid.replace(equipment=data | {"provenance": data["provenance"] | facts}, **changes)


def check_size(buses: int, lines: int) -> None:
    if buses > MAX_BUSES or lines > MAX_LINES:
        raise ValueError(
            f"the grid has {buses:,} buses and {lines:,} lines; "
            f"the limit is {MAX_BUSES:,} buses and {MAX_LINES:,} lines"
        )
    if not buses or not lines:
        raise ValueError("a grid needs at least one bus and one line")


def _column(name: str, values: ArrayLike, length: int | None = None, per: str = "") -> Floats:
    column = as_floats(name, values).copy()
    if column.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, not of shape {column.shape}")
    if length is not None and len(column) != length:
        raise ValueError(f"{name} needs one value per {per}: {length}, not {len(column)}")
    return read_only(column)


def _bus_ids(values: ArrayLike | None, n_buses: int) -> NDArray[Any]:
    ids = np.arange(n_buses) if values is None else np.array(values)
    if ids.shape != (n_buses,):
        raise ValueError(f"bus_ids needs one value per bus: {n_buses}, not shape {ids.shape}")
    whole = ids.dtype.kind in "iu" or (ids.dtype.kind == "f" and (ids % 1 == 0).all())
    ids = ids.astype(np.int64 if whole else str)
    distinct, counts = np.unique(ids, return_counts=True)
    if counts.max() > 1:
        raise ValueError(f"bus {distinct[counts.argmax()]} is listed more than once")
    return read_only(ids)
