"""Checking actions."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._engine.cascade import Cascade
from cascade_env._engine.operator import check_choices
from cascade_env._kernels.rules.operator import first_opening
from cascade_env._kernels.rules.paper import ACTION_KINDS, OPERATOR, Control
from cascade_env._support import Floats


class ActionChecker:
    """Turns actions into rows of factors from 0 to 1. It warns only of the first that it clips."""

    def __init__(self) -> None:
        self._warned = False

    def for_cascade(
        self, actions: Floats, cascade: Cascade, kind: str | None
    ) -> tuple[Any, Control]:
        """A policy's rows of actions, checked, and what they apply to."""
        control = cascade.control(kind) if kind else cascade.control_by_width(actions.shape[1])
        if control.kind != OPERATOR:
            return self(actions, (len(actions), control.width)), control
        count = first_opening(control) + cascade.grid.n_lines
        return check_choices(actions, (len(actions), 1), count), control

    def __call__(self, action: ArrayLike, shape: tuple[int, ...]) -> Floats:
        if shape == (1,) and type(action) is np.ndarray and action.shape == shape:
            value = action.item()  # the usual case, in a third of the time
            if type(value) is float and 0.0 <= value <= 1.0:
                factors = np.empty((1, 1))
                factors[0, 0] = value
                return factors
        try:
            factors = np.array(action, np.float64, order="C")
        except (TypeError, ValueError):
            raise ValueError(f"the action must be an array of numbers, not {action!r}") from None
        if factors.shape != shape:
            raise ValueError(f"the action must have shape {shape}, not {factors.shape}")
        least, most = (factors.item(),) * 2 if factors.size == 1 else (factors.min(), factors.max())
        if not (least >= 0 and most <= 1):
            if not np.isfinite(factors).all():
                raise ValueError("the action must be finite, but holds NaN or infinity")
            if not self._warned:
                warnings.warn(
                    f"The action {least if least < 0 else most:g} is outside [0, 1] and was "
                    "clipped. Later ones are clipped without a warning.",
                    stacklevel=3,
                )
                self._warned = True
            factors.clip(0, 1, out=factors)
        return factors.reshape(-1, shape[-1])


def declared_kind(policy: Any) -> str | None:
    """The kind of action that a policy says it takes, by its attribute `action_kind`."""
    kind = getattr(policy, "action_kind", None)
    return kind if isinstance(kind, str) and kind in ACTION_KINDS else None
