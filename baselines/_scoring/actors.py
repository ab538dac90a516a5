"""One way to ask every kind of reacting policy for a batch of actions."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from cascade_env import Problem
from cascade_env._engine import (
    OBSERVERS,
    ActionChecker,
    Episodes,
    cascade_of,
    make_observer,
    require_match,
)
from cascade_env._support import Floats, as_floats


class Actor:
    def __init__(
        self, problem: Problem, observer: Any, decide: Callable[[Episodes, Any], Any]
    ) -> None:
        self.observer, self._decide = observer, decide
        self._per_bus = cascade_of(problem).load_control()
        self._check = ActionChecker()
        self.picks_lambda = True

    def act(self, episodes: Episodes, observations: Any) -> tuple[Floats, Any]:
        actions = as_floats("the policy's actions", self._decide(episodes, observations))
        actions = actions.reshape(episodes.size, -1)
        width, loads = actions.shape[1], len(self._per_bus.buses)
        if width not in (1, loads):
            raise ValueError(
                f"the policy gave {width} numbers; an action is one λ, or a factor for each of "
                f"the {loads} buses with demand"
            )
        self.picks_lambda &= width == 1
        return self._check(actions, actions.shape), None if width == 1 else self._per_bus


def make_actor(policy: Any, problem: Problem, observation: str | None, deadline: float) -> Actor:
    if hasattr(policy, "cascade_problem"):  # a model from `agents.train`
        require_match("the policy", policy.cascade_problem, problem.describe(), ["horizon"])
    if hasattr(policy, "predict"):
        observer = _observer_for(policy, problem, observation)
        return Actor(problem, observer, lambda _, seen: _predict(policy, seen))
    if hasattr(policy, "act"):

        def ask(episodes: Episodes, at: int) -> Any:
            if time.monotonic() > deadline:
                raise TimeoutError
            return policy.act(episodes.state(at))

        return Actor(problem, None, lambda batch, _: [ask(batch, at) for at in range(batch.size)])
    if not callable(policy):
        raise TypeError(
            f"cannot score a {type(policy).__name__}: a policy is a plan, a list of lambdas, a "
            "controller with act(state), a model with predict(observation), or a function"
        )
    observer = make_observer(observation or "flat", cascade_of(problem))

    def call(episodes: Episodes, seen: Any) -> Any:
        return [np.ravel(policy(observer.one(seen, at))) for at in range(episodes.size)]

    return Actor(problem, observer, call)


def _predict(model: Any, observations: Any) -> Floats:
    """A model's actions, mapped from its own range onto [0, 1]."""
    actions = np.asarray(model.predict(observations, deterministic=True)[0], np.float64)
    space = getattr(model, "action_space", None)
    if space is None:
        return actions
    if not (isinstance(space, spaces.Box) and space.is_bounded()):
        raise ValueError(f"the model's actions must be a bounded Box, not {space}")
    return (actions - space.low) / (space.high - space.low)


def _observer_for(model: Any, problem: Problem, observation: str | None) -> Any:
    observation = observation or getattr(model, "observation", None)
    space = getattr(model, "observation_space", None)
    names = [observation] if observation else list(OBSERVERS)
    observers = [make_observer(name, cascade_of(problem)) for name in names]
    for observer in observers:
        if space is None or _shapes(space) == _shapes(observer.space()):
            return observer
    offered = _shapes(observers[0].space())
    raise ValueError(
        f"the policy was made for another grid or observation: it takes shape {_shapes(space)}, "
        f"and the {names[0]} observation of {problem.grid.name} has shape {offered}"
    )


def _shapes(space: Any) -> Any:
    if isinstance(space, spaces.Dict):
        return {name: part.shape for name, part in space.items()}
    return space.shape
