import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common import env_checker as sb3

from cascade_env import NoNoise, Problem, UniformNoise, split_outages
from cascade_env._envs import ENV_IDS
from tests import reference

every_env = pytest.mark.parametrize("env_id", ENV_IDS)
every_observation = pytest.mark.parametrize("observation", ["flat", "full", "summary"])


def finish(env, steps, factor=0.95):
    return [env.step(np.full(env.action_space.shape, factor, np.float32)) for _ in range(steps)]


@every_env
@every_observation
def test_the_checkers_pass(env_id, observation):
    env = gym.make(env_id, observation=observation).unwrapped
    with warnings.catch_warnings(record=True, action="always") as caught:
        check_env(env, skip_render_check=True)
        sb3.check_env(env)
    assert ["symmetric and normalized" in str(each.message) for each in caught] == [True]


@every_env
@every_observation
def test_observations_stay_in_bounds_and_losses_add_up(env_id, observation):
    env = gym.make(env_id, observation=observation, termination="per_island")
    for seed in range(12):
        first, _ = env.reset(seed=seed)
        steps = finish(env, 4, factor=(1, 0.9, 0)[seed % 3])
        assert all(seen in env.observation_space for seen in [first, *(step[0] for step in steps)])
        assert [step[1:4] for step in steps[:-1]] == [(0, False, False)] * 3
        _, reward, terminated, _, info = steps[-1]
        lost = sum(value for name, value in info.items() if name.startswith("lost"))
        assert terminated is True
        assert reward == info["yield"] == pytest.approx(info["served_mw"] / 4242)
        assert lost + info["served_mw"] == pytest.approx(4242)


def test_what_is_seen_equals_the_reference(problem, noise):
    envs = [gym.make("CascadeControl-v0", observation=kind) for kind in ("flat", "full", "summary")]
    starts = [env.reset(options={"noise": noise[0]})[0] for env in envs]
    first = starts[0][:186]
    assert ((first >= 1).sum(), problem.grid.line_names[first.argmax()]) == (5, "7-12")
    assert first.max() == pytest.approx(1.9848, abs=1e-4)

    before = reference.start(problem)
    state = reference.step(problem, before, 0.9375, noise[0, 0])
    (flat, *_, info), (full, *_), (summary, *_) = (env.step([0.9375]) for env in envs)
    loading, served = (
        np.minimum(abs(state.flow) / problem.grid.limit, 10),
        state.demand.sum() / 4242,
    )
    assert flat == pytest.approx([*loading, *(1 * state.live), served, 3], abs=1e-6)
    shares = [np.mean(loading >= 1), np.mean(loading >= 0.95), np.mean(~state.live)]
    assert summary == pytest.approx([*np.sort(loading)[:-17:-1], *shares, served, 3])
    for name in ("flow", "supply", "demand"):
        assert full[name] * 4242 == pytest.approx(getattr(state, name), abs=1e-4)
        assert getattr(envs[0].unwrapped.state, name) == pytest.approx(
            getattr(state, name), abs=1e-9
        )
    assert np.array_equal(info["tripped"], before.live & ~state.live)
    assert info["islands"] == len(state.islands)


def test_each_loss_has_its_cause():
    env = gym.make("CascadeControl-v0", horizon=2, noise=NoNoise())
    env.reset()
    state = reference.step(env.unwrapped.problem, reference.start(env.unwrapped.problem), 0.8, 0)
    _, reward, *_, info = env.step([0.8])
    assert info["lost_to_control_mw"] == pytest.approx(0.2 * 4242)
    assert info["lost_to_islanding_mw"] == pytest.approx(0.8 * 4242 - state.demand.sum())
    assert info["lost_to_termination_mw"] == pytest.approx(state.demand.sum() - reward * 4242)


@every_env
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_go_their_own_way(env_id, clone):
    env, twin = gym.make(env_id), gym.make(env_id)
    for each in (env, twin):
        each.reset(seed=4)
        finish(each, 1)
    wrecked, same = clone(env), clone(env)
    finish(wrecked, 3, factor=0.1)
    wrecked.reset(seed=9)
    played = [(finish(each, 3), each.reset(), finish(each, 4)) for each in (env, twin, same)]
    assert data_equivalence(played[0], played[1], exact=True)
    assert data_equivalence(played[0], played[2], exact=True)


