import _thread
import json
import threading
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from baselines import Plan, clairvoyant_bound, evaluate, solve_deterministic, solve_saa
from baselines._search import plans, scenario_trees
from baselines._search.heuristic import SuccessiveHalving
from cascade_env import NoNoise, Problem, TwoPointNoise, UniformNoise, simulate
from tests import reference

STORED = Path(__file__).parent / "data" / "plan_v1.json"


@given(
    st.integers(0, 10**6),
    st.integers(2, 4),
    st.sampled_from([TwoPointNoise(0.3), UniformNoise(0.3)]),
    st.sampled_from(["noisy", "worst_case", "per_island", "none"]),
)
def test_it_equals_exhaustive_enumeration(seed, horizon, model, termination):
    problem = reference.random_problem(
        seed, 6, 9, horizon=horizon, noise=model, termination=termination
    )
    noise = problem.sample_noise(6 - horizon, seed)
    plans = dict(reference.all_plans(problem, noise))
    best = max(plans.values())
    plan = solve_saa(problem, noise)
    assert plan.optimal
    assert plan.value == pytest.approx(best, abs=1e-10)
    assert plan.value <= plan.upper_bound <= plan.value + 2e-6
    latest = max(lambdas for lambdas, value in plans.items() if value > best - 1e-11)
    assert plan.lambdas == pytest.approx(latest, abs=1e-9)
    own_best = [max(value for _, value in reference.all_plans(problem, row[None])) for row in noise]
    assert clairvoyant_bound(problem, noise) - own_best == pytest.approx(5e-7, abs=5.1e-7)


@pytest.mark.parametrize(
    ("horizon", "noiseless", "under_noise", "saa", "saa_worst_case", "clairvoyant"),
    [
        (2, 62.107, 34, 57.4, 59.0, 57.4),
        (3, 62.107, 24, 57.4, 59.0, 57.4),
        (4, 73.812, 27, 65.1, 65.1, 69.3),
        (5, 80.431, 27, 73.7, 74.7, 75.5),
    ],
)
def test_values_from_an_independent_implementation(
    horizon, noiseless, under_noise, saa, saa_worst_case, clairvoyant
):
    problem = Problem(horizon=horizon)
    deterministic = solve_deterministic(problem)
    assert 100 * deterministic.value == pytest.approx(noiseless, abs=6e-4)
    assert 100 * evaluate(deterministic, problem).mean == pytest.approx(under_noise, abs=1)
    for each, percent in (
        (problem, saa),
        (problem.replace(termination="worst_case"), saa_worst_case),
    ):
        plan = solve_saa(each, each.sample_noise(120, seed=0))
        assert 100 * evaluate(plan, each).mean == pytest.approx(percent, abs=0.2)
    bound = clairvoyant_bound(problem, problem.sample_noise(600, seed=1)).mean()
    assert 100 * bound == pytest.approx(clairvoyant, abs=0.5)


def test_the_default_plan(plan):
    assert plan.lambdas == pytest.approx([0.8997, 0.9457, 1, 1], abs=1e-4)
    assert plan.lambdas[2:].tolist() == [1, 1]


@pytest.mark.parametrize("model", [TwoPointNoise(), UniformNoise()])
def test_float32_actions_earn_the_value(model):
    problem = Problem(noise=model)
    noise, env = problem.sample_noise(40, seed=2), gym.make("CascadeControl-v0", problem=problem)
    plan, rewards = solve_saa(problem, noise), []
    for realization in noise:
        env.reset(options={"noise": realization})
        rewards.append([env.step(np.array([v], np.float32))[1] for v in plan.lambdas][-1])
    assert np.mean(rewards) == pytest.approx(plan.value, abs=1e-7)


