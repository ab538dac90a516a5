"""MATPOWER's tables, as a file or a PYPOWER dict holds them."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pypower import idx_brch, idx_bus, idx_dcline, idx_gen

from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._kernels.islands import islands
from cascade_env._readers.common import converters, solved
from cascade_env._readers.common.case import (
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
    unlimited_at,
)
from cascade_env._readers.common.details import branch_kinds, further_rating, names_as_ids
from cascade_env._readers.common.devices import with_converter_mvar
from cascade_env._readers.common.text import count, megawatts
from cascade_env._readers.matpower.labels import labels_of
from cascade_env._readers.matpower.matlab.statements import MatlabError
from cascade_env._support import Floats

FIELDS = ("baseMVA", "bus", "gen", "branch")  # in the order that format version 1 returns them

# Names, costs, constraints of an optimisation, candidates for building, and solvers' results.
_HARMLESS = re.compile(
    r".*(cost|name|label|coord|location|limit|note|comment|info|description)s?"
    r"|areas?|zones?|gentype|genfuel|branch_currents|inertia_constants|contingencies|contg_mat"
    r"|reserves|if|softlims|userfcn|[ABHNlu]|Cw|fparm|z[0lu]|.*_ne|ne_.*|load_extra|tie_lines"
    r"|order|om|task|raw|x|mu|var|lin|nl[nei]|qdc|d?g|d2?f|bus_i|__.*"
)
# For tables that hold power but are not read: the columns with it, and their unit in MW.
_POWER_COLUMNS = {
    "storage": ([1], 1.0),
    "gendc": ([1], 1.0),
    "convdc": ([4], 1.0),
    "load3p": ([3, 4, 5], 1e-3),
    "gen3p": ([6, 7, 8], 1e-3),
}
_SHUNT_POWER, _SHUNT_MVAR, _SHUNT_FACTOR = 1, 2, 5  # DCSIMSEP's columns
_CONVERTER_CONTROL, _CONVERTER_POWER, _CONVERTER_STATUS = 2, 4, 21  # PowerModelsACDC's
_CONVERTER_MVAR = 5
_DC_BUS_LOAD, _DC_BRANCH_STATUS = 2, 8


class _Tables:
    """The fields of a case. Those that were never asked for are `unread`."""

    def __init__(
        self, fields: Mapping[str, Any], origin: str, row_lines: Mapping[str, Sequence[int]]
    ) -> None:
        self.fields, self.origin, self._row_lines = fields, origin, row_lines
        self.unread = dict(fields)

    def place(self, field: str) -> Place:
        lines = self._row_lines.get(field, [])
        return lambda row: (
            f"{self.origin}, line {lines[row]}"
            if row < len(lines)
            else f"{self.origin}, {field} row {row + 1}"
        )

    def has(self, field: str, last: int) -> bool:
        table = _numbers(self.fields.get(field))
        return table is not None and table.shape[1] > last

    def columns(self, field: str, last: int) -> Floats:
        value = self.fields.get(field)
        self.unread.pop(field, None)
        if isinstance(value, MatlabError):
            raise ValueError(f"{self.origin}, line {value.line}: {value.cause}")
        if (table := _numbers(value)) is None:
            raise ValueError(f"{self.origin}: {field} is not a table of real numbers")
        if table.size and table.shape[1] <= last:
            cause = f"{field} has {count(table.shape[1], 'column')}, but needs at least {last + 1}"
            raise ValueError(f"{self.place(field)(0)}: {cause}")
        return table.T if table.size else np.zeros((last + 1, 0))


def from_tables(
    fields: Mapping[str, Any],
    name: str,
    origin: str,
    row_lines: Mapping[str, Sequence[int]] | None = None,
) -> Case:
    tables, remarks = _Tables(fields, origin, row_lines or {}), Remarks()
    base = tables.columns("baseMVA", 0)
    bus = tables.columns("bus", idx_bus.VMIN)
    gen = tables.columns("gen", idx_gen.PMIN)
    branch = tables.columns("branch", idx_brch.BR_STATUS)
    if missing := [field for field in FIELDS if fields.get(field) is None]:
        raise ValueError(
            f"{origin}: this is not a whole MATPOWER case: it has no {', '.join(missing)}"
        )
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise ValueError(f"{origin}: baseMVA must be one number above 0")
    buses = bus_table(bus, base.item(), tables.place("bus"))
    if tables.has("shunt", _SHUNT_FACTOR) and len(buses.ids):
        load, mvar = _shunt_table_load(tables, bus, remarks)
        details = {**buses.details, "load_mvar": mvar}
        buses = buses._replace(load=load + bus[idx_bus.GS], details=details)
    host, output, least, most, status = gen[
        [idx_gen.GEN_BUS, idx_gen.PG, idx_gen.PMIN, idx_gen.PMAX, idx_gen.GEN_STATUS]
    ]
    generators = Generators(host, output, least, most, most, status, tables.place("gen"))
    lines = line_table(branch, tables.place("branch"))
    buses = buses._replace(details={**buses.details, **_bus_details(tables, bus, remarks)})
    generators = generators._replace(details=_generator_details(tables, bus, gen, remarks))
    details = {"kind": _branch_kinds(buses, branch)} | _named(tables, "branch", branch, remarks)
    lines = lines._replace(details={**lines.details, **details})
    dc = converters.joined([_dc_lines(tables, remarks), *_dc_grids(tables, remarks)])
    _report_unread(tables, remarks)
    state = _solved(buses, lines, bus, branch, base.item())
    case = Case(name, origin, buses, generators, lines, remarks, base.item(), dc, state)
    return case._replace(for_ac=partial(_with_converters, tables)) if dc else case


def _with_converters(tables: _Tables, case: Case) -> Case:
    """They inject the MVAr that their tables give."""
    at, ends = idx_dcline.c, []
    if tables.has("dcline", at["BR_STATUS"]):
        ends += [("dcline", 0, at["QF"], at["BR_STATUS"]), ("dcline", 1, at["QT"], at["BR_STATUS"])]
    if tables.has("convdc", _CONVERTER_STATUS):
        ends.append(("convdc", 1, _CONVERTER_MVAR, _CONVERTER_STATUS))
    for name, bus, mvar, status in ends:
        table = tables.columns(name, status)
        running = table[status] > 0
        injected = table[mvar] if len(table) > mvar else np.zeros(len(running))
        rows = positions(case.buses.ids, table[bus][running], tables.place(name))
        case = with_converter_mvar(case, rows, -injected[running])
    return case


def bus_table(columns: Floats, base_mva: float, place: Place) -> Buses:
    return Buses(
        ids=columns[idx_bus.BUS_I],
        kind=columns[idx_bus.BUS_TYPE],
        load=columns[idx_bus.PD] + columns[idx_bus.GS],
        angle=np.radians(columns[idx_bus.VA]) * base_mva,
        place=place,
        other_load={"shunts": columns[idx_bus.GS]},
        details={
            "kv": np.where(columns[idx_bus.BASE_KV] > 0, columns[idx_bus.BASE_KV], np.nan),
            "load_mvar": columns[idx_bus.QD],
            "shunt_mw": columns[idx_bus.GS],
            "shunt_mvar": columns[idx_bus.BS],
            "voltage_pu": columns[idx_bus.VM],
            "angle_degrees": columns[idx_bus.VA],
            "min_voltage_pu": columns[idx_bus.VMIN],
            "max_voltage_pu": columns[idx_bus.VMAX],
        },
    )


def line_table(columns: Floats, place: Place) -> Lines:
    return Lines(
        from_bus=columns[idx_brch.F_BUS],
        to_bus=columns[idx_brch.T_BUS],
        reactance=columns[idx_brch.BR_X] * _taps(columns),
        rating=unlimited_at(columns[idx_brch.RATE_A], 0, MATPOWER_UNRATED),
        shift=columns[idx_brch.SHIFT],
        status=columns[idx_brch.BR_STATUS],
        place=place,
        details={
            "emergency_rating": further_rating(columns[idx_brch.RATE_B]),
            "short_term_rating": further_rating(columns[idx_brch.RATE_C]),
            "tap_ratio": _taps(columns),
            "resistance_pu": columns[idx_brch.BR_R],
            "reactance_pu": columns[idx_brch.BR_X],
            "from_susceptance_pu": columns[idx_brch.BR_B] / 2,
            "to_susceptance_pu": columns[idx_brch.BR_B] / 2,
        },
    )


def _named(tables: _Tables, table: str, columns: Floats, remarks: Remarks) -> dict[str, Any]:
    labels = labels_of(tables.fields, table, columns.shape[1], remarks)
    return labels | ({"id": names_as_ids(labels["name"])} if "name" in labels else {})


def _bus_details(tables: _Tables, bus: Floats, remarks: Remarks) -> dict[str, Any]:
    regions = {"area": bus[idx_bus.BUS_AREA], "zone": bus[idx_bus.ZONE]}
    return regions | labels_of(tables.fields, "bus", bus.shape[1], remarks)


def _generator_details(
    tables: _Tables, bus: Floats, gen: Floats, remarks: Remarks
) -> dict[str, Any]:
    load_buses = bus[idx_bus.BUS_I, bus[idx_bus.BUS_TYPE] == LOAD_BUS]
    holds_voltage = ~np.isin(gen[idx_gen.GEN_BUS], load_buses)
    return _named(tables, "gen", gen, remarks) | {
        "output_mvar": gen[idx_gen.QG],
        "min_mvar": gen[idx_gen.QMIN],
        "max_mvar": gen[idx_gen.QMAX],
        "voltage_setpoint_pu": np.where(holds_voltage, gen[idx_gen.VG], np.nan),
    }


def _branch_kinds(buses: Buses, branch: Floats) -> NDArray[Any]:
    """A line's tap ratio is 0, but some cases give every branch a ratio of 1."""
    tap = branch[idx_brch.TAP]
    has_ratio = (tap != 0) if (tap == 0).any() else (tap != 1)
    ends = branch[[idx_brch.F_BUS, idx_brch.T_BUS]]
    return branch_kinds(buses, ends, has_ratio | (branch[idx_brch.SHIFT] != 0))


