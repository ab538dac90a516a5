"""The vector envs, which step a whole batch of episodes in compiled code."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from cascade_env._envs.rendering import RENDER_METADATA
from cascade_env._envs.seeding import Seeding
from cascade_env._envs.single import (
    CascadeEnv,
    DispatchCascadeEnv,
    PerBusCascadeEnv,
    RandomCascadeEnv,
)
from cascade_env._envs.specs import PortableSpecs
from cascade_env._envs.task import AC_LOSSES, LOSSES
from cascade_env._state import State
from cascade_env._support import Bools, Floats, whole_number


class CascadeVectorEnv(Seeding, PortableSpecs, VectorEnv[Any, Any, Any]):
    """Many copies of `CascadeControl-v0`, stepped together in one call to compiled code.

    The spaces, rewards and info are those of `CascadeEnv`, with a first axis of length `num_envs`.
    All episodes begin and end together, so the envs cannot be reset one by one. After
    `reset(seed=s)`, env i plays the same episodes as a single env that was reset with seed `s + i`.

    Args:
        num_envs: The number of envs.
        threads: The number of threads, which changes no result. The default is the environment
            variable `CASCADE_THREADS`, or else one for each core.
        max_episode_steps: Truncate episodes after this many steps, as `gym.make` does.
        disable_env_checker: Accepted as in `gym.make`, and ignored, as no checker runs here.
        autoreset_mode: A `gymnasium.vector.AutoresetMode`, or its value. By default, the step after
            the last one starts new episodes.
        **arguments: The arguments of the single env.

    Example:
        >>> import gymnasium as gym
        >>> import numpy as np
        >>> import cascade_env
        >>> envs = gym.make_vec("CascadeControl-v0", num_envs=3, horizon=2)
        >>> observations, infos = envs.reset(seed=0)
        >>> actions = np.array([[0.4], [0.5], [0.6]])
        >>> observations, rewards, terminated, truncated, infos = envs.step(actions)
        >>> rewards.round(2).tolist()
        [0.4, 0.5, 0.56]
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    _single_class: type[CascadeEnv] = CascadeEnv
    _constant_info = _is_ac = False
    _most_steps = 0  # none
    autoreset_mode = AutoresetMode.NEXT_STEP

    def __init__(
        self,
        num_envs: int = 1,
        *,
        threads: int | None = None,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **arguments: Any,
    ) -> None:
        self.autoreset_mode = _checked_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        if max_episode_steps not in (None, -1):
            self._most_steps = whole_number("max_episode_steps", max_episode_steps, 1)
        self.num_envs = whole_number("num_envs", num_envs, 1)
        single = self._single_class(**arguments)
        self.problem, self.render_mode = single.problem, single.render_mode
        self._renderer = single._renderer
        self._episodes = single._make_episodes(self.num_envs, threads)
        self._constant_info, self._is_ac = single._constant_info, single._is_ac
        self._check_action = single._check_action
        self.single_observation_space = single.observation_space
        self.single_action_space = single.action_space
        self.observation_space = batch_space(single.observation_space, self.num_envs)
        self.action_space = batch_space(single.action_space, self.num_envs)
        self._action_shape = (self.num_envs, *single._action_shape)

    @property
    def states(self) -> list[State]:
        """An exact copy of each env's current state."""
        self._episodes.require_started()
        return [self._episodes.state(at) for at in range(self.num_envs)]

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Start a new episode in every env, and return the observations and the info.

        Args:
            seed: Env i gets `seed + i`. A list gives each env its own seed.
            options: Those of the single env. The noise and the state may be one for all envs, or
                one for each.
        """
        options = self._without_mask(options)
        given = self._implied_seed() if seed is None else seed
        seeds: list[int | None] | None = None
        if isinstance(given, Sequence | np.ndarray):
            if len(seeds := list(given)) != self.num_envs:
                raise ValueError(f"{self.num_envs} envs need as many seeds, not {len(seeds)}")
            if (implied := self._implied_seed()) is not None:
                seeds = [implied + at if own is None else own for at, own in enumerate(seeds)]
        elif given is not None:
            first = whole_number("the seed", given, 0)
            seeds = [first + at for at in range(self.num_envs)]
        shown = self._episodes.reset(seeds, options)
        if isinstance(seed, Integral):
            super().reset(seed=int(seed))
        self._follows_generator = True
        return self._report(*shown)

    def _without_mask(self, options: dict[str, Any] | None) -> dict[str, Any] | None:
        if not options or "reset_mask" not in options:
            return options
        mask = np.asarray(options["reset_mask"])
        if mask.shape != (self.num_envs,) or not mask.all():
            raise ValueError(
                f"reset_mask must be true for all {self.num_envs} envs, as they step together; "
                'to reset them one by one, use vectorization_mode="sync"'
            )
        return {name: value for name, value in options.items() if name != "reset_mask"}

    def step(self, actions: ArrayLike) -> tuple[Any, Floats, Bools, Bools, dict[str, Any]]:
        """Take an action in each env. Return what a single env does, with a row for each."""
        episodes = self._episodes
        episodes.require_started()
        factors = self._check_action(actions, self._action_shape)
        if not self._is_over:
            observations, info = self._report(*episodes.advance(factors, episodes.task.control))
        elif self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("the episodes have ended; call reset() to start others")
        else:
            observations, info = self.reset()
        rewards = info["yield"].copy() if episodes.ended else np.zeros(self.num_envs)
        terminated = np.full(self.num_envs, episodes.ended)
        truncated = np.full(self.num_envs, self._is_truncated)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and self._is_over:
            observations, info = self._restart(observations, info)
        return observations, rewards, terminated, truncated, info

    def _restart(self, last_observations: Any, last_info: dict[str, Any]) -> tuple[Any, Any]:
        """Start new episodes, and put the old ones' last observations and info in `info`."""
        final = np.empty(self.num_envs, object)
        for at in range(self.num_envs):
            final[at] = self._episodes.observer.one(last_observations, at)
        observations, info = self.reset()
        info |= {"final_obs": final, "final_info": last_info}
        info |= {name: np.ones(self.num_envs, np.bool_) for name in ("_final_obs", "_final_info")}
        return observations, info

    @property
    def _is_over(self) -> bool:
        return self._episodes.ended or self._is_truncated

    @property
    def _is_truncated(self) -> bool:
        return 0 < self._most_steps == self._episodes.step

    def _report(self, observations: Any, tripped: Bools) -> tuple[Any, dict[str, Any]]:
        episodes, ledgers = self._episodes, self._episodes.ledgers
        info = {
            "tripped": tripped,
            "islands": ledgers["islands"].copy(),
            "served_mw": episodes.served_mw(),
        }
        if self._is_ac:
            info["min_voltage"] = episodes.min_voltages()
        if episodes.ended or self._constant_info:
            info["yield"] = episodes.yields() * episodes.ended
            causes = LOSSES + AC_LOSSES * self._is_ac
            info |= {f"{name}_mw": ledgers[name].copy() for name in causes}
            info |= episodes.collapse_info() if self._is_ac else {}
        # Gymnasium marks which envs gave each entry; here all do.
        marks = np.ones((len(info), self.num_envs), np.bool_)
        info |= {f"_{name}": mark for name, mark in zip(info, marks, strict=True)}
        if self.render_mode == "human":
            self._renderer.render(episodes.state(0))
        return observations, info

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode in (None, "human"):
            return None
        return tuple(self._renderer.render(state) for state in self.states)

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_renderer"):  # also called for an env whose arguments were refused
            self._renderer.close()


def _checked_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        choices = ", ".join(each.value for each in AutoresetMode)
        raise ValueError(f"unknown autoreset_mode {mode!r}; choose from {choices}") from None


class PerBusCascadeVectorEnv(CascadeVectorEnv):
    """Many copies of `CascadeControlPerBus-v0`. It works as `CascadeVectorEnv` does."""

    _single_class = PerBusCascadeEnv


class DispatchCascadeVectorEnv(CascadeVectorEnv):
    """Many copies of `CascadeControlDispatch-v0`. It works as `CascadeVectorEnv` does."""

    _single_class = DispatchCascadeEnv


class RandomCascadeVectorEnv(CascadeVectorEnv):
    """Many copies of `CascadeControlRandom-v0`, each of which draws its own outages.

    It works as `CascadeVectorEnv` does, and also takes the arguments of `RandomCascadeEnv`.
    """

    _single_class = RandomCascadeEnv
