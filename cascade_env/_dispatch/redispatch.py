"""The smallest change of the generators' outputs that leaves the lines some headroom."""

from typing import Any

import numpy as np
from scipy import sparse

from cascade_env._kernels.dc.circuit import Circuit
from cascade_env._support import Floats

TARGET_LOADING = 0.9  # up to here the default noise neither trips a line nor sheds load
# A line that cannot reach the target may go higher at a price, in MW moved per MW of flow.
# The first step ends short of 0.95, from where the default noise trips a line.
LOADING_STEPS, STEP_PRICES = np.diff([TARGET_LOADING, 0.945, 0.999]), np.array([1e2, 1e3])
LINES_PER_ROUND = 100
MAX_COEFFICIENTS = 20_000_000
TOLERANCE = 1e-6  # of a line's limit
INFEASIBLE = 2  # a status of linprog


class NoDispatchError(Exception):
    """No better dispatch was found. The message says why."""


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
    """New outputs per bus, between `least` and `most`. Phase shifts add `loop_flows`.

    Few lines ever bind, so the linear program starts with none and gains the worst offenders
    round by round. That is far quicker than one program over all angles.
    """
    start = output.clip(least, most)
    movable = np.flatnonzero(least < most)
    if not len(movable):
        raise NoDispatchError("No generator there has a range to redispatch within")
    islands = np.unique(circuit.island[(least < most) | (start != output)])
    members = sparse.csr_array((circuit.island[movable] == islands[:, None]).astype(float))
    shortfall = np.bincount(circuit.island, load - start)[islands]
    room = np.concatenate(((most - start)[movable], (start - least)[movable]))
    start_flows = circuit.flows(start - load) + loop_flows

    lines, signs = np.zeros(0, int), np.zeros(0)
    effect = sparse.csr_array((0, len(movable)))
    while True:
        # The variables: MW up and MW down per bus, then each step of excess per watched line.
        excess = sparse.kron(-np.ones((1, len(STEP_PRICES))), sparse.eye_array(len(lines)))
        upper = np.concatenate((room, np.outer(LOADING_STEPS, limit[lines]).ravel()))
        unpriced = sparse.csr_array((len(islands), excess.shape[1]))
        solution = minimise(
            np.concatenate((np.ones(len(room)), np.repeat(STEP_PRICES, len(lines)))),
            A_ub=sparse.hstack((effect, -effect, excess)),
            b_ub=TARGET_LOADING * limit[lines] - signs * start_flows[lines],
            A_eq=sparse.hstack((members, -members, unpriced)),
            b_eq=shortfall,
            bounds=np.column_stack((np.zeros(len(upper)), upper)),
        )
        dispatch = start.copy()
        dispatch[movable] += np.subtract(*np.split(solution[: len(room)], 2))

        flows = circuit.flows(dispatch - load) + loop_flows
        loading = np.abs(flows) / limit
        loading[lines[signs * flows[lines] > 0]] = 0  # already in the program
        worst = np.argsort(-loading, kind="stable")[:LINES_PER_ROUND]
        worst = worst[loading[worst] > TARGET_LOADING + TOLERANCE]
        if not len(worst):
            return dispatch.clip(least, most)
        rows = [np.sign(flows[line]) * circuit.sensitivity(line)[movable] for line in worst]
        effect = sparse.vstack((effect, sparse.csr_array(np.array(rows))))
        lines, signs = np.append(lines, worst), np.append(signs, np.sign(flows[worst]))
        if effect.nnz > MAX_COEFFICIENTS:
            raise NoDispatchError("Too many lines bind to search for a better one")


def minimise(prices: Floats, **constraints: Any) -> Floats:
    from scipy.optimize import linprog

    # The simplex method is quicker, but can break down on a program that has no solution.
    for method, presolve in (("highs-ds", False), ("highs-ipm", True)):
        result = linprog(prices, **constraints, method=method, options={"presolve": presolve})
        if result.success:
            return result.x
        if result.status == INFEASIBLE:
            raise NoDispatchError("No dispatch within the generators' limits avoids that")
    raise NoDispatchError(f"The search for a better one failed: {result.message}")
