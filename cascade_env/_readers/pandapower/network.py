"""pandapower nets."""

import copy
from typing import Any

import numpy as np
from pypower.idx_bus import BASE_KV

from cascade_env._grid import check_size
from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._readers.common import converters, solved
from cascade_env._readers.common.case import (
    MATPOWER_UNRATED,
    Buses,
    Case,
    Converters,
    Lines,
    Remarks,
    unlimited_at,
)
from cascade_env._readers.common.frames import chosen
from cascade_env._readers.common.libraries import calling, column
from cascade_env._readers.common.text import count, megawatts
from cascade_env._readers.matpower.tables import bus_table, line_table
from cascade_env._readers.pandapower import details, devices, power_flow
from cascade_env._readers.pandapower.generators import lone_storage, read_generators
from cascade_env._support import Bools, Floats, Ints

_UNRATED_KA = 99_999  # what pandapower's importers write for a line without a rating
_MODEL_OPTIONS = ("calculate_voltage_angles", "trafo_model", "switch_rx_ratio")
_RESULT_COLUMNS = {
    "line": ("p_from_mw", "p_to_mw"),
    "impedance": ("p_from_mw", "p_to_mw"),
    "trafo": ("p_hv_mw", "p_lv_mw"),
}


def from_net(net: Any, name: str, origin: str) -> Case:
    try:
        check_size(len(net.bus), len(net.line) or 1)  # before the slow conversion
    except ValueError as error:
        raise ValueError(f"{origin}: {error}") from None
    _check_buses(net, origin)
    case = _case(net, name, origin, Remarks(), power_flow.DEFAULT_OPTIONS, None)
    return case._replace(for_ac=lambda _: _ac_case(net, name, origin))


def _ac_case(net: Any, name: str, origin: str) -> Case:
    remarks = Remarks()
    with calling("pandapower", origin, "apply the net's user_pf_options"):
        options = power_flow.options_of(net, remarks)
        in_ac = power_flow.solved_copy(net, options, remarks)
        net = power_flow.with_settled_values(net, in_ac, options)
    if in_ac is not None:  # this settles "auto"
        options["calculate_voltage_angles"] = in_ac._options["calculate_voltage_angles"]
    case = _case(net, name, origin, remarks, options, in_ac)
    if controllers := devices.running_controllers(net):
        remarks.warn(
            f"AC flows do not run the net's {count(controllers, 'controller')}, so taps and set "
            "points keep their present values."
        )
    return case


def _case(
    net: Any, name: str, origin: str, remarks: Remarks, options: dict[str, Any], in_ac: Any
) -> Case:
    """`in_ac` is None, or a copy of the net with the results of `runpp`."""
    from pandapower.converter.pypower import to_ppc

    with calling("pandapower", origin, "convert the net"):
        dc, own = devices.dc_lines(net, origin, remarks), net
        net = _prepared(net, remarks)
        running = net.sgen.in_service.copy()
        net.sgen["in_service"] = False  # or pandapower would subtract them from the demand
        ppc = to_ppc(net, init="flat", mode="pf", **{key: options[key] for key in _MODEL_OPTIONS})
        net.sgen["in_service"] = running
    bus_lookup = net._pd2ppc_lookups["bus"]
    buses = bus_table(ppc["bus"].real.T, ppc["baseMVA"], lambda row: f"{origin}, bus {ids[row]}")
    tables, indices = _branch_rows(net, ppc)
    lines = _lines(ppc, tables, indices, origin)
    by_end = _end_ratings(lines, net, ppc, tables)
    lines = lines._replace(rating=lines.rating * by_end.min(axis=0))
    ids, kept = _bus_numbers(net, bus_lookup, buses, lines, remarks)
    start, end = lines.from_bus.astype(int), lines.to_bus.astype(int)
    live = kept[start] & kept[end]
    listed = sum(len(net[table]) for table in ("line", "trafo", "impedance")) + 3 * len(net.trafo3w)
    if (unused := listed + int(net._impedance_bb_switches.sum()) - int(live.sum())) > 0:
        remarks.note(f"Left out as switched off or out of service: {count(unused, 'line')}.")

    branches = details.branch_details(net, ppc, tables, indices, lines.rating)
    branches |= _measure_columns(lines, tables, by_end, options["trafo_loading"])
    ac_shunts = details.open_line_shunts(branches, start, end, kept)
    if options["neglect_open_switch_branches"]:
        ac_shunts[:] = 0
    if str(options["trafo3w_losses"]).lower() == "star":
        ac_shunts += details.star_point_shunts(net, len(ids)) / ppc["baseMVA"]
    results = own if in_ac is None else in_ac
    bus_details = details.bus_details(own, results, net._pd2ppc_lookups, ppc, ids, ac_shunts)
    if in_ac is not None:
        bus_details |= details.runpp_voltages(in_ac, ids)
    load, charging = buses.load.copy(), _charging(net, bus_lookup, len(ids))
    storage = lone_storage(own, bus_lookup, load)
    hosts = bus_lookup[net.storage.bus.to_numpy(int)[storage]]
    generators = read_generators(net, own, ids, storage, load[hosts], origin)
    load[hosts] = charging[hosts] = bus_details["load_mvar"][hosts] = 0
    named = np.flatnonzero(kept)
    rows = np.flatnonzero(live)
    return Case(
        name,
        origin,
        Buses(
            ids[named],
            buses.kind[named],
            load[named],
            buses.angle[named],
            lambda row: buses.place(named[row]),
            {"shunts": buses.other_load["shunts"][named], "storage": charging[named]},
            chosen(bus_details, named),
            _fused_buses(net, bus_lookup, ids),
        ),
        generators,
        Lines(
            ids[start[rows]],
            ids[end[rows]],
            lines.reactance[rows],
            lines.rating[rows],
            lines.shift[rows],
            lines.status[rows],
            lambda row: lines.place(rows[row]),
            chosen(branches, rows),
        ),
        remarks,
        ppc["baseMVA"],
        dc and _renumbered(dc, bus_lookup, ids, remarks),
        solved.from_results(*_results(own, tables[rows], indices[rows])),
    )


