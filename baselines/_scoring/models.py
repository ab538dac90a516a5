"""What can be seen on a stable-baselines3 model, without importing that library."""

import inspect
import re
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

# These change neither what a model sees nor what its actions do.
BYSTANDERS = {
    "HumanRendering",
    "Monitor",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "TimeLimit",
    "VecCheckNan",
    "VecMonitor",
    "VecVideoRecorder",
}
KNOWN_LIBRARIES = ("torch", "stable_baselines3", "agents")


@dataclass
class Surroundings:
    """The wrappers around the env that a model holds, each list from the inside out."""

    base: Any = None  # that env, unwrapped, if it is in this process
    wrappers: list[gymnasium.Wrapper[Any, Any, Any, Any]] = field(default_factory=list)
    vec_wrappers: list[Any] = field(default_factory=list)
    out_of_reach: list[str] = field(default_factory=list)  # names of those in other processes

    @property
    def names(self) -> list[str]:
        found = [type(each).__name__ for each in (*self.wrappers, *self.vec_wrappers)]
        return self.out_of_reach + found


def surroundings(model: Any) -> Surroundings:
    seen = Surroundings()
    env: Any = model.get_env() if hasattr(model, "get_env") else None
    while hasattr(env, "venv"):
        seen.vec_wrappers[:0] = [env] * _matters(env)
        env = env.venv
    if hasattr(env, "remotes") and not env.closed:  # a SubprocVecEnv
        *names, _ = re.findall(r"<(\w+)(?=[< ])", env.env_method("__str__", indices=0)[0])
        seen.out_of_reach = [name for name in names if name not in BYSTANDERS]
    env = env.wrapped_single_env() if hasattr(env, "wrapped_single_env") else env
    env = env.envs[0] if hasattr(env, "envs") else env
    while isinstance(env, gymnasium.Wrapper):
        seen.wrappers[:0] = [env] * _matters(env)
        env = env.env
    seen.base = env if isinstance(env, gymnasium.Env) else None
    return seen


def _matters(wrapper: Any) -> bool:
    is_users = _library(wrapper) not in ("gymnasium", "stable_baselines3")
    return is_users or type(wrapper).__name__ not in BYSTANDERS


def _library(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def is_memoryless(policy: Any) -> bool:
    """Whether its action is known to depend on nothing but what it is shown."""
    # A subclass may add a memory, so it has to say so itself.
    declared = vars(type(policy)) | getattr(policy, "__dict__", {})
    if "memoryless" in declared:
        return policy.memoryless is True
    if _library(policy) != "stable_baselines3" or "predict" in vars(policy):
        return False
    network = getattr(policy, "policy", policy)
    return all(_library(part) in KNOWN_LIBRARIES for part in network.modules())


def last_observations(model: Any) -> Any:
    """A model's last observations from training, which are saved with it, or None."""
    return getattr(model, "_last_obs", None)


def saw_normalized(model: Any) -> bool:
    """Whether a model's last observations lie outside its space, a sign of VecNormalize."""

    def outside(values: Any, space: Any) -> bool:
        if isinstance(space, spaces.Dict):
            return any(outside(values[key], part) for key, part in space.items())
        if not isinstance(space, spaces.Box):
            return False
        return bool(((values < space.low - 1e-3) | (values > space.high + 1e-3)).any())

    seen = last_observations(model)
    return seen is not None and outside(seen, model.observation_space)


class Predictor:
    """Calls `predict` as stable-baselines3's `evaluate_policy` does."""

    def __init__(self, model: Any) -> None:
        self._model = model
        taken = inspect.signature(model.predict).parameters
        takes_all = any(each.kind is each.VAR_KEYWORD for each in taken.values())
        usual = ("state", "episode_start", "deterministic")
        self._keywords = {*taken, *(usual if takes_all else ())}
        self.reset()

    def reset(self) -> None:
        self._memory, self._is_first = None, True

    def __call__(self, observations: Any, size: int = 1, masks: Any = None) -> Any:
        offered = {
            "state": self._memory,
            "episode_start": np.full(size, self._is_first),
            "deterministic": True,
            "action_masks": masks,
        }
        options = {name: value for name, value in offered.items() if name in self._keywords}
        answer = self._model.predict(observations, **options)
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            kind = "None" if answer is None else f"one {type(answer).__name__}"
            raise ValueError(f"predict must return (actions, state), but returned {kind}")
        self._memory, self._is_first = answer[1], False
        return answer[0]


def shapes(space: Any) -> Any:
    if isinstance(space, spaces.Dict):
        return {name: part.shape for name, part in space.items()}
    return space.shape


def rescaled(actions: Any, own: Any, low: Any = 0.0, high: Any = 1.0) -> Any:
    """A model's actions, mapped from its `own` space onto another range."""
    if own is None:
        return actions
    if not (isinstance(own, spaces.Box) and own.is_bounded()):
        raise ValueError(
            f"the model's actions are {own}, not a bounded Box; give the wrapper that it was "
            "trained through, as wrapper= or --wrapper"
        )
    return low + (high - low) * (np.asarray(actions, np.float64) - own.low) / (own.high - own.low)
