"""One linear program of the AC redispatch: the cheapest controls by a linearised power flow.

Every limit may be exceeded at a price. Few limits bind, so the program gains them round by round. A
line's limit is a circle in the plane of MW and MVAr, and each round adds the tangent where the
line's power leaves it (a cutting plane).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cascade_env._dispatch.ac_limits import Limits
from cascade_env._dispatch.ac_sensitivity import Sensitivity
from cascade_env._dispatch.redispatch import (
    LINES_PER_ROUND,
    MAX_COEFFICIENTS,
    NoDispatchError,
    minimise,
)
from cascade_env._support import Floats, Ints

ROUNDS = 30
NEGLIGIBLE_EFFECT = 1e-7  # of a row's largest
NEARLY_BINDING = 10  # tolerances from a limit


class Choice(NamedTuple):
    """The controls that may change, by their positions among all. The rest are one for each."""

    controls: Ints
    price: Floats  # of a unit away from `own`
    own: Floats
    now: Floats  # where the power flow is linearised
    least: Floats
    most: Floats


def cheapest_change(
    sensitivity: Sensitivity, limits: Limits, choice: Choice, references: Ints, watched: Ints
) -> tuple[Floats, Ints]:
    """The change of all controls, and the limits that bind. `watched` is a guess at those."""
    program = _Program(sensitivity, limits, choice, references)
    after, new = sensitivity.now, watched
    for _ in range(ROUNDS):
        program.add_limits(new, after.power)
        change, paid_for = program.solve()
        excess = limits.excess(after := sensitivity.after(change))
        unpaid = (excess - paid_for) / limits.tolerance
        new = np.argsort(-unpaid, kind="stable")[:LINES_PER_ROUND]
        if not len(new := new[unpaid[new] > 1]):
            break
    known = np.unique(program.limited)
    return change, known[excess[known] > -NEARLY_BINDING * limits.tolerance[known]]


class _Program:
    """The variables: each control's rise and fall from `own`, then each watched limit's steps."""

    def __init__(
        self, sensitivity: Sensitivity, limits: Limits, choice: Choice, references: Ints
    ) -> None:
        self._sensitivity, self._limits, self._choice = sensitivity, limits, choice
        # Each reference must supply just what the other buses leave to it, the losses included.
        needed = sensitivity.effects(sensitivity.of_reference_mw, choice.controls)
        self._balance = sparse.csr_array((choice.controls == references[:, None]) - needed)
        self._effect = sparse.csr_array((0, len(choice.controls)))
        self.limited, self._room = np.zeros(0, int), np.zeros(0)  # for each row of `_effect`

    def add_limits(self, numbers: Ints, power: Any) -> None:
        """A line gets the tangent for the direction of `power` at its worse end."""
        sensitivity, lines, now = self._sensitivity, self._limits.lines, self._sensitivity.now
        of_lines, of_buses = numbers[numbers < lines], numbers[numbers >= lines]
        ends = of_lines + lines * (np.abs(power[of_lines + lines]) > np.abs(power[of_lines]))
        turn = np.exp(-1j * np.angle(power[ends]))
        side, rows = np.divmod(of_buses - lines, len(now.by_bus))
        sign = 1 - 2.0 * side
        along = sensitivity.of_power[ends].multiply(turn[:, None]).real
        quantities = sparse.vstack((along, sensitivity.of_by_bus[rows].multiply(sign[:, None])))
        effect = sensitivity.effects(quantities, self._choice.controls)
        effect[np.abs(effect) < NEGLIGIBLE_EFFECT * np.abs(effect).max(axis=1, keepdims=True)] = 0
        values = np.r_[(turn * now.power[ends]).real, sign * now.by_bus[rows]]
        numbers = np.r_[of_lines, of_buses]
        self._effect = sparse.vstack((self._effect, sparse.csr_array(effect)), format="csr")
        self._room = np.r_[self._room, self._limits.start[numbers] - values]
        self.limited = np.r_[self.limited, numbers]
        if self._effect.nnz > MAX_COEFFICIENTS:
            raise NoDispatchError("Too many limits bind to search for a better one")

    def solve(self) -> tuple[Floats, Floats]:
        """The change of all controls, and the excess over each limit that is paid for."""
        (controls, price, own, now, least, most), limits = self._choice, self._limits
        (watched, which), effect = np.unique(self.limited, return_inverse=True), self._effect
        steps = sparse.kron(sparse.eye_array(len(watched), format="csr")[which], -np.ones((1, 3)))
        unpriced = sparse.csr_array((self._balance.shape[0], steps.shape[1]))
        lower = np.r_[least - own, own - most, np.zeros(steps.shape[1])]
        upper = np.r_[most - own, own - least, limits.widths[watched].ravel()]
        solution = minimise(
            np.r_[price, price, limits.prices[watched].ravel()],
            A_ub=sparse.hstack((effect, -effect, steps)),
            b_ub=self._room + effect @ (now - own),
            A_eq=sparse.hstack((self._balance, -self._balance, unpriced)),
            b_eq=self._balance @ (now - own),
            bounds=np.column_stack((lower, upper)).clip(0),
        )
        up, down, exceeded = np.split(solution, [len(own), 2 * len(own)])
        change, paid_for = np.zeros(len(self._sensitivity.now.by_bus)), np.zeros(len(limits.start))
        change[controls] = own + up - down - now
        paid_for[watched] = exceeded.reshape(-1, 3).sum(axis=1)
        return change, paid_for
