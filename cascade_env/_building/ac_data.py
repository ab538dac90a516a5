"""Checking that a case has what AC flows need, and making its shunts admittances."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cascade_env._readers.common.case import ISOLATED_BUS, Case, Place, require
from cascade_env._support import Bools, Floats

ROUNDING = 1e-9  # of a shunt, which a subtraction may leave as a load
_ENDS = [f"{end}_{part}_pu" for end in ("from", "to") for part in ("conductance", "susceptance")]


def for_ac_flows(case: Case) -> Case:
    _require_columns(case)
    _check_values(case)
    buses = case.buses
    shunt = np.nan_to_num(_column(buses.details, "shunt_mw", len(buses.ids)))
    load = np.where(abs(buses.load - shunt) <= ROUNDING * abs(shunt), 0, buses.load - shunt)
    other_load = {kind: power for kind, power in buses.other_load.items() if kind != "shunts"}
    return case._replace(buses=buses._replace(load=load, other_load=other_load))


def _column(details: Mapping[str, Any], name: str, size: int) -> Floats:
    return np.asarray(details.get(name, np.full(size, np.nan)), float)


def _require_columns(case: Case) -> None:
    needed = {
        "the lines' resistances": (case.lines.details, "resistance_pu"),
        "the lines' reactances in per unit": (case.lines.details, "reactance_pu"),
        "the loads' MVAr": (case.buses.details, "load_mvar"),
        "a generator that holds a set voltage": (case.generators.details, "voltage_setpoint_pu"),
    }
    missing = [what for what, column in needed.items() if np.isnan(_column(*column, 1)).all()]
    if missing:
        raise ValueError(
            f"{case.origin}: AC flows need data that it does not give: {'; '.join(missing)}. "
            'It can be loaded with flow="dc"'
        )


def _check_values(case: Case) -> None:
    def check(table: Any, unused: Bools, names: list[str], is_good: Any, rule: str) -> None:
        place: Place = table.place
        for name in names:
            values = _column(table.details, name, len(unused))
            complaint = f"{name} is {{}}, but for AC flows it must be {rule}"
            require(is_good(values) | unused, place, values, complaint)

    def is_not_endless(values: Floats) -> Bools:
        return ~np.isinf(values)

    def is_positive(values: Floats) -> Bools:
        return ~((values <= 0) | np.isinf(values))

    buses, generators, lines = case.buses, case.generators, case.lines
    out, off, isolated = lines.status == 0, generators.status <= 0, buses.kind == ISOLATED_BUS
    check(lines, out, ["resistance_pu", "reactance_pu"], np.isfinite, "a finite number")
    check(lines, out, _ENDS, is_not_endless, "finite")
    check(lines, out, ["tap_ratio"], is_positive, "above 0")
    check(buses, isolated, ["load_mvar", "shunt_mw", "shunt_mvar"], is_not_endless, "finite")
    check(generators, off, ["voltage_setpoint_pu"], is_positive, "above 0")
    holds = np.isfinite(_column(generators.details, "voltage_setpoint_pu", len(off)))
    check(generators, off | holds, ["output_mvar"], is_not_endless, "finite")
    most = _column(generators.details, "max_mvar", len(off))
    is_idle = off | ~holds
    check(generators, is_idle, ["max_mvar"], lambda values: values != -np.inf, "above that")
    check(
        generators,
        is_idle,
        ["min_mvar"],
        lambda least: ~((least > most) | (least == np.inf)),
        "finite or -inf, and at most max_mvar",
    )
    require(~np.isinf(lines.shift) | out, lines.place, lines.shift, "the phase shift is {}")
