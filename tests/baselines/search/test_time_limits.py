"""Each search ends when a clock that moves only as it is read reaches the limit."""

import time
import warnings

import gymnasium as gym
import numpy as np
import pytest

from baselines import (
    RecedingHorizon,
    bracket_optimum,
    clairvoyant_bound,
    solve_deterministic,
    solve_optimal,
    solve_per_island,
    solve_saa,
)
from baselines._search import supervision
from cascade_env import GridWarning, Problem, Ramping, TimedRelay, UniformNoise, load_grid
from cascade_env._engine import Episodes

LIMIT = 200  # readings
OVERRUN = 15


class Clock:
    now = 0.0

    def __call__(self):
        self.now += 1
        assert self.now < 3 * LIMIT, "the search has run far past its limit"
        return self.now


@pytest.fixture(scope="module")
def hard():
    """No search ends on it for many seconds."""
    with warnings.catch_warnings(action="ignore", category=GridWarning):
        return Problem(load_grid("case1354pegase", "margin", "file"), ["9174-5658-1"], horizon=6)


def sample(problem):
    return problem.sample_noise(30, seed=0)


def first_action(controller, problem, *earlier):
    env = gym.make("CascadeControl-v0", problem=problem)
    env.reset(seed=0)
    for factor in earlier:
        env.step([factor])
    return controller.act(env.unwrapped.state)


def timed(problem):
    return problem.replace(relay=TimedRelay(), rebalancing=Ramping(), horizon=3)


SEARCHES = {
    "saa": lambda p, limit: solve_saa(p, sample(p), limit, progress=False),
    "timed saa": lambda p, limit: solve_saa(timed(p), sample(timed(p))[:4], limit, progress=False),
    "deterministic": lambda p, limit: solve_deterministic(p, limit, progress=False),
    "clairvoyant": lambda p, limit: clairvoyant_bound(p, sample(p), limit, progress=False),
    "per island": solve_per_island,
    "receding": lambda p, limit: first_action(RecedingHorizon(p, 30, time_limit=limit), p),
    "optimal": lambda p, limit: solve_optimal(p, limit, progress=False),
    "bracket": lambda p, limit: bracket_optimum(p, limit, progress=False),
    "bracket for other noise": lambda p, limit: bracket_optimum(
        p.replace(noise=UniformNoise(), horizon=6), limit, progress=False
    ),
}


@pytest.fixture
def clock(monkeypatch):
    solve_per_island(Problem(horizon=2))  # whose first call solves a toy of its own
    clock = Clock()
    monkeypatch.setattr(supervision, "monotonic", clock)
    monkeypatch.setattr(supervision, "WATCH_SECONDS", 1e-4)
    return clock


@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_uses_its_time_and_no_more(name, hard, clock):
    SEARCHES[name](hard, LIMIT)
    assert 0.9 * LIMIT < clock.now < LIMIT + OVERRUN


def test_the_lookahead_stops_at_the_limit(clock, monkeypatch):
    monkeypatch.setattr(supervision, "WATCH_SECONDS", 60)  # so that each search has time to end
    monkeypatch.setattr("baselines._search.plans.FIRST_TURN_SECONDS", 60)
    problem, readings = Problem(horizon=4), []
    for limit in (None, 20):
        clock.now = 0
        first_action(RecedingHorizon(problem, time_limit=limit), problem, 0.8997)
        readings.append(clock.now)
    assert 20 <= readings[1] < 20 + OVERRUN < readings[0]


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.parametrize("limit", [np.nan, -1, "1"])
def test_a_bad_limit_is_refused(name, limit, problem):
    with pytest.raises(ValueError, match="time limit must be at least 0"):
        SEARCHES[name](problem, limit)


def test_doing_nothing_is_not_played_to_its_end_past_the_limit(clock, monkeypatch):
    advance = Episodes.advance

    def slowly(episodes, *arguments):
        time.sleep(0.002)
        steps.append(episodes.size)
        return advance(episodes, *arguments)

    steps, problem = [], timed(Problem())
    monkeypatch.setattr(Episodes, "advance", slowly)
    monkeypatch.setattr("baselines._search.heuristic.TIMED_WORK", 1)
    plan = solve_saa(problem, problem.sample_noise(100, seed=0), 5)
    assert plan.lambdas[0] < 1
    assert 200 <= sum(steps) < 400  # shedding until safe, and only a part of doing nothing


@pytest.mark.parametrize(("turn", "end"), [(50, 50), (2 * LIMIT, LIMIT)])
def test_a_turn_ends_at_its_own_end_or_at_the_limit(clock, turn, end):
    supervisor = supervision.Supervisor(LIMIT, progress=False)

    def search():
        while True:
            supervision.raise_if(supervisor.stop)
            time.sleep(1e-4)

    assert not supervisor.run(search, seconds=turn)
    assert end <= clock.now < end + OVERRUN
