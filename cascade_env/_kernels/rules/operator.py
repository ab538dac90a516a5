"""The operator's action: one thing in each step.

With D buses that have demand and S that can supply, the actions are numbered as follows.

    0                      do nothing
    1 + 3 i + k            multiply the demand of the i-th of the D buses by CUTS[k]
    1 + 3 D + 3 j + k      multiply the supply of the j-th of the S buses by CUTS[k]
    1 + 3 (D + S) + l      open line l, for good

An action that would change nothing acts as 0. No other file computes these numbers: compiled code
calls `cut_action` and `opening_action`, and Python code reads `action_table`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._jit.decorators import inline, inner
from cascade_env._kernels.arrays import LIVE, GridState
from cascade_env._kernels.rules.control import Control
from cascade_env._kernels.rules.model import RuleState
from cascade_env._support import Bools

CUTS = (2 / 3, 1 / 3, 0.0)
NOTHING_DONE, CUT, OPENED = range(3)
DO_NOTHING, CUT_DEMAND, CUT_SUPPLY, OPEN_LINE = range(4)
ACTION = np.dtype(
    [
        ("kind", "i8"),  # one of those four
        ("element", "i8"),  # the bus, numbered as in the `Control`, or the line
        ("level", "i8"),  # of a cut, as its position in CUTS
    ]
)


@inline
def cut_action(control: Control, is_supply: bool, position: Any, level: Any) -> Any:
    """`position` is the bus's among `control.supplies` or `control.demands`."""
    return 1 + len(CUTS) * (position + is_supply * len(control.demands)) + level


@inline
def opening_action(control: Control, line: Any) -> Any:
    return cut_action(control, True, len(control.supplies), 0) + line


def action_table(control: Control, lines: int) -> NDArray[np.void]:
    """An ACTION for each number."""
    table = np.zeros(opening_action(control, lines), ACTION)
    for kind, buses in ((CUT_DEMAND, control.demands), (CUT_SUPPLY, control.supplies)):
        position, level = np.indices((len(buses), len(CUTS)))
        cuts = cut_action(control, kind == CUT_SUPPLY, position, level)
        table["kind"][cuts], table["element"][cuts] = kind, buses[position]
        table["level"][cuts] = level
    openings = opening_action(control, np.arange(lines))
    table["kind"][openings], table["element"][openings] = OPEN_LINE, np.arange(lines)
    return table


def action_masks(control: Control, states: Any) -> Bools:
    """Whether each action would change anything, in one state or with a row for each of a batch."""
    powers = states.demand[..., control.demands], states.supply[..., control.supplies]
    cuts = (np.concatenate(powers, axis=-1) > 0).repeat(len(CUTS), axis=-1)
    nothing = np.ones((*cuts.shape[:-1], 1), np.bool_)
    return np.concatenate((nothing, cuts, states.tripped_at < 0), axis=-1)


@inner
def operate(control: Control, action: int, step: int, state: GridState, memory: RuleState) -> int:
    """Change `state`, but solve nothing. Return NOTHING_DONE, CUT or OPENED."""
    line = action - opening_action(control, 0)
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
