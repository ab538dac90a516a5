"""Controllers that pick λ from the state that they see."""

import hashlib
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from baselines._scales import safe_factor
from cascade_env import Problem, State
from cascade_env._arrays import Floats
from cascade_env._identity import describe_grid, require_grid

MEMO_BYTES = 50_000_000


class Controller(Protocol):
    """What `evaluate` shows exact states to. In an env: `act(env.unwrapped.state)`."""

    def act(self, state: State) -> ArrayLike:
        """λ, of shape (1,), or one factor for each bus with demand."""


class RandomController:
    """λ drawn uniformly from 0 to 1."""

    def __init__(self, seed: int | None = None) -> None:
        self._rng = np.random.default_rng(seed)

    def act(self, state: State) -> Floats:
        return self._rng.random(1)


class SafeShedding:
    """Shed just enough that nothing can trip, whatever the noise."""

    def __init__(self, problem: Problem) -> None:
        self._bound = problem.noise.bound

    def act(self, state: State) -> Floats:
        return np.array([safe_factor(state.loading, self._bound)])


class SolvingController:
    """Solves a problem for each new state, and remembers the answers, as many episodes meet."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._actions: dict[bytes, Floats] = {}

    def check(self, problem: Problem) -> None:
        require_grid("the controller", describe_grid(self._problem.grid), problem.grid)

    def act(self, state: State) -> Floats:
        parts: tuple[Any, ...] = (
            np.int64(state.steps_left),
            state.in_service,
            state.supply,
            state.demand,
        )
        key = hashlib.sha1(
            b"".join(part.tobytes() for part in parts), usedforsecurity=False
        ).digest()
        if key not in self._actions:
            action = self._solve(state)
            if len(self._actions) * (action.nbytes + 250) > MEMO_BYTES:
                self._actions.clear()
            self._actions[key] = action
        return self._actions[key].copy()

    def _solve(self, state: State) -> Floats:
        raise NotImplementedError
