"""From named columns to a case: what CSV tables and graphs have in common."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._readers.common import converters, solved
from cascade_env._readers.common.case import (
    ISOLATED_BUS,
    LOAD_BUS,
    MATPOWER_UNRATED,
    Buses,
    Case,
    Converters,
    Generators,
    Lines,
    Place,
    Remarks,
    Solved,
    positions,
    require,
    unlimited_at,
)
from cascade_env._readers.common.details import branch_kinds, further_rating, names_as_ids
from cascade_env._readers.common.text import count, excerpt, megawatts
from cascade_env._readers.csv.headings import MEGAWATTS, Heading
from cascade_env._support import Floats

BASE_MVA = 100.0  # the tables give none; only phase shifts and shared slacks depend on it
_POWERS = ("supply", "demand", "min_supply", "max_supply", "limit", "shunt", "power")
_PER_UNIT = ("", "pu")
_MATPOWER_RATING = re.compile(r"rate[\W_]*a", re.IGNORECASE)


class Table(NamedTuple):
    numbers: dict[str, Floats]  # by column, with NaN for an empty cell
    headings: dict[str, Heading]
    buses: list[NDArray[Any]]  # each row's bus, or its two ends
    place: Place
    origin: str
    details: dict[str, Any]  # the columns that change no DC flow


def from_columns(tables: Mapping[str, Table], name: str, remarks: Remarks) -> Case:
    """From the tables "buses" and "lines", and any of "generators", "loads" and "DC lines"."""
    bus_table, line_table = tables["buses"], tables["lines"]
    supplies = _source(bus_table, tables.get("generators"), "supply", remarks)
    demands = _source(bus_table, tables.get("loads"), "demand", remarks)
    _require_column(line_table, "reactance")
    ids, shunt = bus_table.buses[0], _column(bus_table, "shunt", 0)
    kind = np.full(len(ids), float(LOAD_BUS))
    if supplies is not bus_table and "supply" in supplies.numbers:
        types = _column(bus_table, "type", np.nan)
        kind = types if np.isin(types, (1, 2, 3, 4)).all() else kind
    buses = Buses(
        ids,
        np.where(_column(bus_table, "status", 1) > 0, kind, ISOLATED_BUS),
        _by_bus(bus_table, demands, "demand") + shunt,
        np.radians(np.nan_to_num(_degrees(bus_table))) * BASE_MVA,
        bus_table.place,
        {"shunts": shunt},
        _bus_details(bus_table, demands) | {"shunt_mw": shunt},
    )
    tap = _column(line_table, "tap", 1)
    tap[tap == 0] = 1
    lines = Lines(
        from_bus=line_table.buses[0],
        to_bus=line_table.buses[1],
        reactance=_column(line_table, "reactance", np.nan) * tap,
        rating=_ratings(line_table, remarks),
        shift=_column(line_table, "shift", 0),
        status=_column(line_table, "status", 1),
        place=line_table.place,
        details=_line_details(line_table, buses, tap),
    )
    in_ohms = line_table.headings["reactance"].unit in ("ohm", "ohms", "ω")
    ohms = "Reactances are in ohms, which is right only within one voltage level"
    return Case(
        name,
        line_table.origin,
        buses,
        _generators(supplies, supplies is bus_table, remarks),
        lines,
        remarks,
        BASE_MVA,
        _dc_lines(tables["DC lines"]) if "DC lines" in tables else None,
        _solved(bus_table, line_table, buses, lines, tap),
        {ohms: np.arange(len(tap))} if in_ohms else {},
    )


def without_empty_generators(case: Case) -> Case:
    """A supply by bus gives every bus a generator, but most buses have none."""
    bus, output, least, most, capacity, status, place, details = case.generators
    if bus is not case.buses.ids:
        return case
    rows = np.flatnonzero(np.nan_to_num([output, least, most, capacity]).any(axis=0))
    columns = (column[rows] for column in (bus, output, least, most, capacity, status))
    generators = Generators._make((*columns, lambda row: place(int(rows[row])), details))
    return case._replace(generators=generators)


def _bus_details(buses: Table, loads: Table) -> dict[str, Any]:
    details = dict(buses.details)
    if "kv" in details:
        details["kv"] = np.where(details["kv"] > 0, details["kv"], np.nan)
    if "voltage" in buses.numbers and buses.headings["voltage"].unit in _PER_UNIT:
        voltage = buses.numbers["voltage"]
        details["voltage_pu"] = np.where(np.abs(voltage - 1) > 0.5, np.nan, voltage)  # kV, perhaps
    if "voltage_angle" in buses.numbers:
        details["angle_degrees"] = _degrees(buses)
    if loads is not buses and "load_mvar" in loads.details:
        mvar = loads.details["load_mvar"] * _column(loads, "scaling", 1)
        at = positions(buses.buses[0], loads.buses[0], loads.place)
        live = _column(loads, "status", 1) > 0
        details["load_mvar"] = sum_by(at[live], mvar[live], len(buses.buses[0]))
    return details


def _line_details(table: Table, buses: Buses, tap: Floats) -> dict[str, Any]:
    details = _with_ids(table.details)
    for name in details.keys() & {"emergency_rating", "short_term_rating"}:
        details[name] = further_rating(details[name])
    has_ratio = (tap != 1) | (_column(table, "shift", 0) != 0)
    if "kv" in buses.details or table.numbers.keys() & {"tap", "shift"}:
        details["kind"] = branch_kinds(buses, table.buses, has_ratio)
    if (charging := details.pop("charging_pu", None)) is not None:
        details |= dict.fromkeys(("from_susceptance_pu", "to_susceptance_pu"), charging / 2)
    for name in ("resistance", "reactance"):
        if name in table.numbers and table.headings[name].unit in _PER_UNIT:
            details[f"{name}_pu"] = table.numbers[name]
    return details | {"tap_ratio": tap}


def _with_ids(details: dict[str, Any]) -> dict[str, Any]:
    """Where there is no column of IDs, the names stand in."""
    if "name" in details and "id" not in details:
        return details | {"id": names_as_ids(details["name"])}
    return dict(details)


def _ratings(lines: Table, remarks: Remarks) -> Floats:
    """An empty cell means no limit. A column with MATPOWER's heading has its placeholders too."""
    rating, heading = _column(lines, "limit", np.inf), lines.headings.get("limit")
    if heading and _MATPOWER_RATING.match(heading.label):
        return unlimited_at(rating, 0, MATPOWER_UNRATED)
    if zeros := int(((rating == 0) & (_column(lines, "status", 1) > 0)).sum()):
        remarks.note(
            f"The limit of {count(zeros, 'line')} is 0, which is read as no limit. If a line is "
            "not built, give it a status of 0; if it has no limit, leave its limit empty."
        )
    return unlimited_at(rating, 0)


