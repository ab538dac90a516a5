"""The baselines on a grid with AC flows."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines import BeamSearch, LeastShedding, Redispatch, SafeShedding, evaluate, play_episode
from cascade_cli import main
from cascade_env import NoNoise, OperatorActions, Problem, load_grid, simulate

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def ac():
    return Problem(load_grid("case39", flow="ac"), "21-22", horizon=3)


def test_exact_solvers_refuse(ac):
    for solve in (
        baselines.solve_optimal,
        baselines.solve_per_island,
        baselines.bracket_optimum,
        lambda problem: baselines.yield_curve(problem, problem.sample_noise(2, seed=0)),
        lambda problem: baselines.solve_optimal(problem, actions="operator"),
    ):
        with pytest.raises(ValueError, match="needs DC flows"):
            solve(ac)


def test_the_saa_plan_beats_a_scan_and_is_not_called_optimal(ac):
    noise = ac.sample_noise(8, seed=0)
    plan, scan = baselines.solve_saa(ac, noise, progress=False), np.linspace(0.5, 1, 11)
    assert plan.value == pytest.approx(simulate(ac, plan.lambdas, noise).mean())
    assert plan.value >= max(simulate(ac, [a, b], noise).mean() for a in scan for b in scan) - 1e-3
    assert not plan.optimal
    with pytest.raises(ValueError, match="its grid had AC flows"):
        plan.check(ac.replace(grid=ac.grid.replace(flow="dc")))


def test_the_beam_search_finds_the_best_action(ac):
    problem = ac.replace(horizon=2, noise=NoNoise())
    count = len(OperatorActions(problem.grid))
    envs = gym.make_vec("CascadeControlOperator-v0", count, problem=problem)
    envs.reset(seed=0)
    yields = envs.step(np.arange(count))[1]
    assert evaluate(BeamSearch(problem), problem, 1).mean == yields.max() > yields[0]


@pytest.mark.parametrize("controller", [SafeShedding, LeastShedding, Redispatch])
def test_controllers_relieve_the_ac_loadings_and_shed_no_more_than_that_needs(ac, controller):
    policy = controller(ac)
    before, after = play_episode(policy, ac).states[:2]
    share = getattr(policy, "share", 0.95)
    assert before.loading.max() > 1.5
    assert not after.just_tripped.any()
    assert share - 0.02 < after.loading.max() < share


def test_the_benchmark_plays_the_plan_made_in_dc_with_ac_flows(ac):
    result = baselines.compare(ac, episodes=50, samples=8, progress=False)
    in_dc = ac.replace(grid=ac.grid.replace(flow="dc"))
    plan = baselines.solve_saa(in_dc, ac.sample_noise(8, 0))
    shown = result.scores["SAA plan made in DC"].mean
    assert shown == evaluate(plan.lambdas, ac, 50, 0).mean != evaluate(plan, in_dc, 50, 0).mean
    assert "with AC flows, none can be proven" in str(result)


def test_the_commands(capsys, tmp_path):
    problem = ["--grid", "case39", "--flow", "ac", "--outage", "3-4,10-32", "--horizon", "3"]
    assert main(["simulate", *problem, "--policy", "none"]) == 0
    out = capsys.readouterr().out
    assert "voltages:" in out
    assert "MW to voltage collapse" in out
    assert main(["info", *problem[:4]]) == 0
    assert "Flows are AC" in capsys.readouterr().out
    assert main(["solve", *problem, "--optimal"]) == 1
    assert "needs DC flows" in capsys.readouterr().err


def test_a_study_records_the_flow_and_refuses_the_other(capsys, tmp_path):
    study = ["study", "--grid", "case9", "--horizon", "2", "--samples", "2", "--out", str(tmp_path)]
    assert main([*study, "--flow", "ac"]) == 0
    assert "AC flows" in capsys.readouterr().out
    assert '"flow": "ac"' in (tmp_path / "journal.jsonl").read_text()
    assert main(study) == 1
