"""The flows of the solution that a source holds, from its lines' results or its voltages."""

from typing import NamedTuple

import numpy as np

from cascade_env._readers.common.case import Buses, Lines, Solved, check_bus_ids, positions
from cascade_env._support import Floats

JUMPER_MVA = 1e6  # a line of this admittance may have one angle at both ends, even in a solution


class Voltages(NamedTuple):
    magnitude: Floats  # per unit, by bus
    degrees: Floats  # NaN where the source has none


def from_results(at_from: Floats, at_to: Floats) -> Solved | None:
    return Solved(at_from, at_to) if np.nan_to_num(at_from).any() else None


def from_voltages(
    buses: Buses, lines: Lines, voltages: Voltages, resistance: Floats, tap: Floats, base_mva: float
) -> Solved | None:
    """`tap` is at the from end, and `resistance` is multiplied by it as the reactance is."""
    if not len(buses.ids):
        return None
    check_bus_ids(buses)
    ends = np.array([positions(buses.ids, at, lines.place) for at in lines[:2]])
    magnitude, degrees = voltages.magnitude[ends], voltages.degrees[ends]
    known = (lines.status > 0) & np.isfinite(degrees).all(axis=0) & (magnitude > 0).all(axis=0)
    is_level, is_jumper = degrees[0] == degrees[1], np.abs(lines.reactance) <= base_mva / JUMPER_MVA
    if (known & ~is_level).sum() <= (known & is_level & ~is_jumper).sum():
        return None  # a flat start
    across = np.radians((degrees[0] - degrees[1] - lines.shift + 180) % 360 - 180)
    across[~known] = np.nan
    angle_step = np.radians(_last_digit(degrees[:, known]))
    if (magnitude[:, known] == 1).all():  # a DC power flow's
        flow = base_mva * across / lines.reactance
        return Solved(flow, -flow, base_mva * angle_step / np.abs(lines.reactance))
    admittance = base_mva * tap / (resistance + 1j * lines.reactance)
    start, end = magnitude[0] / tap * np.exp(1j * across), magnitude[1]
    current = np.conj((start - end) * admittance)
    doubt = angle_step * np.abs(admittance.imag)
    doubt += _last_digit(magnitude[:, known]) * np.abs(admittance.real)
    return Solved((start * current).real, -(end * current).real, doubt)


def _last_digit(values: Floats) -> float:
    """The step to which the values were rounded."""
    steps = (n for n in range(2, 8) if np.allclose(values, values.round(n), rtol=0, atol=1e-10))
    return 10.0 ** -next(steps, 8)
