import _thread
import itertools
import pickle
import time

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines import evaluate, solve_deterministic, solve_optimal
from baselines._search import bellman
from cascade_env import NoNoise, Problem, TwoPointNoise, UniformNoise
from tests import enumeration, reference

TERMINATIONS = ["noisy", "worst_case", "per_island", "none"]
NOISES = [TwoPointNoise(0.2), TwoPointNoise(0.3, 0.15), TwoPointNoise(0.1, 1.0), NoNoise()]


@pytest.fixture(scope="module")
def best(problem):
    return solve_optimal(problem)


@settings(max_examples=40)
@given(
    st.integers(0, 10**6), st.integers(2, 4), st.sampled_from(NOISES), st.sampled_from(TERMINATIONS)
)
def test_it_equals_plain_enumeration(seed, horizon, model, termination):
    problem = reference.random_problem(
        seed, 6, 12 - horizon, horizon=horizon, noise=model, termination=termination
    )
    start, best = reference.start(problem), solve_optimal(problem)
    assert best.optimal
    assert best.value == pytest.approx(
        enumeration.best_value(problem, start, horizon - 1), abs=1e-9
    )
    assert best.value <= best.upper_bound <= best.value + 2e-6
    assert enumeration.policy_value(problem, best.act) == pytest.approx(best.value, abs=1e-9)


@pytest.mark.parametrize("termination", TERMINATIONS)
@pytest.mark.parametrize("seed", range(4))
def test_the_value_of_any_lambda_in_any_state(seed, termination):
    rules = {"horizon": 4, "noise": TwoPointNoise(0.2, 0.3), "termination": termination}
    problem, rng = reference.random_problem(seed, 6, 9, **rules), np.random.default_rng(seed)
    best, start = solve_optimal(problem), reference.start(problem)
    by_lambda = reference.step(problem, start, 0.97, 0.2)
    by_bus = reference.step(problem, start, rng.uniform(0.8, 1, 6), 0)
    for state in (by_lambda, by_bus):
        trips = np.where(state.live, -1, start.live.astype(int))
        given = enumeration.as_public(problem, state, 2, trips)
        for factor in (0, *rng.uniform(0.5, 1, 3), 1):
            expected = enumeration.action_value(problem, state, 2, factor)
            assert best.action_value(given, factor) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_no_policy_passes_the_bound(seed):
    problem = reference.random_problem(seed, 7, 10, horizon=4, noise=TwoPointNoise(0.15))
    best, rng = solve_optimal(problem), np.random.default_rng(seed)

    def creeping(state):
        return min(best.act(state).item() * (1 + 0.999e-6), 1)

    def at_random(state):
        points = 1 / np.outer((1, 1.15), np.maximum(state.loading, 1 / 1.15)).ravel()
        return rng.choice(np.unique(np.minimum(points * (1 - 1e-9), 1)))

    found = [enumeration.policy_value(problem, act) for act in [creeping, *[at_random] * 5]]
    assert best.value - 1e-12 <= max(found) <= best.upper_bound + 1e-12


@pytest.mark.parametrize(
    ("horizon", "percent"), [(2, 57.36763), (3, 57.36763), (4, 67.20319), (5, 73.93026)]
)
def test_values_from_an_independent_implementation(horizon, percent):
    best = solve_optimal(Problem(horizon=horizon))
    assert best.optimal
    assert 100 * best.value == pytest.approx(percent, abs=6e-6)


def test_without_noise_it_is_the_deterministic_plan():
    problem = Problem(noise=NoNoise())
    assert solve_optimal(problem).value == pytest.approx(solve_deterministic(problem).value, 1e-10)


def test_playing_it_earns_its_value_also_in_float32(problem, best):
    low, high = evaluate(best, problem, 2000).interval
    assert low < best.value < high
    env = gym.make("CascadeControl-v0")
    env.reset(seed=0)
    assert best.act(env.unwrapped.state) == pytest.approx([0.899733], abs=1e-6)
    rounded = enumeration.policy_value(problem, lambda state: best.act(state).astype(np.float32))
    assert rounded == pytest.approx(best.value, abs=1e-7)


def test_a_tiny_cache_changes_no_result(monkeypatch):
    problem = Problem(outage=[(12, 16), (54, 55)], horizon=4)
    expected = solve_optimal(problem)
    monkeypatch.setattr(bellman, "FIRST_ENTRIES", 4)
    monkeypatch.setattr(bellman, "MOST_ENTRIES", 16)
    assert solve_optimal(problem).value == pytest.approx(expected.value, abs=1e-10)


def test_it_pickles_without_its_cache(problem, best):
    stored = pickle.dumps(best)
    assert len(stored) < 100_000
    assert b"baselines._" not in stored
    again = evaluate(pickle.loads(stored), problem, 50)
    assert np.array_equal(again.yields, evaluate(best, problem, 50).yields)


def test_with_no_time_it_sheds_until_safe(problem):
    early = solve_optimal(problem, 0)
    assert (early.optimal, early.bound_is_trivial, early.upper_bound) == (False, True, 1)
    assert early.value == pytest.approx(enumeration.policy_value(problem, early.act), abs=1e-9)
    assert "no bound" in repr(early)


@pytest.mark.parametrize("solves", [3, 9, 14, 20])
def test_stopped_at_any_point_its_figures_hold(problem, best, solves, monkeypatch):
    solve, calls = bellman.BellmanSolver.solve, itertools.count()

    def solve_until_ctrl_c(self, node, action_set, stop, *rest, **options):
        if next(calls) == solves:
            _thread.interrupt_main()
            while not stop[0]:
                time.sleep(0.01)
        return solve(self, node, action_set, stop, *rest, **options)

    monkeypatch.setattr(bellman.BellmanSolver, "solve", solve_until_ctrl_c)
    early = solve_optimal(problem)
    assert not early.optimal
    assert early.value - 1e-12 <= best.value < best.upper_bound <= early.upper_bound
    assert early.bound_is_trivial == (early.upper_bound == 1)
    assert early.value == pytest.approx(enumeration.policy_value(problem, early.act), abs=1e-9)


def test_mistakes_are_refused(problem, best):
    env = gym.make("CascadeControl-v0")
    env.reset(seed=0)
    for action in (1.5, np.nan, [0.5, 0.5]):
        with pytest.raises(ValueError, match="one lambda from 0 to 1"):
            best.action_value(env.unwrapped.state, action)
    other = reference.random_problem(0, 5, 7)
    with pytest.raises(ValueError, match="another grid"):
        best.action_value(enumeration.as_public(other, reference.start(other), 2), 1)
    with pytest.raises(ValueError, match="made for termination"):
        evaluate(best, problem.replace(termination="none"))
    with pytest.raises(ValueError, match="bracket_optimum"):
        solve_optimal(problem.replace(noise=UniformNoise()))
