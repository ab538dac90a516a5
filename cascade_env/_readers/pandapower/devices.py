"""The pandapower tables kept out of its converter: DC lines, and unknown equipment."""

from typing import Any

import numpy as np

from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._kernels.islands import islands
from cascade_env._readers.common import converters
from cascade_env._readers.common.case import Converters, Remarks, positions
from cascade_env._readers.common.libraries import column
from cascade_env._readers.common.text import count
from cascade_env._readers.pandapower.details import element_ids
from cascade_env._support import Bools

INJECTIONS = [
    "load",
    "motor",
    "storage",
    "shunt",
    "ward",
    "xward",
    "asymmetric_load",
    "asymmetric_sgen",
    "ext_grid",
    "gen",
    "sgen",
]
CONVERTED = ["bus", "line", "trafo", "trafo3w", "impedance", "switch", *INJECTIONS]
_DC = ("dcline", "vsc", "line_dc", "bus_dc", "load_dc", "source_dc")
# Reactive power, and what describes the net without being part of it.
_HARMLESS = ("svc", "ssc", "measurement", "group", "substation", "loadcases", "area")
_HARMLESS_WORDS = ("cost", "geodata", "characteristic", "curve", "controller", "output_writer")
_POWER_COLUMNS = ("p_mw", "set_p_to_mw")


def remove_others(net: Any, remarks: Remarks) -> None:
    """Remove all but the AC network, and report unread tables that could affect flows."""
    for name, table in list(net.items()):
        if not hasattr(table, "columns") or name.startswith(("_", "res_")):
            continue
        if name in (*CONVERTED, *_HARMLESS) or any(word in name for word in _HARMLESS_WORDS):
            continue
        running = table[_in_service(table)]
        if len(running) and name not in _DC:
            power = sum(np.nansum(np.abs(column(running, each))) for each in _POWER_COLUMNS)
            remarks.left_out(f"the table {name} of {count(len(running), 'row')}", power or None)
        net[name] = table[:0]


def running_controllers(net: Any) -> int:
    table: Any = net.get("controller")
    return int(_in_service(table).sum()) if hasattr(table, "columns") else 0


def dc_lines(net: Any, origin: str, remarks: Remarks) -> Converters | None:
    """The DC lines, with their ends as bus indices of the net."""
    lines = net.dcline[_in_service(net.dcline)]
    power = column(lines, "p_mw")
    sent = np.abs(power)
    received = sent * (1 - column(lines, "loss_percent", 0) / 100) - column(lines, "loss_mw", 0)
    ends = lines.from_bus.to_numpy(int), lines.to_bus.to_numpy(int)
    start, end = np.where(power > 0, ends, ends[::-1])
    two_ended = converters.two_ended(
        start, end, sent, received, lambda row: f"{origin}, dcline {lines.index[row]}"
    )
    two_ended = two_ended._replace(ids=dict(enumerate(element_ids("dcline", lines.index))))
    return converters.joined([two_ended, *_voltage_source(net, origin, remarks)])


def _voltage_source(net: Any, origin: str, remarks: Remarks) -> list[Converters]:
    if "vsc" not in net or not _in_service(net.vsc).any():
        return []

    def dc_buses(name: str, label: str) -> Any:
        table = net[name][_in_service(net[name])] if name in net else net.vsc[:0]
        wanted = column(table, label)
        return table, positions(net.bus_dc.index.to_numpy(), wanted, lambda _: f"{origin}, {name}")

    sides = (dc_buses("line_dc", side)[1] for side in ("from_bus_dc", "to_bus_dc"))
    grids = islands(next(sides), next(sides), len(net.bus_dc))
    (vsc, at), (loads, load_at) = dc_buses("vsc", "bus_dc"), dc_buses("load_dc", "bus_dc")
    grid, size = grids[at], len(grids)
    dc_load = sum_by(
        grids[load_at], column(loads, "p_dc_mw", 0) * column(loads, "scaling", 1), size
    )
    forming = (vsc.control_mode_ac == "slack").to_numpy()
    by_power = (vsc.control_mode_dc == "p_mw").to_numpy() & ~forming
    sourced = np.isin(grid, grids[dc_buses("source_dc", "bus_dc")[1]])
    if unset := int((forming | (sourced & ~by_power)).sum()):
        remarks.left_out(f"the power of {count(unset, 'converter')} in vsc that only a flow gives")
    drawn = np.where(by_power, -column(vsc, "control_value_dc"), 0)
    drawn = converters.balanced(drawn, grid, ~by_power & ~forming, dc_load, remarks)
    bus = vsc.bus.to_numpy(int)
    # A DC grid has no ID, so it takes that of its first converter.
    ids = dict(zip(grid.tolist()[::-1], element_ids("vsc", vsc.index)[::-1], strict=True))
    return [Converters(bus, drawn, grid, lambda row: f"{origin}, vsc {vsc.index[row]}", ids)]


def _in_service(table: Any) -> Bools:
    return column(table, "in_service", 1) > 0
