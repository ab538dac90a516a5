"""An env, wrapped as a policy needs it."""

import warnings
from itertools import product
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from baselines._scoring.models import Predictor, rescaled, surroundings
from baselines._scoring.wrapping.copies import (
    ADVICE,
    OtherObservation,
    copied_wrappers,
    require_fit,
)
from baselines._scoring.wrapping.layers import Normalized, OneEnv, Recorder, Stacked
from baselines._scoring.wrapping.normalizers import freeze_statistics, is_normalizer, is_statistics
from baselines._scoring.wrapping.wrapped import Wrapped, normalizer_of
from cascade_env import Problem
from cascade_env._engine import OBSERVERS, declared_kind
from cascade_env._support import Floats

ENV_IDS = {  # by the kind of their actions
    "lambda": "CascadeControl-v0",
    "loads": "CascadeControlPerBus-v0",
    "dispatch": "CascadeControlDispatch-v0",
    "operator": "CascadeControlOperator-v0",
}


class WrappedEnv:
    """Plays one episode after another, and tells which actions reached the env."""

    def __init__(self, wrapped: Wrapped, problem: Problem) -> None:
        self._policy, self._seen = wrapped.policy, surroundings(wrapped.policy)
        self._predict = Predictor(self._policy) if hasattr(self._policy, "predict") else None
        self._recorder, self._venv = self._fitting(wrapped, problem)
        self.action_kind = declared_kind(self._recorder.unwrapped)
        freeze_statistics(self._layers(), wrapped.vec_normalize, self._seen, not wrapped.wrapper)
        self.is_normalized = any(
            isinstance(layer, Normalized) or is_normalizer(layer) for layer in self._layers()
        )
        names = {type(layer).__name__ for layer in self._layers()}
        names |= {"VecNormalize"} if self.is_normalized else set()
        if wrapped.wrapper and (missing := [n for n in self._seen.names if n not in names]):
            warnings.warn(
                f"The model's own env is wrapped in {', '.join(missing)}, and the given wrapper "
                "is scored without.",
                stacklevel=2,
            )
        elif _is_unbounded(self._policy) and not (self.is_normalized or _is_unbounded(self._venv)):
            warnings.warn(
                "The model takes unbounded observations, as NormalizeObservation gives, and those "
                "of the wrapped env are bounded. Does the given wrapper lack one from training?",
                stacklevel=2,
            )

    def actions(self, noise: Floats, key: int) -> list[Floats]:
        recorder = self._recorder
        recorder.prepare(noise, key)
        observations, ended = self._venv.reset(), False
        if self._predict:
            self._predict.reset()
        while recorder.finished is None:
            if ended:
                raise ValueError("a wrapper ended the episode before its last step")
            observations, _, (ended,), *_ = self._venv.step(self._decide(observations))
        return recorder.finished

    def _decide(self, observations: Any) -> Any:
        if not self._predict:
            one = next(iter(gymnasium.vector.utils.iterate(self._batch_space, observations)))
            return [require_action(self._policy(one))]
        layers = [*self._layers(), self._recorder.unwrapped]
        masker: Any = next((layer for layer in layers if "action_masks" in dir(layer)), None)
        actions = self._predict(observations, masks=masker and np.array([masker.action_masks()]))
        own, theirs = getattr(self._policy, "action_space", None), self._venv.action_space
        if isinstance(theirs, spaces.Box) and own != theirs and theirs.is_bounded():
            return rescaled(actions, own, theirs.low, theirs.high)
        return actions

    def _layers(self) -> list[Any]:
        layers = [self._venv]
        while layers[-1] is not self._recorder:
            parts = vars(layers[-1])
            inner = parts.get("venv") or parts.get("env") or parts.get("envs", [None])[0]
            if inner is None:
                raise ValueError("the wrapper must return the env that it is given, wrapped")
            layers.append(inner)
        return layers

    def _fitting(self, wrapped: Wrapped, problem: Problem) -> tuple[Recorder, Any]:
        """The first env that, once wrapped, has the model's spaces."""
        model, failures = wrapped.policy, []
        is_open = hasattr(model, "observation_space")
        chosen = wrapped.env_id or ENV_IDS.get(wrapped.actions or "")
        env_ids = [chosen] if chosen else [*ENV_IDS.values()][: None if is_open else 1]
        kinds = [wrapped.observation] if wrapped.observation else list(OBSERVERS)
        for env_id, kind in product(env_ids, kinds[: None if is_open else 1]):
            recorder = Recorder(gymnasium.make(env_id, problem=problem, observation=kind).unwrapped)
            try:
                venv = self._wrap(wrapped, recorder)
                require_fit(model, venv)
            except Exception as error:  # a wrapper may refuse any env but its own, in any way
                failures.append(error)
            else:
                self._batch_space = gymnasium.vector.utils.batch_space(venv.observation_space, 1)
                return recorder, venv
        raise min(failures, key=lambda error: isinstance(error, OtherObservation))

    def _wrap(self, wrapped: Wrapped, recorder: Recorder) -> Any:
        seen, normalizer = self._seen, normalizer_of(wrapped, self._seen)
        if wrapped.wrapper:
            env = wrapped.wrapper(recorder)
            if not isinstance(env, gymnasium.Env):
                if not (hasattr(env, "step_wait") and env.num_envs == 1):
                    raise ValueError(
                        f"the wrapper must return an env or a VecEnv of one, not {env!r}"
                    )
                has_own = hasattr(env, "normalize_obs")
                return env if has_own or normalizer is None else Normalized(env, normalizer)
        else:
            env = copied_wrappers(seen, recorder)
            if is_statistics(wrapped.vec_normalize) and not seen.wrappers:
                env = gymnasium.wrappers.NormalizeObservation(env)
        venv: Any = OneEnv(env)
        for layer in seen.vec_wrappers:
            if is_normalizer(layer):
                venv, normalizer = Normalized(venv, normalizer or layer), None
            elif type(layer).__name__ == "VecFrameStack":
                venv = Stacked(venv, layer.stacked_obs)
            elif not wrapped.wrapper:
                raise ValueError(f"the model's env is wrapped in {type(layer).__name__}; {ADVICE}")
        return venv if normalizer is None else Normalized(venv, normalizer)


def _is_unbounded(holder: Any) -> bool:
    space = getattr(holder, "observation_space", None)
    return isinstance(space, spaces.Box) and bool(np.isinf([space.low, space.high]).all())


def require_action(action: Any) -> Any:
    if action is None:
        raise ValueError("the policy returned None, not an action; does it lack a return?")
    return action
