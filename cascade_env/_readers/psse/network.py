"""A RAW file's buses, loads, generators and branches."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cascade_env._readers.common import solved
from cascade_env._readers.common.case import (
    GENERATOR_BUS,
    ISOLATED_BUS,
    LOAD_BUS,
    MATPOWER_UNRATED,
    SLACK_BUS,
    Buses,
    Case,
    Generators,
    Lines,
    Place,
    Remarks,
    unlimited_at,
)
from cascade_env._readers.common.text import count, listing, megawatts
from cascade_env._readers.psse import devices, layout, transformers
from cascade_env._readers.psse.ac_controls import with_controls_fixed
from cascade_env._readers.psse.corrections import CorrectionTables
from cascade_env._readers.psse.details import Details, three_winding_ids
from cascade_env._readers.psse.records import Record, Sections, following
from cascade_env._readers.psse.stray_generators import settle_strays
from cascade_env._readers.psse.substations import (
    SWITCHED_SHUNT,
    Part,
    Substation,
    Terminal,
    read_substations,
)
from cascade_env._readers.psse.switches import (
    JUMPER_REACTANCE,
    Ratings,
    RatingSets,
    bypassed_lines,
    report_bypassed,
)
from cascade_env._support import Floats

NO_PMAX = 9999  # PSS/E's default
_WITHOUT_TABLE = "Left out: the impedance correction of transformers with no readable table"


# Each row begins with its line in the file.
class _Bus(NamedTuple):
    line: int
    number: float
    kind: float
    base_kv: float = 0
    voltage: float = 1
    degrees: float = math.nan


class _Generator(NamedTuple):
    line: int
    bus: float
    output: float
    least: float
    most: float
    status: float


class _Line(NamedTuple):
    line: int
    start: float
    end: float
    reactance: float
    rating: float
    status: float
    resistance: float = 0
    tap: float = 1
    shift: float = 0
    lacks_table: bool = False  # it names an impedance correction table that is not there


def read_raw(path: Path) -> Case:
    file = _RawFile(path)
    if not file.sections.header.number(0, 0):
        return file.read()
    try:
        case = file.read()
        if not (len(case.lines.status) and len(case.generators.status)):
            raise ValueError("it has no lines or no generators")
    except ValueError as error:
        cause = str(error).removeprefix(f"{path}, ")
        raise file.sections.header.error(
            f"the file holds changes to another case (IC is 1), not a whole one ({cause})"
        ) from None
    case.remarks.warn(
        "The header marks the file as changes to another case (IC is 1). It is read as a whole "
        f"one, with {megawatts(case.buses.load.sum())} of load."
    )
    return case


def _ratings(written: Floats) -> Floats:
    """0 means no limit. So does 9900 if it is the only rating, as in a converted MATPOWER case."""
    if np.isin(written, (0, MATPOWER_UNRATED)).all():
        return np.full(len(written), np.inf)
    return unlimited_at(written, 0)


class _RawFile:
    """Field numbers count from 0. A second argument is PSS/E's default for an empty field."""

    def __init__(self, path: Path) -> None:
        self.path, self.sections, self.remarks = path, Sections(path), Remarks()
        self.revision = layout.find_revision(self.sections, self.remarks)
        self.base_mva = self.sections.header.number(1, 100)
        if self.base_mva <= 0:
            raise self.sections.header.error("the MVA base must be above 0")
        self.buses: list[_Bus] = []
        self.known: dict[float, _Bus] = {}  # the file's own
        self.load: dict[float, float] = defaultdict(float)
        self.shunt: dict[float, float] = defaultdict(float)  # the part of `load` in shunts
        self.generators: list[_Generator] = []
        self.at_load_buses: list[int] = []  # rows of `generators`
        self.lines: list[_Line] = []
        self.parted: dict[Terminal, Part] = {}
        self.part_buses: dict[Part, float] = {}
        self.found_terminals: set[Terminal] = set()
        self.parted_shunts: dict[Terminal, Part] = {}  # switched ones, which make no new bus
        self.substations: dict[float, Substation] = {}
        self.droops: set[str] = set()  # the names of the voltage droop controls that are on
        self.rating_sets = RatingSets((), ())
        self.bypassed: set[int] = set()  # lines of the file
        self.corrections = CorrectionTables((), self.revision)
        self.branch_tables: dict[tuple[frozenset[float], str], float] = {}  # in revision 23
        self.details = Details(self.revision, self.base_mva)
        self.details.read_rating_kinds(self.sections.header)

    def read(self) -> Case:
        network = layout.network_sections(self.sections, self.revision)
        later = layout.later_sections(self.sections, self.revision, self.remarks)
        for record in network["bus"]:
            self._add_bus(record)
        first_star = max(self.known, default=0) + 1
        stars = self._three_winding_records(network.get("transformer", ()))
        if self.revision >= 34:
            self._part_buses(first_star + len(stars))
        if self.revision >= 36:
            droops = network.get("voltage droop", ())
            self.droops = {each.label(0) for each in droops if self.details.number(each, 1, 1)}
            self.rating_sets = RatingSets(
                network.get("rating set", ()), network.get("system-wide", ())
            )
            self.bypassed = bypassed_lines(network["branch"])
        self.corrections = CorrectionTables(later["impedance correction"], self.revision)
        for each in network.get("transformer adjustment", ()):
            ends = frozenset((abs(each.number(0)), abs(each.number(1))))
            self.branch_tables[ends, each.label(2)] = each.number(9, 0)
        self._report_rest()
        for name, add in (
            ("load", self._add_load),
            ("fixed shunt", self._add_fixed_shunt),
            ("generator", self._add_generator),
            ("branch", self._add_branch),
            ("switching device", self._add_switch),
        ):
            for record in network.get(name, ()):
                add(record)
        bypassed = (line for line in self.lines if line.line in self.bypassed and line.status)
        report_bypassed([f"{line.start:.0f}-{line.end:.0f}" for line in bypassed], self.remarks)
        self._add_transformers(network.get("transformer", ()), first_star, stars)
        if stars:
            self.remarks.star_points(len(stars), int(first_star))
        if self.revision == 23:
            self.details.add_adjustments(list(network["transformer adjustment"]), self.lines)
        for record in later["switched shunt"]:
            self._add_switched_shunt(record)
        for record in later["FACTS"]:
            self.details.add_facts_device(record)
        self.details.report_unreadable(self.remarks)
        dc = devices.dc_lines(later, self._connect, self.remarks)
        devices.report_other_devices(later, self.revision, self.remarks)
        lost = self.parted.keys() - self.found_terminals
        if unmatched := sum(terminal.kind not in "DVN" for terminal in lost):
            what = f"the open switches of {count(unmatched, 'terminal')} of unknown equipment"
            self.remarks.left_out(what)
        for_ac = partial(with_controls_fixed, series_facts_buses=self.details.series_facts_buses)
        case = self._case()._replace(converters=dc, for_ac=for_ac)
        return settle_strays(case, self.at_load_buses)

    def _case(self) -> Case:
        (ids, kind, _, voltage, degrees), place = self._columns(self.buses, _Bus._fields)
        load, shunt = (np.array([by_bus[bus] for bus in ids]) for by_bus in (self.load, self.shunt))
        angle = np.radians(np.nan_to_num(degrees)) * self.base_mva
        details = self.details.buses(ids.tolist(), self.substations) | {"shunt_mw": shunt}
        loads = self.details.loads(ids.tolist())
        buses = Buses(ids, kind, load, angle, place, {"shunts": shunt}, details, loads=loads)
        (host, output, least, most, on), place = self._columns(self.generators, _Generator._fields)
        capacity = np.where(most == NO_PMAX, np.nan, most)
        details = self.details.generators() | {"min_mw": np.where(least == -NO_PMAX, np.nan, least)}
        generators = Generators(host, output, least, most, capacity, on, place, details)
        columns, place = self._columns(self.lines, _Line._fields)
        start, end, reactance, rating, status, resistance, tap, shift, lacks_table = columns
        rating = _ratings(rating)
        details = self.details.lines(np.isfinite(rating))
        lines = Lines(start, end, reactance, rating, shift, status, place, details)
        voltages = solved.Voltages(voltage, degrees)
        state = solved.from_voltages(buses, lines, voltages, resistance, tap, self.base_mva)
        if state:  # PSS/E gives both ends of a jumper one voltage, whatever flows through it
            is_jumper = (resistance == 0) & (np.abs(reactance) <= JUMPER_REACTANCE)
            unknown = is_jumper & (state.at_from == 0)
            state.at_from[unknown] = state.at_to[unknown] = np.nan
        return Case(
            self.path.stem,
            str(self.path),
            buses,
            generators,
            lines,
            self.remarks,
            self.base_mva,
            solved=state,
            doubtful_lines={_WITHOUT_TABLE: np.flatnonzero(lacks_table)},
        )

    def _columns(
        self, rows: Sequence[tuple[float, ...]], fields: tuple[str, ...]
    ) -> tuple[Floats, Place]:
        table = np.array(rows, float).reshape(-1, len(fields)).T
        return table[1:], lambda row: f"{self.path}, line {table[0, row]:.0f}"

    def _bus(self, record: Record, field: int) -> _Bus:
        bus = abs(record.number(field))  # a minus sign marks the metered end
        if bus not in self.known:
            raise record.error(f"bus {bus:.15g} is not among the buses")
        return self.known[bus]

    def _ends(self, record: Record, number: int, kind: str, name: str) -> list[float]:
        """The buses in a record's first fields, or the parts of them that it is connected to."""
        ends = [self._bus(record, field).number for field in range(number)]
        if not self.parted:
            return ends
        terminals = [
            Terminal.of(bus, kind, ends[:at] + ends[at + 1 :], name) for at, bus in enumerate(ends)
        ]
        self.found_terminals.update(each for each in terminals if each in self.parted)
        return [
            self.part_buses[self.parted[each]] if each in self.parted else each.bus
            for each in terminals
        ]

    def _connect(self, record: Record, kind: str, name: str) -> float:
        return self._ends(record, 1, kind, name)[0]

    def _part_buses(self, first: float) -> None:
        slacks = {bus.number for bus in self.buses if bus.kind == SLACK_BUS}
        parted, self.substations = read_substations(self.sections, slacks, self.remarks)
        for each, part in parted.items():
            if part.bus in self.known:
                (self.parted_shunts if each.kind == SWITCHED_SHUNT else self.parted)[each] = part
        rows = {bus.number: row for row, bus in enumerate(self.buses)}
        for number, part in enumerate(sorted(set(self.parted.values()))):
            whole = self.known[part.bus]
            kind = GENERATOR_BUS if whole.kind == SLACK_BUS else whole.kind
            self.buses.append(
                _Bus(whole.line, first + number, kind if part.in_service else ISOLATED_BUS)
            )
            self.part_buses[part] = first + number
            self.details.add_bus_part(first + number, part.bus, rows[part.bus])
        if self.part_buses:
            new = (f"{bus:.0f} from {part.bus:.0f}" for part, bus in self.part_buses.items())
            self.remarks.note(f"Open switches in substations part new buses off: {listing(new)}.")

    def _report_rest(self) -> None:
        while self.sections.has_more:
            for record in self.sections.preview(1)[0]:
                self.remarks.left_out(f"the unknown section from line {record.line} on")
                return
            self.sections.take("last")

    def _add_bus(self, record: Record) -> None:
        number = record.number(0)
        if self.revision == 23:
            kind_at, kv_at, voltage_at = 1, 10, 7
            self.load[number] = record.number(2, 0)
        else:
            kind_at, kv_at, voltage_at = 3, 2, 8 if self.revision < 31 else 7
        base_kv, kind = record.number(kv_at, 0), record.number(kind_at, LOAD_BUS)
        state = record.number(voltage_at, 1), record.number(voltage_at + 1, 0)
        self.known[number] = _Bus(record.line, number, kind, base_kv, *state)
        self.buses.append(self.known[number])
        self.details.add_bus(record, base_kv, *state)
        if self.revision < 31:
            self._add_shunt(number, record.number(4, 0))

    def _add_load(self, record: Record) -> None:
        bus, voltage = self._connect(record, "L", record.label(1)), self._bus(record, 0).voltage
        if record.number(2, 1):
            # Constant power, current and admittance, at the solved voltage.
            mw = sum(record.number(5 + 2 * n, 0) * voltage**n for n in range(3))
            self.load[bus] += mw
            self.details.add_load(record, bus, voltage, mw)
            if self.revision >= 34 and record.number(16, 0):
                own = record.number(14, 0)  # distributed generation
                self.generators.append(_Generator(record.line, bus, own, own, own, 1))
                self.details.add_distributed_generation(record)

    def _add_shunt(self, bus: float, power: float) -> None:
        self.load[bus] += power
        self.shunt[bus] += power

    def _add_fixed_shunt(self, record: Record) -> None:
        bus = self._connect(record, "F", record.label(1))
        self._add_shunt(bus, record.number(3, 0) * bool(record.number(2, 1)))
        if record.number(2, 1):
            self.details.add_fixed_shunt(record, bus)

    def _add_switched_shunt(self, record: Record) -> None:
        bus = self.details.number(record, 0)
        name = record.label(1) if self.revision >= 35 else "1"
        if part := self.parted_shunts.get(Terminal.of(bus, SWITCHED_SHUNT, (), name)):
            bus = self.part_buses.get(part, math.nan)  # or it is cut off from all else
        if bus in self.known or part in self.part_buses:
            self.details.add_switched_shunt(record, bus)

    def _add_generator(self, record: Record) -> None:
        at = 15 if self.revision >= 35 else 14
        least, most = record.number(at + 3, -NO_PMAX), record.number(at + 2, NO_PMAX)
        bus, status = self._connect(record, "M", record.label(1)), record.number(at, 1)
        kind = self._bus(record, 0).kind
        if kind == SLACK_BUS and bus not in self.known:  # it has been parted from the swing bus
            kind = GENERATOR_BUS
        if status > 0 and kind == LOAD_BUS:
            self.at_load_buses.append(len(self.generators))
        output = record.number(2, 0)
        self.generators.append(_Generator(record.line, bus, output, least, most, status))
        voltage = None
        if status > 0 and record.label(30, "") in self.droops:  # its curve overrides its set point
            voltage = self._bus(record, 0).voltage
            self.details.add_droop(bus)
        self.details.add_generator(record, kind, voltage)

    def _add_branch(self, record: Record) -> None:
        rating_at, shunts_at = (7, 19) if self.revision >= 34 else (6, 9)
        tap, shift = 1.0, 0.0
        if self.revision == 23:
            shunts_at, tap, shift = 11, record.number(9, 0) or 1, record.number(10, 0)
        start, end = self._ends(record, 2, "B", record.label(2))
        rating, status = record.number(rating_at, 0), record.number(shunts_at + 4, 1)
        z = complex(record.number(3, 0), record.number(4))
        if table := self.branch_tables.get((frozenset((start, end)), record.label(2)), 0):
            z *= self.corrections.factor(table, tap, shift)
        if record.line in self.bypassed:
            z = complex(0, JUMPER_REACTANCE)
        r, x = z.real * tap, z.imag * tap
        line = _Line(record.line, start, end, x, rating, status, r, tap, shift)
        self.lines.append(line._replace(lacks_table=self.corrections.lacks(table)))
        self.details.add_branch(record, z, rating_at, shunts_at, tap)
        for bus, at in ((start, shunts_at), (end, shunts_at + 2)):
            self._add_shunt(bus, record.number(at, 0) * self.base_mva * status)

    def _add_switch(self, record: Record) -> None:
        start, end = self._ends(record, 2, "B", record.label(2))
        ratings, status_at = Ratings(record, 4), 16
        if self.revision >= 36:
            ratings, status_at = self.rating_sets.of(record, self._bus(record, 0).base_kv), 5
        reactance, closed = record.number(3, JUMPER_REACTANCE), record.number(status_at, 1) != 0
        self.lines.append(_Line(record.line, start, end, reactance, ratings.normal, closed))
        self.details.add_switch(record, reactance, ratings, record.name(status_at + 4))

    @staticmethod
    def _three_winding_records(section: Iterable[Record]) -> list[Record]:
        return [first for first, rest in _transformer_records(section) if len(rest) == 4]

    def _add_transformers(
        self, section: Iterable[Record], star: float, three_winding: list[Record]
    ) -> None:
        names = iter(three_winding_ids(three_winding))
        for record, (impedances, *rest) in _transformer_records(section):
            windings = [
                transformers.winding(record, each, self._bus(record, at).base_kv, self.revision)
                for at, each in enumerate(rest)
            ]
            base_kv = self._bus(record, 0).base_kv
            shunt = self.details.magnetising_admittance(record, impedances, rest[0], base_kv)
            if len(windings) == 3:
                self._add_three_windings(record, impedances, windings, shunt, star, next(names))
                star += 1
                continue
            first, second = windings
            z = transformers.impedance(record, impedances, 0, self.base_mva)
            if first.table:
                z *= self.corrections.factor(first.table, first.ratio, first.shift)
            r, x = (part * first.ratio * second.ratio for part in (z.real, z.imag))
            start, end = self._ends(record, 2, "2", record.label(3))
            tap, status = first.ratio / second.ratio, all(transformers.in_service(record)[:2])
            line = _Line(record.line, start, end, x, first.rating, status, r, tap, first.shift)
            self.lines.append(line._replace(lacks_table=self.corrections.lacks(first.table)))
            referred = z * second.ratio * second.ratio  # to the second bus
            self.details.add_winding(record, first.record, tap, referred, shunt)

    def _add_three_windings(
        self,
        record: Record,
        impedances: Record,
        windings: list[transformers.Winding],
        magnetising: complex,
        star: float,
        name: str,
    ) -> None:
        factors = [self.corrections.factor(each.table, each.ratio, each.shift) for each in windings]
        legs = transformers.star_impedances(
            record, impedances, self.base_mva, factors, self.revision
        )
        self.buses.append(_Bus(record.line, star, LOAD_BUS))
        self.details.add_star_point(star, name, record, impedances)
        ends = self._ends(record, 3, "3", record.label(3))
        for side, live in enumerate(transformers.in_service(record)):
            ratio, shift, rating, table, own = windings[side]
            line = _Line(record.line, ends[side], star, legs[side].imag * ratio, rating, live)
            self.lines.append(line._replace(shift=shift, lacks_table=self.corrections.lacks(table)))
            shunt = 0 if side else magnetising
            self.details.add_winding(record, own, ratio, legs[side], shunt, name)


def _transformer_records(section: Iterable[Record]) -> Iterable[tuple[Record, list[Record]]]:
    records = iter(section)
    for first in records:
        yield first, following(first, records, 4 if first.number(2, 0) else 3)
