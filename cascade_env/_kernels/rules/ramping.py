"""Ramping: generators meet an island's imbalance, each by at most its ramp.

In each island that is out of balance:

0. Any external grids take all that their limits allow. They also make up for a trip in step 2.
1. With a surplus, the supplies fall in proportion to their ramps, none under 0.
2. While a surplus is left, the bus with the least supply trips for good.
3. With a deficit, the supplies rise in proportion to their ramps, none past its `max_supply`.

A deficit that is left after that is shed by the power flow's own rebalancing.
"""

from typing import Any

import numpy as np

from cascade_env._jit.decorators import inline, inner, kernel
from cascade_env._kernels.arrays import GridState, Network, Workspace
from cascade_env._kernels.islands import find_roots, split_island
from cascade_env._kernels.rules.model import Ramps, RuleState, set_other_demand
from cascade_env._support import Floats, Ints

BALANCED = 1e-6  # MW
TIED = 1e-9  # MW within which two supplies count as equal


@kernel
def ramp_supplies(
    network: Network, ramps: Ramps, state: GridState, memory: RuleState, work: Workspace
) -> None:
    """After lines have tripped, and before the flows are solved."""
    find_roots(network.from_bus, network.to_bus, state.tripped_at, state.island)
    ramp_islands(ramps, state, memory, work)


@inline
def ramp_after_trip(
    network: Network, ramps: Ramps, state: GridState, memory: RuleState, line: int, work: Workspace
) -> None:
    """The same, where only this line has tripped since the islands were rebalanced in DC."""
    near, far = network.from_bus[line], network.to_bus[line]
    if split_island(ramps.adjacency, state, near, far, work.lines):
        ramp_islands(ramps, state, memory, work)


@inner
def ramp_islands(ramps: Ramps, state: GridState, memory: RuleState, work: Workspace) -> None:
    """For a state whose islands are up to date."""
    island, surplus = state.island, work.numbers[0]
    for bus in range(len(island)):
        surplus[bus] = 0.0
    last, last_surplus = island[-1], 0.0  # usually the largest island; a register is quicker
    for bus in range(len(island)):
        if island[bus] == last:
            last_surplus += state.supply[bus] - state.demand[bus]
        else:
            surplus[island[bus]] += state.supply[bus] - state.demand[bus]
    surplus[last] = last_surplus
    for root in range(len(island)):
        if abs(surplus[root]) > BALANCED:
            _ramp_island(ramps, state, memory, root, surplus[root], work)


@inner
def _ramp_island(
    ramps: Ramps, state: GridState, memory: RuleState, root: int, surplus: float, work: Workspace
) -> None:
    surplus = _exchange(ramps, state, memory, root, surplus)
    if abs(surplus) <= BALANCED:
        return
    supply, max_supply, count = state.supply, memory.max_supply, np.uint64(0)
    for bus in range(np.uint64(root + 1)):
        if state.island[bus] == root:
            work.lines[count] = bus
            count += np.uint64(max_supply[bus] > 0.0)
    sources, highest, lowest = work.lines[:count], work.numbers[1], work.numbers[2]
    ramp = work.numbers[3]
    for source in sources:
        ramp[source] = max(ramps.least, ramps.share * max_supply[source])
        highest[source] = min(max_supply[source], supply[source] + ramp[source])
        lowest[source] = max(supply[source] - ramp[source], 0.0)
    if surplus > 0.0:
        surplus = _move_towards(lowest, ramp, supply, sources, surplus)
    while surplus > BALANCED:
        smallest = _smallest_running(ramps.grid_bus, supply, sources)
        if smallest < 0:
            break
        surplus -= supply[smallest]
        supply[smallest] = max_supply[smallest] = highest[smallest] = 0.0
        for generator, host in enumerate(ramps.generator_bus):
            memory.is_running[generator] *= host != smallest
        if surplus < 0.0:
            surplus = _exchange(ramps, state, memory, root, surplus)
    if surplus < 0.0:
        _move_towards(highest, ramp, supply, sources, surplus)


@inner
def _exchange(
    ramps: Ramps, state: GridState, memory: RuleState, root: int, surplus: float
) -> float:
    """The island's external grids take equal parts of `surplus`. Return what is left."""
    for _ in range(len(ramps.external_grids)):  # in each round, at least one more reaches its limit
        able = 0
        for at, external in enumerate(ramps.external_grids):
            is_there = memory.is_connected[at] > 0.0 and state.island[external.bus] == root
            able += is_there and _room(external, state, surplus) > 0.0
        if able == 0 or abs(surplus) <= BALANCED:
            break
        part, sign = abs(surplus) / able, 1.0 if surplus > 0.0 else -1.0
        for at, external in enumerate(ramps.external_grids):
            if memory.is_connected[at] > 0.0 and state.island[external.bus] == root:
                taken = sign * min(part, _room(external, state, sign))
                _set_output(external, state, memory, _output(external, state) - taken)
                surplus -= taken
    return surplus


@inline
def _output(external: Any, state: GridState) -> float:
    """The net output of the generators at an external grid's bus."""
    imported = max(state.supply[external.bus] - external.other_supply, 0.0)
    return imported - max(state.demand[external.bus] - external.other_demand, 0.0)


@inline
def _set_output(external: Any, state: GridState, memory: RuleState, output: float) -> None:
    bus = external.bus
    state.supply[bus] = min(state.supply[bus], external.other_supply) + max(output, 0.0)
    demand = min(state.demand[bus], external.other_demand) + max(-output, 0.0)
    set_other_demand(state, memory, bus, demand)


@inline
def _room(external: Any, state: GridState, surplus: float) -> float:
    """How many MW of a surplus or a deficit it can still take."""
    output = _output(external, state)
    room = output - external.least if surplus > 0.0 else external.most - output
    return room if room > TIED else 0.0


@inline
def _smallest_running(grid_bus: Ints, supply: Floats, sources: Ints) -> int:
    """The bus with the least supply above 0, or -1. Of tied ones, the first in the grid's order."""
    least, smallest = np.inf, -1
    for bus in sources:
        if 0.0 < supply[bus] < least:
            least = supply[bus]
    for bus in sources:
        is_tied = 0.0 < supply[bus] <= least + TIED
        if is_tied and (smallest < 0 or grid_bus[bus] < grid_bus[smallest]):
            smallest = int(bus)
    return smallest


@inner
def _move_towards(
    goal: Floats, ramps: Floats, supply: Floats, sources: Ints, surplus: float
) -> float:
    """Share out `surplus` in proportion to the ramps, none past its goal. Return what is left."""
    while True:
        weight = 0.0
        for bus in sources:
            weight += ramps[bus] * ((supply[bus] - goal[bus]) * surplus > 0.0)
        if weight == 0.0:
            return surplus
        share, before = surplus / weight, surplus
        for bus in sources:  # those that reach their goal leave the rest to the others
            room = supply[bus] - goal[bus]
            if room * share > 0.0 and abs(room) <= abs(share) * ramps[bus]:
                supply[bus], surplus = goal[bus], surplus - room
        if surplus == before:
            for bus in sources:
                supply[bus] -= share * ramps[bus] * ((supply[bus] - goal[bus]) * share > 0.0)
            return 0.0
