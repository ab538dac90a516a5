"""The linear program that keeps the most demand while every line stays under a share of its limit.

Few line limits ever bind, so the program starts with none. Each round adds those of the most
overloaded lines (constraint generation), and the dual simplex method goes on from its last basis.
The unknowns are the buses' angles and the MW kept, so that every row is sparse.
"""

from typing import Any

import numpy as np
from scipy import sparse

from baselines._controllers.deadline import seconds_left
from baselines._search.margins import MARGIN
from cascade_env import State
from cascade_env._support import Bools, Floats

LINES_PER_ROUND = 1000
DEVEX = 1  # a pricing rule of HiGHS; the default one would begin with a solve for every bus


def most_demand(state: State, susceptance: Floats, injections: Any, share: float) -> Floats:
    """A factor from 0 to 1 for each column of `injections`.

    Args:
        state: The state to relieve.
        susceptance: Of all the grid's lines.
        injections: Sparse, `(buses, factors)`: the MW that a factor of 1 puts in at each bus. A
            column that takes power out is demand.
        share: Of each limit. The lines stay a margin under it, so that the factors can be rounded
            to float32.
    """
    grid, live = state.grid, np.flatnonzero(state.in_service)
    buses = sparse.eye_array(grid.n_buses, format="csr")
    incidence = buses[grid.from_bus[live]] - buses[grid.to_bus[live]]
    scaled = susceptance[live] / np.median(np.abs(susceptance[live]))
    flow_per_angle = sparse.csr_array(sparse.diags_array(scaled) @ incidence)
    signed, allowed = injections.sum(axis=0), share * grid.limit[live]
    sizes, is_root = np.abs(signed), np.zeros(grid.n_buses, np.bool_)
    per_mw = injections @ sparse.diags_array(1 / np.where(sizes > 0, sizes, 1))
    is_root[np.unique(state.island, return_index=True)[1]] = True
    program = _Program(sparse.hstack((incidence.T @ flow_per_angle, -per_mw)), is_root, signed)

    kept, flow, is_constrained = sizes, state.flow[live], np.zeros(len(live), np.bool_)
    while True:
        loading = np.abs(flow) / allowed
        violated = np.flatnonzero(~is_constrained & (loading > 1 - MARGIN / 2))
        if not len(violated):
            break
        worst = violated[np.argsort(-loading[violated], kind="stable")[:LINES_PER_ROUND]]
        program.add_rows(flow_per_angle[worst], (1 - MARGIN) * allowed[worst])
        angles, kept = np.split(program.solve(), [grid.n_buses])
        flow, is_constrained[worst] = flow_per_angle @ angles, True
    factors = np.divide(kept, sizes, out=np.ones(len(sizes)), where=sizes > 0).clip(0, 1)
    return factors / max(loading.max() / (1 - MARGIN / 2), 1.0)  # undo the solver's tolerance


class _Program:
    """The program in HiGHS, at first with only the power `balance` of each bus.

    The first basis keeps all of each injection. `signed` holds their MW, negative for demand.
    """

    def __init__(self, balance: Any, is_root: Bools, signed: Floats) -> None:
        import highspy

        self._solver, self._optimal = highspy.Highs(), highspy.HighsModelStatus.kOptimal
        self._solver.setOptionValue("output_flag", False)
        self._solver.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        limit = np.where(is_root, 0, np.inf)
        lower, upper = np.append(-limit, 0 * signed), np.append(limit, np.abs(signed))
        self._solver.addVars(len(lower), lower, upper)
        demands = len(is_root) + np.flatnonzero(signed < 0).astype(np.int32)
        self._solver.changeColsCost(len(demands), demands, -np.ones(len(demands)))
        self.add_rows(sparse.csr_array(balance), np.zeros(len(is_root)))

        basis, status = highspy.HighsBasis(), highspy.HighsBasisStatus
        angles = [status.kLower if root else status.kBasic for root in is_root]
        basis.col_status = angles + [status.kUpper] * len(signed)
        basis.row_status = [status.kBasic if root else status.kLower for root in is_root]
        self._solver.setBasis(basis)

    def add_rows(self, rows: Any, limit: Floats) -> None:
        """Constrain the product of each row with the unknowns to lie from `-limit` to `limit`."""
        starts, columns = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        self._solver.addRows(len(limit), -limit, limit, rows.nnz, starts, columns, rows.data)

    def solve(self) -> Floats:
        solver = self._solver
        solver.setOptionValue("time_limit", solver.getRunTime() + seconds_left())
        solver.run()
        seconds_left()
        if (status := solver.getModelStatus()) != self._optimal:
            cause = solver.modelStatusToString(status)
            raise ValueError(f"the linear program for shedding failed: {cause}")
        return np.array(solver.getSolution().col_value)
