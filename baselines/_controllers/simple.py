"""What a controller is, and those that need no solver."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from baselines._controllers.ac_relief import safe_ac_lambda
from baselines._controllers.loop_flows import safe_lambda
from cascade_env import Problem, State
from cascade_env._support import Floats


class Controller(Protocol):
    """A policy that reads the exact `State` instead of an observation.

    Any object with an `act(state)` method is a controller, and `evaluate` can score it. To play one
    in an env, call `act(env.unwrapped.state)`.

    It may have a `reset()` method, which is called before each episode. If its action depends on
    the state alone, its class can set `memoryless = True`. Episodes are then played side by side,
    and it is asked only once about equal states.

    Example:
        >>> from baselines import evaluate
        >>> from cascade_env import Problem
        >>> class ShedWhileOverloaded:
        ...     def act(self, state):
        ...         return [0.9 if state.loading.max() > 1 else 1.0]
        >>> print(f"{evaluate(ShedWhileOverloaded(), Problem(), 10).mean:.3f}")
        0.579
    """

    def act(self, state: State) -> ArrayLike:
        """The action: λ, of shape `(1,)`, or one factor for each bus with demand."""


class RandomController:
    """A controller that draws each λ uniformly from 0 to 1.

    Args:
        seed: Seeds its draws.
    """

    def __init__(self, seed: int | None = None) -> None:
        self._rng = np.random.default_rng(seed)

    def act(self, state: State) -> Floats:
        """A random λ, of shape `(1,)`."""
        return self.draw(1)

    def draw(self, count: int) -> Floats:
        """Its next `count` actions."""
        return self._rng.random(count)


class SafeShedding:
    """A controller that picks the highest λ at which no noise can trip a line.

    Phase shifts drive flows that λ does not scale. If those leave no other λ safe, it picks 0.
    With AC flows it solves the flows for several λ. If none of them is safe, it picks the one with
    the highest ratio of λ to the worst loading.

    Args:
        problem: The problem, which gives the bound on the noise.

    Example:
        >>> from baselines import SafeShedding, evaluate
        >>> from cascade_env import Problem
        >>> problem = Problem()
        >>> print(f"{evaluate(SafeShedding(problem), problem, 10).mean:.3f}")
        0.468
    """

    memoryless = True

    def __init__(self, problem: Problem) -> None:
        self._bound = problem.noise.bound

    def act(self, state: State) -> Floats:
        """λ for this state, of shape `(1,)`."""
        if state.grid.flow == "ac":
            return np.array([safe_ac_lambda(state, 1 / (1 + self._bound))])
        return np.array([safe_lambda(state, self._bound)])
