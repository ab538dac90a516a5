"""From a pypowsybl network to a case."""

from typing import Any

import numpy as np

from cascade_env._kernels.circuit import first_in_each_island, sum_by
from cascade_env._kernels.islands import islands
from cascade_env._readers.common import solved
from cascade_env._readers.common.case import (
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
from cascade_env._readers.common.libraries import calling, column
from cascade_env._readers.common.text import count, megawatts
from cascade_env._readers.powsybl import dc
from cascade_env._readers.powsybl.branches import BASE_MVA, Branches, BranchReader
from cascade_env._readers.powsybl.buses import BusView
from cascade_env._readers.powsybl.dispatch import Settled, settle
from cascade_env._readers.powsybl.merging import report_crowded_boundaries
from cascade_env._support import Floats, Ints

# Its importers of UCTE and PSS/E write the first for a generator without a limit. Others write
# the second or more. Between the two are the real sizes of a neighbour's equivalent.
_NO_PMAX, _HUGE_PMAX = 9999, 99_999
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
    per_unit, network.per_unit = network.per_unit, False
    try:
        return _case(network, name or network.id, origin, remarks or Remarks())
    finally:
        network.per_unit = per_unit


def _case(network: Any, name: str, origin: str, remarks: Remarks) -> Case:
    with calling("pypowsybl", origin, "give the network's tables"):
        _report_unread(network, remarks)
        report_crowded_boundaries(network, remarks)
        view = BusView(network)
        reader = BranchReader(network, view, remarks)
        branches, settled = reader.read(), settle(network)
        links = dc.dc_lines(network, view, settled.stations, origin, remarks)
        ids = view.ids()
    generators, moved = _generators(network, reader, settled, origin)
    load = _loads(network, view, origin, remarks)
    if abs(shared := moved.sum()) > 1e-6:
        remarks.note(
            f"As in pypowsybl's DC flow, the generators share a mismatch of {megawatts(shared)}."
        )

    live = (branches.start >= 0) & (branches.end >= 0)
    if not live.all():
        remarks.note(f"Left out as disconnected: {count(int((~live).sum()), 'line')}.")
    branches = Branches(*(np.asarray(values)[live] for values in branches))
    names, start, end = branches.names, branches.start, branches.end
    lines = Lines(
        ids[start],
        ids[end],
        branches.impedance.imag,
        branches.rating,
        branches.shift,
        np.ones(len(names)),
        lambda row: f"{origin}, branch {str(names[row])!r}",
    )
    kind = np.full(len(view), float(LOAD_BUS))
    kind[_slacks(generators, islands(start, end, len(view)))] = SLACK_BUS
    buses = Buses(
        ids,
        kind,
        load,
        np.zeros(len(view)),
        lambda row: f"{origin}, bus {ids[row]}",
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


def _loads(network: Any, view: BusView, origin: str, remarks: Remarks) -> Floats:
    loads, shunts = network.get_loads(), network.get_shunt_compensators()
    at, power = view.at(loads), column(loads, "p0")
    require(
        np.isfinite(power) | (at < 0),
        lambda row: f"{origin}, load {loads.index[row]!r}",
        power,
        "its power is {}; CGMES keeps that in the SSH file",
    )
    load = sum_by(at[at >= 0], power[at >= 0], len(view))
    load[: len(view.table)] += column(view.table, "fictitious_p0", 0)
    lost = np.abs(column(shunts, "g", 0) * view.nominal_kv(shunts) ** 2)[view.at(shunts) >= 0]
    if lost.any():
        remarks.left_out("the conductance of shunts, as in pypowsybl's DC flow", lost.sum())
    return load


def _generators(
    network: Any, reader: BranchReader, settled: Settled, origin: str
) -> tuple[Generators, Floats]:
    """The generators, by position in the `BusView`, and each bus's share of the mismatch.

    An exchange at a boundary counts as a generator with a fixed output.
    """
    blocks, names, moved = [], [], np.zeros(len(reader.view))
    for table, power in (
        (network.get_generators(), settled.generators),
        (network.get_batteries(), settled.batteries),
    ):
        at, target = reader.view.at(table), column(table, "target_p")
        output = np.where(np.isnan(power) | np.isnan(target), target, power)
        moved += sum_by(at[at >= 0], (output - target)[at >= 0], len(moved))
        least, most = column(table, "min_p"), column(table, "max_p")
        # A redispatch starts no pumping, whatever Pmin allows.
        least = np.minimum(np.maximum(least, 0), output)
        capacity = np.where((most == _NO_PMAX) | (most >= _HUGE_PMAX), np.nan, most)
        blocks.append(np.array([at, output, least, np.maximum(most, output), capacity])[:, at >= 0])
        names += table.index[at >= 0].tolist()
    ends = reader.boundaries
    made = column(network.get_boundary_lines_generation().reindex(ends.index), "target_p", 0)
    imported = made - column(ends, "p0")
    blocks.append(np.array([reader.boundary_buses, *[imported] * 3, np.maximum(imported, 0)]))
    names += ends.index.tolist()
    host, output, least, most, capacity = np.hstack(blocks)
    status = np.ones(len(host))
    columns = (host.astype(int), output, least, most, capacity, status)
    return Generators(*columns, lambda row: f"{origin}, {names[row]!r}"), moved


def _slacks(generators: Generators, island: Ints) -> Ints:
    """Each island's slack is its largest generator, which takes any remaining mismatch."""
    movable = np.flatnonzero(generators.least < generators.most)
    keys = (generators.bus, -generators.output, -generators.most)
    ranked = movable[np.lexsort([key[movable] for key in keys])]
    return first_in_each_island(generators.bus[ranked], island)
