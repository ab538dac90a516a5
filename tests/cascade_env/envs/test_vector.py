import multiprocessing

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers

from cascade_env import Grid, PowerFlowError, simulate
from cascade_env._envs import ENV_IDS


def roll_out(envs, steps=11, seed=7):
    rng = np.random.default_rng(0)
    actions = rng.uniform(0.85, 1, (steps, *envs.action_space.shape)).astype(np.float32)
    return [envs.reset(seed=seed), *map(envs.step, actions)]


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("observation", ["flat", "full", "summary"])
def test_it_equals_single_envs(env_id, observation):
    native = gym.make_vec(env_id, 13, observation=observation)
    singles = gym.make_vec(env_id, 13, "sync", observation=observation)
    assert type(native).__module__.startswith("cascade_env")
    assert native.observation_space == singles.observation_space
    assert data_equivalence(roll_out(native), roll_out(singles), exact=True)


def threaded_rewards(threads):
    envs = gym.make_vec("CascadeControl-v0", 700, threads=threads)
    assert len(envs._episodes._work) == threads
    return roll_out(envs, 4)[-1][1]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_threads_change_nothing_even_after_a_fork():
    expected = threaded_rewards(1)
    assert np.array_equal(threaded_rewards(3), expected)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(threaded_rewards, [2]).get(60), expected)


def test_reactances_that_cancel_are_refused_in_lanes_too():
    grid = Grid([0, 0, 0], [1, 1, 1], [1, -1, 2], [99, 99, 1], [9, 0], [0, 9])
    envs = gym.make_vec("CascadeControl-v0", 8, grid=grid, outage=[])
    envs.reset()
    with pytest.raises(PowerFlowError):
        envs.step(np.ones((8, 1)))
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.ones((8, 1)))


def test_it_works_under_wrappers():
    envs = wrappers.RecordEpisodeStatistics(gym.make_vec("CascadeControl-v0", 3))
    envs = wrappers.DictInfoToList(wrappers.NormalizeObservation(wrappers.ClipAction(envs)))
    steps = roll_out(envs)
    for _, rewards, terminated, _, infos in (steps[4], steps[9]):
        assert terminated.all()
        assert [(info["episode"]["r"], info["episode"]["l"]) for info in infos] == [
            (r, 4) for r in rewards
        ]


def test_it_plays_on_given_noise(problem, noise):
    envs = gym.make_vec("CascadeControl-v0", 120)
    envs.reset(options={"noise": noise})
    with pytest.raises(ValueError, match="must have shape"):
        envs.step(np.ones(120))
    rewards = [envs.step(np.ones((120, 1)))[1] for _ in range(4)][-1]
    assert np.array_equal(rewards, simulate(problem, [1] * 4, noise))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("observation", ["flat", "full"])
def test_each_autoreset_mode_equals_that_of_gymnasium(mode, observation):
    arguments = {"id": "CascadeControlRandom-v0", "num_envs": 3, "observation": observation}
    native = gym.make_vec(**arguments, horizon=3, autoreset_mode=mode.value)
    singles = gym.make_vec(
        **arguments, horizon=3, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}
    )
    assert native.autoreset_mode is native.metadata["autoreset_mode"] is mode
    assert data_equivalence(native.reset(seed=0), singles.reset(seed=0), exact=True)
    action = np.full((3, 1), 0.95)
    for _ in range(7):
        outcome = native.step(action)
        assert data_equivalence(outcome, singles.step(action), exact=True)
        if mode is AutoresetMode.DISABLED and outcome[2].all():
            with pytest.raises(gym.error.ResetNeeded):
                native.step(action)
            assert data_equivalence(native.reset(), singles.reset(), exact=True)


def test_an_unknown_autoreset_mode_is_named():
    with pytest.raises(ValueError, match="unknown autoreset_mode 'never'; choose from NextStep"):
        gym.make_vec("CascadeControl-v0", 2, autoreset_mode="never")
