from itertools import product

import gymnasium as gym
import numpy as np
import pytest

from baselines import (
    LeastShedding,
    RandomController,
    RecedingHorizon,
    SafeShedding,
    evaluate,
    solve_deterministic,
    solve_per_island,
)
from cascade_env import NoNoise, Problem
from tests import reference


def test_receding_horizon_beats_the_fixed_plan_at_four_steps():
    problem = Problem(horizon=4)
    assert evaluate(RecedingHorizon(problem), problem, 2000).mean > 0.665
    plain = evaluate(RecedingHorizon(problem, lookahead=False), problem, 200)
    assert plain.mean == pytest.approx(0.651, abs=0.002)


def test_receding_horizon_is_blind_to_the_episodes_noise(problem, noise):
    env, actions = gym.make("CascadeControl-v0"), []
    for later in (0, 1):
        env.reset(options={"noise": np.vstack((noise[0, :1], noise[later, 1:]))})
        env.step([0.9])
        actions.append(RecedingHorizon(problem, samples=20).act(env.unwrapped.state))
    assert actions[0] == actions[1]


def test_without_noise_receding_horizon_is_the_deterministic_optimum():
    problem = Problem(noise=NoNoise())
    score = evaluate(RecedingHorizon(problem, samples=1), problem, 1)
    assert score.mean == pytest.approx(solve_deterministic(problem).value)


@pytest.mark.parametrize(
    ("env_id", "controller"),
    [("CascadeControl-v0", SafeShedding), ("CascadeControlPerBus-v0", LeastShedding)],
)
def test_safe_controllers_trip_nothing_and_shed_no_more_than_needed(problem, env_id, controller):
    env, policy = gym.make(env_id), controller(problem)
    env.reset(options={"noise": np.full((5, 186), problem.noise.bound)})
    for _ in range(3):
        assert not env.step(policy.act(env.unwrapped.state))[4]["tripped"].any()
        assert env.unwrapped.state.loading.max() == pytest.approx(0.95, abs=1e-5)


@pytest.mark.parametrize(("share", "percent"), [(1, 86.04), (0.95, 83.50), (0.9, 80.97)])
def test_the_linear_program_keeps_the_known_load(share, percent):
    problem = Problem(noise=NoNoise())
    score = evaluate(LeastShedding(problem, share), problem, 1)
    assert 100 * score.mean == pytest.approx(percent, abs=0.005)
    assert not score.picks_lambda


def test_the_linear_program_copes_with_islands(problem):
    env = gym.make("CascadeControlPerBus-v0")
    env.reset(seed=0)
    for _ in range(2):
        env.step(np.ones(99))
    assert env.unwrapped.state.islands > 10
    assert not env.step(LeastShedding(problem).act(env.unwrapped.state))[4]["tripped"].any()


def test_the_random_controller_is_uniform():
    problem = Problem(outage=[], horizon=2)
    assert evaluate(RandomController(0), problem, 2000).mean == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("horizon", "percent"), [(2, 62.107), (3, 62.107), (4, 74.130), (5, 80.431)]
)
def test_per_island_values_from_an_independent_implementation(horizon, percent):
    plan = solve_per_island(Problem(horizon=horizon))
    assert plan.optimal
    assert 100 * plan.value == pytest.approx(percent, abs=6e-4)


def best_by_island(problem, state, steps):
    """Every combination of one critical point for each island, at each step."""
    if not steps:
        return reference.terminate(problem, state, 0)
    lines = [np.isin(problem.grid.from_bus, buses) for buses in state.islands]
    best = 0
    for choice in product(*(reference.moves(problem, state, 0, mask) for mask in lines)):
        factors = np.empty(problem.grid.n_buses)
        for buses, factor in zip(state.islands, choice, strict=True):
            factors[buses] = factor
        best = max(
            best, best_by_island(problem, reference.step(problem, state, factors, 0), steps - 1)
        )
    return best


def test_per_island_equals_enumeration():
    gains = []
    for seed in range(40):
        problem = reference.random_problem(
            seed, 12, 14, horizon=4, noise=NoNoise(), termination="per_island"
        )
        value = solve_per_island(problem).value
        assert value == pytest.approx(
            best_by_island(problem, reference.start(problem), 3), abs=1e-10
        )
        gains.append(value - solve_deterministic(problem).value)
    assert min(gains) > -1e-10
    assert max(gains) > 0.01  # so that islands did matter


def test_under_noise_each_bus_takes_its_planned_factor():
    problem = Problem(horizon=4)
    plan, noise = solve_per_island(problem), problem.sample_noise(6, 1, stream="evaluation")
    expected = [reference.play(problem, plan.factors, realization) for realization in noise]
    assert evaluate(plan, problem, 6).yields == pytest.approx(expected)


def test_per_island_out_of_time_plays_safe(problem):
    plan = solve_per_island(problem, time_limit=0)
    assert not plan.optimal
    assert plan.value == pytest.approx(1 / 1.9848, abs=1e-4)
