"""Reactive limits: a generator holds its set voltage, or is at max_mvar under it, or at min_mvar
over it.

Once Newton's method has converged, all generators that break this rule switch at once, to a limit
or back (PV-PQ switching).
"""

import math
from typing import Any

import numpy as np

from cascade_env._jit.decorators import inline, inner
from cascade_env._kernels.ac.newton import (
    FREE,
    HELD,
    IMAGINARY,
    KIND,
    MVAR,
    REAL,
    System,
    bus_at,
    mismatch,
    squared_magnitude,
)
from cascade_env._kernels.ac_arrays import MOST_LIMIT_SETS, AcWorkspace
from cascade_env._kernels.noise import splitmix64

MVAR_TOLERANCE = 1e-6  # so that rounding does not switch a generator that sits on its limit
VOLTAGE_TOLERANCE = 1e-9
SETTLED, SWITCHED, CYCLING = range(3)


@inline
def hold_voltage(control: Any, bus: Any) -> None:
    factor = control.set_point / math.sqrt(squared_magnitude(bus))
    bus[REAL], bus[IMAGINARY] = factor * bus[REAL], factor * bus[IMAGINARY]
    bus[KIND], bus[MVAR] = HELD, -control.load_mvar


@inner
def switch_generators(system: System, lane: int, work: AcWorkspace) -> int:
    """Return SETTLED, SWITCHED, or CYCLING if the new set of limits has come up before."""
    progress, tried = work.progress[lane], work.limit_sets[lane]
    has_switched, limit_set = False, np.uint64(0)
    for control in work.controls[lane, : progress.controls]:
        has_switched |= _switch(control, bus_at(system, control.bus))
        if control.side:
            progress.has_met_min |= control.side < 0
            limit_set ^= splitmix64(np.uint64(control.bus), 1 + int(control.side))
    if not has_switched:
        return SETTLED
    for earlier in tried[: progress.limit_sets]:
        if earlier == limit_set or progress.limit_sets == MOST_LIMIT_SETS:
            return CYCLING
    tried[progress.limit_sets] = limit_set
    progress.limit_sets += 1
    return SWITCHED


@inline
def _switch(control: Any, bus: Any) -> bool:
    if control.side:
        excess = math.sqrt(squared_magnitude(bus)) - control.set_point
        if control.side * excess <= VOLTAGE_TOLERANCE:
            return False
        control.side = 0
        hold_voltage(control, bus)
        return True
    output = -mismatch(bus, 0.0)[1]
    if output > control.max_mvar + MVAR_TOLERANCE:
        control.side, bus[MVAR] = 1, control.max_mvar - control.load_mvar
    elif output < control.min_mvar - MVAR_TOLERANCE:
        control.side, bus[MVAR] = -1, control.min_mvar - control.load_mvar
    else:
        return False
    bus[KIND] = FREE
    return True
