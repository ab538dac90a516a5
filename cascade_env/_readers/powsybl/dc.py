"""A network's HVDC lines, and the converters of its detailed DC grids."""

from typing import Any

import numpy as np

from cascade_env._readers.common import converters
from cascade_env._readers.common.case import Converters, Remarks
from cascade_env._readers.common.libraries import column
from cascade_env._readers.common.text import count, megawatts
from cascade_env._readers.powsybl.buses import BusView, stripped_ids
from cascade_env._readers.powsybl.regulating import table_of


def dc_lines(
    network: Any, view: BusView, settled: dict[str, float], origin: str, remarks: Remarks
) -> Converters | None:
    """The DC lines, with their ends as positions in the `BusView`."""
    return converters.joined(
        [
            _hvdc_lines(network, view, settled, origin, remarks),
            _dc_grids(network, view, origin, remarks),
        ]
    )


def _hvdc_lines(
    network: Any, view: BusView, settled: dict[str, float], origin: str, remarks: Remarks
) -> Converters:
    lines = network.get_hvdc_lines()
    bus: dict[str, Any] = {}
    for table in (
        table_of(network, "vsc_converter_stations"),
        network.get_lcc_converter_stations(),
    ):
        bus |= zip(table.index, view.at(table), strict=True)
    forward = lines.converters_mode == "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
    power = np.where(forward, 1, -1) * column(lines, "target_p")
    stations = [lines[f"converter_station{side}_id"] for side in (1, 2)]
    start, end = (np.array([bus[each] for each in side], int) for side in stations)
    ends = converters.two_ended(
        start, end, power, power, lambda row: f"{origin}, HVDC line {lines.index[row]!r}"
    )
    # The load flow's powers have the losses, and follow the angles where the line is set to.
    drawn = np.array([settled[each] for side in stations for each in side], float)
    drawn = np.where(np.isnan(drawn), ends.drawn, drawn)
    live = ((start >= 0) & (end >= 0))[ends.link]
    droop = network.get_extensions("hvdcAngleDroopActivePowerControl")
    if (emulating := lines.index.isin(droop.index[droop.enabled]) & live[: len(lines)]).any():
        remarks.warn(
            f"The {megawatts(np.abs(drawn[: len(lines)][emulating]).sum())} of "
            f"{count(int(emulating.sum()), 'DC line')} in AC emulation stay fixed after an outage."
        )
    return converters.only(
        ends._replace(drawn=drawn, ids=dict(enumerate(stripped_ids(lines)))), live
    )


def _dc_grids(network: Any, view: BusView, origin: str, remarks: Remarks) -> Converters:
    table = table_of(network, "voltage_source_converters")
    table = table[(view.at(table, "bus1_id") >= 0) & table.dc_connected1 & table.dc_connected2]
    component = network.get_dc_nodes().dc_bus_id.map(network.get_dc_buses().dc_component)
    grid = np.unique(component.reindex(table.dc_node1_id).to_numpy(float), return_inverse=True)[1]
    by_power = (table.control_mode == "P_PCC").to_numpy()
    drawn = np.where(by_power, column(table, "target_p"), 0)
    drawn = converters.balanced(drawn, grid, ~by_power, np.zeros(len(table)), remarks)
    bus = view.at(table, "bus1_id")
    # A DC grid has no ID, so it takes the first of its converters' IDs.
    ids = dict(sorted(zip(grid.tolist(), stripped_ids(table), strict=True), reverse=True))
    return Converters(
        bus, drawn, grid, lambda row: f"{origin}, converter {table.index[row]!r}", ids
    )
