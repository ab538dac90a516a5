"""What a RAW file says of its equipment beyond the DC power flow: names, ratings and AC data.

No flow depends on these fields, so one that cannot be read becomes NaN, and a note says so.
Field numbers count from 0.
"""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from math import nan
from typing import Any

import numpy as np

from cascade_env._readers.common.case import GENERATOR_BUS, LOAD_BUS, SLACK_BUS, Remarks
from cascade_env._readers.common.details import further_rating, names_as_ids
from cascade_env._readers.common.text import count
from cascade_env._readers.psse.records import Record
from cascade_env._readers.psse.substations import Substation
from cascade_env._readers.psse.switches import Ratings
from cascade_env._support import Bools

NO_MVAR_LIMIT = 9999  # PSS/E's default
TAP_CHANGER, PHASE_SHIFTER = "tap changer", "phase shifter"
_WINDING_CONTROLS: dict[float, str] = dict.fromkeys((1, 2, 4), TAP_CHANGER) | dict.fromkeys(
    (3, 5), PHASE_SHIFTER
)
_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR, _INFEED = (
    2,
    3,
    4,
)  # a machine's modes, WMOD
_NO_SUBSTATION = Substation("", nan, nan)
_VOLTAGE_LIMITS = (
    "max_voltage_pu",
    "min_voltage_pu",
    "emergency_max_voltage_pu",
    "emergency_min_voltage_pu",
)


class _Columns:
    """A table that grows by rows. Each column has a value for the rows that give none."""

    def __init__(self, **defaults: str | float) -> None:
        self._defaults = defaults
        self.values: dict[str, Any] = {
            name: [] if isinstance(default, str) else array("d")
            for name, default in defaults.items()
        }

    def add(self, **row: str | float) -> None:
        for name, value in (self._defaults | row).items():
            self.values[name].append(value)

    def arrays(self) -> dict[str, Any]:
        """Without the columns that are empty, NaN or False throughout."""
        arrays = {}
        for name, values in self.values.items():
            kind = type(self._defaults[name])
            column = np.array(values, object if kind is str else kind)
            if not np.isnan(column).all() if kind is float else any(values):
                arrays[name] = column
        return arrays


