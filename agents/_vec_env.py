"""A stable-baselines3 VecEnv over the batched kernel."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv

from cascade_env import CriticalPoints, VectorCriticalPoints


class CascadeVecEnv(VecEnv):
    """A cascade env as a `VecEnv`, for training with stable-baselines3 directly.

    All envs step together in one call to compiled code. As stable-baselines3 expects, they restart
    in the step that ends their episodes.

    Args:
        env_id: One of the cascade env ids.
        num_envs: The number of envs.
        rescale: Whether actions range from -1 to 1, as stable-baselines3's defaults expect.
            Otherwise they are the env's own, from 0 to 1. An operator's actions are never rescaled.
        critical_points: If above 0, actions are the discrete ones of `CriticalPoints`, with this
            many ranks.
        **arguments: The arguments of the Gymnasium vector env.
    """

    __module__ = "agents"
    _ranks = _length = 0  # _length counts the steps of the current episodes

    def __init__(
        self,
        env_id: str = "CascadeControl-v0",
        num_envs: int = 32,
        *,
        rescale: bool = True,
        critical_points: int = 0,
        **arguments: Any,
    ) -> None:
        self._envs: Any = gymnasium.make_vec(env_id, num_envs, "vector_entry_point", **arguments)
        self._ranks, self._observation = critical_points, arguments.get("observation", "flat")
        if critical_points:
            self._envs = VectorCriticalPoints(self._envs, critical_points)
        actions = self._envs.single_action_space
        self._rescale = rescale and isinstance(actions, spaces.Box)
        if isinstance(actions, spaces.Box):
            actions = spaces.Box(-1 if rescale else 0, 1, actions.shape)
        super().__init__(num_envs, self._envs.single_observation_space, actions)

    def wrapped_single_env(self) -> gymnasium.Env[Any, Any] | None:
        """A single env with the same discrete actions, or None without `critical_points`.

        `evaluate` uses it to learn what a model's actions mean.
        """
        if not self._ranks:
            return None
        problem = self._envs.unwrapped.problem
        env = gymnasium.make("CascadeControl-v0", problem=problem, observation=self._observation)
        return CriticalPoints(env, self._ranks)

    def reset(self) -> Any:
        observations, _ = self._envs.reset(seed=self._seeds, options=self._options[0])
        self._length = 0
        self._reset_seeds()
        self._reset_options()
        return observations

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """Set the options of the next `reset`, as one dict for all the envs."""
        if isinstance(options, list):
            raise ValueError("give one dict of options for all envs; noise may be (envs, T, lines)")
        super().set_options(options)

    def step_async(self, actions: np.ndarray) -> None:
        """Store the actions for `step_wait`."""
        self._actions = (actions + 1) / 2 if self._rescale else actions

    def step_wait(self) -> Any:
        """Step all envs, and return their observations, rewards, done flags and infos."""
        observations, rewards, terminated, truncated, _ = self._envs.step(self._actions)
        ended, self._length = terminated | truncated, self._length + 1
        if not ended[0]:
            return observations, rewards.astype(np.float32), ended, [{} for _ in ended]
        length, self._length = self._length, 0
        infos = [
            {
                "terminal_observation": last,
                "TimeLimit.truncated": not terminated[0],
                "yield": reward,
                "episode": {"r": reward, "l": length},
            }
            for last, reward in zip(_rows(observations), rewards.tolist(), strict=True)
        ]
        return self._envs.reset()[0], rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self._envs.close()

    def render(self, mode: str | None = None) -> Any:
        if self.render_mode == "human" and mode in (None, "human"):
            return None  # each step has shown itself
        if self.render_mode == "ansi" and mode in (None, "ansi"):
            return "\n".join(self._envs.render())
        return super().render(mode)

    def get_images(self) -> Sequence[np.ndarray | None]:
        """One rendered frame for each env."""
        return self._envs.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        owner = self._envs if attr_name == "action_masks" else self._envs.unwrapped
        return [getattr(owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise AttributeError("the envs are rows of one batch and have no attributes of their own")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        """Call `action_masks`. Any other name raises an `AttributeError`."""
        if method_name == "action_masks" and isinstance(self.action_space, spaces.Discrete):
            return list(self._envs.action_masks()[list(self._get_indices(indices))])
        raise AttributeError("the envs are rows of one batch and have no methods of their own")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """False for each env, as the rows of a batch have no wrappers of their own."""
        return [False for _ in self._get_indices(indices)]


def _rows(observations: Any) -> Any:
    if not isinstance(observations, dict):
        return observations
    return [
        dict(zip(observations, row, strict=True))
        for row in zip(*observations.values(), strict=True)
    ]
