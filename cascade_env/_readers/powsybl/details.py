"""The columns of the tables of buses and generators."""

import re
from typing import Any

import numpy as np

from cascade_env._grid.equipment import EXTERNAL_GRID
from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._readers.common.frames import marked, numbers, stacked, texts
from cascade_env._readers.powsybl.branches import BranchReader
from cascade_env._readers.powsybl.buses import BusView, readable, stripped_ids
from cascade_env._readers.powsybl.regulating import table_of
from cascade_env._readers.powsybl.voltage_control import (
    boundary_limits,
    holds_voltage,
    is_regulating,
    reactive_limits,
    widest_range,
)
from cascade_env._support import Bools, Floats, Ints

# Its importers of UCTE and PSS/E write the first for a generator without a limit. Others write
# the second or more. Between the two are the real sizes of a neighbour's equivalent.
NO_LIMIT, HUGE_LIMIT = 9999, 99_999
_PSSE_GENERATOR = re.compile(r"B\d+-G(.{1,2})")


def stated(limit: Floats) -> Floats:
    """NaN for the values that stand for no limit."""
    return np.where((np.abs(limit) == NO_LIMIT) | (np.abs(limit) >= HUGE_LIMIT), np.nan, limit)


def bus_details(reader: BranchReader, open_shunts: Any, solved: Any) -> dict[str, Any]:
    """`open_shunts` are those of the branches that are open at one end, in MVA by bus.

    `solved` is the network or a copy of it, and gives the MVAr of devices that hold a voltage.
    """
    network, view = reader.network, reader.view

    def by_bus(table: Any, values: Any, label: str = "bus_id") -> Floats:
        at = view.at(table, label)
        return sum_by(at[at >= 0], values[at >= 0], len(view))

    loads, shunts = network.get_loads(), table_of(network, "shunt_compensators")
    load_mvar = by_bus(loads, numbers(loads, "q0", 0))
    load_mvar[: len(view.table)] += numbers(view.table, "fictitious_q0", 0)
    load_mvar[reader.boundary_buses] += numbers(reader.boundaries, "q0", 0)
    controls = {device: np.zeros(len(view), bool) for device in ("FACTS device", "converter")}
    for device, table, holds, set_mvar in _devices(solved):
        label = "bus_id" if "bus_id" in table else "bus1_id"
        solved_mvar = numbers(table, "q", numbers(table, "q_ac", 0))
        load_mvar += by_bus(table, np.where(holds, solved_mvar, set_mvar), label)
        controls[device] |= by_bus(table, holds, label) > 0
    shunt_mw, shunt_mvar = (
        by_bus(shunts, numbers(shunts, part, 0) * view.nominal_kv(shunts) ** 2) for part in "gb"
    )
    controls["switched shunt"] = by_bus(shunts, numbers(shunts, "voltage_regulation_on", 0)) > 0
    return stacked(view.details) | {
        "load_mvar": load_mvar,
        "shunt_mw": np.zeros(len(view)),
        "shunt_mvar": shunt_mvar + open_shunts.imag,
        "ac_only_shunt_mw": shunt_mw + open_shunts.real,
        "control": marked(len(view), controls),
    }


def run_ac_voltages(view: BusView, buses: Any) -> dict[str, Floats]:
    """The columns that hold `run_ac`'s solution, from its table of the buses that it solved."""
    buses, added = buses.reindex(view.table.index), np.full(len(view) - len(view.table), np.nan)
    return {
        "tool_voltage_pu": np.append(numbers(buses, "v_mag") / view.details[0]["kv"], added),
        "tool_angle_degrees": np.append(numbers(buses, "v_angle"), added),
    }


def _devices(network: Any) -> list[tuple[str, Any, Bools, Floats]]:
    """For each kind of device: its table, which rows hold a voltage, and the MVAr of the others."""
    svc = table_of(network, "static_var_compensators")
    vsc, lcc = table_of(network, "vsc_converter_stations"), network.get_lcc_converter_stations()
    detailed = table_of(network, "voltage_source_converters")
    is_on, by_voltage = numbers(svc, "regulating") > 0, texts(svc, "regulation_mode") == "VOLTAGE"
    lines = network.get_hvdc_lines()
    lcc_mw = np.abs(numbers(lines.reindex(lcc.hvdc_line_id), "target_p", 0))
    lcc_mvar = lcc_mw * np.tan(np.arccos(np.abs(numbers(lcc, "power_factor", 1))))
    return [
        ("FACTS device", svc, is_on & by_voltage, is_on * numbers(svc, "target_q", 0)),
        ("converter", vsc, is_regulating(vsc), -numbers(vsc, "target_q", 0)),
        ("converter", lcc, np.zeros(len(lcc), bool), numbers(lcc, "q", lcc_mvar)),
        ("converter", detailed, is_regulating(detailed), numbers(detailed, "target_q", 0)),
    ]


