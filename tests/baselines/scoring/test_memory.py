"""A score is what a plain loop over an env gives."""

import signal
import time

import gymnasium as gym
import numpy as np
import pytest

from agents import shipped_policy
from baselines import (
    LeastShedding,
    RandomController,
    SafeShedding,
    compare,
    evaluate,
    play_episode,
    run_study,
)
from baselines._controllers import deadline
from baselines._scoring.player import Player
from cascade_env import Problem, TimedRelay
from cascade_env._engine import evaluation_keys


def plain_loop(decide, problem, episodes, reset=None):
    env, yields = gym.make("CascadeControl-v0", problem=problem), []
    for noise in problem.sample_noise(episodes, seed=1, stream="evaluation"):
        seen, ended = env.reset(options={"noise": noise})[0], False
        if reset:
            reset()
        while not ended:
            seen, reward, ended, _, _ = env.step(np.ravel(decide(seen, env.unwrapped.state)))
        yields.append(reward)
    return yields


class Planner:
    """Makes its plan at step 0, and remembers what is left of it."""

    def __init__(self, lambdas):
        self.lambdas = lambdas

    def act(self, state):
        if state.step == 0:
            self.left = list(self.lambdas)
        return [self.left.pop(0) if self.left else 1.0]


class Counter:
    def reset(self):
        self.calls = 0

    def __call__(self, observation):
        self.calls += 1
        return 1 - 0.1 / self.calls


class Tiring(SafeShedding):
    calls = 0

    def act(self, state):
        self.calls += 1
        return super().act(state) * (1 - self.calls / 1000)


def test_a_controller_that_remembers_its_plan_earns_what_the_plan_does(problem, plan):
    expected = evaluate(plan, problem, 40).yields
    assert np.array_equal(evaluate(Planner(plan.lambdas), problem, 40).yields, expected)


@pytest.mark.parametrize("make", [lambda _: RandomController(3), Tiring])
def test_memory_may_last_over_episodes_and_come_from_a_subclass(problem, make):
    twin = make(problem)
    expected = plain_loop(lambda _, state: twin.act(state), problem, 20)
    assert evaluate(make(problem), problem, 20).yields.tolist() == expected


def test_reset_is_called_before_each_episode(problem):
    twin = Counter()
    expected = plain_loop(lambda seen, _: twin(seen), problem, 20, twin.reset)
    assert evaluate(Counter(), problem, 20).yields.tolist() == expected


def test_only_what_is_known_to_have_no_memory_is_batched(problem, plan):
    known = (plan, SafeShedding(problem), shipped_policy(), LeastShedding(problem))
    for policies, batches in ((known, 1), ((Counter(), Tiring(problem), lambda _: 1), 9)):
        assert {len(list(Player(each, problem).batches(9))) for each in policies} == {batches}


def test_histories_follow_each_episode(problem, plan):
    keys = evaluation_keys(1, 0, 5)
    for policy in (plan, Planner(plan.lambdas)):
        histories = list(Player(policy, problem).histories(keys))
        assert [each.yield_ for each in histories] == evaluate(plan, problem, 5).yields.tolist()
        assert histories[4].states[-1].served == pytest.approx(histories[4].yield_)
        assert np.array_equal(np.ravel(histories[4].actions), plan.lambdas)


def test_the_benchmark_and_a_study_score_memory_too(tmp_path):
    problem, lambdas = Problem(horizon=3), [0.7, 0.8]
    policies = {"list": lambdas, "planner": Planner(lambdas)}
    scores = compare(problem, policies, episodes=20, samples=5).scores
    assert scores["planner"].mean == scores["list"].mean
    study = run_study(problem, tmp_path, ["4-5"], samples=5, episodes=20, policies=policies)
    assert study.policies["planner"] == study.policies["list"] == [scores["list"].mean]


def test_mistakes_are_named(problem):
    with pytest.raises(ValueError, match="returned None"):
        evaluate(lambda _: None, problem, 2)
    with pytest.raises(TypeError, match="Counter is a class"):
        evaluate(Counter, problem, 2)


class Slow:
    """Each decision takes a second, by a clock of its own."""

    now = 0.0

    def monotonic(self):
        return self.now

    def act(self, state):
        self.now += 1
        return [1.0]


@pytest.fixture
def slow(monkeypatch):
    monkeypatch.setattr(deadline, "time", clock := Slow())
    return clock


def test_a_users_controller_keeps_the_time_limit(slow, tmp_path):
    problem = Problem(horizon=3)
    assert compare(problem, {"slow": slow}, episodes=200, time_limit=30).skipped == ["slow"]
    assert slow.now == 30
    with pytest.raises(TimeoutError):
        play_episode(slow, Problem(horizon=50), time_limit=30)
    assert slow.now == 60


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs signals")
def test_a_decision_that_never_ends_is_broken_off(problem, monkeypatch):
    def stubborn(observation):
        alarms.append(signal.getitimer(signal.ITIMER_REAL)[0])
        signal.setitimer(signal.ITIMER_REAL, 1e-3)  # as if that time had passed
        try:
            time.sleep(60)
        except Exception:
            return 1.0

    alarms = []
    with pytest.raises(TimeoutError):
        evaluate(stubborn, problem, 1, time_limit=1000)
    assert 500 < alarms[0] <= 1000 + deadline.GRACE_SECONDS
    assert signal.getsignal(signal.SIGALRM) == signal.SIG_DFL


@pytest.mark.parametrize("relay", [None, TimedRelay(step_seconds=4)])
def test_a_policy_without_memory_is_asked_once_for_equal_states(relay):
    class Gentle:
        memoryless, calls, action = True, 0, np.zeros(1)

        def act(self, state):
            self.calls += 1
            self.action[0] = 0.98 - 0.001 * (state.loading.max() + state.heat.sum()) % 0.1
            return self.action

    problem, policy = Problem(horizon=3, relay=relay), Gentle()
    expected = plain_loop(lambda _, state: Gentle().act(state), problem, 60)
    assert evaluate(policy, problem, 60).yields.tolist() == expected
    assert 2 < policy.calls < 62
