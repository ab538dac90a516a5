"""Following a path towards a flow that Newton's method does not find, and pricing where it ends.

Let the *gap* be what the injections lack for the starting voltages to be a solution. The path
solves for the island's own injections plus (1 - t) times the gap, from t = 0 upwards, each time
from the last solution. If it ends before t = 1, the Jacobian J is nearly singular there. The
solution w of Jᵀ w = f is then nearly its left null vector, for almost any f. Scaled so that
w · gap = 1, it says how much further t could go for each MW or MVAr that is injected at a bus.
Those are the bus's *prices*.

All of this is for one island at a time, in lane 0 of the workspace.
"""

import numpy as np

from cascade_env._jit.decorators import inline, inner
from cascade_env._kernels.ac.island import Island, clear_neighbours, load_island
from cascade_env._kernels.ac.newton import (
    FREE,
    IMAGINARY,
    KIND,
    MISMATCH,
    MVAR,
    MW,
    PICKED_UP,
    PICKUP,
    REAL,
    STEP,
    System,
    bus_at,
    find_mismatch,
    mismatch,
    solve_transposed,
    take_step,
)
from cascade_env._kernels.ac.reactive_limits import (
    SETTLED,
    SWITCHED,
    begin_switching,
    has_min_mvar,
    set_side,
    switch_generators,
    will_switch,
)
from cascade_env._kernels.ac_arrays import FROM_ZERO_ANGLES, AcNetwork, AcWorkspace
from cascade_env._support import Ints

MOST_ITERATIONS = 25  # for one set of limits
PATH_ITERATIONS = 8
FIRST_STEP, LEAST_STEP = 1 / 2, 1 / 256  # of t
SOLVED, TRIED = range(
    2
)  # of `work.saved`: the last solution, and where the last set of limits began


@inner
def begin_attempt(
    ac: AcNetwork, island: Island, system: System, attempt: int, work: AcWorkspace
) -> None:
    work.progress[0].attempt = attempt
    clear_neighbours(ac, island.buses, system)
    load_island(ac, island, system, 0, work)


@inner
def converge(ac: AcNetwork, system: System, buses: Ints, on_path: bool, work: AcWorkspace) -> bool:
    """Iterate and switch generators. On a path, give up once a step is longer than the last."""
    while True:
        if on_path:
            _save(system, buses, TRIED, work)
        longest, is_solved = np.inf, False
        for _ in range(PATH_ITERATIONS if on_path else MOST_ITERATIONS):
            take_step(ac, system, buses, work.lower[:0])
            if on_path:
                longest, before = _step_length(system, buses), longest
                if not longest <= before:
                    return False
            find_mismatch(ac, system, buses)
            is_solved = system.island[MISMATCH] == 0.0 or (
                not on_path and will_switch(system, 0, work)
            )
            if is_solved or not system.island[MISMATCH] < np.inf:
                break
        if not is_solved:
            return False
        outcome = switch_generators(system, 0, work)
        if outcome != SWITCHED:
            return outcome == SETTLED


@inner
def follow_path(
    ac: AcNetwork, island: Island, system: System, attempt: int, work: AcWorkspace
) -> float:
    """Return how far t gets. At 1, the system holds the solution, and else the last failed try."""
    buses, reached, step = island.buses, 0.0, FIRST_STEP
    begin_attempt(ac, island, system, attempt, work)
    _find_gaps(ac, system, buses, work)
    _save(system, buses, SOLVED, work)
    while reached < 1.0 and step >= LEAST_STEP:
        _restore(ac, system, buses, SOLVED, reached + step, work)
        if converge(ac, system, buses, True, work):
            _save(system, buses, SOLVED, work)
            reached, step = reached + step, min(step, 1.0 - reached - step)
        else:
            step /= 2
    if reached < 1.0:
        _restore(ac, system, buses, TRIED, reached + 2 * step, work)
    return reached


