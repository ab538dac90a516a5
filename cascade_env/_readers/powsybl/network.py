"""From a pypowsybl network to a case."""

from copy import deepcopy
from typing import Any

import numpy as np

from cascade_env._kernels.dc.circuit import first_in_each_island, sum_by
from cascade_env._kernels.islands import islands
from cascade_env._readers.common import solved
from cascade_env._readers.common.case import (
    GENERATOR_BUS,
    LOAD_BUS,
    SLACK_BUS,
    Buses,
    Case,
    Generators,
    Lines,
    Remarks,
    Solved,
    require,
)
from cascade_env._readers.common.frames import chosen, stacked
from cascade_env._readers.common.libraries import calling, column
from cascade_env._readers.common.pi_model import open_branch_shunts
from cascade_env._readers.common.text import count, megawatts
from cascade_env._readers.powsybl import dc, details
from cascade_env._readers.powsybl.branches import BASE_MVA, Branches, BranchReader
from cascade_env._readers.powsybl.buses import BusView
from cascade_env._readers.powsybl.dispatch import Settled, settle
from cascade_env._readers.powsybl.merging import report_crowded_boundaries
from cascade_env._readers.powsybl.ratings import report_mixed_kinds
from cascade_env._readers.powsybl.regulating import table_of
from cascade_env._support import Floats, Ints

_READ = [
    "BUS",
    "SWITCH",
    "LINE",
    "TIE_LINE",
    "BOUNDARY_LINE",
    "DANGLING_LINE",
    "TWO_WINDINGS_TRANSFORMER",
    "THREE_WINDINGS_TRANSFORMER",
    "GENERATOR",
    "BATTERY",
    "LOAD",
    "SHUNT_COMPENSATOR",
    "HVDC_LINE",
    "HVDC_CONVERTER_STATION",
    "VOLTAGE_SOURCE_CONVERTER",
]
_HARMLESS = [
    "NETWORK",
    "SUBSTATION",
    "VOLTAGE_LEVEL",
    "AREA",
    "BUSBAR_SECTION",
    "STATIC_VAR_COMPENSATOR",
    "GROUND",
    "OVERLOAD_MANAGEMENT_SYSTEM",
    "DC_NODE",
    "DC_BUS",
    "DC_LINE",
    "DC_SWITCH",
    "DC_GROUND",
]


def from_network(network: Any, name: str, origin: str, remarks: Remarks | None = None) -> Case:
    def read(is_ac: bool) -> Case:
        per_unit, network.per_unit = network.per_unit, False
        try:
            return _case(network, name or network.id, origin, deepcopy(remarks or Remarks()), is_ac)
        finally:
            network.per_unit = per_unit

    return read(False)._replace(for_ac=lambda _: read(True))


def _case(network: Any, name: str, origin: str, remarks: Remarks, is_ac: bool) -> Case:
    with calling("pypowsybl", origin, "give the network's tables"):
        _report_unread(network, remarks)
        report_crowded_boundaries(network, remarks)
        view = BusView(network)
        reader = BranchReader(network, view, remarks)
        branches, settled = reader.read(), settle(network, is_ac)
        links = dc.dc_lines(network, view, settled.stations, origin, remarks)
        ids, branch_details = view.ids(), reader.details(branches)
        open_shunts = open_branch_shunts(branch_details, branches.start, branches.end, len(view))
        bus_details = details.bus_details(reader, BASE_MVA * open_shunts, settled.in_ac or network)
        aliases = view.aliases(network, ids)
        generators, moved = _generators(network, reader, settled, origin)
    load, other_load = _loads(network, view, origin)
    if not is_ac:
        _report_shunt_conductance(network, view, remarks)
    elif settled.in_ac:
        bus_details |= details.run_ac_voltages(view, settled.buses)
    else:
        remarks.warn(
            "pypowsybl's AC load flow finds no solution, so the generators do not share the "
            "losses: the largest of each island covers them."
        )
    if abs(shared := moved.sum()) > 1e-6:
        flow = "AC" if settled.in_ac else "DC"
        remarks.note(
            f"As in pypowsybl's {flow} flow, the generators share a mismatch of "
            f"{megawatts(shared)}."
        )

    live = (branches.start >= 0) & (branches.end >= 0)
    if not live.all():
        remarks.note(f"Left out as disconnected: {count(int((~live).sum()), 'line')}.")
    branches = Branches(*(np.asarray(values)[live] for values in branches))
    names, start, end = branches.ids, branches.start, branches.end
    if is_ac:
        report_mixed_kinds(names, branches.permanent_limits, remarks)
    lines = Lines(
        ids[start],
        ids[end],
        branches.impedance.imag,
        branches.ratings[:, 0],
        branches.shift,
        np.ones(len(names)),
        lambda row: f"{origin}, branch {str(names[row])!r}",
        chosen(branch_details, live),
    )
    kind = np.full(len(view), float(LOAD_BUS))
    kind[_slacks(generators, islands(start, end, len(view)))] = SLACK_BUS
    holds_voltage = np.isfinite(generators.details["voltage_setpoint_pu"])
    is_held = sum_by(generators.bus, holds_voltage, len(view)) > 0
    bus_details["type"] = np.where(is_held & (kind != SLACK_BUS), GENERATOR_BUS, kind)
    buses = Buses(
        ids,
        kind,
        load,
        np.zeros(len(view)),
        lambda row: f"{origin}, bus {ids[row]}",
        other_load,
        bus_details,
        aliases,
        details.load_details(network, view),
    )
    state = _solved(view, buses, lines, branches)
    return Case(
        name,
        origin,
        buses,
        generators._replace(bus=ids[generators.bus]),
        lines,
        remarks,
        BASE_MVA,
        links and links._replace(bus=ids[links.bus]),
        state and state._replace(moved=moved),
    )


