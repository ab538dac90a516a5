"""The linear program under every dispatch and remedy, and the only code that calls HiGHS.

Few limits ever bind, so its users start with none, and add the rows of the most violated ones round
by round (constraint generation). The dual simplex method goes on from its last basis.
"""

import time
from typing import Any

import numpy as np

from cascade_env._support import Floats, Ints

NEGLIGIBLE = 1e-9  # HiGHS takes a coefficient up to this for 0
DEVEX = 1  # a pricing rule; from a given basis, the default one begins with a solve for every row


class ProgramError(ValueError):
    """The linear program gave no solution. The message says why."""


class InfeasibleError(ProgramError):
    """The linear program has no solution."""


class LinearProgram:
    """Minimises the cost of bounded variables. Variables and rows may be added between solves."""

    def __init__(self, cost: Floats, least: Floats, most: Floats, seconds: float = np.inf) -> None:
        import highspy

        self._highs, self._deadline = highspy.Highs(), time.monotonic() + seconds
        self._highs.setOptionValue("output_flag", False)
        self._highs.addVars(len(cost), least, most)
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def add_rows(self, rows: Any, least: Floats, most: Floats) -> None:
        """Keep the product of each sparse row with the first variables from `least` to `most`."""
        _require(self._highs.addRows(len(most), least, most, *_entries(rows.tocsr())))

    def add_excess(self, rows: Any, price: Floats, most: Floats) -> None:
        """Add variables from 0 to `most`, by which rows may pass their upper bounds at a price.

        `rows` is sparse, with a column for each variable that is 1 at the rows which it relaxes.
        """
        _require(self._highs.addCols(len(most), price, 0 * price, most, *_entries(-rows.tocsc())))

    def start_from(self, variables: Ints, rows: Ints, at_most: bool) -> None:
        """Make these the basis. All other variables start at their least, or else `at_most`."""
        import highspy

        basis, status = highspy.HighsBasis(), highspy.HighsBasisStatus
        of_variables = np.full(self._highs.getNumCol(), status.kUpper if at_most else status.kLower)
        of_rows = np.full(self._highs.getNumRow(), status.kLower)
        of_variables[variables] = of_rows[rows] = status.kBasic
        basis.col_status, basis.row_status = of_variables.tolist(), of_rows.tolist()
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        self._highs.setBasis(basis)

    def solve(self) -> Floats:
        """The variables, in the order in which they were added.

        The dual simplex method is quick, but can break down if there is no solution. The
        interior-point method then starts afresh.
        """
        highs = self._highs
        for method, presolve in (("simplex", "off"), ("ipm", "on")):
            seconds_left = max(self._deadline - time.monotonic(), 0.0)
            highs.setOptionValue("time_limit", highs.getRunTime() + seconds_left)
            highs.setOptionValue("solver", method)
            highs.setOptionValue("presolve", presolve)
            highs.run()
            if (status := highs.getModelStatus()).name == "kOptimal":
                return np.array(highs.getSolution().col_value)
            if status.name == "kInfeasible":
                raise InfeasibleError("the linear program has no solution")
            if status.name == "kTimeLimit":
                raise TimeoutError("the linear program did not finish within the time limit")
            highs.clearSolver()
        cause = highs.modelStatusToString(status)
        raise ProgramError(f'HiGHS ended the linear program with the status "{cause}"')


def most_violated(violation: Floats, above: float, count: int) -> Ints:
    """The positions of up to `count` values that are `above` a tolerance, the largest first."""
    violated = np.flatnonzero(violation > above)
    return violated[np.argsort(-violation[violated], kind="stable")[:count]]


def _entries(matrix: Any) -> tuple[int, Any, Any, Floats]:
    starts, places = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    return matrix.nnz, starts, places, matrix.data


def _require(status: Any) -> None:
    if status.name == "kError":  # HiGHS would go on without what it refused
        raise ProgramError("the linear program has a number that is too large for HiGHS")
