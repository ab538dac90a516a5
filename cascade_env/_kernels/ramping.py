"""Ramping: generators meet an island's imbalance, each by at most its ramp.

In each island that is out of balance:

1. With a surplus, the supplies fall in proportion to their ramps, none under 0.
2. While a surplus is left, the bus with the least supply trips for good.
3. With a deficit, the supplies rise in proportion to their ramps, none past its `max_supply`.

A deficit that is left after that is shed by the power flow's own rebalancing.
"""

import numpy as np

from cascade_env._jit.decorators import inline, inner, kernel
from cascade_env._kernels.arrays import GridState, Network, Workspace
from cascade_env._kernels.islands import find_roots
from cascade_env._kernels.rules import Ramps
from cascade_env._support import Floats, Ints

BALANCED = 1e-6  # MW
TIED = 1e-9  # MW within which two supplies count as equal


@kernel
def ramp_supplies(
    network: Network, ramps: Ramps, state: GridState, max_supply: Floats, work: Workspace
) -> None:
    """After lines have tripped, and before the flows are solved."""
    island, surplus = state.island, work.numbers[0]
    find_roots(network.from_bus, network.to_bus, state.tripped_at, island)
    for bus in range(len(island)):
        surplus[bus] = 0.0
    for bus in range(len(island)):
        surplus[island[bus]] += state.supply[bus] - state.demand[bus]
    for root in range(len(island)):
        if abs(surplus[root]) > BALANCED:
            count = 0
            for bus in range(root + 1):
                work.lines[count] = bus
                count += (island[bus] == root) & (max_supply[bus] > 0.0)
            _ramp_island(ramps, state.supply, max_supply, work.lines[:count], surplus[root], work)


@inner
def _ramp_island(
    ramps: Ramps, supply: Floats, max_supply: Floats, sources: Ints, surplus: float, work: Workspace
) -> None:
    highest, goal = work.numbers[1], work.numbers[2]
    for bus in sources:
        highest[bus] = min(max_supply[bus], supply[bus] + ramps.mw[bus])
        goal[bus] = max(supply[bus] - ramps.mw[bus], 0.0)
    if surplus > 0.0:
        surplus = _move_towards(goal, ramps.mw, supply, sources, surplus)
    while surplus > BALANCED:
        smallest = _smallest_running(ramps.grid_bus, supply, sources)
        if smallest < 0:
            break
        surplus -= supply[smallest]
        supply[smallest] = max_supply[smallest] = highest[smallest] = 0.0
    if surplus < 0.0:
        _move_towards(highest, ramps.mw, supply, sources, surplus)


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
