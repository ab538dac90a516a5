"""The events of one episode."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._engine import cascade_of, declared_kind
from cascade_env._engine.events import Events, trace_cascade
from cascade_env._noise import episode_keys, stream_key
from cascade_env._problem import Problem
from cascade_env._support import check_lambdas


def trace(
    problem: Problem, control: Any = None, *, seed: int = 0, noise: ArrayLike | None = None
) -> Events:
    """Play one episode, and list its trips.

    Args:
        problem: The problem.
        control: A plan, a list of λ (the factor on the load at each step), or a controller with
            `act(state)`. By default none.
        seed: Picks the noise, which is that of an env after `reset(seed=seed)`.
        noise: Noise of shape `(T, lines)` to play on instead.

    Example:
        >>> from cascade_env import Problem, trace
        >>> problem = Problem(horizon=2)
        >>> events = trace(problem, [0.89])
        >>> problem.grid.line_names[events.lines].tolist()
        ['6-7', '5-11', '7-12']
    """
    cascade, decide = cascade_of(problem), _decider(control, problem)
    given = None if noise is None else cascade.given_noise(noise)
    return trace_cascade(
        cascade, decide, episode_keys(stream_key(seed), 0, 1), given, declared_kind(control)
    )


def _decider(control: Any, problem: Problem) -> Any:
    if hasattr(control, "check"):
        control.check(problem)
    if hasattr(control, "act"):
        if hasattr(control, "reset"):
            control.reset()
        return lambda episodes: control.act(episodes.state(0))
    steps = problem.horizon - 1
    if not (control is None or hasattr(control, "lambdas") or np.ndim(control)):
        raise TypeError(
            "trace takes a plan, a list of lambdas or a controller, not a "
            f"{type(control).__name__}; baselines.play_episode plays any policy"
        )
    lambdas = np.ones(steps) if control is None else getattr(control, "lambdas", control)
    checked = check_lambdas(lambdas, steps)
    return lambda episodes: checked[episodes.step]
