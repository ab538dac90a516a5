"""What the controllers and the remedies do when HiGHS gives no solution."""

from dataclasses import replace
from itertools import count

import highspy
import numpy as np
import pytest

from baselines import LeastShedding, Redispatch, SafeShedding, play_episode
from baselines._controllers import ac_relief
from baselines._risk import corrective
from baselines._risk.remedy import trace_and_remedy
from cascade_env import Grid, NoNoise, Problem, Ramping, TimedRelay, load_grid
from cascade_env._engine import try_in_ac

pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")
QUIET = {"noise": NoNoise(), "termination": "none", "horizon": 2}
STATUSES = highspy.HighsModelStatus.__members__
FAILURES = sorted(set(STATUSES) - {"kOptimal", "kInfeasible", "kTimeLimit"})


@pytest.fixture
def fail(monkeypatch):
    """Have HiGHS report this status for the runs, counted from 0, that `when` picks."""
    own = highspy.Highs.getModelStatus

    def patch(status, when=lambda run: True):
        runs = count()
        monkeypatch.setattr(
            highspy.Highs,
            "getModelStatus",
            lambda solver: STATUSES[status] if when(next(runs)) else own(solver),
        )

    return patch


def overloaded(reactance=0.1):
    """After the outage, 100 MW flow to bus 1 on a line for 60. Bus 2 takes 50 MW by its own."""
    lines = [0, 0, 0], [1, 1, 2], [0.1, 0.1, reactance], [60, 60, 100]
    return Problem(Grid(*lines, [150, 0, 0], [0, 100, 50]), "0-1-1", **QUIET)


def served(kind, problem):
    last = play_episode(kind(problem), problem).states[-1]
    assert last.tripped_at.max() <= 0
    return last.served_mw


def remedy_of(problem):
    base = Problem(problem.grid, [], 16, NoNoise(), "none", relay=TimedRelay())
    return trace_and_remedy(base, problem.outage).remedy


@pytest.mark.parametrize("status", FAILURES)
def test_a_second_method_takes_over_from_one_that_breaks_down(status, fail):
    fail(status, lambda run: run % 2 == 0)
    assert served(Redispatch, overloaded()) == pytest.approx(110, abs=1e-3)
    assert remedy_of(overloaded()).lost_mw == pytest.approx(40, abs=1e-3)


@pytest.mark.parametrize("kind", [LeastShedding, Redispatch])
@pytest.mark.parametrize("status", FAILURES)
def test_if_both_fail_a_controller_warns_and_scales_the_grid(kind, status, fail):
    fail(status)
    with pytest.warns(UserWarning, match=f"{kind.__name__} scales the whole grid.*status"):
        assert served(kind, overloaded()) == pytest.approx(0.6 * 150, abs=1e-3)
    assert remedy_of(overloaded()) is None


def test_a_line_that_highs_would_take_for_open_is_not_ignored():
    with pytest.warns(UserWarning, match="reactance is too large"):
        assert served(Redispatch, overloaded(1e9)) == pytest.approx(0.6 * 150, abs=1e-3)


def test_rows_that_highs_refuses_are_not_left_out():
    problem = overloaded()
    state = play_episode(SafeShedding(problem), problem).states[0]
    limit = np.array([60, 60, 1e21])
    vast = replace(state, grid=problem.grid.replace(limit=limit, demand=[0, 100, 0]))
    vast.demand[2] = vast.supply[0] = 1e20  # with no factor, so the balance of bus 2 must meet it
    with pytest.warns(UserWarning, match="too large for HiGHS"):
        assert LeastShedding(problem).act(vast) == pytest.approx(0.6, abs=1e-5)


@pytest.fixture(scope="module")
def in_ac():
    return Problem(load_grid("case39", flow="ac"), "21-22", **QUIET)


@pytest.mark.long
def test_in_ac_a_first_program_without_a_solution_leads_to_a_safe_factor(in_ac, fail):
    fail("kInfeasible")
    assert served(Redispatch, in_ac) == pytest.approx(served(SafeShedding, in_ac))


@pytest.mark.long
def test_in_ac_a_later_failure_keeps_the_earlier_solutions(in_ac, fail, monkeypatch):
    trials, run = [], highspy.Highs.run
    for module in (ac_relief, corrective):
        monkeypatch.setattr(module, "try_in_ac", lambda *a: trials.append(a) or try_in_ac(*a))
    runs_after_a_trial = []
    monkeypatch.setattr(highspy.Highs, "run", lambda h: runs_after_a_trial.extend(trials) or run(h))
    fail("kSolveError", lambda _: trials)
    base = in_ac.replace(outage=[], horizon=16, relay=TimedRelay(), rebalancing=Ramping())
    worst = trace_and_remedy(base, in_ac.outage)
    assert runs_after_a_trial
    assert worst.remedy.lost_mw < worst.events.lost_mw
    trials.clear()
    factors = Redispatch(base).act(worst.after_outage)
    assert factors.min() < factors.max() == pytest.approx(1)


@pytest.mark.long
@pytest.mark.filterwarnings("error:LeastShedding")
def test_programs_on_which_the_simplex_method_breaks_down():
    grid = load_grid("case300", limits="margin", flow="ac")
    problems = [Problem(grid, outage) for outage in ("119-120", "7003-3", "234-236")]
    by_bus, by_one_factor = (
        sum(play_episode(kind(each), each).states[-1].served_mw for each in problems)
        for kind in (LeastShedding, SafeShedding)
    )
    assert by_bus > by_one_factor
