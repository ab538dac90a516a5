"""The smallest change of the generators' outputs that leaves the lines some headroom."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cascade_env._dispatch.program import (
    InfeasibleError,
    LinearProgram,
    ProgramError,
    most_violated,
)
from cascade_env._kernels.dc.circuit import Circuit
from cascade_env._support import Floats, Ints

TARGET_LOADING = 0.9  # up to here the default noise neither trips a line nor sheds load
# A line that cannot reach the target may go higher at a price, in MW moved per MW of flow.
# The first step ends short of 0.95, from where the default noise trips a line.
LOADING_STEPS, STEP_PRICES = np.diff([TARGET_LOADING, 0.945, 0.999]), np.array([1e2, 1e3])
LINES_PER_ROUND = 100
MAX_COEFFICIENTS = 20_000_000
TOLERANCE = 1e-6  # of a line's limit


class NoDispatchError(Exception):
    """No better dispatch was found. The message says why."""


class Choice(NamedTuple):
    """The controls that may change, by their positions among all. The rest are one for each."""

    controls: Ints
    price: Floats  # of a unit away from `own`
    own: Floats
    now: Floats  # from where their effects are counted
    least: Floats
    most: Floats


class Moves:
    """The program of a redispatch, in DC or AC: each control's rise and fall from its `own`."""

    def __init__(self, choice: Choice, balance: Any, shortfall: Floats | float = 0.0) -> None:
        """The product of `balance` with the change from `now` must make up the `shortfall`."""
        self._choice, self._balance = choice, sparse.csr_array(balance)
        self._needed = shortfall + self._balance @ (choice.now - choice.own)
        self._effect, self._room = sparse.csr_array((0, len(choice.own))), np.zeros(0)

    def add_limits(self, effect: Floats, room: Floats) -> None:
        """The product of `effect` with the change from `now` is free of charge up to `room`."""
        self._effect = sparse.vstack((self._effect, sparse.csr_array(effect)), format="csr")
        self._room = np.r_[self._room, room]
        if self._effect.nnz > MAX_COEFFICIENTS:
            raise NoDispatchError("Too many limits bind to search for a better one")

    def solve(self, steps: Any, prices: Floats, widths: Floats) -> list[Floats]:
        """The rises, the falls and the excess. The arguments are those of `add_excess`.

        Many moves cost the same, and stored studies recognise a grid by the one that is chosen. It
        depends on the order of the rows and variables, and on starting afresh in each round.
        """
        (_, price, own, now, least, most), effect = self._choice, self._effect
        bounds = np.r_[least - own, own - most].clip(0), np.r_[most - own, own - least].clip(0)
        program = LinearProgram(np.r_[price, price], *bounds)
        room, balance = self._room + effect @ (now - own), self._balance
        try:
            program.add_rows(sparse.hstack((effect, -effect)), np.full(len(room), -np.inf), room)
            program.add_excess(steps, prices, widths)
            program.add_rows(sparse.hstack((balance, -balance)), self._needed, self._needed)
            return np.split(program.solve(), [len(own), 2 * len(own)])
        except InfeasibleError:
            raise NoDispatchError("No dispatch within the generators' limits avoids that") from None
        except ProgramError as error:
            raise NoDispatchError(f"The search for a better one failed: {error}") from None


def redispatch(
    circuit: Circuit,
    limit: Floats,
    load: Floats,
    output: Floats,
    least: Floats,
    most: Floats,
    *,
    loop_flows: Floats,
) -> Floats:
    """New outputs per bus, between `least` and `most`. Phase shifts add `loop_flows`."""
    start = output.clip(least, most)
    movable = np.flatnonzero(least < most)
    if not len(movable):
        raise NoDispatchError("No generator there has a range to redispatch within")
    islands = np.unique(circuit.island[(least < most) | (start != output)])
    members = (circuit.island[movable] == islands[:, None]).astype(float)
    own, start_flows = start[movable], circuit.flows(start - load) + loop_flows
    choice = Choice(movable, np.ones(len(own)), own, own, least[movable], most[movable])
    moves = Moves(choice, members, np.bincount(circuit.island, load - start)[islands])

    lines, signs = np.zeros(0, int), np.zeros(0)
    while True:
        steps = sparse.kron(np.ones((1, len(STEP_PRICES))), sparse.eye_array(len(lines)))
        widths = np.outer(LOADING_STEPS, limit[lines]).ravel()
        up, down, _ = moves.solve(steps, np.repeat(STEP_PRICES, len(lines)), widths)
        dispatch = start.copy()
        dispatch[movable] += up - down

        flows = circuit.flows(dispatch - load) + loop_flows
        loading = np.abs(flows) / limit
        loading[lines[signs * flows[lines] > 0]] = 0  # already in the program
        if not len(worst := most_violated(loading, TARGET_LOADING + TOLERANCE, LINES_PER_ROUND)):
            return dispatch.clip(least, most)
        sign = np.sign(flows[worst])
        effect = sign[:, None] * [circuit.sensitivity(line)[movable] for line in worst]
        moves.add_limits(effect, TARGET_LOADING * limit[worst] - sign * start_flows[worst])
        lines, signs = np.append(lines, worst), np.append(signs, sign)
