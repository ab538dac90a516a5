import gymnasium as gym
import numpy as np
import pytest

from baselines import (
    LeastShedding,
    RandomController,
    SafeShedding,
    evaluate,
)
from cascade_env import NoNoise, Problem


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
