"""Which units hold a voltage in pypowsybl's `run_ac`, and within which reactive limits.

The thresholds are the defaults of PowSyBl Open Load Flow.
"""

from typing import Any
from xml.etree import ElementTree

import numpy as np

from cascade_env._readers.common.frames import numbers
from cascade_env._support import Bools, Floats

_ZERO_MW = 0.01
_LEAST_RANGE_MVAR = 1.0
_PLAUSIBLE_PU = (0.8, 1.2)
_UNCHECKED_KV = 20.0  # up to this nominal voltage, any target counts as plausible


def is_regulating(table: Any) -> Bools:
    return numbers(table, "voltage_regulator_on") > 0


def holds_voltage(units: Any, kv: Floats, widest_mvar: Floats) -> Bools:
    """`kv` is the nominal voltage of the regulated bus, and `widest_mvar` the reactive range."""
    is_stopped = (np.abs(numbers(units, "target_p")) < _ZERO_MW) & (
        numbers(units, "min_p") > _ZERO_MW
    )
    needs_no_start = (numbers(units, "condenser") > 0) | (numbers(units, "fictitious") > 0)
    target = numbers(units, "target_v") / kv
    is_plausible = (target >= _PLAUSIBLE_PU[0]) & (target <= _PLAUSIBLE_PU[1])
    return (
        is_regulating(units)
        & (needs_no_start | ~is_stopped)
        & ~(widest_mvar < _LEAST_RANGE_MVAR)
        & (is_plausible | (kv <= _UNCHECKED_KV))
    )


def widest_range(network: Any, units: Any) -> Floats:
    """In MVAr, at any output of these generators or batteries. NaN stands for no limit."""
    points = network.get_reactive_capability_curve_points()
    ranges = points.assign(mvar=_range(numbers(points, "min_q"), numbers(points, "max_q"))).mvar
    on_curve = ranges.groupby(level=0).max().reindex(units.index).to_numpy(float)
    return np.fmax(on_curve, _range(*reactive_limits(units, None)))


def reactive_limits(units: Any, solved: Any) -> tuple[Floats, Floats]:
    """A curve applies at the output in `solved`, the same table after a load flow, if given."""
    limits = []
    for name in ("min_q", "max_q"):
        limit = numbers(units, f"{name}_at_target_p", numbers(units, name))
        limits.append(limit if solved is None else numbers(solved, f"{name}_at_p", limit))
    return limits[0], limits[1]


def boundary_limits(network: Any, generation: Any) -> Floats:
    """Three rows, for the generation at boundary lines: its least and most MVAr, and widest range.

    No table of pypowsybl has these, so they are read from its XIIDM.
    """
    limits = np.full((3, len(generation)), np.nan)
    if not is_regulating(generation).any():
        return limits
    rows = {own: row for row, own in enumerate(generation.index)}
    output = numbers(generation, "target_p", 0)
    xiidm = ElementTree.fromstring(network.save_to_string("XIIDM"))
    for line in xiidm.iterfind(".//{*}voltageLevel/*[@id]"):
        points = [
            [float(point.get(name, 0)) for name in ("p", "minQ", "maxQ")]
            for point in line.iterfind(".//*[@minQ]")
        ]
        if points and (row := rows.get(line.get("id"))) is not None:
            power, least, most = np.array(sorted(points)).T
            limits[:2, row] = [np.interp(output[row], power, each) for each in (least, most)]
            limits[2, row] = _range(least, most).max()
    return limits


def _range(least: Floats, most: Floats) -> Floats:
    with np.errstate(over="ignore"):  # no limit is written as the largest float
        return most - least
