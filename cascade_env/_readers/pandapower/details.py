"""The columns of the equipment's tables, from a net and its conversion to MATPOWER's format."""

import json
from typing import Any

import numpy as np
from pypower import idx_brch, idx_bus

from cascade_env._grid.equipment import EXTERNAL_GRID
from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._readers.common.frames import Texts, as_number, marked, numbers, texts
from cascade_env._readers.common.pi_model import open_branch_shunts, pi_columns
from cascade_env._support import Bools, Floats, Ints

NO_LIMIT = 1e9  # MW or MVAr; pandapower's importers write this for a generator without a limit
_GENERATOR_KINDS = {"gen": "generator", "sgen": "static generator"}
_VOLTAGE_DEPENDENCE = [f"const_{k}{power}_percent" for k in "zi" for power in ("", "_p", "_q")]
# Devices that hold a voltage but are not generators: a table, its bus, and its result in MVAr.
_VOLTAGE_HOLDERS = (
    ("dcline", "from_bus", "q_from_mvar"),
    ("dcline", "to_bus", "q_to_mvar"),
    ("vsc", "bus", "q_mvar"),
    ("svc", "bus", "q_mvar"),
    ("ssc", "bus", "q_mvar"),
)


def element_ids(table: str, indices: Any) -> Texts:
    """`line_12`. With a blank, a list of outages would take `line` for a word before a name."""
    return np.array([f"{table}_{index}" for index in indices], object)


def branch_details(
    net: Any, ppc: dict[str, Any], tables: Any, indices: Ints, rating: Floats
) -> dict[str, Any]:
    """`net` is the copy that was converted to `ppc`, whose branches are rows of its `tables`."""
    ids, names, whole = np.full((3, len(tables)), "", object)
    circuits, percent = np.ones(len(tables)), np.full(len(tables), 100.0)
    has_tap_changer = np.zeros(len(tables), bool)
    for table in np.unique(tables).tolist():
        rows = tables == table
        frame = net[table][~net[table].index.duplicated()].loc[indices[rows]]
        ids[rows], names[rows] = element_ids(table, frame.index), texts(frame, "name")
        if table in ("line", "trafo"):
            circuits[rows] = numbers(frame, "parallel", 1)
        if table in ("line", "trafo", "trafo3w"):
            percent[rows] = numbers(frame, "max_loading_percent", 100)
        has_tap_changer[rows] = numbers(frame, "oltc") > 0
    whole[tables == "trafo3w"] = ids[tables == "trafo3w"]
    branch = ppc["branch"].real.T
    # The columns that MATPOWER does not have are kept apart, and only if they are not all 0.
    g, more_g, more_b, more_r, more_x = (
        np.real(ppc.get(f"branch_{name}", np.zeros(len(tables))))
        for name in ("g", "g_asym", "b_asym", "r_asym", "x_asym")
    )
    shunt, more_at_to = g + 1j * branch[idx_brch.BR_B], more_g + 1j * more_b
    controls = {
        "tap changer": has_tap_changer,
        "asymmetric impedance": (more_r != 0) | (more_x != 0),
    }
    return {
        "id": ids,
        "name": names,
        "kind": np.where(np.isin(tables, ("trafo", "trafo3w")), "transformer", "line"),
        "transformer": whole,
        "circuits": circuits,
        "emergency_rating": np.fmax(rating, rating * (100 / percent)),
        **pi_columns(
            np.where(branch[idx_brch.TAP] == 0, 1, branch[idx_brch.TAP]),
            branch[idx_brch.BR_R] + 1j * branch[idx_brch.BR_X],
            shunt / 2,
            (shunt + more_at_to) / 2,
        ),
        "control": marked(len(tables), controls),
    }


