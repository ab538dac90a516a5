"""The linear program that changes injections, at the least cost, to keep every line in its limit.

Few line limits ever bind, so the program starts with none. Each round adds those of the most
overloaded lines (constraint generation), and the dual simplex method goes on from its last basis.
The unknowns are the buses' angles and the MW of each injection, so that every row is sparse.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from baselines._controllers.deadline import seconds_left
from baselines._search.margins import MARGIN
from cascade_env import State
from cascade_env._support import Bools, Floats

LINES_PER_ROUND = 1000
NEGLIGIBLE = 1e-9  # HiGHS takes a coefficient up to this for 0
DEVEX = 1  # a pricing rule of HiGHS; the default one would begin with a solve for every bus


class ProgramError(ValueError):
    """The linear program gave no solution. The message says why."""


class InfeasibleError(ProgramError):
    """No choice of the injections keeps every line in its limit."""


class Injections(NamedTuple):
    """What the program may choose, each from 0 to its `most_mw`, and what it may not."""

    per_mw: Any  # sparse, (buses, injections): the MW that 1 MW of each puts in at each bus
    most_mw: Floats
    cost: Floats  # per MW
    are_full: bool  # whether the state has all of each injection, or else none of any
    fixed_mw: Floats  # (buses,) put in besides
    fixed_flow: Floats  # (lines,) MW that come on top of the flows of all these injections


def cheapest_injections(
    state: State, susceptance: Floats, injections: Injections, allowed: Floats
) -> tuple[Floats, Floats]:
    """The MW of each injection, and the flow on each line that results.

    Args:
        state: The state to relieve. Without the limits, it must be the cheapest choice.
        susceptance: Of all the grid's lines.
        injections: The choices.
        allowed: The MW that each line may carry. The lines stay a margin under it.
    """
    grid, live = state.grid, np.flatnonzero(state.in_service)
    buses = sparse.eye_array(grid.n_buses, format="csr")
    incidence = buses[grid.from_bus[live]] - buses[grid.to_bus[live]]
    scaled = susceptance[live] / np.median(np.abs(susceptance[live]))
    is_loaded = np.abs(state.flow) > MARGIN * np.minimum(allowed, state.served_mw)
    if (np.abs(scaled[is_loaded[live]]) <= NEGLIGIBLE).any():
        raise ProgramError("a loaded line's reactance is too large for the linear program")
    flow_per_angle = sparse.csr_array(sparse.diags_array(scaled) @ incidence)
    is_root = np.zeros(grid.n_buses, np.bool_)
    is_root[np.unique(state.island, return_index=True)[1]] = True
    balance = sparse.hstack((incidence.T @ flow_per_angle, -injections.per_mw))
    program = _Program(balance, is_root, injections)

    mw, flow = np.where(injections.are_full, injections.most_mw, 0.0), state.flow.copy()
    allowed, fixed_flow = allowed[live], injections.fixed_flow[live]
    is_constrained = np.zeros(len(live), np.bool_)
    while True:
        loading = np.abs(flow[live]) / allowed
        violated = np.flatnonzero(~is_constrained & (loading > 1 - MARGIN / 2))
        if not len(violated):
            return mw, flow
        worst = violated[np.argsort(-loading[violated], kind="stable")[:LINES_PER_ROUND]]
        most, fixed = (1 - MARGIN) * allowed[worst], fixed_flow[worst]
        program.add_rows(flow_per_angle[worst], -most - fixed, most - fixed)
        angles, mw = np.split(program.solve(), [grid.n_buses])
        flow[live], is_constrained[worst] = flow_per_angle @ angles + fixed_flow, True


class _Program:
    """The program in HiGHS, at first with only the power `balance` of each bus."""

    def __init__(self, balance: Any, is_root: Bools, injections: Injections) -> None:
        import highspy

        self._solver, self._statuses = highspy.Highs(), highspy.HighsModelStatus
        self._solver.setOptionValue("output_flag", False)
        self._solver.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        limit, size = np.where(is_root, 0, np.inf), len(injections.most_mw)
        lower, upper = np.append(-limit, 0 * injections.cost), np.append(limit, injections.most_mw)
        self._solver.addVars(len(lower), lower, upper)
        priced = np.flatnonzero(injections.cost).astype(np.int32)
        self._solver.changeColsCost(len(priced), len(is_root) + priced, injections.cost[priced])
        self.add_rows(sparse.csr_array(balance), injections.fixed_mw, injections.fixed_mw)

        basis, status = highspy.HighsBasis(), highspy.HighsBasisStatus
        angles = [status.kLower if root else status.kBasic for root in is_root]
        basis.col_status = angles + [status.kUpper if injections.are_full else status.kLower] * size
        basis.row_status = [status.kBasic if root else status.kLower for root in is_root]
        self._solver.setBasis(basis)

    def add_rows(self, rows: Any, lower: Floats, upper: Floats) -> None:
        """Constrain the product of each row with the unknowns to lie from `lower` to `upper`."""
        starts, columns = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        added = self._solver.addRows(len(lower), lower, upper, rows.nnz, starts, columns, rows.data)
        if added.name == "kError":  # HiGHS would go on without the rows
            raise ProgramError("the linear program has a number that is too large for HiGHS")

    def solve(self) -> Floats:
        """The dual simplex method is quick, but can break down if there is no solution.

        The interior-point method then starts afresh.
        """
        solver, statuses = self._solver, self._statuses
        for method in ("simplex", "ipm"):
            solver.setOptionValue("solver", method)
            solver.setOptionValue("time_limit", solver.getRunTime() + seconds_left())
            solver.run()
            if (status := solver.getModelStatus()) == statuses.kOptimal:
                return np.array(solver.getSolution().col_value)
            if status == statuses.kInfeasible:
                raise InfeasibleError("the linear program has no solution")
            if status == statuses.kTimeLimit:
                raise TimeoutError("the policy did not finish within the time limit")
            solver.clearSolver()
        cause = solver.modelStatusToString(status)
        raise ProgramError(f'HiGHS ended the linear program with the status "{cause}"')
