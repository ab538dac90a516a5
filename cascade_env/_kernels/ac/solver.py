"""Solving islands in AC, one at a time or LANES at once, until none has a low voltage.

An island's flow is attempted with all reactive limits, and then without min_mvar. If neither has a
solution, the voltage has collapsed, and a third attempt with the demands as impedances shows where.
Load is then shed, and the island starts again from the first attempt.

All lanes take their iterations together, but each follows these rules at its own pace. A lane that
has finished its island takes the next one, so that a hard island does not hold up the rest.
"""

from typing import Any

import numpy as np

from cascade_env._jit.decorators import inline, inner, kernel
from cascade_env._jit.linking import OptionalKernel
from cascade_env._jit.simd import LANES, as_lanes, as_numbers
from cascade_env._kernels.ac.island import (
    Island,
    clear_neighbours,
    load_island,
    store_flows,
    store_voltages,
)
from cascade_env._kernels.ac.load_shedding import shed_load
from cascade_env._kernels.ac.newton import (
    MISMATCH,
    System,
    find_mismatch,
    one_lane,
    system_in,
    take_step,
)
from cascade_env._kernels.ac.reactive_limits import SETTLED, SWITCHED, switch_generators
from cascade_env._kernels.ac_arrays import (
    AS_IMPEDANCES,
    WITH_LIMITS,
    WITHOUT_MIN_MVAR,
    AcNetwork,
    AcWorkspace,
)
from cascade_env._kernels.arrays import GridState, state_at
from cascade_env._kernels.dc.flow import LEAST_IN_LANES
from cascade_env._kernels.rules.model import RuleState
from cascade_env._support import Ints

MOST_ITERATIONS = 25  # for one set of limits
IDLE = -1
ITERATING, NEXT_ATTEMPT, NEXT_ROUND, DONE = range(4)


@inner
def solve_alone(
    ac: AcNetwork, states: GridState, memory: RuleState, number: int, work: AcWorkspace
) -> None:
    """Solve `work.islands[number]`. The time that it takes depends on its own size."""
    system, root = system_in(ac, as_numbers(work.narrow)), work.islands[number].root
    roots, size = states.island[work.totals[work.islands[number].state].row], 0
    for bus in range(root + 1):
        work.buses[size] = bus
        size += roots[bus] == root
    _solve(ac, states, memory, (number, number + 1), system, 1, work.buses[:size], work)


@kernel
def _solve_ac_in_lanes(
    ac: AcNetwork, states: GridState, memory: RuleState, count: int, work: AcWorkspace
) -> None:
    """Solve the first `count` of `work.islands`, except for a few that are quicker alone."""
    for bus in range(len(work.buses)):
        work.buses[bus] = bus
    system = system_in(ac, as_lanes(work.wide))
    _solve(ac, states, memory, (0, count), system, LANES, work.buses, work)


ac_in_lanes = OptionalKernel(_solve_ac_in_lanes)  # a single env never loads it


@inline
def _solve(
    ac: AcNetwork,
    states: GridState,
    memory: RuleState,
    numbers: tuple[int, int],
    system: System,
    lanes: int,
    buses: Ints,
    work: AcWorkspace,
) -> None:
    (waiting, end), busy = numbers, 0
    for progress in work.progress[:lanes]:
        progress.island = IDLE
    while True:
        for lane in range(lanes):
            progress, own, event = work.progress[lane], one_lane(system, lane), DONE
            if progress.island != IDLE:
                island = _island(states, memory, work.islands[progress.island], buses, work)
                event = _review(ac, island, own, lane, work)
                is_straggler = waiting == end and lanes > 1 and busy < LEAST_IN_LANES
                if event == DONE or (event == NEXT_ROUND and is_straggler):
                    work.islands[progress.island].is_done = event == DONE
                    progress.island, busy, event = IDLE, busy - 1, DONE
            if event == DONE and waiting < end:
                progress.island, progress.attempt, event = waiting, WITH_LIMITS, NEXT_ROUND
                waiting, busy = waiting + 1, busy + 1
            if NEXT_ATTEMPT <= event <= NEXT_ROUND:
                island = _island(states, memory, work.islands[progress.island], buses, work)
                if lanes == 1:
                    clear_neighbours(ac, buses, own)
                load_island(ac, island, own, lane, work)
        if not busy:
            return
        take_step(ac, system, buses)
        find_mismatch(ac, system, buses)


@inline
def _island(
    states: GridState, memory: RuleState, listed: Any, buses: Ints, work: AcWorkspace
) -> Island:
    row = work.totals[listed.state].row
    state, share = state_at(states, row), memory.customer_share[row]
    return Island(state, memory.voltage[row], memory.is_running[row], share, listed.root, buses)


@inline
def _review(ac: AcNetwork, island: Island, system: System, lane: int, work: AcWorkspace) -> int:
    """Apply the rules to the lane's latest mismatch. Return what the lane does next."""
    progress, mismatch = work.progress[lane], system.island[MISMATCH]
    progress.iterations += 1
    if 0.0 < mismatch < np.inf and progress.iterations < MOST_ITERATIONS:
        return ITERATING
    is_solved = False
    if mismatch == 0.0:
        outcome = switch_generators(system, lane, work)
        if outcome == SWITCHED:
            progress.iterations = 0
            return ITERATING
        is_solved = outcome == SETTLED
    has_collapsed = progress.attempt == AS_IMPEDANCES
    if is_solved:
        store_voltages(island, system)
    elif not has_collapsed:
        # If min_mvar has played no part, the second attempt would only repeat the first.
        progress.attempt = WITHOUT_MIN_MVAR if progress.has_met_min else AS_IMPEDANCES
        return DONE if ac.is_intact and progress.attempt == AS_IMPEDANCES else NEXT_ATTEMPT
    has_shed, shed, left = False, 0.0, 0.0
    if not ac.is_intact:
        has_shed, shed, left = shed_load(ac, island, has_collapsed)
    if not has_shed:
        store_flows(ac, island, system)
        return DONE
    listed, progress.attempt = work.islands[progress.island], WITH_LIMITS
    listed.collapse += shed * has_collapsed
    listed.low_voltage += shed * (not has_collapsed)
    return NEXT_ROUND if left > 0.0 else DONE