def bus_details(
    net: Any, solved: Any, lookups: dict[str, Any], ppc: dict[str, Any], ids: Ints, ac_shunts: Any
) -> dict[str, Any]:
    """For each converted bus. `ids` are the net's indices, then those of the star points.

    `solved` is the net or a copy of it, and gives the MVAr of devices that hold a voltage.
    `ac_shunts` are the admittances, in per unit, that only AC flows count.
    """
    lookup, bus, size = lookups["bus"], ppc["bus"].real.T, len(ids)
    own, state = _rows(net, "bus", ids), _rows(net, "res_bus", ids)
    names, voltage, angle = texts(own, "name"), numbers(state, "vm_pu"), numbers(state, "va_degree")
    star = lookup[lookups["aux"].get("trafo3w", np.zeros(0, int))]
    present = (star >= 0) & (star < size)
    star, transformers = star[present], net.trafo3w[present]
    state = _rows(net, "res_trafo3w", transformers.index)
    names[star] = texts(transformers, "name")
    voltage[star] = numbers(state, "vm_internal_pu")
    angle[star] = numbers(state, "va_internal_degree")

    def by_bus(table: str, label: str, values: Any) -> Floats:
        frame = net[table]
        used = frame[label].isin(net.bus.index).to_numpy() & (numbers(frame, "in_service", 1) > 0)
        at = lookup[frame[label][used].to_numpy(int)]
        connected = (at >= 0) & (at < size)
        return sum_by(at[connected], np.broadcast_to(values, len(frame))[used][connected], size)

    load_mvar = bus[idx_bus.QD].copy()
    controls = {device: np.zeros(size, bool) for device in ("FACTS device", "converter")}
    for table, label, result in _VOLTAGE_HOLDERS:
        if label in net.get(table, ()):
            device = "FACTS device" if table in ("svc", "ssc") else "converter"
            controls[device] |= by_bus(table, label, 1) > 0
            drawn = numbers(_rows(solved, f"res_{table}", net[table].index), result, 0)
            load_mvar += by_bus(table, label, drawn)
    ward_mw, ward_mvar = (by_bus("xward", "bus", each) for each in _ward_sources(net.xward, solved))
    dependence = sum(np.abs(numbers(net.load, label, 0)) for label in _VOLTAGE_DEPENDENCE)
    controls |= {
        "extended ward": by_bus("xward", "bus", 1) > 0,
        "voltage-dependent load": by_bus("load", "bus", dependence) > 0,
    }
    x, y = _coordinates(net, own)
    return {
        "name": names,
        "kv": bus[idx_bus.BASE_KV],
        "x": x,
        "y": y,
        "is_star_point": np.isin(np.arange(size), star),
        "load_mvar": load_mvar + ward_mvar,
        "shunt_mw": bus[idx_bus.GS],
        "shunt_mvar": bus[idx_bus.BS] + ac_shunts.imag * ppc["baseMVA"],
        "voltage_pu": voltage,
        "angle_degrees": angle,
        "min_voltage_pu": numbers(own, "min_vm_pu"),
        "max_voltage_pu": numbers(own, "max_vm_pu"),
        "ac_only_shunt_mw": ac_shunts.real * ppc["baseMVA"] + ward_mw,
        "control": marked(size, controls),
    }


def _ward_sources(wards: Any, solved: Any) -> tuple[Floats, Floats]:
    """What the extended wards' voltage sources draw: MW as a shunt at 1 per unit, and MVAr."""
    results = _rows(solved, "res_xward", wards.index)
    squared = np.where((voltage := numbers(results, "vm_pu")) > 0, voltage**2, np.nan)
    mvar = numbers(results, "q_mvar") - numbers(wards, "qs_mvar", 0)
    mw = numbers(results, "p_mw") - numbers(wards, "ps_mw", 0)
    return (
        np.nan_to_num(mw / squared - numbers(wards, "pz_mw", 0)),
        np.nan_to_num(mvar - squared * numbers(wards, "qz_mvar", 0)),
    )


def runpp_voltages(solved: Any, ids: Ints) -> dict[str, Floats]:
    """The columns that hold `runpp`'s solution."""
    results = _rows(solved, "res_bus", ids)
    return {
        "tool_voltage_pu": numbers(results, "vm_pu"),
        "tool_angle_degrees": numbers(results, "va_degree"),
    }


def open_line_shunts(branches: dict[str, Any], start: Ints, end: Ints, kept: Bools) -> Any:
    """pandapower gives the loose end of a line a bus of its own, which is not kept."""
    ends = (np.where(kept[bus], bus, -1) for bus in (start, end))
    return open_branch_shunts(branches, next(ends), next(ends), len(kept))


