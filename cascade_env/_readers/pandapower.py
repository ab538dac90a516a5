"""pandapower nets, and the JSON files that hold them."""

import copy
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cascade_env._grid import check_size
from cascade_env._readers.case import Buses, Case, Generators, Lines, Remarks
from cascade_env._readers.matpower import bus_table, line_table
from cascade_env._readers.text import count, read_text
from cascade_env._support import Bools, Floats, Ints

_UNMODELLED = {
    "dcline": "DC line",
    "line_dc": "DC line",
    "vsc": "converter",
    "vsc_stacked": "converter",
    "vsc_bipolar": "converter",
    "b2b_vsc": "converter",
    "tcsc": "controlled series capacitor",
}
_UNRATED_KA = 99_999  # what pandapower's importers write for a line without a rating
_UNUSED_TABLES = ("res_", "_", "controller", "characteristic", "group", "output_writer")


def read_json(path: Path) -> Case:
    """pandapower's own loader imports modules that the file names, so only tables are read."""
    try:
        content = json.loads(read_text(path))
        if isinstance(content, dict) and content.get("_class") == "pandapowerNet":
            content = content.get("_object")
            content = json.loads(content) if isinstance(content, str) else content
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except RecursionError:
        raise ValueError(f"{path}: the JSON is nested too deeply") from None
    if not isinstance(content, dict) or not _is_table(content.get("bus")):
        raise ValueError(f"{path}: this is not a net written by pandapower.to_json")
    try:
        import pandapower
    except ImportError:
        raise ImportError(f"{path}: reading it needs pandapower: pip install pandapower") from None

    with _converting(str(path)):
        net = pandapower.create_empty_network()
        net["format_version"] = content.get("version")
        for key, value in content.items():
            if key in ("version", "format_version", "sn_mva", "f_hz"):
                net[key] = value["_object"] if isinstance(value, dict) else value
            elif _is_table(value) and not (key.startswith(_UNUSED_TABLES) or "geodata" in key):
                net[key] = _data_frame(value)
        net.sn_mva, net.f_hz = float(net.sn_mva), float(net.f_hz)
        pandapower.convert_format(net)
    return from_net(net, path.stem, str(path))


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _data_frame(stored: dict[str, Any]) -> Any:
    import pandas as pd

    table = json.loads(stored["_object"])
    if stored.get("orient") == "split":
        frame = pd.DataFrame(table["data"], table["index"], table["columns"])
    else:
        frame = pd.DataFrame(table)
    if not stored.get("is_multiindex"):
        frame.index = frame.index.astype(np.int64)
    for column, kind in stored.get("dtype", {}).items():
        if column in frame:
            numeric = kind.startswith("float") or ("int" in kind and frame[column].isna().any())
            frame[column] = frame[column].astype(float if numeric else kind)
    return frame


