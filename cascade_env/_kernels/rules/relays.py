"""Timed relays: an overloaded line heats up, and the first to get too hot trips.

Each line has a heat h ≥ 0, in seconds, with

    dh/dt = (1 + ε) |flow| / limit - 1.

The flows are constant between trips, so the next trip comes after the least of
(trip_heat - h) / (dh/dt) over the lines that are heating up.
"""

import numpy as np

from cascade_env._jit.decorators import inner
from cascade_env._jit.simd import where
from cascade_env._kernels.arrays import GridState, Network, Workspace
from cascade_env._kernels.noise import Draws, epsilon
from cascade_env._kernels.rules.model import Relay, RuleState
from cascade_env._kernels.rules.trips import list_at_risk_or_warm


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
) -> tuple[float, int]:
    """Go on from `clock` seconds into the step, to the next trip or the step's end.

    Return the new clock, and how many lines tripped. They are the first of `work.lines`. Each
    records `lost`, the MW that the cascade itself has cost so far.
    """
    heat, rates, waits = memory.heat, work.numbers[0], work.numbers[1]
    count = list_at_risk_or_warm(network, state, draws, 1.0, heat, work)  # all others stay cold
    warm, wait, tripped = work.lines[:count], np.inf, 0
    for at, each in enumerate(warm):
        rate = (1.0 + epsilon(draws, each)) * abs(state.flow[each]) / network.limit[each] - 1.0
        rates[at], waits[at] = (
            rate,
            where(rate > 0.0, (relay.trip_heat - heat[each]) / rate, np.inf),
        )
        wait = min(wait, waits[at])

    wait, left = max(wait, 0.0), relay.step_seconds - clock
    passed = min(wait, left)
    latest = wait + relay.together if wait <= left + relay.together else -np.inf
    for at, each in enumerate(warm):
        if waits[at] <= latest:
            state.tripped_at[each], heat[each], memory.lost_before[each] = draws.step, 0.0, lost
            memory.tripped_seconds[each] = (draws.step - 1) * relay.step_seconds + clock + passed
            work.lines[tripped] = each
            tripped += 1
        else:
            heat[each] = max(heat[each] + rates[at] * passed, 0.0)
    return clock + passed, tripped