def _solved(view: BusView, buses: Buses, lines: Lines, branches: Branches) -> Solved | None:
    """The network's own solution, from its branch flows if it has any, else from its voltages."""
    voltages, results = solved.Voltages(*view.voltages()), (branches.at_start, branches.at_end)
    resistance = branches.impedance.real
    state = solved.from_voltages(buses, lines, voltages, resistance, branches.tap, BASE_MVA)
    if state is None:
        return solved.from_results(*results)
    # Between two nominal voltages, a line's shunts are a large part of its model.
    leaks = branches.leaks.T * voltages.magnitude[[branches.start, branches.end]] ** 2
    at_start, at_end = np.where(np.isfinite(results).all(axis=0), results, state[:2] + leaks)
    return Solved(at_start, at_end, state.doubt)


def _report_unread(network: Any, remarks: Remarks) -> None:
    for kind, number in network.get_identifiables().type.value_counts().items():
        if kind not in (*_READ, *_HARMLESS):
            remarks.left_out(count(number, kind.lower().replace("_", " ")))


def _loads(network: Any, view: BusView, origin: str) -> tuple[Floats, dict[str, Floats]]:
    """The MW by bus, and the parts of them that are no customer's."""
    loads = network.get_loads()
    at, power = view.at(loads), column(loads, "p0")
    require(
        np.isfinite(power) | (at < 0),
        lambda row: f"{origin}, load {loads.index[row]!r}",
        power,
        "its power is {}; CGMES keeps that in the SSH file",
    )
    load = sum_by(at[at >= 0], power[at >= 0], len(view))
    load[: len(view.table)] += column(view.table, "fictitious_p0", 0)
    auxiliary, fictitious = (
        sum_by(at[rows], power[rows], len(view))
        for rows in ((at >= 0) & (loads.type == kind) for kind in ("AUXILIARY", "FICTITIOUS"))
    )
    fictitious[: len(view.table)] += column(view.table, "fictitious_p0", 0)
    return load, {"auxiliary loads": auxiliary, "fictitious loads": fictitious}


def _report_shunt_conductance(network: Any, view: BusView, remarks: Remarks) -> None:
    shunts = table_of(network, "shunt_compensators")
    lost = np.abs(column(shunts, "g", 0) * view.nominal_kv(shunts) ** 2)[view.at(shunts) >= 0]
    if lost.any():
        remarks.left_out("the conductance of shunts, as in pypowsybl's DC flow", lost.sum())


def _generators(
    network: Any, reader: BranchReader, settled: Settled, origin: str
) -> tuple[Generators, Floats]:
    """The generators, by position in the `BusView`, and each bus's share of the mismatch.

    An exchange at a boundary counts as a generator with a fixed output.
    """
    blocks, names, moved = [], [], np.zeros(len(reader.view))
    further = []
    for name, power in (("generators", settled.generators), ("batteries", settled.batteries)):
        table = table_of(network, name, all_attributes=True)
        at, target = reader.view.at(table), column(table, "target_p")
        output = np.where(np.isnan(power) | np.isnan(target), target, power)
        moved += sum_by(at[at >= 0], (output - target)[at >= 0], len(moved))
        least, most = column(table, "min_p"), column(table, "max_p")
        # A redispatch starts no pumping, whatever Pmin allows.
        least = np.minimum(np.maximum(least, 0), output)
        capacity = np.where((most == details.NO_LIMIT) | (most >= details.HUGE_LIMIT), np.nan, most)
        blocks.append(np.array([at, output, least, np.maximum(most, output), capacity])[:, at >= 0])
        names += table.index[at >= 0].tolist()
        further.append(
            details.generator_details(network, name, table[at >= 0], reader.view, settled.in_ac)
        )
    ends = reader.boundaries
    generation = network.get_boundary_lines_generation().reindex(ends.index)
    imported = column(generation, "target_p", 0) - column(ends, "p0")
    further.append(details.exchange_details(network, ends, generation, reader.view))
    blocks.append(np.array([reader.boundary_buses, *[imported] * 3, np.maximum(imported, 0)]))
    names += ends.index.tolist()
    host, output, least, most, capacity = np.hstack(blocks)
    status = np.ones(len(host))
    columns = (host.astype(int), output, least, most, capacity, status)
    return Generators(*columns, lambda row: f"{origin}, {names[row]!r}", stacked(further)), moved


def _slacks(generators: Generators, island: Ints) -> Ints:
    """Each island's slack is its largest generator, which takes any remaining mismatch."""
    movable = np.flatnonzero(generators.least < generators.most)
    keys = (generators.bus, -generators.output, -generators.most)
    ranked = movable[np.lexsort([key[movable] for key in keys])]
    return first_in_each_island(generators.bus[ranked], island)