def _taps(branch: Floats) -> Floats:
    return np.where(branch[idx_brch.TAP] == 0, 1, branch[idx_brch.TAP])


def _solved(buses: Buses, lines: Lines, bus: Floats, branch: Floats, base: float) -> Solved | None:
    if len(branch) > idx_brch.PT and branch[idx_brch.PF].any() and branch[idx_brch.PT].any():
        return solved.from_results(branch[idx_brch.PF], branch[idx_brch.PT])
    voltages, tap = solved.Voltages(bus[idx_bus.VM], bus[idx_bus.VA]), _taps(branch)
    return solved.from_voltages(buses, lines, voltages, branch[idx_brch.BR_R] * tap, tap, base)


def _shunt_table_load(tables: _Tables, bus: Floats, remarks: Remarks) -> tuple[Floats, Floats]:
    """MW and MVAr. DCSIMSEP keeps the loads in `shunt`, and some cases repeat them in `bus`."""
    shunt, in_bus = tables.columns("shunt", _SHUNT_FACTOR), bus[idx_bus.PD]
    at = positions(bus[idx_bus.BUS_I], shunt[0], tables.place("shunt"))
    load = sum_by(at, shunt[_SHUNT_POWER] * shunt[_SHUNT_FACTOR], len(in_bus))
    if in_bus.any():
        remarks.left_out(
            "the table shunt, as the table bus has loads too",
            0 if np.allclose(load, in_bus) else np.abs(shunt[_SHUNT_POWER]).sum(),
        )
        return in_bus, bus[idx_bus.QD]
    remarks.note(f"The table shunt holds the loads, as in DCSIMSEP: {megawatts(load.sum())}.")
    return load, sum_by(at, shunt[_SHUNT_MVAR] * shunt[_SHUNT_FACTOR], len(in_bus))


