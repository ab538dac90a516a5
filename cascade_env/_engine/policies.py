"""How a policy is recognised. docs/scoring.md gives users the same rules."""

from typing import Any, Literal

import numpy as np

from cascade_env._kernels.rules.control import ACTION_KINDS

PolicyForm = Literal["model", "controller", "function", "plan", "list"]


def form_of(policy: Any) -> PolicyForm | None:
    """The first of these that fits decides. None means that it is no policy."""
    if hasattr(policy, "predict"):
        return "model"
    if hasattr(policy, "act"):
        return "controller"
    if callable(policy):
        return "function"
    if hasattr(policy, "lambdas") or hasattr(policy, "factors"):
        return "plan"
    return "list" if isinstance(policy, list | tuple | np.ndarray) else None


def declared_kind(policy: Any) -> Any:
    """The kind of action that a policy says it takes, by its attribute `action_kind`."""
    kind = getattr(policy, "action_kind", None)
    return kind if isinstance(kind, str) and kind in ACTION_KINDS else None


def fitted(policy: Any, problem: Any) -> Any:
    """The policy as it is to play this problem, once it has had the chance to refuse."""
    if getattr(policy, "adapts_to_problem", False) is True:
        policy = policy.for_problem(problem)
    let_refuse(policy, problem)
    return policy


def let_refuse(policy: Any, problem: Any) -> None:
    if hasattr(policy, "check"):
        policy.check(problem)


def begin_episode(policy: Any) -> None:
    if callable(getattr(policy, "reset", None)):
        policy.reset()
