"""Ramping: generators meet an island's imbalance, as far as they can in the time there is.

Whatever is still out of balance afterwards is left to `settle`, which scales it down in proportion.
"""

import numpy as np

from cascade_env._kernels.arrays import LIVE, Network, Power, Work
from cascade_env._kernels.jit import inline, inner, kernel
from cascade_env._kernels.rules import Ramps
from cascade_env._support import Floats, Ints

BALANCED = 1e-6  # MW
TIED = 1e-9  # MW within which two supplies count as equal


@kernel
def ramp_supplies(
    network: Network, ramps: Ramps, power: Power, max_supply: Floats, work: Work
) -> None:
    """After lines have tripped, and before the flows are solved."""
    island, surplus = power.island, work.numbers[0]
    _find_islands(network, power)
    for bus in range(len(island)):
        surplus[bus] = 0.0
    for bus in range(len(island)):
        surplus[island[bus]] += power.supply[bus] - power.demand[bus]
    for root in range(len(island)):
        if abs(surplus[root]) > BALANCED:
            count = 0
            for bus in range(root + 1):
                work.lines[count] = bus
                count += (island[bus] == root) & (max_supply[bus] > 0.0)
            _ramp_island(ramps, power.supply, max_supply, work.lines[:count], surplus[root], work)


@inner
def _ramp_island(
    ramps: Ramps, supply: Floats, max_supply: Floats, sources: Ints, surplus: float, work: Work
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
        for bus in sources:  # those that get there leave more to the others
            room = supply[bus] - goal[bus]
            if room * share > 0.0 and abs(room) <= abs(share) * ramps[bus]:
                supply[bus], surplus = goal[bus], surplus - room
        if surplus == before:
            for bus in sources:
                supply[bus] -= share * ramps[bus] * ((supply[bus] - goal[bus]) * share > 0.0)
            return 0.0


@inline
def _find_islands(network: Network, power: Power) -> None:
    """Set each bus's island to its last bus."""
    leader = power.island
    for bus in range(len(leader)):
        leader[bus] = bus
    for line in range(len(network.limit)):
        if power.tripped_at[line] == LIVE:
            one, other = _last(leader, network.from_bus[line]), _last(leader, network.to_bus[line])
            leader[min(one, other)] = max(one, other)
    for bus in range(len(leader) - 1, -1, -1):
        leader[bus] = leader[leader[bus]]


@inline
def _last(leader: Ints, bus: np.uint32) -> np.uint32:
    while leader[bus] != bus:
        leader[bus] = leader[leader[bus]]
        bus = leader[bus]
    return bus