class Details:
    """Its rows are added in step with those of the case's buses, generators and lines."""

    def __init__(self, revision: int, base_mva: float) -> None:
        self._revision, self._base_mva = revision, base_mva
        self._buses = _Columns(
            name="",
            is_star_point=False,
            **dict.fromkeys(("kv", "voltage_pu", "angle_degrees", *_VOLTAGE_LIMITS), nan),
            **dict.fromkeys(("area", "zone"), nan),
        )
        self._generators = _Columns(
            **dict.fromkeys(("name", "unit", "kind"), ""),
            **dict.fromkeys(("output_mvar", "min_mvar", "max_mvar", "voltage_setpoint_pu"), nan),
            ignores_mvar_limits=False,
            regulated_bus=nan,
        )
        self._lines = _Columns(
            **dict.fromkeys(("name", "circuit", "transformer", "control"), ""),
            kind="line",
            is_switch=False,
            emergency_rating=nan,
            short_term_rating=nan,
            is_current=False,
            tap_ratio=1.0,
            resistance_pu=0.0,
            reactance_pu=nan,
            from_conductance_pu=0.0,
            from_susceptance_pu=0.0,
            to_conductance_pu=0.0,
            to_susceptance_pu=0.0,
        )
        self._loads = _Columns(bus=nan, unit="", mw=nan, mvar=nan)
        self._load_mvar: dict[float, float] = defaultdict(float)
        self._shunt_mvar: dict[float, float] = defaultdict(float)
        self._controls: dict[float, set[str]] = defaultdict(set)
        self._located_at: dict[float, float] = {}  # for each bus that the reader adds
        self._unreadable: list[str] = []
        self.series_facts_buses: list[float] = []  # their sending ends
        self._transformer_currents = self._line_currents = False

    def read_rating_kinds(self, header: Record) -> None:
        """XFRRAT and NXFRAT say which ratings are currents, written as MVA at the base voltage."""
        if self._revision >= 31:
            self._transformer_currents = self.number(header, 3, 0) > 0
            self._line_currents = self.number(header, 4, 0) > 0

    def number(self, record: Record, at: int, default: float = nan) -> float:
        try:
            return record.number(at, default)
        except ValueError as error:
            self._unreadable.append("" if self._unreadable else str(error))
            return nan

    def report_unreadable(self, remarks: Remarks) -> None:
        if self._unreadable:
            remarks.note(
                f"Left out as unreadable: {count(len(self._unreadable), 'value')} that no DC flow "
                f"depends on. The first is in {self._unreadable[0]}."
            )

    def add_bus(self, record: Record, kv: float, voltage: float, degrees: float) -> None:
        number, revision = record.number(0), self._revision
        area_at, zone_at = (6, 11) if revision == 23 else (6, 7) if revision < 31 else (4, 5)
        limits = enumerate(_VOLTAGE_LIMITS if revision >= 33 else (), 9)
        self._buses.add(
            name=record.name(9 if revision == 23 else 1),
            kv=kv if kv > 0 else nan,
            voltage_pu=voltage,
            angle_degrees=degrees,
            area=self.number(record, area_at),
            zone=self.number(record, zone_at),
            **{name: self.number(record, at) for at, name in limits},
        )
        if revision == 23:
            self._load_mvar[number] = self.number(record, 3, 0)
        if revision < 31:
            self._shunt_mvar[number] = self.number(record, 5, 0)

    def add_bus_part(self, number: float, whole: float, row_of_whole: int) -> None:
        """A piece that open switches part from a bus. The bus's voltage is not the piece's."""
        row = {name: values[row_of_whole] for name, values in self._buses.values.items()}
        self._buses.add(**row | {"voltage_pu": nan, "angle_degrees": nan})
        self._located_at[number] = whole

    def add_star_point(self, number: float, name: str, first: Record, impedances: Record) -> None:
        voltage, degrees = self.number(impedances, 9, 1), self.number(impedances, 10, 0)
        self._buses.add(name=name, is_star_point=True, voltage_pu=voltage, angle_degrees=degrees)
        self._located_at[number] = abs(first.number(0))

    def add_load(self, record: Record, bus: float, voltage: float, mw: float) -> None:
        power, current, admittance = (self.number(record, at, 0) for at in (6, 8, 10))
        # Unlike the other two, the admittance's part is negative for an inductive load.
        mvar = power + current * voltage - admittance * voltage**2
        self._load_mvar[bus] += mvar
        self._loads.add(bus=bus, unit=record.label(1), mw=mw, mvar=mvar)
        if current or admittance or record.number(7, 0) or record.number(9, 0):
            self._controls[bus].add("voltage-dependent load")

    def add_fixed_shunt(self, record: Record, bus: float) -> None:
        self._shunt_mvar[bus] += self.number(record, 4, 0)

    def add_switched_shunt(self, record: Record, bus: float) -> None:
        """At its initial value, which follows the name of the device that it regulates."""
        usual = {23: 5, 29: 6, 30: 7, 31: 7, 35: 11, 36: 11}.get(self._revision, 9)
        # The header may name no revision, and the other records do not tell 29 from 30.
        at = next((at for at in (6, 7, 9, 11) if record.is_name(at - 1)), usual)
        mode_at = 2 if at == 11 else 1
        if at < 9 or self.number(record, mode_at + 2, 1):
            self._shunt_mvar[bus] += self.number(record, at, 0)
            if self.number(record, mode_at, 1):
                self._controls[bus].add("switched shunt")

    def add_facts_device(self, record: Record) -> None:
        if self.number(record, 3, 1):
            self._controls[self.number(record, 1)].add("FACTS device")
            if self.number(record, 2, 0):
                self.series_facts_buses.append(self.number(record, 1))

    def add_droop(self, bus: float) -> None:
        self._controls[bus].add("voltage droop")

    def add_generator(self, record: Record, bus_kind: float, voltage: float | None) -> None:
        """It holds `voltage`, if that is given, in place of its own set point."""
        output, most, least = (
            self.number(record, at, default)
            for at, default in ((3, 0), (4, NO_MVAR_LIMIT), (5, -NO_MVAR_LIMIT))
        )
        mode_at = 28 if self._revision >= 35 else 26
        mode = self.number(record, mode_at, 0) if self._revision >= 31 else 0
        if mode in (_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR):
            factor = self.number(record, mode_at + 1, 1)
            mvar = record.number(2, 0) * math.sqrt(max(1 - factor**2, 0)) / (factor or nan)
            least, most = (mvar, mvar) if mode == _FIXED_POWER_FACTOR else (-abs(mvar), abs(mvar))
        elif mode == _INFEED:
            least = most = output
        is_fixed = bus_kind == GENERATOR_BUS and least == most
        holds_voltage, regulated = bus_kind != LOAD_BUS and not is_fixed, self.number(record, 7, 0)
        is_remote = holds_voltage and regulated not in (0, abs(record.number(0)))
        set_point = (voltage or self.number(record, 6, 1)) if holds_voltage else nan
        self._generators.add(
            name=record.name(31) if self._revision >= 36 else "",
            unit=record.label(1),
            output_mvar=most if is_fixed else output,
            min_mvar=least,
            max_mvar=most,
            voltage_setpoint_pu=set_point,
            ignores_mvar_limits=bus_kind == SLACK_BUS,
            regulated_bus=regulated if is_remote else nan,
        )

    def add_distributed_generation(self, load: Record) -> None:
        mvar = self.number(load, 15, 0)
        self._generators.add(
            unit=f"L{load.label(1)}",  # a machine at the bus may have the load's ID
            kind="distributed generation",
            output_mvar=mvar,
            min_mvar=mvar,
            max_mvar=mvar,
        )

    def _further_ratings(self, ratings: Ratings) -> dict[str, float]:
        record, at, to_mva = ratings
        names = enumerate(("emergency_rating", "short_term_rating"), 1)
        return {name: self.number(record, at + n) * to_mva[n] for n, name in names}

    def add_branch(
        self, record: Record, z: complex, rating_at: int, shunts_at: int, tap: float
    ) -> None:
        """The conductance of its shunts is not here, as it counts among those of the buses."""
        charging = self.number(record, 5, 0) / 2
        has_ratio = self._revision == 23 and (record.number(9, 0) or record.number(10, 0))
        self._lines.add(
            name=record.name(6) if self._revision >= 34 else "",
            circuit=record.label(2),
            kind="transformer" if has_ratio else "line",
            is_current=self._line_currents,
            **self._further_ratings(Ratings(record, rating_at)),
            tap_ratio=tap,
            resistance_pu=z.real,
            reactance_pu=z.imag,
            from_susceptance_pu=charging + self.number(record, shunts_at + 1, 0) * tap**2,
            to_susceptance_pu=charging + self.number(record, shunts_at + 3, 0),
        )

    def add_switch(self, record: Record, reactance: float, ratings: Ratings, name: str) -> None:
        self._lines.add(
            name=name,
            circuit=record.label(2),
            is_switch=True,
            is_current=self._line_currents or ratings.to_mva[0] != 1,
            **self._further_ratings(ratings),
            reactance_pu=reactance,
        )

    def add_winding(
        self,
        first: Record,
        winding: Record,
        tap: float,
        z: complex,
        shunt: complex,
        whole: str = "",
    ) -> None:
        """A transformer of two windings, or a leg of the three-winding one named `whole`."""
        control = self.number(winding, 15 if self._revision >= 34 else 6, 0)
        shunt *= tap * tap  # it is at the bus, and the π model's is behind the ratio
        self._lines.add(
            name=first.name(10),
            circuit=first.label(3),
            kind="transformer",
            transformer=whole,
            is_current=self._transformer_currents,
            control=_WINDING_CONTROLS.get(control, ""),
            **self._further_ratings(Ratings(winding, 3)),
            tap_ratio=tap,
            resistance_pu=z.real,
            reactance_pu=z.imag,
            from_conductance_pu=shunt.real,
            from_susceptance_pu=shunt.imag,
        )

    def magnetising_admittance(
        self, first: Record, impedances: Record, winding: Record, base_kv: float
    ) -> complex:
        """At the first winding's bus, per unit on the system's base."""
        real, imaginary = self.number(first, 7, 0), self.number(first, 8, 0)
        if self.number(first, 6, 1) != 2 or not (real or imaginary):
            return complex(real, imaginary)
        # The no-load loss in W and the exciting current per unit, at the winding's own voltage.
        own_kv = self.number(winding, 1, 0)
        ratio = base_kv / own_kv if own_kv and base_kv else 1
        loss_mw = real / 1e6
        mva = imaginary * self.number(impedances, 2, self._base_mva)
        mvar = math.sqrt(max(mva * mva - loss_mw * loss_mw, 0))
        return complex(loss_mw, -mvar) * (ratio * ratio / self._base_mva)

    def add_adjustments(self, adjustments: Sequence[Record], lines: Sequence[Any]) -> None:
        """Revision 23 lists the controls of its transformers apart."""
        adjusted = {
            (frozenset((abs(self.number(each, 0)), abs(self.number(each, 1)))), each.label(2))
            for each in adjustments
            if self.number(each, 10, 1)
        }
        columns = self._lines.values
        for row, line in enumerate(lines):
            if (frozenset((line.start, line.end)), columns["circuit"][row]) in adjusted:
                columns["control"][row] = PHASE_SHIFTER if line.shift else TAP_CHANGER

    def buses(self, ids: Sequence[float], sites: Mapping[float, Substation]) -> dict[str, Any]:
        more = _Columns(load_mvar=nan, shunt_mvar=nan, control="", substation="", x=nan, y=nan)
        for bus in ids:
            site = sites.get(self._located_at.get(bus, bus), _NO_SUBSTATION)
            more.add(
                load_mvar=self._load_mvar.get(bus, 0),
                shunt_mvar=self._shunt_mvar.get(bus, 0),
                control=", ".join(sorted(self._controls.get(bus, ()))),
                substation=site.name,
                x=site.x,
                y=site.y,
            )
        return self._buses.arrays() | more.arrays()

    def loads(self, ids: Sequence[float]) -> dict[str, Any]:
        rows, loads = {bus: row for row, bus in enumerate(ids)}, self._loads.arrays()
        return loads and loads | {"bus": np.array([rows[bus] for bus in loads["bus"].tolist()])}

    def generators(self) -> dict[str, Any]:
        columns = self._generators.arrays()
        return columns | ({"id": names_as_ids(columns["name"])} if "name" in columns else {})

    def lines(self, is_rated: Bools) -> dict[str, Any]:
        columns = self._lines.arrays()
        is_leg = columns.get("transformer", "") != ""
        if (is_current := columns.pop("is_current", False) & is_rated).any():
            columns["rating_kind"] = np.array(["mva", "current"], object)[is_current.astype(int)]
            # A winding's current is that at its bus, and differs from that at the star point.
            columns["to_rating_factor"] = np.where(is_current & is_leg, np.inf, 1.0)
        for name in columns.keys() & {"emergency_rating", "short_term_rating"}:
            columns[name] = further_rating(columns[name])
        if "name" in columns:
            columns["id"] = np.where(is_leg, "", names_as_ids(columns["name"]))
        return columns


def three_winding_ids(firsts: Sequence[Record]) -> list[str]:
    """For each, the first that no other has: its name; its buses; those and its circuit ID."""
    choices = []
    for first in firsts:
        buses = "-".join(f"{abs(first.number(at)):.15g}" for at in range(3))
        with_circuit = f"{buses}-{first.label(3)}"
        choices.append((first.name(10), buses, with_circuit, f"{with_circuit} line {first.line}"))
    uses = Counter(choice for each in choices for choice in set(each))
    return [next((c for c in each if c and uses[c] == 1), each[-1]) for each in choices]
