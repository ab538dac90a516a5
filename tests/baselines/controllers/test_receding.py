import gymnasium as gym
import numpy as np
import pytest

from baselines import (
    RecedingHorizon,
    evaluate,
    solve_deterministic,
)
from cascade_env import Grid, NoNoise, Problem, TwoPointNoise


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


def test_receding_horizon_plans_on_draws_that_no_episode_meets():
    """One line trips by chance. A plan for the episode's own draws would never lose it."""
    grid = Grid([0, 0], [1, 2], [1, 1], [52, np.inf], [100, 0, 0], [0, 50, 50])
    problem = Problem(grid, [], 2, TwoPointNoise(0.2), "none")
    for stream in ("evaluation", "training"):
        yields = []
        for seed in range(30):
            env = gym.make("CascadeControl-v0", problem=problem)
            env.reset(options={"noise": problem.sample_noise(1, seed, stream=stream)[0]})
            yields.append(env.step(RecedingHorizon(problem, 1, seed).act(env.unwrapped.state))[1])
        assert 3 <= np.isclose(yields, 0.5).sum() <= 13  # a quarter of them