def _require_column(table: Table, column: str) -> None:
    if column not in table.numbers:
        raise ValueError(f"{table.origin}: nothing there is named {column}")


def _source(buses: Table, own: Table | None, column: str, remarks: Remarks) -> Table:
    """The table that gives the supply or the demand. If both do, they are never added up."""
    if own is None:
        _require_column(buses, column)
        return buses
    if not _column(buses, column, 0).any():
        return own
    apart = np.abs(_by_bus(buses, own, column) - _by_bus(buses, buses, column)).sum()
    what = f"{own.origin}, as the table of buses has a {column} too"
    remarks.left_out(what, apart if apart > 1e-6 * _column(buses, column, 0).max() else 0)
    return buses


def _by_bus(buses: Table, table: Table, column: str) -> Floats:
    power = _column(table, column, 0)
    if table is buses:
        return power
    power = np.where(_column(table, "status", 1) > 0, power * _column(table, "scaling", 1), 0)
    require(np.isfinite(power), table.place, power, f"the {column} is {{}}")
    ids = buses.buses[0]
    return sum_by(positions(ids, table.buses[0], table.place), power, len(ids))


def _generators(table: Table, by_bus: bool, remarks: Remarks) -> Generators:
    output = _column(table, "supply", 0) * _column(table, "scaling", 1)
    # Without a highest supply, a generator has no range to be redispatched in.
    least, most = _column(table, "min_supply", 0), _column(table, "max_supply", np.nan)
    status = np.ones(len(output)) if by_bus else _column(table, "status", 1)
    if "supply" not in table.numbers:
        output = np.nan_to_num(most, nan=0, posinf=np.inf)
        remarks.warn(
            f"{table.origin} gives no outputs, so its generators share the demand in proportion "
            f"to their {megawatts(output[status > 0].sum())} of Pmax."
        )
    details = {} if by_bus else _with_ids(table.details)
    return Generators(table.buses[0], output, least, most, most, status, table.place, details)


def _dc_lines(table: Table) -> Converters:
    power = _column(table, "power", np.nan)
    ends = converters.two_ended(table.buses[0], table.buses[1], power, power, table.place)
    ends = ends._replace(ids=dict(enumerate(table.details.get("id", ()))))
    return converters.only(ends, _column(table, "status", 1)[ends.link] > 0)


def _degrees(buses: Table) -> Floats:
    angles, heading = _column(buses, "voltage_angle", np.nan), buses.headings.get("voltage_angle")
    return np.degrees(angles) if heading and heading.unit.startswith("rad") else angles


def _solved(
    bus_table: Table, line_table: Table, buses: Buses, lines: Lines, tap: Floats
) -> Solved | None:
    if (heading := line_table.headings.get("flow")) and heading.unit in MEGAWATTS:
        flow = line_table.numbers["flow"] * MEGAWATTS[heading.unit]
        return solved.from_results(flow, -flow)
    magnitude = _column(bus_table, "voltage", 1)
    if "resistance" not in line_table.numbers or (np.abs(magnitude - 1) > 0.5).any():
        magnitude = np.ones(len(magnitude))
    voltages = solved.Voltages(magnitude, _degrees(bus_table))
    resistance = _column(line_table, "resistance", 0) * tap
    state = solved.from_voltages(buses, lines, voltages, resistance, tap, BASE_MVA)
    return state and state._replace(to_scale=False)


def _column(table: Table, column: str, default: float) -> Floats:
    if column not in table.numbers:
        return np.full(len(table.buses[0]), float(default))
    values, (label, unit) = table.numbers[column], table.headings[column]
    if column == "reactance":
        require(~np.isnan(values), table.place, values, "the line has no reactance")
        if "/" in unit or "km" in unit:
            raise ValueError(f"{table.origin}: {excerpt(label)} must be the whole line's reactance")
    if column in _POWERS:
        if unit not in MEGAWATTS:
            raise ValueError(f"{table.origin}: {excerpt(label)} must be in W, kW, MW or GW")
        values = values * MEGAWATTS[unit]
    return np.where(np.isnan(values), default, values)


def bus_arrays(*columns: list[str]) -> list[NDArray[Any]]:
    """Whole numbers if every bus has one, otherwise names."""
    numbered = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", bus) for bus in set().union(*columns))
    return [np.array(column, str).astype(np.int64 if numbered else str) for column in columns]
