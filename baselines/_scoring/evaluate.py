"""Scoring a policy on fresh noise."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines._scoring.actors import Actor, make_actor
from baselines._scoring.statistics import Score
from baselines._solvers.islands import IslandPlan
from baselines._solvers.plan import Plan
from cascade_env import Problem
from cascade_env._engine import (
    Episodes,
    cascade_of,
    chunks,
)
from cascade_env._support import (
    Floats,
    Ints,
    check_lambdas,
    read_only,
    require_memory,
    whole_number,
)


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
    cascade = cascade_of(problem)
    episodes, seed = check_episodes(episodes), whole_number("the seed", seed, 0)
    player = Player(policy, problem, observation, time.monotonic() + limit)
    yields = np.empty(episodes)
    for chunk in chunks(cascade, episodes):
        yields[chunk] = player.yields(cascade.evaluation_keys(seed, chunk.start, chunk.stop))
    return Score(read_only(yields), seed, player.picks_lambda)


def check_episodes(episodes: int) -> int:
    episodes = whole_number("the number of episodes", episodes, 1)
    require_memory(f"the yields of {episodes:,} episodes", 24 * episodes)
    return episodes


class Player:
    """Gives the yields of episodes by their keys."""

    def __init__(
        self, policy: Any, problem: Problem, observation: str | None, deadline: float
    ) -> None:
        self._cascade = cascade_of(problem)
        self._control: Any = None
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
        return self._actor.picks_lambda if self._actor else self._control is None

    def yields(self, keys: Ints) -> Floats:
        *_, episodes = self.steps(keys)
        return episodes.yields()

    def steps(self, keys: Ints) -> Iterator[Episodes]:
        """The episodes at the start and after each step."""
        observer = self._actor.observer if self._actor else None
        episodes = Episodes(self._cascade, len(keys), observer)
        seen, _ = episodes.begin(keys)
        yield episodes
        for step in range(self._cascade.steps):
            if self._actor:
                seen, _ = episodes.advance(*self._actor.act(episodes, seen))
            else:
                episodes.advance(np.tile(self._actions[step], (len(keys), 1)), self._control)
            yield episodes