def test_other_plans_then_saa_then_clairvoyant(problem, noise, plan):
    bound, rng = clairvoyant_bound(problem, noise), np.random.default_rng(0)
    for spread in np.geomspace(1e-4, 0.3, 100):
        yields = simulate(problem, rng.normal(plan.lambdas, spread).clip(0, 1), noise)
        assert yields.mean() <= plan.upper_bound
        assert (yields <= bound + 1e-14).all()
    assert plan.value < bound.mean()


@pytest.mark.long
def test_small_caches_change_no_result(problem, noise, monkeypatch):
    expected = solve_saa(problem, noise[:20])
    monkeypatch.setattr(scenario_trees, "NODE_BYTES", 20_000)
    monkeypatch.setattr(scenario_trees, "CACHE_BYTES", 0)
    monkeypatch.setattr(scenario_trees, "FIRST_ENTRIES", 1)
    monkeypatch.setattr(scenario_trees, "MOST_ENTRIES", 4)
    assert np.array_equal(solve_saa(problem, noise[:20]).lambdas, expected.lambdas)


@pytest.mark.parametrize("termination", ["noisy", "per_island"])
@pytest.mark.parametrize("is_cramped", [False, True])
def test_threads_and_cursors_change_no_path(problem, noise, monkeypatch, termination, is_cramped):
    cascade = problem.replace(termination=termination)._cascade
    box, stop = scenario_trees.Box.everything(4).at_most(1, 0.88), np.zeros(1, bool)
    monkeypatch.setattr(scenario_trees, "ONE_THREAD_SECONDS", -1)
    monkeypatch.setattr(scenario_trees, "FIRST_ENTRIES", 16)
    monkeypatch.setattr(scenario_trees, "MOST_ENTRIES", 64)  # so the threads overwrite each other's
    if is_cramped:  # nodes are temporary, and the store is often emptied
        monkeypatch.setattr(scenario_trees, "NODE_BYTES", 20_000)
        monkeypatch.setattr(scenario_trees, "CACHE_BYTES", 2_000_000)
    together = scenario_trees.ScenarioTrees(
        cascade, cascade.sampler.given(noise[:32]), stop, threads=3
    )
    for threshold in (0.8, 0.6, scenario_trees.NO_THRESHOLD):
        together.find(box, np.arange(32), threshold)
    assert len(together._memories) == 3
    monkeypatch.undo()
    for at in range(32):
        alone = scenario_trees.ScenarioTrees(cascade, cascade.sampler.given(noise[at]), stop)
        alone.find(box, np.arange(1), scenario_trees.NO_THRESHOLD)
        assert all(
            np.array_equal(a[0], b[at]) for a, b in zip(alone.paths, together.paths, strict=True)
        )


def test_a_table_entry_that_two_threads_wrote_at_once_matches_no_state(problem, noise):
    cascade, box, everyone = problem._cascade, scenario_trees.Box.everything(4), np.arange(8)
    trees = scenario_trees.ScenarioTrees(
        cascade, cascade.sampler.given(noise[:8]), np.zeros(1, bool), threads=1
    )
    expected = trees.find(box, everyone, 0.7)
    for word in range(4):
        entries = trees._store.entries.reshape(-1, 4)
        filled = np.flatnonzero(entries.any(axis=1))
        entries[filled, word] = np.roll(entries[filled, word], 1)
        trees.use_noise(trees.noise)
        assert np.array_equal(trees.find(box, everyone, 0.7), expected)


def test_realizations_share_the_states_that_they_solve(problem, noise):
    cascade, box = problem._cascade, scenario_trees.Box.everything(4)
    trees = scenario_trees.ScenarioTrees(
        cascade, cascade.sampler.given(noise[[0, 0]]), np.zeros(1, bool)
    )
    trees.find(box, np.array([0]), 0.7)
    first = sum(trees._solves)
    trees.find(box, np.array([1]), 0.7)
    assert sum(trees._solves) - first < first / 10


def test_the_heuristic_changes_no_result(problem, noise, plan, monkeypatch):
    monkeypatch.setattr(plans, "FIRST_TURN_SECONDS", 0.01)
    assert solve_saa(problem, noise, 600).lambdas == pytest.approx(plan.lambdas, abs=1e-12)


