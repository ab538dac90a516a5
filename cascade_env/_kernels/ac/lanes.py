"""The ordinary part of `solver`'s rules, for LANES islands at once. It gives the same bits.

All lanes take their iterations together, but each follows the rules at its own pace. A lane that
has finished its island takes the next one, so that a hard island does not hold up the rest. An
island for which every attempt fails is left to `solver`.
"""

from typing import Any

import numpy as np

from cascade_env._jit.decorators import inline, kernel
from cascade_env._jit.linking import OptionalKernel
from cascade_env._jit.simd import LANES, as_lanes
from cascade_env._kernels.ac.island import Island, island_of, load_island, store_flows
from cascade_env._kernels.ac.load_shedding import balance_after_shedding, shed_blocks
from cascade_env._kernels.ac.newton import (
    MISMATCH,
    System,
    find_mismatch,
    one_lane,
    system_in,
    take_step,
)
from cascade_env._kernels.ac.path import MOST_ITERATIONS
from cascade_env._kernels.ac.reactive_limits import (
    SETTLED,
    SWITCHED,
    switch_generators,
    will_switch,
)
from cascade_env._kernels.ac.solver import NO_ATTEMPT, accept_solution, first_attempt, next_attempt
from cascade_env._kernels.ac_arrays import AcNetwork, AcWorkspace
from cascade_env._kernels.arrays import GridState
from cascade_env._kernels.dc.flow import LEAST_IN_LANES
from cascade_env._kernels.rules.model import RuleState

IDLE = -1
ITERATING, NEXT_ATTEMPT, NEXT_ROUND, DONE = range(4)


@kernel
def _solve_ac_in_lanes(
    ac: AcNetwork, states: GridState, memory: RuleState, count: int, work: AcWorkspace
) -> None:
    """Solve the first `count` of `work.islands`, except for a few that are quicker alone."""
    system, buses, waiting, busy = system_in(ac, as_lanes(work.wide)), work.buses, 0, 0
    for bus in range(len(buses)):
        buses[bus] = bus
    for progress in work.progress:
        progress.island = IDLE
    while True:
        for lane in range(LANES):
            progress, own, event = work.progress[lane], one_lane(system, lane), DONE
            if progress.island != IDLE:
                listed = work.islands[progress.island]
                island = island_of(states, memory, listed, buses, work)
                event = _review(ac, island, listed, own, lane, work)
                is_straggler = waiting == count and busy < LEAST_IN_LANES
                if event == DONE or (event == NEXT_ROUND and is_straggler):
                    listed.is_done = event == DONE and not listed.has_failed
                    progress.island, busy, event = IDLE, busy - 1, DONE
            if event == DONE and waiting < count:
                progress.island, progress.attempt, event = waiting, first_attempt(ac), NEXT_ROUND
                waiting, busy = waiting + 1, busy + 1
            if NEXT_ATTEMPT <= event <= NEXT_ROUND:
                island = island_of(states, memory, work.islands[progress.island], buses, work)
                load_island(ac, island, own, lane, work)
        if not busy:
            return
        take_step(ac, system, buses, None)
        find_mismatch(ac, system, buses)


ac_in_lanes = OptionalKernel(_solve_ac_in_lanes)  # a single env never loads it


@inline
def _review(
    ac: AcNetwork, island: Island, listed: Any, system: System, lane: int, work: AcWorkspace
) -> int:
    """Apply the rules to the lane's latest mismatch. Return what the lane does next."""
    progress, mismatch = work.progress[lane], system.island[MISMATCH]
    progress.iterations += 1
    is_solved = mismatch == 0.0 or will_switch(system, lane, work)
    if not is_solved and mismatch < np.inf and progress.iterations < MOST_ITERATIONS:
        return ITERATING
    outcome = switch_generators(system, lane, work) if is_solved else -1
    if outcome == SWITCHED:
        progress.iterations = 0
        return ITERATING
    if outcome != SETTLED:
        progress.attempt = next_attempt(progress)
        listed.has_failed = progress.attempt == NO_ATTEMPT
        return DONE if listed.has_failed else NEXT_ATTEMPT
    accept_solution(island, system, lane, work)
    has_shed, lost = shed_blocks(ac, island, False) if ac.sheds else (False, 0.0)
    if not has_shed:
        store_flows(ac, island, system)
        return DONE
    listed.low_voltage += lost
    progress.attempt = first_attempt(ac)
    return NEXT_ROUND if balance_after_shedding(island) else DONE
