"""Scoring a policy on fresh noise."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from baselines._controllers.deadline import within
from baselines._scoring.player import Player
from baselines._scoring.statistics import Score
from baselines._scoring.termination import TerminationTally
from baselines._scoring.wrapping.wrapped import Wrapped
from baselines._search.supervision import check_time_limit
from cascade_env import Problem
from cascade_env._engine import cascade_of
from cascade_env._support import read_only, require_memory, whole_number


def evaluate(
    policy: Any,
    problem: Problem,
    episodes: int = 10_000,
    seed: int = 1,
    *,
    observation: str | None = None,
    wrapper: Callable[[Any], Any] | None = None,
    vec_normalize: Any = None,
    time_limit: float | None = None,
) -> Score:
    """Score a policy as a plain loop over an env would, one episode after another.

    A seed gives every policy the same draws, which no env or solver sees. A policy's `reset()`, if
    it has one, is called before each episode.

    Args:
        policy: A plan or a list of λ; a controller, with `act(state)`; a stable-baselines3 model
            or anything else with its `predict`; a function from observation to action; or a
            `Wrapped`. An action is λ, or the factors of an env that acts by bus.
        problem: The problem.
        episodes: How many. Their noise is drawn as needed, not held in memory.
        seed: Picks the draws, which are `problem.sample_noise(..., seed, stream="evaluation")`.
        observation: What a function or model is shown. By default "flat", or what fits the model.
        wrapper: Wraps an env as in training. By default, the wrappers of the model's own env.
        vec_normalize: The statistics from training: a `VecNormalize`, or a `NormalizeObservation`
            or its `obs_rms`; or the path of a pickled one. By default the model's own.
        time_limit: Seconds for all the episodes of a policy that reacts; then TimeoutError.
    """
    cascade, limit = cascade_of(problem), check_time_limit(time_limit)
    episodes, seed = check_episodes(episodes), whole_number("the seed", seed, 0)
    given = {"observation": observation, "wrapper": wrapper, "vec_normalize": vec_normalize}
    wrapped = policy if isinstance(policy, Wrapped) else Wrapped(policy)
    wrapped = replace(wrapped, **{name: part for name, part in given.items() if part is not None})
    player, tally = Player(wrapped, problem), TerminationTally()
    keys, yields = cascade.evaluation_keys(seed, 0, episodes), np.empty(episodes)
    with within(limit if player.reacts else math.inf):
        for batch in player.batches(episodes):
            *_, (ended, _, _) = player.steps(keys[batch])
            yields[batch] = ended.yields()
            tally.add(ended)
    is_certain = bool(
        problem.noise.bound == 0 and np.ptp(yields) == 0 and (episodes > 1 or not player.reacts)
    )
    return Score(read_only(yields), seed, player.picks_lambda, tally.result(), is_certain)


def check_episodes(episodes: int) -> int:
    episodes = whole_number("the number of episodes", episodes, 1)
    require_memory(f"the yields of {episodes:,} episodes", 32 * episodes)
    return episodes
