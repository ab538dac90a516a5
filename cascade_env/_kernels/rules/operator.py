"""The operator's action: one thing in each step.

With D buses that have demand and S that can supply, the actions are numbered as follows.

    0                      do nothing
    1 + 3 i + k            multiply the demand of the i-th of the D buses by CUTS[k]
    1 + 3 D + 3 j + k      multiply the supply of the j-th of the S buses by CUTS[k]
    1 + 3 (D + S) + l      open line l, for good

An action that would change nothing acts as 0.
"""

from cascade_env._jit.decorators import inline, inner
from cascade_env._kernels.arrays import LIVE, GridState
from cascade_env._kernels.rules.paper import Control, RuleState

CUTS = (2 / 3, 1 / 3, 0.0)
NOTHING_DONE, CUT, OPENED = range(3)


@inline
def first_opening(control: Control) -> int:
    """The action that opens line 0."""
    return 1 + len(CUTS) * (len(control.demands) + len(control.supplies))


@inner
def operate(control: Control, action: int, step: int, state: GridState, memory: RuleState) -> int:
    """Change `state`, but solve nothing. Return NOTHING_DONE, CUT or OPENED."""
    line = action - first_opening(control)
    if action <= 0 or line >= len(state.flow):  # a smaller grid of several has fewer actions
        return NOTHING_DONE
    if line >= 0:
        if state.tripped_at[line] != LIVE:
            return NOTHING_DONE
        state.tripped_at[line] = step
        if len(memory.heat):
            memory.heat[line] = 0.0
        return OPENED
    at, factor = (action - 1) // len(CUTS), CUTS[(action - 1) % len(CUTS)]
    if at < len(control.demands):
        power, bus = state.demand, control.demands[at]
    else:
        power, bus = state.supply, control.supplies[at - len(control.demands)]
    if power[bus] == 0.0:
        return NOTHING_DONE
    power[bus] *= factor
    return CUT
