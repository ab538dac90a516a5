"""What users of Gymnasium take for granted."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import cascade_env
from cascade_env import Grid, NoNoise, Problem, split_outages, trace

single_and_vector = pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("CascadeControlRandom-v0"),
        lambda: gym.make_vec("CascadeControlRandom-v0", 3),
    ],
)


def play(env, seed=None):
    action = np.ones(env.action_space.shape)
    return [(env.reset(seed=first)[0], env.step(action)[0]) for first in (seed, None, None)]


@single_and_vector
def test_the_seed_of_an_unseeded_env_replays_it(make):
    env = make()
    assert data_equivalence(play(env), play(make(), env.np_random_seed))
    assert not data_equivalence(play(make()), play(make()))


@single_and_vector
def test_setting_the_generator_decides_the_episodes(make):
    def with_generator(seed, used):
        env, generator = make(), np.random.default_rng(seed)
        env.reset()
        generator.random(used)
        env.np_random = generator
        return play(env)

    assert data_equivalence(with_generator(5, 0), play(make(), 5))
    assert data_equivalence(with_generator(5, 1), with_generator(5, 1))
    assert not data_equivalence(with_generator(5, 1), with_generator(5, 2))


def test_a_reset_mask_must_be_all_true():
    envs, twin = (gym.make_vec("CascadeControl-v0", 3) for _ in range(2))
    assert data_equivalence(
        envs.reset(seed=0, options={"reset_mask": np.ones(3, bool)}), twin.reset(seed=0)
    )
    with pytest.raises(ValueError, match="true for all 3"):
        envs.reset(options={"reset_mask": np.arange(3) > 0})


@pytest.mark.parametrize("most", [2, 4, 9])
def test_max_episode_steps_as_in_sync_envs(most):
    native, singles = (
        gym.make_vec("CascadeControl-v0", 2, mode, max_episode_steps=most)
        for mode in (None, "sync")
    )
    played = [
        [e.reset(seed=0), *(e.step(np.ones((2, 1))) for _ in range(11))] for e in (native, singles)
    ]
    assert data_equivalence(*played, exact=True)


def test_the_screen_keeps_an_outage_that_lands_on_a_limit():
    for total in np.linspace(0.1, 9, 40):  # some of these round to just under the limit
        grid = Grid([0, 0], [1, 1], [0.3, 0.7], [total, 99], [total, 0], [0, total])
        assert len(trace(Problem(grid, "0-1-2", noise=NoNoise())).lines) == 1
        assert split_outages(grid, "all") == [((0, 1, 2),)]


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("CascadeControlOperator-v0", outage="4-5"),
        lambda: gym.make_vec("CascadeControlOperator-v0", 3, outage="4-5"),
        lambda: gym.make_vec("CascadeControlOperator-v0", 3, "sync", outage="4-5"),
        lambda: cascade_env.CriticalPoints(gym.make("CascadeControl-v0")),
        lambda: cascade_env.VectorCriticalPoints(gym.make_vec("CascadeControl-v0", 3)),
    ],
)
def test_an_action_space_samples_with_the_boolean_mask(make):
    env = make()
    mask = env.reset(seed=0)[1]["action_mask"]
    assert mask.dtype == bool
    mask[..., 3:] = mask[..., 0] = False
    drawn = [env.action_space.sample(mask=mask) for _ in range(50)]
    assert set(np.ravel(drawn)) == {1, 2}
    as_int8 = mask.astype(np.int8)
    assert (
        env.action_space.sample(as_int8 if mask.ndim == 1 else tuple(as_int8)) in env.action_space
    )