def star_point_shunts(net: Any, size: int) -> Any:
    """By bus, in MVA: the iron losses and magnetising of the three-winding transformers."""
    lookups, units = net._pd2ppc_lookups, net.trafo3w
    star = lookups["bus"][lookups["aux"].get("trafo3w", np.zeros(0, int))]
    mw = numbers(units, "pfe_kw", 0) / 1000
    mva = numbers(units, "sn_hv_mva", 0) * numbers(units, "i0_percent", 0) / 100
    ratio = numbers(_rows(net, "bus", units.hv_bus), "vn_kv") / numbers(units, "vn_hv_kv")
    admittance = (mw - 1j * np.sqrt((mva**2 - mw**2).clip(0))) * ratio**2
    shunts, present = np.zeros(size, complex), (star >= 0) & (star < size)
    shunts[star[present]] = admittance[present]
    return shunts


def generator_details(net: Any, table: str, rows: Bools) -> dict[str, Any]:
    """For some rows of `ext_grid`, `gen`, `sgen` or `storage`."""
    frame = net[table][rows]
    ids = element_ids(table, frame.index)
    least, most, least_mvar, most_mvar = (
        np.where(np.abs(limit) < NO_LIMIT, limit, np.nan)
        for limit in (
            numbers(frame, "min_p_mw"),
            numbers(frame, "max_p_mw"),
            *reactive_limits(net, frame),
        )
    )
    if holds_voltage := table in ("ext_grid", "gen"):
        mvar = numbers(_rows(net, f"res_{table}", frame.index), "q_mvar")
    else:
        mvar = numbers(frame, "q_mvar") * numbers(frame, "scaling", 1)
    if table == "storage":  # it counts what it draws as positive
        least, most, mvar, least_mvar, most_mvar = -most, -least, -mvar, -most_mvar, -least_mvar
    if table in _GENERATOR_KINDS:
        kind = texts(frame, "type", _GENERATOR_KINDS[table])
        kind[np.isin(kind, ("wye", "delta"))] = _GENERATOR_KINDS[table]  # only how it is connected
    else:
        kind = np.full(len(frame), EXTERNAL_GRID if table == "ext_grid" else table, object)
    return {
        "id": ids,
        "name": texts(frame, "name"),
        "unit": ids,
        "kind": kind,
        "min_mw": least,
        "max_mw": most,
        "output_mvar": mvar,
        "min_mvar": least_mvar,
        "max_mvar": most_mvar,
        "ignores_mvar_limits": holds_voltage & (numbers(frame, "slack", table == "ext_grid") > 0),
        "voltage_setpoint_pu": np.where(holds_voltage, numbers(frame, "vm_pu"), np.nan),
    }


def reactive_limits(net: Any, generators: Any) -> tuple[Floats, Floats]:
    """From its capability curve, where a generator has one."""
    least, most = numbers(generators, "min_q_mvar"), numbers(generators, "max_q_mvar")
    if not hasattr(points := net.get("q_capability_curve_table"), "columns"):
        return least, most
    labels = ("id_q_capability_curve", "p_mw", "q_min_mvar", "q_max_mvar")
    points = np.array([numbers(points, label) for label in labels])
    points = points[:, np.argsort(points[1])]
    curves, output = numbers(generators, "id_q_capability_characteristic"), generators.get("p_mw")
    for row in np.flatnonzero(numbers(generators, "reactive_capability_curve") > 0):
        _, power, low, high = points[:, points[0] == curves[row]]
        if len(power) and output is not None:
            at = as_number(output.iloc[row])
            least[row], most[row] = np.interp(at, power, low), np.interp(at, power, high)
    return least, most


def _rows(net: Any, table: str, indices: Any) -> Any:
    """A row for each index, which is empty where the table or the row is missing."""
    frame = net.get(table)
    if not hasattr(frame, "columns") or frame.index.nlevels > 1:
        frame = net.bus[[]]
    return frame[~frame.index.duplicated()].reindex(indices)


def _coordinates(net: Any, buses: Any) -> tuple[Floats, Floats]:
    """From the column `geo`, or else from the table in which older versions keep them."""
    points = np.array([_point(cell) for cell in buses.get("geo", [None] * len(buses))]).T
    older = _rows(net, "bus_geodata", buses.index)
    x, y = np.where(np.isfinite(points), points, [numbers(older, "x"), numbers(older, "y")])
    return x, y


def _point(geojson: Any) -> tuple[float, float]:
    try:
        x, y, *_ = (json.loads(geojson) if isinstance(geojson, str) else geojson)["coordinates"]
    except (TypeError, ValueError, KeyError, IndexError, RecursionError):
        return np.nan, np.nan
    return as_number(x), as_number(y)