def generator_details(
    network: Any, name: str, table: Any, view: BusView, in_ac: Any
) -> dict[str, Any]:
    """For the connected rows of the `table` of that name, which is of generators or batteries.

    `in_ac` is None, or a solved copy of the network, whose voltages serve for remote control.
    """
    ids, names, is_psse = (
        stripped_ids(table),
        texts(table, "name"),
        network.source_format == "PSS/E",
    )
    units = [
        found[1] if is_psse and (found := _PSSE_GENERATOR.fullmatch(own)) else readable(own, label)
        for own, label in zip(ids, names, strict=True)
    ]
    kinds = np.array([each.lower() for each in texts(table, "energy_source")], object)
    kinds[texts(table, "CGMES.originalClass") == "ExternalNetworkInjection"] = EXTERNAL_GRID
    if name == "batteries":
        kinds[:] = "storage"
    at, regulated = view.at(table), _regulated_buses(network, table, view)
    component = view.table.synchronous_component.to_numpy()
    holds = holds_voltage(table, view.details[0]["kv"][regulated], widest_range(network, table))
    holds &= (regulated >= 0) & (component[regulated] == component[at])
    if not in_ac and name == "generators" and not holds.any():
        # That leaves `run_ac` without a solution, so the generators are taken at their word.
        holds, regulated = is_regulating(table), np.where(regulated < 0, at, regulated)
    set_point, is_remote = _set_points(table, view, regulated), holds & (regulated != at)
    if in_ac and is_remote.any():
        solved = in_ac.get_buses().v_mag.reindex(table.bus_id).to_numpy() / view.nominal_kv(table)
        set_point = np.where(is_remote & (solved > 0), solved, set_point)
    shared = in_ac and table_of(in_ac, name, all_attributes=True).reindex(table.index)
    least_mvar, most_mvar = reactive_limits(table, shared)
    set_mvar = numbers(table, "target_q")
    return {
        "id": ids,
        "name": names,
        "unit": np.array(units, object),
        "kind": kinds,
        "min_mw": stated(numbers(table, "min_p")),
        "max_mw": stated(numbers(table, "max_p")),
        "output_mvar": np.where(holds, -numbers(table, "q", -set_mvar), set_mvar),
        "min_mvar": stated(least_mvar),
        "max_mvar": stated(most_mvar),
        "voltage_setpoint_pu": np.where(holds, set_point, np.nan),
        "regulated_bus": np.where(is_remote, view.ids().astype(object)[regulated], np.nan),
    }


def _regulated_buses(network: Any, table: Any, view: BusView) -> Ints:
    """With -1 where that is disconnected. A battery's table names only the regulated element."""
    if "regulated_bus_id" in table:
        return view.at(table, "regulated_bus_id")
    if not is_regulating(table).any():
        return view.at(table)
    elements = network.get_injections().reindex(texts(table, "regulated_element_id"))
    return np.where(elements.bus_id.isna(), view.at(table), view.at(elements))


def _set_points(table: Any, view: BusView, regulated: Ints) -> Floats:
    """The voltage that each generator holds at its own bus.

    If it regulates another bus, that is its local target, or else its own bus's solved voltage, or
    else the remote target.
    """
    buses, at = view.details[0], view.at(table)
    target = numbers(table, "target_v") / buses["kv"][regulated]
    local = numbers(table, "equivalent_local_target_v") / buses["kv"][at]
    local = np.where(np.isnan(local), buses["voltage_pu"][at], local)
    return np.where((regulated == at) | np.isnan(local), target, local)


def exchange_details(
    network: Any, boundaries: Any, generation: Any, view: BusView
) -> dict[str, Any]:
    """For the exchange at the end of each unpaired boundary line, whose ID names the line."""
    nothing, no_text = np.full(len(boundaries), np.nan), np.full(len(boundaries), "", object)
    kv = view.nominal_kv(boundaries)
    least_mvar, most_mvar, widest = boundary_limits(network, generation)
    holds = holds_voltage(generation, kv, widest)
    return {
        **dict.fromkeys(("id", "unit"), no_text),
        **dict.fromkeys(("min_mw", "max_mw", "regulated_bus"), nothing),
        "name": texts(boundaries, "name"),
        "kind": no_text + "boundary exchange",
        "output_mvar": numbers(generation, "target_q", 0),
        "min_mvar": stated(least_mvar),
        "max_mvar": stated(most_mvar),
        "voltage_setpoint_pu": np.where(holds, numbers(generation, "target_v") / kv, np.nan),
    }


def load_details(network: Any, view: BusView) -> dict[str, Any]:
    """Those that are connected."""
    loads = network.get_loads()
    loads = view.in_order(loads[view.at(loads) >= 0])
    ids, is_psse = stripped_ids(loads), network.source_format == "PSS/E"
    return {
        "bus": view.at(loads),
        "mw": numbers(loads, "p0"),
        "mvar": numbers(loads, "q0", 0),
        "id": ids,
        "unit": [own.partition("-L")[2].strip() * is_psse for own in ids],  # as in B4-L1
        "is_customer": ~loads.type.isin(("AUXILIARY", "FICTITIOUS")).to_numpy(),
    }