def test_the_heuristic_alone_comes_near_the_optimum(problem, noise, plan):
    cascade = problem._cascade
    heuristic = SuccessiveHalving(cascade, cascade.sampler.given(noise), np.zeros(1, bool))
    heuristic.run_until_stalled()
    assert 0.99 * plan.value < heuristic.value <= plan.upper_bound
    assert heuristic.value == simulate(problem, heuristic.lambdas, noise).mean()


def test_with_no_time_the_plan_is_the_better_of_doing_nothing_and_playing_safe(problem, noise):
    assert solve_saa(problem, noise, 0).lambdas == pytest.approx([0.47865, 1, 1, 1], abs=1e-5)
    idle = solve_saa(problem.replace(horizon=2, termination="none"), noise[:, :2], 0)
    assert (idle.lambdas.tolist(), idle.bound_is_trivial) == ([1], True)


@pytest.mark.parametrize("time_limit", [0, 0.02, 0.1])
def test_a_time_limit_leaves_a_plan_and_a_valid_bound(problem, noise, plan, time_limit):
    early = solve_saa(problem, noise, time_limit)
    assert early.value == simulate(problem, early.lambdas, noise).mean()
    assert 0.4 < early.value <= plan.value <= early.upper_bound + 1e-12
    assert early.optimal == (early.upper_bound <= early.value + 2e-6)
    assert (
        clairvoyant_bound(problem, noise, time_limit) >= clairvoyant_bound(problem, noise)
    ).all()


def test_ctrl_c_returns_the_best_so_far(plan, capsys, monkeypatch):
    monkeypatch.setattr("baselines._search.supervision.QUIET_SECONDS", 0)
    monkeypatch.setattr("baselines._search.supervision.LOG_SECONDS", 0)
    problem = Problem(outage=[(38, 65), (8, 5)], horizon=12, noise=UniformNoise())
    noise = problem.sample_noise(400, seed=0)
    threading.Timer(1, _thread.interrupt_main).start()
    stopped = solve_saa(problem, noise)
    assert not stopped.optimal
    assert simulate(problem, stopped.lambdas, noise).mean() == stopped.value < stopped.upper_bound
    assert "best plan" in capsys.readouterr().err


def test_plans_are_saved_whole(plan, problem, tmp_path):
    plan.save(tmp_path / "plan.json")
    assert Plan.load(tmp_path / "plan.json").to_dict() == plan.to_dict()
    (tmp_path / "windows.json").write_text(STORED.read_text(), encoding="utf-16")
    for path in (STORED, tmp_path / "windows.json"):
        assert evaluate(Plan.load(path), problem).mean == pytest.approx(0.7367, abs=1e-4)


def test_a_plan_knows_its_problem(plan, problem):
    plan.check(problem.replace(noise=NoNoise(), grid=problem.grid.replace(name="renamed")))
    others = {
        "another grid": {"grid": problem.grid.replace(limit=problem.grid.limit * 1.001)},
        "outage 4-5, not 8-30": {"outage": [(8, 30)]},
        "horizon 5, not 4": {"horizon": 4},
    }
    for message, changes in others.items():
        with pytest.raises(ValueError, match=message):
            evaluate(plan, problem.replace(**changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "format version 2"),
        ({"format": "other"}, "is not a cascade-env plan"),
        ({"lambdas": [1, 1]}, "damaged: .*needs 4 lambdas"),
        ({"lambdas": [1, 1, 1, 2]}, "damaged: .*from 0 to 1"),
        ({"problem": {}}, "damaged: it lacks"),
    ],
)
def test_bad_plan_files_are_refused(plan, tmp_path, changes, message):
    (tmp_path / "plan.json").write_text(json.dumps(plan.to_dict() | changes))
    with pytest.raises(ValueError, match=message):
        Plan.load(tmp_path / "plan.json")
