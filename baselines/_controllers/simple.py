"""What a controller is, and those that need no solver."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from baselines._search.scales import safe_factor
from cascade_env import Problem, State
from cascade_env._support import Floats


class Controller(Protocol):
    """What `evaluate` shows exact states to. In an env: `act(env.unwrapped.state)`.

    It may have `reset()`, which is called before each episode. If its class sets
    `memoryless = True`, it is asked about many episodes in turn, and once for equal states.
    """

    def act(self, state: State) -> ArrayLike:
        """λ, of shape (1,), or one factor for each bus with demand."""


class RandomController:
    """λ drawn uniformly from 0 to 1."""

    def __init__(self, seed: int | None = None) -> None:
        self._rng = np.random.default_rng(seed)

    def act(self, state: State) -> Floats:
        return self.draw(1)

    def draw(self, count: int) -> Floats:
        """Its next `count` actions."""
        return self._rng.random(count)


class SafeShedding:
    """Shed just enough that nothing can trip, whatever the noise."""

    memoryless = True

    def __init__(self, problem: Problem) -> None:
        self._bound = problem.noise.bound

    def act(self, state: State) -> Floats:
        return np.array([safe_factor(state.loading, self._bound)])
