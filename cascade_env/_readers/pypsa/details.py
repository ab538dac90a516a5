"""The columns of the tables of buses and generators, as PyPSA's AC power flow reads them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._readers.common.case import GENERATOR_BUS, LOAD_BUS, SLACK_BUS, Case
from cascade_env._readers.common.frames import texts
from cascade_env._readers.pypsa.snapshot import Component
from cascade_env._support import Bools, Floats, Ints

Parts = dict[str, Component]
BusesOf = Callable[[Component], Ints]  # the position of each row's bus


def bus_details(parts: Parts, buses_of: BusesOf, labels: Any) -> dict[str, Any]:
    """PyPSA's defaults, such as 1 kV and coordinates of 0, count as not given."""
    buses, loads, shunts = parts["buses"], parts["loads"], parts["shunt_impedances"]
    kv, x, y, lowest = map(buses.optional_numbers, ("v_nom", "x", "y", "v_mag_pu_min"))
    mvar = -loads.numbers("sign") * loads.optional_numbers("q_set", 0)
    susceptance = sum_by(buses_of(shunts), shunts.optional_numbers("b", 0), len(buses))
    is_placed, ids = (x != 0) | (y != 0), buses.ids()
    return {
        "id": np.where(ids == labels.astype(str), "", ids),
        "kv": np.where((kv == 1).all(), np.nan, kv),
        "x": np.where(is_placed, x, np.nan),
        "y": np.where(is_placed, y, np.nan),
        "load_mvar": sum_by(buses_of(loads), mvar, len(buses)),
        "shunt_mvar": susceptance * kv**2,
        "voltage_pu": buses.optional_numbers("v_mag_pu"),
        "angle_degrees": np.degrees(buses.optional_numbers("v_ang")),
        "min_voltage_pu": np.where(lowest > 0, lowest, np.nan),
        "max_voltage_pu": buses.optional_numbers("v_mag_pu_max"),
    }


def voltage_control(parts: Parts, host: Ints, slacks: Ints) -> tuple[Floats, Floats]:
    """Each bus's type, and each unit's set voltage. The generators are the first of the units."""
    buses, generators = parts["buses"], parts["generators"]
    holds = np.zeros(len(host), bool)
    holds[: len(generators)] = np.isin(texts(generators.rows, "control"), ("PV", "Slack"))
    holds[slacks] = True
    types = np.full(len(buses), float(LOAD_BUS))
    types[host[holds]], types[host[slacks]] = GENERATOR_BUS, SLACK_BUS
    return types, np.where(holds, buses.optional_numbers("v_mag_pu_set", 1)[host], np.nan)


def checked_for_ac(case: Case) -> Case:
    """Refuse a network that PyPSA's own AC power flow cannot solve, or that was not made for it."""
    lines, is_built = case.lines.details, case.lines.status > 0
    cause = ""
    if any(lines["control"][is_built]):
        cause = "AC flows do not model lines between DC buses"
    elif not (lines["resistance_pu"][is_built].any() or case.buses.details["load_mvar"].any()):
        cause = "AC flows need data that it does not give: the lines' r and the loads' q_set are 0"
    if cause:
        raise ValueError(f'{case.origin}: {cause}. It can be loaded with flow="dc"')
    return case


def unit_details(part: Component, kind: str, least: Floats) -> dict[str, Any]:
    """For generators, storage units or stores. Without a `kind`, the carrier serves."""
    holds_voltage = np.isin(texts(part.rows, "control"), ("PV", "Slack")) & (not kind)
    wanted = part.optional_numbers("q_set", 0)
    mvar = np.where(holds_voltage, part.optional_numbers("q", wanted), wanted)
    return {
        "id": part.ids(),
        "unit": part.ids(),
        "kind": np.full(len(part), kind, object) if kind else texts(part.rows, "carrier"),
        "min_mw": least,
        "output_mvar": part.numbers("sign") * mvar,
    }


def link_details(links: Component) -> dict[str, Any]:
    """For each link, as the generator that it is if it feeds the grid from another carrier."""
    return {
        "id": links.ids(),
        "unit": links.ids(),
        "kind": texts(links.rows, "carrier", "link"),
        "min_mw": np.zeros(len(links)),
        "output_mvar": np.zeros(len(links)),
    }


def feeds_storage(parts: Parts, buses_of: BusesOf, ends: Ints) -> Bools:
    """Which links lead to a store and to no load, as a battery's charger does.

    `ends` are their buses of other carriers by port and link, with -1 for none.
    """
    stores = np.concatenate([buses_of(parts[name]) for name in ("stores", "storage_units")])
    reaches_load = np.isin(ends, buses_of(parts["loads"])).any(axis=0)
    return np.asarray(np.isin(ends, stores).any(axis=0) & ~reaches_load)
