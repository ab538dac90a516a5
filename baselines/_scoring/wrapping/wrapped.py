"""A policy together with its wrappers."""

import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium

from baselines._scoring.models import (
    Surroundings,
    saw_normalized,
    surroundings,
)
from baselines._scoring.wrapping.normalizers import is_normalizer, is_statistics
from cascade_env._support import choices


@dataclass(frozen=True)
class Wrapped:
    """A policy together with the env wrappers that it was trained with.

    It can be passed wherever a policy can.

    Attributes:
        policy: A model with `predict`, or a function of the observation.
        wrapper: A function that takes an env and wraps it as in training. It may return a `VecEnv`
            of that one env.
        vec_normalize: The observation statistics from training: a `VecNormalize`, or Gymnasium's
            `NormalizeObservation` or its `obs_rms`. A path to one of them is unpickled.
        observation: The env's kind of observation. By default "flat", or what fits the model.
        env_id: The env to wrap. By default `CascadeControl-v0`, or what fits the model.
        actions: The kind of its actions, as in `evaluate`.
    """

    policy: Any
    wrapper: Callable[[gymnasium.Env[Any, Any]], Any] | None = None
    vec_normalize: Any = None
    observation: choices.Observation | None = None
    env_id: str | None = None
    actions: choices.ActionKind | None = None

    def __post_init__(self) -> None:
        if self.wrapper is not None and not callable(self.wrapper):
            raise TypeError(f"wrapper must be a function of an env, not {self.wrapper!r}")
        if self.vec_normalize is not None:
            object.__setattr__(self, "vec_normalize", _statistics(self.vec_normalize))

    @property
    def lacks_vec_normalize(self) -> bool:
        """Whether the model seems to have been trained with a `VecNormalize` that is missing."""
        return (
            saw_normalized(self.policy) and normalizer_of(self, surroundings(self.policy)) is None
        )


def _statistics(given: Any) -> Any:
    if isinstance(given, str | os.PathLike):
        given = _unpickled(Path(given))
    if isinstance(given, gymnasium.Wrapper) and given.has_wrapper_attr("obs_rms"):
        given = given.get_wrapper_attr("obs_rms")
    if not (is_normalizer(given) or is_statistics(given)):
        raise ValueError(
            "vec_normalize must be a VecNormalize, or a NormalizeObservation or its obs_rms, "
            f"not a {type(given).__name__}"
        )
    return given


def _unpickled(path: Path) -> Any:
    try:
        return pickle.loads(path.read_bytes())
    except (pickle.UnpicklingError, EOFError, AttributeError, IndexError, ValueError) as error:
        raise ValueError(f"{path} is not a saved VecNormalize or obs_rms: {error}") from None


def normalizer_of(wrapped: Wrapped, seen: Surroundings) -> Any:
    if is_normalizer(wrapped.vec_normalize):
        return wrapped.vec_normalize
    return next(filter(is_normalizer, seen.vec_wrappers), None)


def needs_an_env(wrapped: Wrapped, seen: Surroundings) -> bool:
    """Whether the policy must play in a real env. A lone VecNormalize does not need one."""
    if wrapped.wrapper or is_statistics(wrapped.vec_normalize):
        return True
    return len(seen.names) > any(map(is_normalizer, seen.vec_wrappers))
