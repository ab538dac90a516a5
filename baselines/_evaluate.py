"""Scoring a policy on fresh noise."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines._actors import make_actor
from baselines._islands import IslandPlan
from baselines._plan import Plan
from baselines._statistics import Score
from cascade_env import Problem
from cascade_env._arrays import Floats, Ints, read_only, require_memory, whole_number
from cascade_env._cascade import ONE_LAMBDA
from cascade_env._episodes import Episodes
from cascade_env._noise import episode_keys, stream_key
from cascade_env._problem import check_lambdas

CHUNK_BYTES = 16_000_000  # of episodes in memory at once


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
    play = _player(policy, problem, observation, time.monotonic() + limit)
    stream, yields = stream_key(seed, "evaluation"), np.empty(episodes)
    chunk = max(8, CHUNK_BYTES // problem._cascade.episode_bytes)
    for first in range(0, episodes, chunk):
        end = min(first + chunk, episodes)
        yields[first:end] = play(episode_keys(stream, first, end))
    return Score(read_only(yields), seed)


def check_episodes(episodes: int) -> int:
    episodes = whole_number("the number of episodes", episodes, 1)
    require_memory(f"the yields of {episodes:,} episodes", 24 * episodes)
    return episodes


def _player(
    policy: Any, problem: Problem, observation: str | None, deadline: float
) -> Callable[[Ints], Floats]:
    """A function from episodes' keys to their yields."""
    cascade, control = problem._cascade, ONE_LAMBDA
    if isinstance(policy, Plan | IslandPlan):
        policy.check(problem)
    if isinstance(policy, IslandPlan):
        actions = policy.factors.copy()
        control = cascade.bus_control(np.arange(problem.grid.n_buses), with_supply=True)
    elif isinstance(policy, Plan | list | tuple | np.ndarray):
        lambdas = policy.lambdas if isinstance(policy, Plan) else policy
        actions = check_lambdas(lambdas, cascade.steps).reshape(-1, 1)
    else:
        actor = make_actor(policy, problem, observation, deadline)

        def react(keys: Ints) -> Floats:
            episodes = Episodes(cascade, len(keys), actor.observer)
            observations, _ = episodes.begin(keys)
            while not episodes.ended:
                observations, _ = episodes.advance(*actor.act(episodes, observations))
            return episodes.yields()

        return react
    return lambda keys: cascade.play(actions, cascade.noise_of(keys), keys, control=control)
