"""The linear program under every dispatch, and what the loader does when it fails."""

import highspy
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from cascade_env import GridWarning, load_grid
from cascade_env._dispatch.program import InfeasibleError, LinearProgram, ProgramError


def test_rows_and_their_excess_can_be_added_between_solves():
    rng = np.random.default_rng(0)
    cost, rows, most = rng.normal(size=6), rng.normal(size=(9, 6)), rng.normal(-1, 1, 9)
    price, program = rng.uniform(0.2, 2, 9), LinearProgram(cost, np.zeros(6), np.ones(6))
    for end in (3, 6, 9):
        new, no_bound = slice(end - 3, end), np.full(3, np.inf)
        program.add_rows(sparse.coo_array(rows[new]), -no_bound, most[new])
        program.add_excess(sparse.csr_array(np.eye(end)[:, new]), price[new], no_bound)
        whole = np.r_[cost, price[:end]], np.c_[rows[:end], -np.eye(end)], most[:end]
        best = linprog(*whole, bounds=[(0, 1)] * 6 + [(0, None)] * end).x
        assert program.solve() == pytest.approx(best, abs=1e-9)
    assert best[6:].any()


def test_a_program_without_an_optimum_raises():
    one, no_bound = np.ones(1), np.full(1, np.inf)
    with pytest.raises(ProgramError, match="Unbounded"):
        LinearProgram(-one, one, no_bound).solve()
    program = LinearProgram(one, one, no_bound)
    program.add_rows(sparse.eye_array(1), -one, 0 * one)
    with pytest.raises(InfeasibleError):
        program.solve()


@pytest.mark.parametrize("flow", ["dc", pytest.param("ac", marks=pytest.mark.long)])
@pytest.mark.parametrize(
    ("status", "reason"),
    [("kInfeasible", "No dispatch within"), ("kUnknown", "failed.*Unknown")],
)
def test_the_loader_keeps_the_own_dispatch_and_says_why(flow, status, reason, monkeypatch):
    from pypower.api import case9

    case = case9()
    case["branch"][8, 5] = 35
    reported = getattr(highspy.HighsModelStatus, status)
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: reported)
    with pytest.warns(GridWarning, match=f"case's own, and overloads 1 line.*{reason}"):
        grid = load_grid(case, flow=flow)
    assert (grid.supply == load_grid(case, dispatch="file", flow=flow).supply).all()
