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
    MISMATCH,
    MVAR,
    REAL,
    System,
    bus_at,
    mismatch,
    squared_magnitude,
)
from cascade_env._kernels.ac_arrays import MOST_LIMIT_SETS, WITHOUT_MIN_MVAR, AcWorkspace
from cascade_env._kernels.noise import splitmix64

MVAR_TOLERANCE = 1e-6  # so that rounding does not switch a generator that sits on its limit
VOLTAGE_TOLERANCE = 1e-9
AT_LIMIT = 1e-6  # per unit; a generator that is further from its set voltage in V0 is at a limit
NEARLY_SOLVED = 0.1  # MW and MVAr of mismatch in all
# What is left of the mismatch moves an output by less than CLEAR times itself, and a voltage by
# less than PER_MVAR times that.
CLEAR, PER_MVAR = 10.0, 1e-3
SETTLED, SWITCHED, STUCK = range(3)


@inline
def set_side(control: Any, bus: Any, side: int) -> None:
    """Put the generators at max_mvar with 1, at min_mvar with -1, or on their voltage with 0."""
    control.side = side
    if side:
        limit = control.max_mvar if side > 0 else control.min_mvar
        bus[KIND], bus[MVAR] = FREE, limit - control.load_mvar
        return
    factor = control.set_point / math.sqrt(squared_magnitude(bus))
    bus[REAL], bus[IMAGINARY] = factor * bus[REAL], factor * bus[IMAGINARY]
    bus[KIND], bus[MVAR] = HELD, -control.load_mvar


@inline
def intact_side(control: Any, magnitude: float, has_min: bool) -> int:
    if magnitude < control.set_point - AT_LIMIT and control.max_mvar < np.inf:
        return 1
    is_over = magnitude > control.set_point + AT_LIMIT
    return -1 if is_over and has_min and control.min_mvar > -np.inf else 0


@inline
def has_min_mvar(progress: Any) -> bool:
    return bool(progress.attempt < WITHOUT_MIN_MVAR)


@inner
def begin_switching(lane: int, work: AcWorkspace) -> None:
    """Count the lane's iterations and its sets of limits from here."""
    progress, limit_set = work.progress[lane], np.uint64(0)
    for control in work.controls[lane, : progress.controls]:
        limit_set ^= _hash(control)
    progress.iterations, progress.limit_sets, work.limit_sets[lane, 0] = 0, 1, limit_set
    progress.began_at_limits, progress.has_met_min = limit_set != 0, False


@inner
def switch_generators(system: System, lane: int, work: AcWorkspace) -> int:
    """Return SETTLED or SWITCHED, or STUCK if these limits lead to no solution."""
    progress, tried = work.progress[lane], work.limit_sets[lane]
    has_switched, is_held, limit_set = False, False, np.uint64(0)
    for control in work.controls[lane, : progress.controls]:
        has_switched |= _switch(control, bus_at(system, control.bus), has_min_mvar(progress))
        progress.has_met_min |= control.side < 0
        is_held |= control.side == 0
        limit_set ^= _hash(control)
    if not has_switched:
        # Left at their limits, they would let the voltage go to where the charging feeds the loads.
        return STUCK if progress.began_at_limits and not is_held else SETTLED
    for earlier in tried[: progress.limit_sets]:
        if earlier == limit_set or progress.limit_sets == MOST_LIMIT_SETS:
            return STUCK
    tried[progress.limit_sets] = limit_set
    progress.limit_sets += 1
    return SWITCHED


@inner
def will_switch(system: System, lane: int, work: AcWorkspace) -> bool:
    """Whether it is already plain which generators will switch, and some will.

    The last iterations can then be saved, as they would only polish a solution that is dropped.
    """
    progress, margin = work.progress[lane], CLEAR * system.island[MISMATCH]
    if not system.island[MISMATCH] < NEARLY_SOLVED:
        return False
    switches = False
    for control in work.controls[lane, : progress.controls]:
        breach = _breach(control, bus_at(system, control.bus), has_min_mvar(progress))
        if abs(breach) <= margin * (PER_MVAR if control.side else 1.0) + MVAR_TOLERANCE:
            return False
        switches |= breach > 0.0
    return switches


@inline
def _breach(control: Any, bus: Any, has_min: bool) -> float:
    """By how much the generators break the rule: in per unit at a limit, and else in MVAr."""
    if control.side:
        return control.side * (math.sqrt(squared_magnitude(bus)) - control.set_point)
    output = -mismatch(bus, 0.0)[1]
    return max(output - control.max_mvar, control.min_mvar - output if has_min else -np.inf)


@inline
def passes_min_mvar(system: System, lane: int, work: AcWorkspace) -> bool:
    """Whether, in a solution, any generators absorb more than they can."""
    passes = False
    if not has_min_mvar(work.progress[lane]):
        for control in work.controls[lane, : work.progress[lane].controls]:
            output = -mismatch(bus_at(system, control.bus), 0.0)[1]
            passes |= control.side == 0 and output < control.min_mvar - MVAR_TOLERANCE
    return passes


@inline
def _hash(control: Any) -> np.uint64:
    return splitmix64(np.uint64(control.bus), 1 + int(control.side)) * np.uint64(control.side != 0)


@inline
def _switch(control: Any, bus: Any, has_min: bool) -> bool:
    if _breach(control, bus, has_min) <= (VOLTAGE_TOLERANCE if control.side else MVAR_TOLERANCE):
        return False
    is_over = -mismatch(bus, 0.0)[1] > control.max_mvar
    set_side(control, bus, 0 if control.side else 1 if is_over else -1)
    return True
