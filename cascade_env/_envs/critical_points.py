"""Discrete actions: a choice among the values of λ at which a line is just spared."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import batch_space

from cascade_env._envs.masked_spaces import Discrete
from cascade_env._kernels.rules.candidates import MARGIN, sparing_lambda
from cascade_env._support import Bools, Floats, whole_number


class _Candidates:
    """The candidate actions in an env's episodes.

    It keeps no reference to the env, so that its wrapper can be put around another one.
    """

    def __init__(self, env: Any, action_space: Any, ranks: int) -> None:
        if not hasattr(env.unwrapped, "_episodes") or action_space != spaces.Box(0, 1, (1,)):
            raise ValueError(
                "critical points need a cascade env whose action is λ from 0 to 1: a single one, "
                "or a native vector env"
            )
        self._ranks = whole_number("ranks", ranks, 1)
        self.space = Discrete(1 + 2 * self._ranks)

    def lambdas(self, env: Any) -> Floats:
        env._episodes.require_started()
        falling = -np.sort(-env._episodes.loadings())[:, : self._ranks]
        stress = np.zeros((len(falling), int(self.space.n)))
        stress[:, 1::2][:, : falling.shape[1]] = (1 + env.problem.noise.bound) * falling
        stress[:, 2::2][:, : falling.shape[1]] = falling
        # A line that an earlier action has just spared needs no second margin.
        return np.where(stress > 1 - MARGIN / 2, sparing_lambda(stress), 1.0)

    def masks(self, env: Any) -> Bools:
        lambdas = self.lambdas(env)
        masks = lambdas < 1
        masks[:, 3:] &= lambdas[:, 3:] > lambdas[:, 1:-2] * (1 + 1e-9)  # not a repeat
        masks[:, 2::2] &= env.problem.noise.bound > 0
        masks[:, 0] = True
        return masks

    def chosen(self, env: Any, actions: Any, shape: tuple[int, ...]) -> Floats:
        picks = np.asarray(actions)
        if (
            picks.shape != shape
            or picks.dtype.kind not in "iu"
            or not 0 <= picks.min() <= picks.max() < self.space.n
        ):
            raise ValueError(
                f"an action is a whole number from 0 to {self.space.n - 1}, in shape {shape}, not "
                f"{actions!r}"
            )
        return np.take_along_axis(self.lambdas(env), picks.reshape(-1, 1).astype(int), 1)


class CriticalPoints(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """A wrapper that replaces λ with a discrete choice among `1 + 2 * ranks` candidate actions.

    A critical point is a value of λ at which a line trips. The best λ is always 1 or just under a
    critical point, and this wrapper offers those values for the most loaded lines.

    Action 0 sheds nothing. For the k-th most loaded line, action 2k - 1 sheds just enough that no
    noise can trip it, and action 2k just enough that it is under its limit. If a line needs no
    shedding, its action is λ = 1. Such actions, and those that repeat another, are false in
    `action_masks()` and in `info["action_mask"]`.

    Args:
        env: An env whose action is λ.
        ranks: How many of the most loaded lines get actions.

    Example:
        >>> import gymnasium as gym
        >>> from cascade_env import CriticalPoints
        >>> env = CriticalPoints(gym.make("CascadeControl-v0"), ranks=2)
        >>> observation, info = env.reset(seed=0)
        >>> env.lambdas().round(3)
        array([1.   , 0.479, 0.504, 0.69 , 0.726])
        >>> observation, reward, terminated, truncated, info = env.step(1)
    """

    def __init__(self, env: gymnasium.Env[Any, Any], ranks: int = 40) -> None:
        RecordConstructorArgs.__init__(self, ranks=ranks)
        super().__init__(env)
        self._moves = _Candidates(env, env.action_space, ranks)
        self.action_space = self._moves.space

    def lambdas(self) -> Floats:
        """The λ that each action stands for in the present state."""
        return self._moves.lambdas(self.unwrapped)[0]

    def action_masks(self) -> Bools:
        """Which actions are distinct in the present state. The others may still be played."""
        return self._moves.masks(self.unwrapped)[0]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"action_mask": self.action_masks()}

    def step(self, action: Any) -> Any:
        *outcome, info = self.env.step(self._moves.chosen(self.unwrapped, action, ())[0])
        return *outcome, info | {"action_mask": self.action_masks()}


class VectorCriticalPoints(VectorWrapper[Any, Any, Any]):
    """`CriticalPoints` for a vector env from `gymnasium.make_vec`, with a row for each env.

    Args:
        env: A native vector env whose action is λ, which `make_vec` gives by default.
        ranks: How many of the most loaded lines get actions.

    Example:
        >>> import gymnasium as gym
        >>> from cascade_env import VectorCriticalPoints
        >>> envs = VectorCriticalPoints(gym.make_vec("CascadeControl-v0", 4), ranks=2)
        >>> observations, info = envs.reset(seed=0)
        >>> info["action_mask"].shape
        (4, 5)
    """

    def __init__(self, env: Any, ranks: int = 40) -> None:
        super().__init__(env)
        self._moves = _Candidates(env, env.single_action_space, ranks)
        self.single_action_space = self._moves.space
        self.action_space = batch_space(self._moves.space, self.num_envs)

    def lambdas(self) -> Floats:
        """The λ that each action stands for in each env's present state."""
        return self._moves.lambdas(self.unwrapped)

    def action_masks(self) -> Bools:
        """Which actions are distinct in each env's present state."""
        return self._moves.masks(self.unwrapped)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        return observations, self._with_masks(info)

    def step(self, actions: Any) -> Any:
        *outcome, info = self.env.step(
            self._moves.chosen(self.unwrapped, actions, (self.num_envs,))
        )
        return *outcome, self._with_masks(info)

    def _with_masks(self, info: dict[str, Any]) -> dict[str, Any]:
        return info | {
            "action_mask": self.action_masks(),
            "_action_mask": np.ones(self.num_envs, np.bool_),
        }
