"""Checking actions."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._engine.cascade import Cascade
from cascade_env._engine.operator import check_choices, operator_plan
from cascade_env._kernels.rules.control import LAMBDA, OPERATOR, Control
from cascade_env._kernels.rules.operator import opening_action
from cascade_env._support import Floats, as_floats, check_lambdas


class ActionChecker:
    """Turns actions into rows of factors from 0 to 1. It warns only of the first that it clips."""

    def __init__(self) -> None:
        self._warned = False

    def for_cascade(
        self, actions: Floats, cascade: Cascade, kind: str | None
    ) -> tuple[Any, Control]:
        """A policy's rows of actions, checked, and what they apply to."""
        control = cascade.controls[kind] if kind else cascade.controls.by_width(actions.shape[1])
        if control.kind != OPERATOR:
            return self(actions, (len(actions), control.width)), control
        count = opening_action(control, cascade.grid.n_lines)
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


def checked_plan(cascade: Cascade, plan: Any, kind: str | None) -> tuple[Floats, Control]:
    """An open-loop plan as a row of numbers for each step, and what they apply to."""
    has_words = isinstance(plan, list | tuple) and any(isinstance(each, str) for each in plan)
    control = cascade.controls[kind or ("operator" if has_words else "lambda")]
    if control.kind == OPERATOR:
        return operator_plan(cascade.grid, plan, cascade.steps), control
    if control.kind == LAMBDA:
        return check_lambdas(plan, cascade.steps).reshape(-1, 1), control
    factors, shape = as_floats("the plan's factors", plan), (cascade.steps, control.width)
    if factors.shape != shape or not ((factors >= 0) & (factors <= 1)).all():
        raise ValueError(f"the plan must have shape {shape}, and factors from 0 to 1")
    return factors, control
