"""Timed relays: an overloaded line heats up, and the first to get too hot trips.

Each line has a heat h ≥ 0, in seconds, with

    dh/dt = (1 + ε) |flow| / limit - 1.

The flows are constant between trips, so the next trip comes after the least of
(trip_heat - h) / (dh/dt) over the lines that are heating up.
"""

import numpy as np

from cascade_env._jit.decorators import inner
from cascade_env._kernels.arrays import GridState, Network, Workspace
from cascade_env._kernels.noise import Draws, epsilon
from cascade_env._kernels.rules import Relay, RuleState, may_trip


@inner
def wait_for_trip(
    network: Network,
    relay: Relay,
    state: GridState,
    memory: RuleState,
    draws: Draws,
    clock: float,
    lost: float,
    work: Workspace,
) -> tuple[float, bool]:
    """Go on from `clock` seconds into the step, to the next trip or the step's end.

    Return the new clock, and whether lines tripped. Each line that trips records `lost`, the MW
    that the cascade itself has cost so far.
    """
    heat, rates = memory.heat, work.numbers[0]
    count = np.uint64(0)
    for line in range(len(heat)):  # all others are cold and stay so
        work.lines[count] = line
        is_at_risk = may_trip(state.flow[line], network.limit[line], draws, 1.0)
        count += np.uint64(is_at_risk | (heat[line] > 0.0))
    warm, wait = work.lines[:count], np.inf
    for at, each in enumerate(warm):
        rates[at] = (1.0 + epsilon(draws, each)) * abs(state.flow[each]) / network.limit[each] - 1.0
        if rates[at] > 0.0:
            wait = min(wait, max((relay.trip_heat - heat[each]) / rates[at], 0.0))

    left = relay.step_seconds - clock
    trips, passed = wait <= left + relay.together, min(wait, left)
    for at, each in enumerate(warm):
        if (
            trips
            and rates[at] > 0.0
            and (relay.trip_heat - heat[each]) / rates[at] <= wait + relay.together
        ):
            state.tripped_at[each], heat[each], memory.lost_before[each] = draws.step, 0.0, lost
            memory.tripped_seconds[each] = (draws.step - 1) * relay.step_seconds + clock + passed
        else:
            heat[each] = max(heat[each] + rates[at] * passed, 0.0)
    return clock + passed, trips
