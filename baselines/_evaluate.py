"""Scoring a policy on fresh noise."""

import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from baselines._actors import Actor, make_actor
from baselines._islands import IslandPlan
from baselines._plan import Plan
from baselines._statistics import Score
from cascade_env import Problem, State
from cascade_env._arrays import Floats, Ints, read_only, require_memory, whole_number
from cascade_env._cascade import ONE_LAMBDA
from cascade_env._episodes import Episodes, chunks
from cascade_env._noise import episode_keys, stream_key
from cascade_env._observations import Observer
from cascade_env._problem import check_lambdas


def evaluate(
    policy: Any,
    problem: Problem,
    episodes: int = 10_000,
    seed: int = 1,
    *,
    observation: str | None = None,
) -> Score:
    """Score a policy. A seed gives every policy the same draws, which no env or solver sees.

    Args:
        policy: A plan or a list of λ; a controller, with `act(state)`; a stable-baselines3 model
            or anything else with its `predict`; or a function from observation to action. An
            action is λ, or one factor for each bus with demand.
        problem: The problem.
        episodes: How many. Their noise is drawn as needed, not held in memory.
        seed: Picks the draws, which are `problem.sample_noise(..., seed, stream="evaluation")`.
        observation: What a function or model is shown. By default "flat", or what fits the model.
    """
    return evaluate_within(policy, problem, episodes, seed, observation, math.inf)


def evaluate_within(
    policy: Any, problem: Problem, episodes: int, seed: int, observation: str | None, limit: float
) -> Score:
    """Raises TimeoutError if a controller is still at work after `limit` seconds."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    episodes, seed = check_episodes(episodes), whole_number("the seed", seed, 0)
    player = _Player(policy, problem, observation, time.monotonic() + limit)
    stream, yields = stream_key(seed, "evaluation"), np.empty(episodes)
    for chunk in chunks(problem._cascade, episodes):
        yields[chunk] = player.yields(episode_keys(stream, chunk.start, chunk.stop))
    return Score(read_only(yields), seed, player.picks_lambda)


def check_episodes(episodes: int) -> int:
    episodes = whole_number("the number of episodes", episodes, 1)
    require_memory(f"the yields of {episodes:,} episodes", 24 * episodes)
    return episodes


class _Player:
    """Gives the yields of episodes by their keys."""

    def __init__(
        self, policy: Any, problem: Problem, observation: str | None, deadline: float
    ) -> None:
        self._cascade, self._control = problem._cascade, ONE_LAMBDA
        self._actor: Actor | None = None
        if hasattr(policy, "check"):
            policy.check(problem)
        if isinstance(policy, IslandPlan):
            self._actions, self._control = policy.factors, self._cascade.bus_control()
        elif isinstance(policy, Plan | list | tuple | np.ndarray):
            lambdas = policy.lambdas if isinstance(policy, Plan) else policy
            self._actions = check_lambdas(lambdas, self._cascade.steps).reshape(-1, 1)
        else:
            self._actor = make_actor(policy, problem, observation, deadline)

    @property
    def picks_lambda(self) -> bool:
        return self._actor.picks_lambda if self._actor else self._control is ONE_LAMBDA

    def yields(self, keys: Ints) -> Floats:
        *_, episodes = self.steps(keys)
        return episodes.yields()

    def steps(self, keys: Ints) -> Iterator[Episodes]:
        """The episodes at the start and after each step."""
        observer = self._actor.observer if self._actor else Observer(self._cascade)
        episodes = Episodes(self._cascade, len(keys), observer)
        seen, _ = episodes.begin(keys)
        yield episodes
        for step in range(self._cascade.steps):
            if self._actor:
                seen, _ = episodes.advance(*self._actor.act(episodes, seen))
            else:
                episodes.advance(self._control, np.tile(self._actions[step], (len(keys), 1)))
            yield episodes


class Moment(NamedTuple):
    """The start of an episode, or the end of one of its steps."""

    state: State
    lost_to_control: float  # MW so far, like the next two
    lost_to_islanding: float
    lost_to_termination: float


def play_episode(policy: Any, problem: Problem, seed: int) -> list[Moment]:
    """The first episode that `evaluate` plays with this seed."""
    keys = episode_keys(stream_key(seed, "evaluation"), 0, 1)
    return [
        Moment(episodes.state(0), *episodes.batch.ledgers[list(Moment._fields[1:])].item(0))
        for episodes in _Player(policy, problem, None, math.inf).steps(keys)
    ]