@inner
def price_path_end(ac: AcNetwork, system: System, buses: Ints, work: AcWorkspace) -> None:
    """After `follow_path` has stopped short.

    f is the mismatch of the failed try, or from zero angles its Newton step. Its angles are made to
    add up to 0, so that no bus is singled out as the reference.
    """
    by_step = work.progress[0].attempt == FROM_ZERO_ANGLES
    find_mismatch(ac, system, buses)
    for bus in buses:
        own, path = bus_at(system, bus), work.path[bus]
        path.mw_price, path.mvar_price = mismatch(own, system.island[PICKED_UP])
    take_step(ac, system, buses, work.lower)
    supply = total = mean = 0.0
    for bus in buses:
        own, path = bus_at(system, bus), work.path[bus]
        if not by_step:
            own[STEP], own[STEP + 1] = path.mw_price, path.mvar_price * (own[KIND] == FREE)
        supply, total, mean = (
            supply + own[PICKUP],
            total + own[STEP],
            mean + own[STEP] * own[PICKUP],
        )
    mean *= by_step / supply
    for bus in buses:
        own = bus_at(system, bus)
        own[STEP] -= mean + own[PICKUP] / supply * (total - mean * len(buses))
    solve_transposed(ac, system, buses, work.lower)
    along = 0.0
    for bus in buses:
        own, path = bus_at(system, bus), work.path[bus]
        along += own[STEP] * path.mw_gap + own[STEP + 1] * path.mvar_gap
    _keep_prices(system, buses, along, work)


@inner
def price_voltage(ac: AcNetwork, system: System, buses: Ints, low: int, work: AcWorkspace) -> None:
    """In a solution: by what share the voltage at one bus rises for each MW or MVAr at each."""
    take_step(ac, system, buses, work.lower)
    for bus in buses:
        own = bus_at(system, bus)
        own[STEP], own[STEP + 1] = 0.0, bus == low
    solve_transposed(ac, system, buses, work.lower)
    _keep_prices(system, buses, 1.0, work)


@inline
def _keep_prices(system: System, buses: Ints, unit: float, work: AcWorkspace) -> None:
    for bus in buses:
        own, path = bus_at(system, bus), work.path[bus]
        path.mw_price, path.mvar_price = own[STEP] / unit, own[STEP + 1] / unit


@inline
def _find_gaps(ac: AcNetwork, system: System, buses: Ints, work: AcWorkspace) -> None:
    """Generators that hold a voltage close as much of their bus's gap as their limits allow."""
    find_mismatch(ac, system, buses)
    for bus in buses:
        own, path = bus_at(system, bus), work.path[bus]
        mw, mvar = mismatch(own, 0.0)
        path.mw, path.mvar, path.mw_gap, path.mvar_gap = own[MW], own[MVAR], -mw, -mvar
    for control in work.controls[0, : work.progress[0].controls]:
        path = work.path[control.bus]
        path.mvar = -control.load_mvar
        if control.side == 0:
            least = control.min_mvar if has_min_mvar(work.progress[0]) else -np.inf
            path.mvar_gap -= min(max(path.mvar_gap, least), control.max_mvar)


@inline
def _step_length(system: System, buses: Ints) -> float:
    """Of the last Newton step: half the spread of its angles, or its largest relative magnitude."""
    least = most = size = 0.0
    for bus in buses:
        own = bus_at(system, bus)
        least, most = min(least, own[STEP]), max(most, own[STEP])
        size = max(size, abs(own[STEP + 1]))
    return max((most - least) / 2, size)


@inner
def _save(system: System, buses: Ints, place: int, work: AcWorkspace) -> None:
    saved = work.saved[place]
    for bus in buses:
        own = bus_at(system, bus)
        saved[bus, 0], saved[bus, 1] = own[REAL], own[IMAGINARY]
    for control in work.controls[0, : work.progress[0].controls]:
        saved[control.bus, 2] = control.side
    saved[-1, 0] = system.island[PICKED_UP]


@inner
def _restore(
    ac: AcNetwork, system: System, buses: Ints, place: int, t: float, work: AcWorkspace
) -> None:
    """A saved point, with the injections of this t."""
    saved = work.saved[place]
    clear_neighbours(ac, buses, system)
    for bus in buses:
        own, path = bus_at(system, bus), work.path[bus]
        own[REAL], own[IMAGINARY] = saved[bus, 0], saved[bus, 1]
        own[MW], own[MVAR] = path.mw + (1 - t) * path.mw_gap, path.mvar + (1 - t) * path.mvar_gap
    for control in work.controls[0, : work.progress[0].controls]:
        own = bus_at(system, control.bus)
        control.load_mvar = -own[MVAR]
        set_side(control, own, int(saved[control.bus, 2]))
    system.island[PICKED_UP] = saved[-1, 0]
    begin_switching(0, work)
