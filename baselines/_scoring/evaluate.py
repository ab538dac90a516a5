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
from cascade_env._engine import evaluation_keys
from cascade_env._support import choices, read_only, require_memory, whole_number


def evaluate(
    policy: Any,
    problem: Problem,
    episodes: int = 10_000,
    seed: int = 1,
    *,
    observation: choices.Observation | None = None,
    wrapper: Callable[[Any], Any] | None = None,
    vec_normalize: Any = None,
    time_limit: float | None = None,
    actions: choices.ActionKind | None = None,
) -> Score:
    """Estimate a policy's expected yield, the share of the demand that it keeps served.

    The result is that of a plain loop over an env, one episode after another. With the same seed,
    every policy meets the same noise (common random numbers), which no env or solver draws for
    training. If the policy has a method `reset()`, that is called before each episode.

    Args:
        policy: A `Plan` or a list with the action λ for each step; a controller, which has a method
            `act(state)`; a stable-baselines3 model, or anything with the same `predict`; a function
            from observation to action; or a `Wrapped`. An action is λ, which scales all
            load, the factors of an env that acts by bus, or the number of an operator's action.
        problem: The problem to play.
        episodes: The number of episodes. Their noise is drawn as needed, not held in memory.
        seed: The seed of the noise, which is that of `problem.sample_noise(episodes, seed,
            stream="evaluation")`. `compare` and `cascade benchmark` have the default seed 0.
        observation: The kind of observation that a function or model gets. By default it is "flat",
            or the kind that fits the model.
        wrapper: A function that wraps an env as it was wrapped in training. By default, the
            wrappers of the model's own env are used.
        vec_normalize: The observation statistics from training: a `VecNormalize`, a
            `NormalizeObservation` or its `obs_rms`, or the path of a pickled one. By default, the
            model's own are used.
        time_limit: The seconds that a policy that reacts may take for all its episodes.
        actions: The kind of the policy's actions: "lambda", "loads", "dispatch" or "operator". By
            default it is the policy's attribute `action_kind`, or else what fits the size of its
            actions. A function or a list that gives an operator's actions must say so, as 1 could
            also be λ.

    Returns:
        Each episode's yield, with their mean and its 95% confidence interval.

    Raises:
        TimeoutError: If the time limit passes.

    Example:
        >>> from baselines import evaluate
        >>> from cascade_env import Problem
        >>> problem = Problem(horizon=3)
        >>> plan = evaluate([0.6, 1.0], problem, episodes=1000)
        >>> no_control = evaluate(lambda observation: 1.0, problem, episodes=1000)
        >>> round(plan.mean, 2), round(plan.gap(no_control).mean, 2)
        (0.34, 0.16)
    """
    limit = check_time_limit(time_limit)
    episodes, seed = check_episodes(episodes), whole_number("the seed", seed, 0)
    given = {
        "observation": observation,
        "wrapper": wrapper,
        "vec_normalize": vec_normalize,
        "actions": actions,
    }
    wrapped = policy if isinstance(policy, Wrapped) else Wrapped(policy)
    wrapped = replace(wrapped, **{name: part for name, part in given.items() if part is not None})
    player, tally = Player(wrapped, problem), TerminationTally()
    keys, yields = evaluation_keys(seed, 0, episodes), np.empty(episodes)
    with within(limit if player.reacts else math.inf):
        for batch in player.batches(episodes):
            *_, (ended, _, _) = player.steps(keys[batch])
            yields[batch] = ended.yields()
            tally.add(ended)
    is_certain = bool(
        problem.noise.bound == 0 and np.ptp(yields) == 0 and (episodes > 1 or not player.reacts)
    )
    return Score(
        read_only(yields), seed, player.picks_lambda, tally.result(), is_certain, player.is_operator
    )


def check_episodes(episodes: int) -> int:
    episodes = whole_number("the number of episodes", episodes, 1)
    require_memory(f"the yields of {episodes:,} episodes", 32 * episodes)
    return episodes
