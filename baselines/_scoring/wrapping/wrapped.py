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


@dataclass(frozen=True)
class Wrapped:
    """A policy with what stood between it and the env. It goes wherever a policy does.

    Attributes:
        policy: A model with `predict`, or a function of the observation.
        wrapper: Takes an env and wraps it as in training. It may return a VecEnv of that one env.
        vec_normalize: A `VecNormalize`, or the path of a saved one, which is unpickled.
        observation: What the env shows. By default "flat", or what fits the model.
        env_id: The env to wrap. By default `CascadeControl-v0`, or what fits the model.
    """

    policy: Any
    wrapper: Callable[[gymnasium.Env[Any, Any]], Any] | None = None
    vec_normalize: Any = None
    observation: str | None = None
    env_id: str | None = None

    def __post_init__(self) -> None:
        if self.wrapper is not None and not callable(self.wrapper):
            raise TypeError(f"wrapper must be a function of an env, not {self.wrapper!r}")
        if isinstance(self.vec_normalize, str | os.PathLike):
            object.__setattr__(self, "vec_normalize", _unpickled(Path(self.vec_normalize)))
        if self.vec_normalize is not None and not is_normalizer(self.vec_normalize):
            kind = type(self.vec_normalize).__name__
            raise ValueError(f"vec_normalize must be a VecNormalize, not a {kind}")

    @property
    def lacks_vec_normalize(self) -> bool:
        """Whether the model shows that it was trained under one, and none is at hand."""
        return (
            saw_normalized(self.policy) and normalizer_of(self, surroundings(self.policy)) is None
        )


def _unpickled(path: Path) -> Any:
    try:
        return pickle.loads(path.read_bytes())
    except (pickle.UnpicklingError, EOFError, AttributeError, IndexError, ValueError) as error:
        raise ValueError(f"{path} is not a saved VecNormalize: {error}") from None


def is_normalizer(wrapper: Any) -> bool:
    return hasattr(type(wrapper), "normalize_obs")  # a VecEnvWrapper also shows inner attributes


def normalizer_of(wrapped: Wrapped, seen: Surroundings) -> Any:
    if wrapped.vec_normalize is not None:
        return wrapped.vec_normalize
    return next(filter(is_normalizer, seen.vec_wrappers), None)


def needs_an_env(wrapped: Wrapped, seen: Surroundings) -> bool:
    """False if there is no wrapper but perhaps a VecNormalize, which keeps no memory."""
    return bool(wrapped.wrapper) or len(seen.names) > any(map(is_normalizer, seen.vec_wrappers))