def _dc_lines(tables: _Tables, remarks: Remarks) -> Converters:
    at = idx_dcline.c
    table = tables.columns("dcline", at["BR_STATUS"])
    sent = table[at["PF"]] if len(table) > at["PF"] else np.full(table.shape[1], np.nan)
    if len(table) > at["LOSS1"]:  # MATPOWER works the far end out, whatever PT says
        received = sent - table[at["LOSS0"]] - table[at["LOSS1"]] * sent
    else:
        received = table[at["PT"]] if len(table) > at["PT"] else sent
    ends = converters.two_ended(table[0], table[1], sent, received, tables.place("dcline"))
    ends = ends._replace(
        ids=dict(enumerate(_named(tables, "dcline", table, remarks).get("id", ())))
    )
    return converters.only(ends, table[at["BR_STATUS"]][ends.link] > 0)


def _dc_grids(tables: _Tables, remarks: Remarks) -> list[Converters]:
    if not (tables.has("convdc", _CONVERTER_STATUS) and tables.has("busdc", _DC_BUS_LOAD)):
        return []
    unread = dict(tables.unread)
    try:
        return [_dc_converters(tables, remarks)]
    except ValueError:  # a layout that is not the usual one, so the tables are reported as unread
        tables.unread = unread
        return []


def _dc_converters(tables: _Tables, remarks: Remarks) -> Converters:
    conv, buses = tables.columns("convdc", 0), tables.columns("busdc", 0)
    start, end = np.zeros((2, 0), int)
    if tables.has("branchdc", _DC_BRANCH_STATUS):
        branch = tables.columns("branchdc", _DC_BRANCH_STATUS)
        start, end = (
            positions(buses[0], side, tables.place("branchdc"))[branch[_DC_BRANCH_STATUS] > 0]
            for side in branch[:2]
        )
    grids = islands(start, end, buses.shape[1])
    grid = grids[positions(buses[0], conv[0], tables.place("convdc"))]
    running, control = conv[_CONVERTER_STATUS] > 0, conv[_CONVERTER_CONTROL]
    slack = running & (control == 2)
    droop = running & (control == 3) & ~np.isin(grid, grid[slack])
    drawn = np.where(running, -conv[_CONVERTER_POWER], 0)
    dc_load = sum_by(grids, buses[_DC_BUS_LOAD])
    drawn = converters.balanced(drawn, grid, slack | droop, dc_load, remarks)
    return converters.only(Converters(conv[1], drawn, grid, tables.place("convdc")), running)


def _report_unread(tables: _Tables, remarks: Remarks) -> None:
    for name, value in tables.unread.items():
        table = _numbers(value)
        is_setting = isinstance(value, str) or (table is not None and table.size <= 1)
        if is_setting or _HARMLESS.fullmatch(str(name)):
            continue
        what, power = f"the table {name}", None
        if table is not None:
            what += f" of {count(len(table), 'row')}"
            columns, unit = _POWER_COLUMNS.get(name, ([table.shape[1]], 0))
            if max(columns) < table.shape[1]:
                power = np.abs(table[:, columns]).sum() * unit
        remarks.left_out(what, power)


def _numbers(value: Any) -> Floats | None:
    try:
        table = np.atleast_2d([] if value is None else value)
        if table.ndim == 2 and not (np.iscomplexobj(table) and table.imag.any()):
            return table.real.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    return None