def _check_buses(net: Any, origin: str) -> None:
    """pandapower's lookup would send some unknown bus numbers to the wrong bus."""
    for table in (*devices.CONVERTED, "dcline", "vsc"):
        for label in ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"):
            if label in net.get(table, ()):
                buses = net[table][label]
                for index, bus in buses[~buses.isin(net.bus.index)].items():
                    raise ValueError(f"{origin}, {table} {index}: bus {bus} is not among the buses")


def _prepared(net: Any, remarks: Remarks) -> Any:
    net = copy.deepcopy(net)
    for table in ("line", "trafo", "trafo3w"):
        # Without this column, pandapower rates every line at 100 MW.
        percent = net[table].get("max_loading_percent")
        net[table]["max_loading_percent"] = 100.0 if percent is None else percent.fillna(100.0)
    net.line.loc[net.line.max_i_ka >= _UNRATED_KA, "max_i_ka"] = np.nan
    for table in ("gen", "ext_grid"):
        net[table]["vm_pu"] = 1.0  # no part of a DC flow, but refused when they disagree
    # Its objects are not read from a JSON file, and the curves' points give the same limits.
    net.pop("q_capability_characteristic", None)
    devices.remove_others(net, remarks)
    return net


def _branch_rows(net: Any, ppc: dict[str, Any]) -> tuple[Any, Ints]:
    """For each converted branch, its table and its index there."""
    spans = net._pd2ppc_lookups["branch"]
    tables, indices = [], []
    for table, (first, end) in sorted(spans.items(), key=lambda item: item[1]):
        index = net[table].index[net._impedance_bb_switches if table == "switch" else slice(None)]
        tables += [table] * (end - first)
        indices += np.resize(index, end - first).tolist()
    rows = np.flatnonzero(ppc["internal"]["branch_is"])
    return np.array(tables, str)[rows], np.array(indices, int)[rows]


def _lines(ppc: dict[str, Any], tables: Any, indices: Ints, origin: str) -> Lines:
    lines = line_table(ppc["branch"].real.T, lambda row: f"{origin}, {tables[row]} {indices[row]}")
    # pandapower's optimal power flow takes 0 as no limit, and its own test cases keep MATPOWER's
    # 9900 MW, as a current that gives this value back after rounding.
    rating = unlimited_at(lines.rating.round(6), 0, MATPOWER_UNRATED)
    unrated = (tables == "impedance") | np.isnan(rating)  # an impedance's sn_mva is only a base
    return lines._replace(rating=np.where(unrated, np.inf, rating))


def _end_ratings(lines: Lines, net: Any, ppc: dict[str, Any], tables: Any) -> Floats:
    """For each end, the MVA of its rated current at its bus's nominal voltage, over pandapower's.

    pandapower states the MVA at a winding's own voltage, or at that of a line's first bus. The end
    at a star point has no rating.
    """
    spans, is_converted = net._pd2ppc_lookups["branch"], ppc["internal"]["branch_is"]
    own_kv = np.full((2, len(is_converted)), np.nan)  # by end
    if "trafo" in spans:
        own_kv[:, slice(*spans["trafo"])] = [column(net.trafo, f"vn_{s}_kv") for s in ("hv", "lv")]
    if "trafo3w" in spans:
        legs = np.arange(*spans["trafo3w"]).reshape(3, -1)
        for side, end, rows in zip(("hv", "mv", "lv"), (0, 1, 1), legs, strict=True):
            own_kv[end, rows] = column(net.trafo3w, f"vn_{side}_kv")
    bus_kv = ppc["bus"][:, BASE_KV].real[np.array(lines[:2], int)]
    share = bus_kv / np.where(tables == "line", bus_kv[0], own_kv[:, is_converted])
    return np.where((share > 0).any(axis=0), np.where(share > 0, share, np.inf), 1)


