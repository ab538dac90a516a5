"""One linear program of the AC redispatch: the cheapest controls by a linearised power flow.

Every limit may be exceeded at a price. Few limits bind, so the program gains them round by round. A
line's limit is a circle in the plane of MW and MVAr, and each round adds the tangent where the
line's power leaves it (a cutting plane).
"""

from typing import Any

import numpy as np
from scipy import sparse

from cascade_env._dispatch.ac_limits import Limits
from cascade_env._dispatch.ac_sensitivity import Sensitivity
from cascade_env._dispatch.program import most_violated
from cascade_env._dispatch.redispatch import LINES_PER_ROUND, Choice, Moves
from cascade_env._support import Floats, Ints

ROUNDS = 30
NEGLIGIBLE_EFFECT = 1e-7  # of a row's largest
NEARLY_BINDING = 10  # tolerances from a limit


def cheapest_change(
    sensitivity: Sensitivity, limits: Limits, choice: Choice, references: Ints, watched: Ints
) -> tuple[Floats, Ints]:
    """The change of all controls, and the limits that bind. `watched` is a guess at those."""
    # Each reference must supply just what the other buses leave to it, the losses included.
    needed = sensitivity.effects(sensitivity.of_reference_mw, choice.controls)
    moves = Moves(choice, (choice.controls == references[:, None]) - needed)
    after, new, limited = sensitivity.now, watched, np.zeros(0, int)
    change = np.zeros(len(after.by_bus))
    for _ in range(ROUNDS):
        new, effect, values = _tangents(sensitivity, new, after.power, choice.controls)
        moves.add_limits(effect, limits.start[new] - values)
        known, of_row = np.unique(limited := np.r_[limited, new], return_inverse=True)
        steps = sparse.kron(sparse.eye_array(len(known), format="csr")[of_row], np.ones((1, 3)))
        prices, widths = limits.prices[known].ravel(), limits.widths[known].ravel()
        up, down, paid_for = moves.solve(steps, prices, widths)
        change[choice.controls] = choice.own + up - down - choice.now
        excess = limits.excess(after := sensitivity.after(change))
        unpaid = excess - np.bincount(known, paid_for.reshape(-1, 3).sum(axis=1), len(excess))
        if not len(new := most_violated(unpaid / limits.tolerance, 1, LINES_PER_ROUND)):
            break
    return change, known[excess[known] > -NEARLY_BINDING * limits.tolerance[known]]


def _tangents(
    sensitivity: Sensitivity, numbers: Ints, power: Any, controls: Ints
) -> tuple[Ints, Floats, Floats]:
    """These limits with the lines first, the controls' effects on each, and its quantity now.

    A line gets the tangent for the direction of `power` at its worse end.
    """
    lines, now = len(power) // 2, sensitivity.now
    of_lines, of_buses = numbers[numbers < lines], numbers[numbers >= lines]
    ends = of_lines + lines * (np.abs(power[of_lines + lines]) > np.abs(power[of_lines]))
    turn = np.exp(-1j * np.angle(power[ends]))
    side, rows = np.divmod(of_buses - lines, len(now.by_bus))
    sign = 1 - 2.0 * side
    along = sensitivity.of_power[ends].multiply(turn[:, None]).real
    quantities = sparse.vstack((along, sensitivity.of_by_bus[rows].multiply(sign[:, None])))
    effect = sensitivity.effects(quantities, controls)
    effect[np.abs(effect) < NEGLIGIBLE_EFFECT * np.abs(effect).max(axis=1, keepdims=True)] = 0
    values = np.r_[(turn * now.power[ends]).real, sign * now.by_bus[rows]]
    return np.r_[of_lines, of_buses], effect, values
