"""The base of controllers that solve a problem at each step."""

import hashlib
from typing import Any

import numpy as np

from cascade_env import Problem, State
from cascade_env._engine import (
    STATE_FIELDS,
    cascade_of,
    check_state,
    check_steps_left,
    require_match,
)
from cascade_env._support import Floats

MEMO_BYTES = 50_000_000


class SolvingController:
    """Solves a problem for each new state. It caches the actions, as episodes share many states."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._actions: dict[bytes, Floats] = {}

    def check(self, problem: Problem) -> None:
        """Raise unless the problem has the grid that this controller was made for."""
        require_match("the controller", self._problem.describe(), problem.describe(), ())

    def act(self, state: State) -> Floats:
        """The action for this state."""
        self._check(state)
        parts: list[Any] = [
            np.int64(state.steps_left),
            state.in_service,
            state.supply,
            state.demand,
        ]
        if cascade_of(self._problem).rules:  # their fields of state may follow from the outage
            parts += [getattr(state, field.name) for field in STATE_FIELDS]
            parts.append(np.array(state.failed, str))
        key = hashlib.sha1(
            b"".join(part.tobytes() for part in parts), usedforsecurity=False
        ).digest()
        if key not in self._actions:
            action = self._solve(state)
            if len(self._actions) * (action.nbytes + 250) > MEMO_BYTES:
                self._actions.clear()
            self._actions[key] = action
        return self._actions[key].copy()

    def _check(self, state: State) -> None:
        check_state(state, self._problem.grid)
        check_steps_left(cascade_of(self._problem), [state])

    def _solve(self, state: State) -> Floats:
        raise NotImplementedError
