"""PSS/E RAW files, revisions 29 to 35."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cascade_env._readers.case import LOAD_BUS, Buses, Case, Generators, Lines, Place, Remarks
from cascade_env._readers.psse_records import Record, Sections
from cascade_env._readers.text import count
from cascade_env._support import Floats

REVISIONS = range(29, 36)
_LATER_SECTIONS = (
    "area, two-terminal DC, VSC DC, {early}impedance correction, multi-terminal DC, "
    "multi-section line, zone, transfer, owner, FACTS, {late}GNE, induction machine"
)


class _Bus(NamedTuple):
    base_kv: float
    voltage: float


class _Winding(NamedTuple):
    ratio: float  # per unit of the bus's base voltage
    shift: float
    rating: float


def read_raw(path: Path) -> Case:
    return _RawFile(path).read()


class _RawFile:
    """Field numbers count from 0. A second argument is PSS/E's default for an empty field."""

    def __init__(self, path: Path) -> None:
        self.path, self.sections, self.remarks = path, Sections(path), Remarks()
        header = self.sections.header
        in_comment = re.search(r"PSS\S*E-(\d+)", header.text, re.IGNORECASE)
        self.revision = header.number(2, float(in_comment[1]) if in_comment else 0)
        self.base_mva = header.number(1, 100)
        if self.revision not in REVISIONS:
            found = f"has revision {self.revision:g}" if self.revision else "names no revision"
            raise header.error(f"the header {found}; RAW revisions 29 to 35 can be read")
        if header.number(0, 0):
            raise header.error("the file holds changes to another case (IC is 1), not a whole one")
        if self.base_mva <= 0:
            raise header.error("the MVA base must be above 0")
        self.known: dict[float, _Bus] = {}
        self.load: dict[float, float] = {}
        # Each row begins with its line in the file.
        self.buses: list[tuple[float, ...]] = []
        self.generators: list[tuple[float, ...]] = []
        self.lines: list[tuple[float, ...]] = []
        self.corrected = 0

    def read(self) -> Case:
        if self.revision >= 34:
            self.sections.skip_system_data()
        for name, since, add in (
            ("bus", 29, self._add_bus),
            ("load", 29, self._add_load),
            ("fixed shunt", 31, self._add_shunt),
            ("generator", 29, self._add_generator),
            ("branch", 29, self._add_branch),
            ("switching device", 34, self._add_switch),
        ):
            for record in self.sections.records(name) if self.revision >= since else ():
                add(record)
        self._add_transformers()
        self._report_later_sections()

        (ids, kind, angle), place = self._columns(self.buses, 3)
        load = np.array([self.load.get(bus, 0.0) for bus in ids])
        buses = Buses(ids, kind, load, np.radians(angle) * self.base_mva, place)
        (host, output, least, most, status), place = self._columns(self.generators, 5)
        generators = Generators(host, output, least, most, status, place)
        (start, end, reactance, rating, shift, status), place = self._columns(self.lines, 6)
        lines = Lines(start, end, reactance, rating, shift, status, place)
        return Case(self.path.stem, str(self.path), buses, generators, lines, self.remarks)

    def _columns(self, rows: list[tuple[float, ...]], width: int) -> tuple[Floats, Place]:
        table = np.array(rows, float).reshape(-1, width + 1).T
        return table[1:], lambda row: f"{self.path}, line {table[0, row]:.0f}"

    def _bus(self, record: Record, field: int) -> float:
        bus = abs(record.number(field))  # a minus sign marks the metered end
        if bus not in self.known:
            raise record.error(f"bus {bus:.15g} is not among the buses")
        return bus

    def _add_bus(self, record: Record) -> None:
        bus, old = record.number(0), self.revision < 31
        self.known[bus] = _Bus(record.number(2, 0), record.number(7 + old, 1))
        self.load[bus] = record.number(4, 0) if old else 0.0
        self.buses.append((record.line, bus, record.number(3, 1), record.number(8 + old, 0)))

    def _add_load(self, record: Record) -> None:
        bus = self._bus(record, 0)
        if record.number(2, 1):
            voltage = self.known[bus].voltage
            # Constant power, current and admittance, at the solved voltage.
            self.load[bus] += sum(record.number(5 + 2 * n, 0) * voltage**n for n in range(3))
            if self.revision >= 34 and record.number(16, 0):
                own = record.number(14, 0)  # distributed generation
                self.generators.append((record.line, bus, own, own, own, 1))

    def _add_shunt(self, record: Record) -> None:
        self.load[self._bus(record, 0)] += record.number(3, 0) * bool(record.number(2, 1))

    def _add_generator(self, record: Record) -> None:
        at = 15 if self.revision >= 35 else 14
        least, most = record.number(at + 3, -9999), record.number(at + 2, 9999)
        bus, output, status = self._bus(record, 0), record.number(2, 0), record.number(at, 1)
        self.generators.append((record.line, bus, output, least, most, status))

    def _add_branch(self, record: Record) -> None:
        rating_at, shunts_at = (7, 19) if self.revision >= 34 else (6, 9)
        ends, status = (self._bus(record, 0), self._bus(record, 1)), record.number(shunts_at + 4, 1)
        rating = record.number(rating_at, 0)
        self.lines.append((record.line, *ends, record.number(4), rating, 0, status))
        for bus, at in zip(ends, (shunts_at, shunts_at + 2), strict=True):
            self.load[bus] += record.number(at, 0) * self.base_mva * status

    def _add_switch(self, record: Record) -> None:
        ends, closed = (self._bus(record, 0), self._bus(record, 1)), record.number(16, 1) != 0
        reactance, rating = record.number(3, 1e-4), record.number(4, 0)
        self.lines.append((record.line, *ends, reactance, rating, 0, closed))

    def _add_transformers(self) -> None:
        star = first_star = max(self.known, default=0) + 1
        for record in self.sections.records("transformer"):
            if record.number(2, 0):
                self._add_three_windings(record, self._more(record, 4), star)
                star += 1
                continue
            impedance, *rest = self._more(record, 3)
            first, second = (self._winding(record, side, rest[side]) for side in (0, 1))
            reactance = self._reactance(record, impedance, 0) * first.ratio * second.ratio
            ends, status = (self._bus(record, 0), self._bus(record, 1)), record.number(11, 1)
            self.lines.append((record.line, *ends, reactance, first.rating, first.shift, status))
        if star > first_star:
            self.remarks.star_points(int(star - first_star), int(first_star))
        if self.corrected:
            self.remarks.warn(
                f"Left out: the impedance correction of {count(self.corrected, 'winding')}."
            )

    def _more(self, record: Record, lines: int) -> list[Record]:
        return [self.sections.continuation(record) for _ in range(lines)]

    def _add_three_windings(self, record: Record, rest: list[Record], star: float) -> None:
        status = record.number(11, 1)
        if status not in range(5):
            raise record.error(f"the transformer's status is {status:g}, not 0 to 4")
        pairs = [self._reactance(record, rest[0], 3 * pair) for pair in range(3)]  # 1-2, 2-3, 3-1
        self.buses.append((record.line, star, LOAD_BUS, 0))
        for side, status_when_out in enumerate((4, 2, 3)):
            ratio, shift, rating = self._winding(record, side, rest[side + 1])
            reactance = (sum(pairs) / 2 - pairs[(side + 1) % 3]) * ratio
            live = status not in (0, status_when_out)
            bus = self._bus(record, side)
            self.lines.append((record.line, bus, star, reactance, rating, shift, live))

    def _winding(self, transformer: Record, side: int, record: Record) -> _Winding:
        base_kv, code = self.known[self._bus(transformer, side)].base_kv, transformer.number(4, 1)
        if code not in (1, 2, 3):
            raise transformer.error(f"the winding code CW is {code:g}, not 1, 2 or 3")
        ratio = record.number(0, base_kv if code == 2 else 1)
        unit_kv = {1: 0, 2: 1, 3: record.number(1, 0)}[int(code)]  # 0 is the bus's base voltage
        if unit_kv:
            if base_kv <= 0:
                raise record.error("the winding is given in kV, but its bus has no base voltage")
            ratio *= unit_kv / base_kv
        if ratio <= 0:
            raise record.error("the winding's ratio must be above 0")
        self.corrected += bool(record.number({34: 22, 35: 23}.get(int(self.revision), 13), 0))
        return _Winding(ratio, record.number(2, 0), record.number(3, 0))

    def _reactance(self, transformer: Record, record: Record, at: int) -> float:
        """Between two windings, per unit on the system's MVA base."""
        code, reactance = transformer.number(5, 1), record.number(at + 1)
        if code == 1:
            return reactance
        if code not in (2, 3):
            raise transformer.error(f"the impedance code CZ is {code:g}, not 1, 2 or 3")
        own_mva = record.number(at + 2, self.base_mva)
        if own_mva <= 0:
            raise record.error("the winding's MVA base must be above 0")
        if code == 3:  # the load loss in W, and the impedance's magnitude
            resistance = record.number(at, 0) / 1e6 / own_mva
            if abs(resistance) > reactance:
                raise record.error("the load loss is more than the impedance allows")
            reactance = math.sqrt(reactance**2 - resistance**2)
        return reactance * self.base_mva / own_mva

    def _report_later_sections(self) -> None:
        dc_lines = 0
        for name, records in self._later_sections():
            if name in ("two-terminal DC", "VSC DC"):
                dc_lines += sum(record.number(1, 1) != 0 for record in records[::3])
            elif records and name in ("multi-terminal DC", "FACTS", "GNE", "induction machine"):
                self.remarks.warn(f"Left out: the {name} data from line {records[0].line}.")
        if dc_lines:
            self.remarks.unmodelled(dc_lines, "DC line")

    def _later_sections(self) -> Iterator[tuple[str, list[Record]]]:
        shunts = "switched shunt, "
        early, late = (shunts, "") if self.revision < 31 else ("", shunts)
        for name in _LATER_SECTIONS.format(early=early, late=late).split(", "):
            yield name, list(self.sections.records(name, optional=True))
