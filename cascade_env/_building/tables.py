"""The tables of the equipment in service, from a case and its final dispatch."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from cascade_env._building.system import System
from cascade_env._grid import Grid
from cascade_env._grid.equipment import FORMAT_VERSION, Provenance
from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._support import Bools, Floats, Ints


def equipment_data(system: System, grid: Grid, provenance: Provenance) -> dict[str, Any]:
    """What `Grid` takes as its `equipment`."""
    return {
        "version": FORMAT_VERSION,
        "provenance": asdict(provenance),
        "buses": _buses(system, grid),
        "branches": _branches(system),
        "generators": _generators(system, grid),
        "dc_ends": _dc_ends(system),
        "bus_aliases": _aliases(system),
        "loads": _loads(system),
    }


def _rows(details: Mapping[str, Any], chosen: Bools) -> dict[str, Any]:
    return {name: np.asarray(column)[chosen] for name, column in details.items()}


def _ratio(part: Floats, whole: Floats, otherwise: float) -> Floats:
    return np.divide(part, whole, out=np.full(len(part), otherwise), where=whole > 0)


def _buses(system: System, grid: Grid) -> dict[str, Any]:
    customers = (system.load.clip(0) - sum(system.other_load().values())).clip(0)
    solved = {}
    if system.voltage is not None:
        solved = {"v0_pu": np.abs(system.voltage), "v0_degrees": np.angle(system.voltage, True)}
    return (
        {"type": system.kind}
        | solved
        | _rows(system.case.buses.details, system.kept)
        | {
            "customer_share": _ratio(customers, grid.demand, 1.0).clip(max=1),
            "supply": system.supply,  # with AC flows, it still includes the losses
            "demand": grid.demand,
            "max_supply": grid.max_supply,
        }
    )


def _branches(system: System) -> dict[str, Any]:
    lines, live = system.case.lines, system.live
    shifts = {"shift_degrees": np.nan_to_num(lines.shift[live])}
    return {"normal_rating": lines.rating[live]} | shifts | _rows(lines.details, live)


def _generators(system: System, grid: Grid) -> dict[str, Any]:
    generators, running, bus = system.case.generators, system.running, system.host
    output, capacity = _outputs(system), system.capacities
    # Where max_supply was raised to the supply, that is for the generators above their capacity.
    capacity = np.where(np.isfinite(capacity), capacity, output).clip(0)
    total = (grid.max_supply - system.fixed_supply).clip(0)
    raised = (total - sum_by(bus, capacity, grid.n_buses)).clip(0)
    capacity = capacity + raised[bus] * _shares(bus, (output - capacity).clip(0))
    limits = {"min_mw": generators.least[running], "max_mw": generators.capacity[running]}
    return (
        limits
        | _rows(generators.details, running)
        | {
            "bus": bus,
            "output_mw": output,
            "max_supply": total[bus] * _shares(bus, capacity),
        }
    )


def _outputs(system: System) -> Floats:
    """Each generator's part of its bus's output, which a slack or a redispatch may have changed.

    An external grid takes all of the change. Other generators share it by their room to move.
    """
    generators, running, bus = system.case.generators, system.running, system.host
    own = generators.output[running] - system.given_up
    change = (system.output - (system.own_output - system.given_up_by_bus))[bus]
    room = np.where(change > 0, generators.most[running] - own, own - generators.least[running])
    room = np.nan_to_num(room).clip(0, np.abs(change))
    has_external = sum_by(bus, system.is_external, len(system.ids))[bus] > 0
    return own + change * _shares(bus, np.where(has_external, system.is_external, room))


def _shares(bus: Ints, weights: Floats) -> Floats:
    """Each weight over the sum at its bus; equal shares where that is 0."""
    weights = np.where(sum_by(bus, weights)[bus] > 0, weights, 1.0)
    return weights / sum_by(bus, weights)[bus]


def _dc_ends(system: System) -> dict[str, Any]:
    ends, size = system.dc_ends, len(system.ids)
    bus, drawn = system.position[ends.bus], np.zeros(len(ends.bus))
    for sign, final in ((1, system.sent), (-1, system.received)):  # islands may have been scaled
        part = (sign * ends.drawn).clip(0)
        drawn += sign * part * _ratio(final, sum_by(bus, part, size), 1.0)[bus]
    ids = [ends.ids.get(link, "") for link in ends.link.tolist()]
    return {"line": ends.link, "bus": bus, "drawn_mw": drawn, "id": ids}


def _loads(system: System) -> dict[str, Any]:
    """Where the source does not tell them apart, all the load of a bus is one."""
    buses = system.case.buses
    if not buses.loads:
        mw = system.load - sum(system.other_load().values())
        mvar = np.asarray(buses.details.get("load_mvar", np.zeros(len(buses.ids))), float)
        (bus,) = np.nonzero((mw != 0) | (np.nan_to_num(mvar[system.kept]) != 0))
        return {"bus": bus, "mw": mw[bus], "mvar": mvar[system.kept][bus]}
    loads = _rows(buses.loads, system.kept[buses.loads["bus"]])
    bus = system.position[loads["bus"]]
    served = _ratio(np.abs(system.load), np.abs(buses.load[system.kept]), 1.0)  # of a scaled island
    return loads | {"bus": bus, "mw": loads["mw"] * served[bus]}


def _aliases(system: System) -> dict[str, Any]:
    if not (aliases := system.case.buses.aliases):
        return {}
    position = {bus: at for at, bus in enumerate(system.ids.tolist())}
    found = {str(alias): position[bus] for alias, bus in aliases.items() if bus in position}
    return {"alias": list(found), "bus": list(found.values())}
