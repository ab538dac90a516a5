"""The parts that stand between a model and our env, with the interface of a VecEnv."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import concatenate, create_empty_array

from baselines._scoring.models import shapes
from baselines._scoring.wrapping.copies import OtherObservation
from cascade_env._support import Floats


def normalized(normalizer: Any, observations: Any, space: Any) -> Any:
    if shapes(normalizer.observation_space) != shapes(space):
        raise OtherObservation(
            f"the VecNormalize is for observations of shape "
            f"{shapes(normalizer.observation_space)}, not {shapes(space)}"
        )
    return normalizer.normalize_obs(observations)


class Recorder(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Under all other wrappers, it sets the noise and notes the actions that arrive.

    A copy of it, or of the env inside, plays on fresh noise, so that a wrapper can plan fairly.
    """

    _is_copy = False

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        super().__init__(env)
        self._noise: Floats | None = None
        self.finished: list[Floats] | None = None  # kept, as a VecEnv starts again by itself
        self._actions: list[Floats] = []
        self._seed_copies(0)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_noise": None, "_is_copy": True}

    def prepare(self, noise: Floats, key: int) -> None:
        """Set the noise of the episode that the next reset starts."""
        self._noise, self.finished, self._actions = noise, None, []
        self._seed_copies(key)

    def _seed_copies(self, seed: int) -> None:
        # `env_id` may name a user's own env, which lacks this.
        if hide := getattr(self.env, "_hide_noise_from_copies", None):
            hide(seed)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if self._is_copy:
            return self.env.reset(seed=seed, options=options)
        if self._noise is None:
            raise ValueError("the wrapper function must not reset the env; it may reset a copy")
        if self._actions and self.finished is None:
            raise ValueError(
                "a wrapper reset the env in mid-episode, and would meet the same noise again; "
                "plan on a deepcopy of the env instead"
            )
        if options:
            raise ValueError(f"a wrapper sets {list(options)}, and so changes the problem to score")
        self._actions = []
        return self.env.reset(seed=seed, options={"noise": self._noise})

    def step(self, action: Any) -> Any:
        outcome = self.env.step(action)
        taken, is_choice = (
            np.array(action, np.float64),
            isinstance(self.action_space, spaces.Discrete),
        )
        self._actions.append(taken if is_choice else taken.clip(0, 1))
        if outcome[2] and self.finished is None:
            self.finished = self._actions
        return outcome


class OneEnv:
    """A Gymnasium env with the interface of a VecEnv of one."""

    def __init__(self, env: Any) -> None:
        self.env = env
        self.observation_space, self.action_space = env.observation_space, env.action_space

    def reset(self) -> Any:
        return self._batch(self.env.reset()[0])

    def step(self, actions: Any) -> tuple[Any, None, list[bool]]:
        observation, _, terminated, truncated, _ = self.env.step(actions[0])
        return self._batch(observation), None, [terminated or truncated]

    def _batch(self, observation: Any) -> Any:
        space = self.observation_space
        if isinstance(space, spaces.Graph):
            return (observation,)
        room: Any = create_empty_array(space)
        return concatenate(space, [observation], room)


class Normalized:
    def __init__(self, venv: Any, normalizer: Any) -> None:
        self.venv, self._normalizer = venv, normalizer
        self.observation_space, self.action_space = venv.observation_space, venv.action_space

    def reset(self) -> Any:
        return normalized(self._normalizer, self.venv.reset(), self.observation_space)

    def step(self, actions: Any) -> tuple[Any, ...]:
        observations, *rest = self.venv.step(actions)
        return normalized(self._normalizer, observations, self.observation_space), *rest


class Stacked:
    """A VecFrameStack's own stack, for one env."""

    def __init__(self, venv: Any, theirs: Any) -> None:
        self.venv, self.action_space = venv, venv.action_space
        order = "first" if getattr(theirs, "channels_first", False) else None
        self._stack = type(theirs)(1, theirs.n_stack, venv.observation_space, order)
        self.observation_space = self._stack.stacked_observation_space

    def reset(self) -> Any:
        return self._stack.reset(self.venv.reset())

    def step(self, actions: Any) -> tuple[Any, ...]:
        observations, *rest = self.venv.step(actions)
        return self._stack.update(observations, np.zeros(1, bool), [{}])[0], *rest