def _measure_columns(
    lines: Lines, tables: Any, by_end: Floats, trafo_loading: str
) -> dict[str, Any]:
    """How AC flows measure each branch, so that its loading is pandapower's."""
    is_rated = np.isfinite(lines.rating)
    by_power = np.isin(tables, ("trafo", "trafo3w")) & (trafo_loading == "power")
    own = np.where(by_power & np.isfinite(by_end), 1, by_end)
    at_from, at_to = np.where(is_rated, own / by_end.min(axis=0), 1)
    return {
        "rating_kind": np.where(is_rated & ~by_power, "current", "mva"),
        "from_rating_factor": at_from,
        "to_rating_factor": at_to,
    }


def _results(net: Any, tables: Any, indices: Ints) -> Floats:
    """The MW into both ends of each branch in the net's last power flow."""
    results = np.full((2, len(tables)), np.nan)
    for table, labels in _RESULT_COLUMNS.items():
        if f"res_{table}" in net:
            found = net[f"res_{table}"].reindex(indices[tables == table])
            results[:, tables == table] = [column(found, label) for label in labels]
    return results


def _bus_numbers(
    net: Any, lookup: Ints, buses: Buses, lines: Lines, remarks: Remarks
) -> tuple[Ints, Bools]:
    """The user's index for each of pandapower's internal buses, and which of them to keep."""
    size, own = len(buses.ids), np.sort(net.bus.index.to_numpy())
    present = (lookup[own] >= 0) & (lookup[own] < size)
    internal, first = np.unique(lookup[own[present]], return_index=True)
    ids = np.full(size, -1)
    ids[internal] = own[present][first]
    if fused := int(present.sum()) - len(internal):
        remarks.note(
            f"Closed switches merge {count(fused, 'bus')} into others; "
            "each group has its lowest index."
        )
    if not present.all():
        demand = _power_at(net, own[~present], "load", "motor", "ward", "xward", "asymmetric_load")
        supply = _power_at(net, own[~present], "gen", "sgen", "asymmetric_sgen")
        remarks.say(
            "Left out as out of service or cut off from every slack: "
            f"{count(int((~present).sum()), 'bus')} with {megawatts(demand)} of demand "
            f"and {megawatts(supply)} of supply.",
            bool(demand or supply),
        )
    # pandapower adds buses at star points, and at the loose ends of switched-off lines.
    ends = np.concatenate((lines.from_bus, lines.to_bus)).astype(int)
    stars = (ids < 0) & (np.bincount(ends, minlength=size) > 1)
    if stars.any():
        ids[stars] = own[-1] + 1 + np.arange(stars.sum())
        remarks.star_points(int(stars.sum()), int(own[-1] + 1))
    return ids, ids >= 0


def _fused_buses(net: Any, lookup: Ints, ids: Ints) -> dict[str, int]:
    """Each bus that closed switches merge into another, and that other."""
    own = np.sort(net.bus.index.to_numpy())
    own = own[(lookup[own] >= 0) & (lookup[own] < len(ids))]
    pairs = zip(own.tolist(), ids[lookup[own]].tolist(), strict=True)
    return {str(bus): group for bus, group in pairs if bus != group}


def _power_at(net: Any, buses: Ints, *tables: str) -> float:
    frames = [net[table][net[table].bus.isin(buses)] for table in tables if table in net]
    return sum(_power(frame).sum() for frame in frames)


def _power(frame: Any) -> Floats:
    labels = ("p_mw", "pn_mech_mw", "ps_mw", "pz_mw", "p_a_mw", "p_b_mw", "p_c_mw")
    power = sum(column(frame, label, 0) for label in labels)
    return power * column(frame, "scaling", 1) * column(frame, "in_service", 1)


def _charging(net: Any, lookup: Ints, size: int) -> Floats:
    internal = lookup[net.storage.bus.to_numpy(int)]
    connected = (internal >= 0) & (internal < size)
    return sum_by(internal[connected], _power(net.storage)[connected], size)


def _renumbered(dc: Converters, lookup: Ints, ids: Ints, remarks: Remarks) -> Converters:
    """As in pandapower, a DC line's end keeps its power where the other end is left out."""
    internal = lookup[dc.bus]
    connected = (internal >= 0) & (internal < len(ids))
    if not connected.all():
        what = f"{count(int((~connected).sum()), 'end')} of DC lines, at buses that are left out"
        remarks.left_out(what, np.abs(dc.drawn[~connected]).sum())
    return converters.only(dc, connected)._replace(bus=ids[internal[connected]])
