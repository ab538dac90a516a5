"""A wrapper may plan on copies of the env, but they must not know the coming noise."""

import pickle
from copy import deepcopy

import gymnasium as gym
import numpy as np
import pytest

from baselines import evaluate
from cascade_env import Grid, Problem, TwoPointNoise

# With line 1-2-2 out, the other is at 97.5% of its limit. Left alone, it trips by a coin's toss.
GRID = Grid([0, 0], [1, 1], [0.1, 0.1], [100, 100], [97.5, 0], [0, 97.5], bus_ids=[1, 2])
PROBLEM = Problem(GRID, [(1, 2, 2)], 2, TwoPointNoise(), "none")
EPISODES = 200
COPIERS = {
    "wrapper": deepcopy,
    "unwrapped": lambda env: deepcopy(env.unwrapped),
    "pickle": lambda env: pickle.loads(pickle.dumps(env)),
    "unwrapped pickle": lambda env: pickle.loads(pickle.dumps(env.unwrapped)),
    "copy of a copy": lambda env: deepcopy(deepcopy(env)),
}


def survives(env):
    return env.step([1.0])[1] > 0


def after_reset(env):
    env.reset()
    return env


def watched(look, episodes=EPISODES, seed=1):
    """What `look(env)` finds before each step, and whether the line then really holds."""
    found = []

    class Looking(gym.Wrapper):
        def step(self, action):
            found.append(look(self.env))
            return self.env.step(action)

    score = evaluate(lambda _: [1.0], PROBLEM, episodes, seed, wrapper=Looking)
    assert score.yields.tolist() == evaluate([1.0], PROBLEM, episodes, seed).yields.tolist()
    return np.array(found), score.yields > 0


@pytest.mark.long
@pytest.mark.parametrize("prepare", [lambda env: env, after_reset], ids=["as it is", "reset"])
@pytest.mark.parametrize("copy", COPIERS.values(), ids=COPIERS)
def test_a_copy_guesses_no_better_than_a_coin(copy, prepare):
    guesses, truth = watched(lambda env: [survives(prepare(copy(env))) for _ in range(2)])
    first, second = guesses.T
    for share in (first, truth, first == truth, first == second):
        assert share.mean() == pytest.approx(0.5, abs=0.12)


def test_the_copies_noise_follows_the_seed():
    def guesses(seed):
        return watched(lambda env: survives(deepcopy(env)), 40, seed)[0].tolist()

    assert guesses(1) == guesses(1) != guesses(2)


def test_each_load_of_one_pickle_has_its_own_noise():
    def share_that_survives(env):
        stored = pickle.dumps(env)
        return np.mean([survives(pickle.loads(stored)) for _ in range(100)])

    assert watched(share_that_survives, 2)[0] == pytest.approx(0.5, abs=0.2)


def test_a_pickle_does_not_hold_the_noise():
    """It could be opened in another process."""
    problem, stored = Problem(horizon=3), []

    def wrap(env):
        def store(action):
            stored.append(pickle.dumps(env))
            return action

        return gym.wrappers.TransformAction(env, store, env.action_space)

    evaluate(lambda _: [1.0], problem, 1, wrapper=wrap)
    last_row = problem.sample_noise(1, seed=1, stream="evaluation")[0, -1].tobytes()
    assert [last_row in each for each in stored] == [False, False]


def test_a_copy_made_before_the_first_episode_is_reproducible_and_takes_a_state():
    def guesses():
        found = []

        def wrap(env):
            model = deepcopy(env)

            def plan(action):
                model.reset(options={"state": env.unwrapped.state})
                found.append(survives(model))
                return action

            return gym.wrappers.TransformAction(env, plan, env.action_space)

        evaluate(lambda _: [1.0], PROBLEM, 40, wrapper=wrap)
        return found

    assert guesses() == guesses()
    assert 8 < sum(guesses()) < 32


def test_the_scored_episode_cannot_be_tried_and_started_again():
    class Retrying(gym.Wrapper):
        def reset(self, **_):
            self.env.reset()
            self.env.step([1.0])
            return self.env.reset()

    with pytest.raises(ValueError, match="reset the env in mid-episode"):
        evaluate(lambda _: [1.0], Problem(horizon=3), 2, wrapper=Retrying)


@pytest.mark.parametrize("copy", COPIERS.values(), ids=COPIERS)
def test_outside_scoring_a_copy_has_its_originals_noise(copy):
    env = gym.make("CascadeControl-v0", problem=PROBLEM)
    env.reset(seed=0)
    pairs = [(survives(copy(after_reset(env))), survives(env)) for _ in range(20)]
    assert set(pairs) == {(False, False), (True, True)}