def test_mistakes_change_nothing(noise):
    env, twin = (gym.make("CascadeControl-v0").unwrapped for _ in range(2))
    with pytest.raises(ResetNeeded):
        env.step([1])
    env.reset(seed=0)
    twin.reset(seed=0)
    for action in ([np.nan], [np.inf], [0.5, 0.5], [[0.5]], 0.5, None, ["x"]):
        with pytest.raises(ValueError, match="the action must"):
            env.step(action)
    for options in ({"noise": noise}, {"noise": noise[0] * 2}, {"nois": 1}, {"outage": "1-99"}):
        with pytest.raises(ValueError, match=r"noise|no line"):
            env.reset(seed=5, options=options)
    assert data_equivalence(finish(env, 4), finish(twin, 4), exact=True)
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step([1])


def test_actions_are_clipped_with_one_warning():
    env, twin = (gym.make("CascadeControl-v0") for _ in range(2))
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.warns(UserWarning, match="clipped") as caught:
        clipped = [env.step([value]) for value in (1.5, 7, -1)]
    assert len(caught) == 1
    assert data_equivalence(clipped, [twin.step([value]) for value in (1, 1, 0)], exact=True)


def test_arguments_are_checked(problem):
    with pytest.raises(ValueError, match="either problem or horizon"):
        gym.make("CascadeControl-v0", problem=problem, horizon=3)
    with pytest.raises(ValueError, match="unknown observation"):
        gym.make("CascadeControl-v0", observation="picture")


def test_equal_factors_by_bus_are_exactly_one_lambda():
    env, per_bus = gym.make("CascadeControl-v0"), gym.make("CascadeControlPerBus-v0")
    assert per_bus.action_space.shape == per_bus.unwrapped.load_buses.shape == (99,)
    for seed in range(5):
        played = [(each.reset(seed=seed), finish(each, 4, 0.93)) for each in (env, per_bus)]
        assert data_equivalence(*played, exact=True)


@pytest.mark.parametrize("seed", range(15))
def test_factors_by_bus_equal_the_reference(seed):
    problem = reference.random_problem(seed, 9, 14, horizon=4, noise=UniformNoise(0.1))
    factors = np.random.default_rng(seed).uniform(0.6, 1, (3, 9))
    noise = problem.sample_noise(1, seed)[0]
    env = gym.make("CascadeControlPerBus-v0", problem=problem)
    env.reset(options={"noise": noise})
    rewards = [env.step(row[problem.grid.demand > 0])[1] for row in factors]
    assert rewards[-1] == pytest.approx(reference.play(problem, factors, noise, scale_supply=False))


def test_random_outages_are_those_that_overload():
    grid = Problem("case14", outage=[]).grid
    expected = set()
    for first in grid.line_names:
        for second in grid.line_names:
            problem = Problem(grid, [first, second])
            if (abs(reference.start(problem).flow) >= grid.limit).any():
                expected.add(problem.outage)
    splits = [split_outages(grid, split) for split in ("train", "validation", "test")]
    assert sorted(outage for split in splits for outage in split) == sorted(expected)


def test_the_split_is_fixed(problem):
    sizes = [len(split_outages(problem.grid, split)) for split in ("train", "validation", "test")]
    assert sizes == [13778, 1750, 1660]
    assert split_outages(problem.grid, "validation")[0] == ((78, 79), (83, 85))
    for split in ("train", "test"):
        env = gym.make("CascadeControlRandom-v0", **({"split": split} if split == "test" else {}))
        drawn = {(env.reset(seed=seed), env.unwrapped.outage)[1] for seed in range(50)}
        assert len(drawn) > 45
        assert drawn <= set(split_outages(problem.grid, split))


def test_own_outages_and_the_reset_option():
    outages = [[(8, 30)], [(4, 5), (42, 49, 2)]]
    env = gym.make("CascadeControlRandom-v0", outages=outages)
    drawn = {(env.reset(seed=seed), env.unwrapped.outage)[1] for seed in range(20)}
    assert drawn == set(map(tuple, outages))
    fixed = gym.make("CascadeControl-v0", outage=[(23, 25)])
    chosen = env.reset(seed=1, options={"outage": [(23, 25)]}), finish(env, 4)
    assert data_equivalence(chosen, (fixed.reset(seed=1), finish(fixed, 4)), exact=True)