@contextmanager
def _converting(origin: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:  # pandapower refuses a net with exceptions of many kinds
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise ValueError(f"{origin}: pandapower cannot convert the net ({cause})") from None


def from_net(net: Any, name: str, origin: str) -> Case:
    from pandapower.converter.pypower import to_ppc

    check_size(len(net.bus), len(net.line) or 1)  # before the slow conversion
    _check_buses(net, origin)
    remarks = Remarks()
    with _converting(origin):
        net = _prepared(net, remarks)
        running = net.sgen.in_service.copy()
        net.sgen["in_service"] = False  # or pandapower would subtract them from the demand
        ppc = to_ppc(net, init="flat", mode="pf")
        net.sgen["in_service"] = running
    bus_lookup = net._pd2ppc_lookups["bus"]
    buses = bus_table(ppc["bus"].real.T, ppc["baseMVA"], lambda row: f"{origin}, bus {ids[row]}")
    lines = _lines(net, ppc, origin)
    ids, kept = _bus_numbers(net, bus_lookup, buses, lines, remarks)
    start, end = lines.from_bus.astype(int), lines.to_bus.astype(int)
    live = kept[start] & kept[end]
    listed = sum(len(net[table]) for table in ("line", "trafo", "impedance")) + 3 * len(net.trafo3w)
    if (unused := listed + int(net._impedance_bb_switches.sum()) - int(live.sum())) > 0:
        remarks.note(f"Left out as switched off or out of service: {count(unused, 'line')}.")

    named = np.flatnonzero(kept)
    rows = np.flatnonzero(live)
    return Case(
        name,
        origin,
        Buses(
            ids[named],
            buses.kind[named],
            buses.load[named],
            buses.angle[named],
            lambda row: buses.place(named[row]),
        ),
        _generators(net, bus_lookup, ids, origin),
        Lines(
            ids[start[rows]],
            ids[end[rows]],
            lines.reactance[rows],
            lines.rating[rows],
            lines.shift[rows],
            lines.status[rows],
            lambda row: lines.place(rows[row]),
        ),
        remarks,
    )


def _check_buses(net: Any, origin: str) -> None:
    """pandapower's lookup would send some unknown bus numbers to the wrong bus."""
    for table in ("line", "trafo", "trafo3w", "impedance", "load", "gen", "sgen", "ext_grid"):
        for column in ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"):
            if column in net[table]:
                buses = net[table][column]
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
    for table, noun in _UNMODELLED.items():
        if table in net and (running := int(net[table].in_service.sum())):
            remarks.unmodelled(running, noun)
            net[table]["in_service"] = False
    return net


def _lines(net: Any, ppc: dict[str, Any], origin: str) -> Lines:
    spans = net._pd2ppc_lookups["branch"]
    tables, indices = [], []
    for table, (first, end) in sorted(spans.items(), key=lambda item: item[1]):
        index = net[table].index[net._impedance_bb_switches if table == "switch" else slice(None)]
        tables += [table] * (end - first)
        indices += np.resize(index, end - first).tolist()
    rows = np.flatnonzero(ppc["internal"]["branch_is"])
    lines = line_table(
        ppc["branch"].real.T, lambda row: f"{origin}, {tables[rows[row]]} {indices[rows[row]]}"
    )
    # An impedance's sn_mva is a base, not a rating. Rounding restores an imported 9900.
    unrated = (np.array(tables)[rows] == "impedance") | np.isnan(lines.rating)
    return lines._replace(rating=np.where(unrated, 0, lines.rating.round(6)))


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
        lost = net.load[net.load.in_service & net.load.bus.isin(own[~present])]
        demand = (lost.p_mw * lost.scaling).sum()
        (remarks.warn if demand else remarks.note)(
            "Left out as out of service or cut off from every slack: "
            f"{count(int((~present).sum()), 'bus')} with {demand:,.6g} MW of demand."
        )
    # pandapower adds buses at star points, and at the loose ends of switched-off lines.
    ends = np.concatenate((lines.from_bus, lines.to_bus)).astype(int)
    stars = (ids < 0) & (np.bincount(ends, minlength=size) > 1)
    if stars.any():
        ids[stars] = own[-1] + 1 + np.arange(stars.sum())
        remarks.star_points(int(stars.sum()), int(own[-1] + 1))
    return ids, ids >= 0


def _generators(net: Any, lookup: Ints, ids: Ints, origin: str) -> Generators:
    names: list[str] = []
    blocks = []
    for table in ("ext_grid", "gen", "sgen"):
        internal = lookup[net[table].bus.to_numpy(int)]
        connected = (internal >= 0) & (internal < len(ids))
        frame = net[table][connected]
        output = _column(frame, "p_mw", 0) * _column(frame, "scaling", 1)
        if "p_mw" in frame:
            output[frame.p_mw.isna().to_numpy()] = np.nan
        # Where the net gives no range, a slack is free and any other can only go down.
        slack = _column(frame, "slack", table == "ext_grid") > 0
        least = _column(frame, "min_p_mw", np.where(slack, -np.inf, np.minimum(output, 0)))
        most = _column(frame, "max_p_mw", np.where(slack, np.inf, output))
        fixed = (_column(frame, "controllable", table != "sgen") == 0) & ~slack
        least, most = np.where(fixed, output, least), np.where(fixed, output, most)
        status = _column(frame, "in_service", 1)
        blocks.append(np.array([ids[internal[connected]], output, least, most, status]))
        names += [f"{origin}, {table} {index}" for index in frame.index]
    host, output, least, most, status = np.hstack(blocks)
    return Generators(host, output, least, most, status, names.__getitem__)


def _column(frame: Any, name: str, default: Any) -> Floats:
    if name not in frame:
        return np.zeros(len(frame)) + default
    column = frame[name].astype(float).to_numpy()
    return np.where(np.isnan(column), default, column)
