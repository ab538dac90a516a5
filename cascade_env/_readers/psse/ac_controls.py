"""Fixing the controls that AC flows do not model at their values in a RAW file's solved state.

The file does not state the MVAr of DC converters and FACTS devices, though a converter may draw
half as many MVAr as MW. They are what the solved voltages leave unexplained at the devices' buses.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cascade_env._grid.ac import two_ports_of
from cascade_env._grid.equipment import Table
from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._readers.common.case import ISOLATED_BUS, Case, positions
from cascade_env._readers.common.devices import with_converter_mvar
from cascade_env._readers.common.text import listing
from cascade_env._readers.psse.switches import JUMPER_REACTANCE
from cascade_env._support import Bools, Floats, Ints

# A file counts as solved if this share of its other buses balance to so many per unit of power.
BALANCED_SHARE, BALANCED = 0.8, 0.01
DOUBT = 0.25  # of a device's MVAr, which its neighbours may leave unexplained
_SET_POINT = "voltage_setpoint_pu"


def with_controls_fixed(case: Case, series_facts_buses: list[float]) -> Case:
    return _with_local_set_points(_with_device_mvar(case, series_facts_buses))


def _with_local_set_points(case: Case) -> Case:
    """A generator that regulates another bus holds the voltage that its own bus has in the file."""
    generators = case.generators
    if case.solved is None or "regulated_bus" not in generators.details:
        return case
    host = positions(case.buses.ids, generators.bus, generators.place)
    own, set_points = case.buses.details["voltage_pu"][host], generators.details[_SET_POINT]
    is_remote = np.isfinite(generators.details["regulated_bus"] + set_points) & (own > 0)
    details = {**generators.details, _SET_POINT: np.where(is_remote, own, set_points)}
    return case._replace(generators=generators._replace(details=details))


def _with_device_mvar(case: Case, series_facts_buses: list[float]) -> Case:
    buses, ends = case.buses, case.converters
    controls = buses.details.get("control", [""] * len(buses.ids))
    has_device = np.array(["FACTS device" in control for control in controls])
    converters = np.zeros(0, int) if ends is None else positions(buses.ids, ends.bus, ends.place)
    has_device[converters] = True
    if not (has_device := has_device & (buses.kind != ISOLATED_BUS)).any():
        return case
    node = _nodes(case)
    devices, unexplained = sum_by(node, has_device), sum_by(node, _unexplained_mvar(case))
    drawn = (unexplained / devices.clip(1))[node]
    is_sure = _is_solved_around(case, node, devices > 0, unexplained)[node]
    # A series device is left out, so the MVAr that it sends on would arrive nowhere.
    is_sure &= ~np.isin(buses.ids, series_facts_buses)
    is_known = has_device & np.isfinite(drawn) & is_sure
    if is_known.any():
        case.remarks.note(
            f"The converters and FACTS devices draw {drawn[is_known].sum():,.1f} MVAr in all, as "
            "in the file's solved state."
        )
    if (unknown := has_device & ~is_known).any():
        case.remarks.warn(
            "The MVAr of the converters and FACTS devices at bus "
            f"{listing(buses.ids[unknown].astype(int), 4)} count as 0, as the file holds no AC "
            "solution that shows them. Voltages there may be far off."
        )
    details = {**buses.details}
    details["load_mvar"] = details["load_mvar"] + np.where(is_known, drawn, 0)
    case = case._replace(buses=buses._replace(details=details))
    return with_converter_mvar(case, converters, np.zeros(len(converters)))


def _ends(case: Case) -> tuple[Ints, Bools]:
    """`(2, lines)`: positions among the buses. And which lines are in service."""
    buses, lines = case.buses, case.lines
    ends = np.array([positions(buses.ids, at, lines.place) for at in lines[:2]])
    return ends, (lines.status > 0) & (buses.kind[ends] != ISOLATED_BUS).all(axis=0)


def _nodes(case: Case) -> Ints:
    """A number for each bus. Those that jumpers join share one, as no voltage shows their flows."""
    (ends, live), table = _ends(case), Table("branches", case.lines.details)
    is_jumper = np.hypot(table["resistance_pu"], table["reactance_pu"]) <= JUMPER_REACTANCE
    joined = ends[:, live & is_jumper]
    graph = sparse.coo_array((np.ones(joined.shape[1]), tuple(joined)), (len(case.buses.ids),) * 2)
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _is_solved_around(case: Case, node: Ints, has_device: Bools, drawn: Floats) -> Bools:
    """For each node, whether the file is solved, and no neighbour's imbalance casts doubt on it."""
    is_checked = ~has_device & (sum_by(node, case.buses.kind != ISOLATED_BUS) > 0)
    is_off = is_checked & ~(np.abs(drawn) < BALANCED * case.base_mva)
    is_solved = case.solved is not None and is_off.sum() < (1 - BALANCED_SHARE) * is_checked.sum()
    ends, live = _ends(case)
    ends = node[ends[:, live]]
    nearby = sum_by(
        ends.ravel(), np.where(is_off, np.abs(drawn), 0)[ends[::-1]].ravel(), len(drawn)
    )
    return (nearby <= DOUBT * np.abs(drawn)) & is_solved


def _unexplained_mvar(case: Case) -> Floats:
    """By bus, what the generators give less what the loads, shunts and lines take."""
    buses, generators, lines, size = case.buses, case.generators, case.lines, len(case.buses.ids)
    table = Table("buses", buses.details, size)
    voltage = table["voltage_pu"] * np.exp(1j * np.radians(table["angle_degrees"]))
    ends, live = _ends(case)
    branches = Table("branches", {**lines.details, "shift_degrees": lines.shift})
    two_ports = two_ports_of(branches, case.base_mva)
    into_lines = voltage[ends] * (two_ports * voltage[ends]).sum(axis=1).conj()
    running = generators.status > 0
    host = positions(buses.ids, generators.bus, generators.place)[running]
    output = Table("generators", generators.details, len(running))["output_mvar"][running]
    given = sum_by(host, output, size) + table["shunt_mvar"] * table["voltage_pu"] ** 2
    taken = sum_by(ends[:, live].ravel(), into_lines.imag[:, live].ravel(), size)
    return given - taken - table["load_mvar"]
