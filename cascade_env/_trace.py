"""The events of one episode."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._engine import cascade_of
from cascade_env._engine.actions import checked_plan
from cascade_env._engine.events import Events, trace_cascade
from cascade_env._engine.policies import begin_episode, declared_kind, let_refuse
from cascade_env._kernels.rules.control import ACTION_KINDS
from cascade_env._noise import episode_keys, stream_key
from cascade_env._problem import Problem
from cascade_env._support import choices


def trace(
    problem: Problem,
    control: Any = None,
    *,
    seed: int = 0,
    noise: ArrayLike | None = None,
    actions: choices.ActionKind | None = None,
) -> Events:
    """Play one episode, and list its trips.

    Args:
        problem: The problem.
        control: A plan, a list with an action for each step, or a controller with
            `act(state)`. By default none.
        seed: Picks the noise, which is that of an env after `reset(seed=seed)`.
        noise: Noise of shape `(T, lines)` to play on instead.
        actions: The kind of the actions, as in `Simulator`. By default it is a controller's
            `action_kind`. A list holds λ, the factor on the load, unless any action is in words.

    Example:
        >>> from cascade_env import Problem, trace
        >>> problem = Problem(horizon=2)
        >>> events = trace(problem, [0.89])
        >>> problem.grid.line_names[events.lines].tolist()
        ['6-7', '5-11', '7-12']
    """
    cascade, keys = cascade_of(problem), episode_keys(stream_key(seed), 0, 1)
    given = None if noise is None else cascade.sampler.given(noise)
    if control is None:
        return trace_cascade(cascade, keys=keys, noise=given)
    let_refuse(control, problem)
    if hasattr(control, "act"):
        begin_episode(control)
        kind = actions or declared_kind(control)
        return trace_cascade(cascade, lambda each: control.act(each.state(0)), keys, given, kind)
    if not (hasattr(control, "lambdas") or np.ndim(control)):
        raise TypeError(
            "trace takes a plan, a list of actions or a controller, not a "
            f"{type(control).__name__}; baselines.play_episode plays any policy"
        )
    plan, applies_to = checked_plan(cascade, getattr(control, "lambdas", control), actions)
    kind = ACTION_KINDS[applies_to.kind]
    return trace_cascade(cascade, lambda each: plan[each.step], keys, given, kind)
