"""The settings of a training run."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal, Self, get_args

import numpy as np

from cascade_env._support import whole_number

Algorithm = Literal["ppo", "ppo_gaussian", "sac", "td3"]
Task = Literal["fixed", "random", "per_bus", "dispatch", "operator"]
ALGORITHMS = get_args(Algorithm)
TASKS = {
    "fixed": "CascadeControl-v0",
    "random": "CascadeControlRandom-v0",
    "per_bus": "CascadeControlPerBus-v0",
    "dispatch": "CascadeControlDispatch-v0",
    "operator": "CascadeControlOperator-v0",
}
BY_BUS = ("per_bus", "dispatch")
FOR_ONE_GRID = (*BY_BUS, "operator")  # their actions mean nothing on another grid

_CRITICAL_POINTS: dict[str, Any] = {
    "steps": 1_000_000,
    "envs": 512,
    "hidden": (64, 64),
    "batch_size": 1024,
    "learning_rate": (3e-3, 1e-3),
    "exploration": (0.15, 0.002),
}
_GAUSSIAN = _CRITICAL_POINTS | {"learning_rate": (2e-3, 2e-5), "exploration": (0.15, 0.001)}
_OFF_POLICY = _CRITICAL_POINTS | {
    "steps": 150_000,
    "envs": 32,
    "batch_size": 256,
    "learning_rate": (2e-3, 1e-4),
    "exploration": (0.15, 0.005),
}
_WIDE = {"hidden": (128, 128)}
_TUNED: dict[tuple[str, str], dict[str, Any]] = {
    ("ppo", "fixed"): _CRITICAL_POINTS,
    ("ppo", "random"): _CRITICAL_POINTS
    | _WIDE
    | {"steps": 8_000_000, "learning_rate": (2e-3, 3e-4), "exploration": (0.03, 0.003)},
    ("ppo_gaussian", "fixed"): _GAUSSIAN,
    ("ppo_gaussian", "random"): _GAUSSIAN
    | _WIDE
    | {"steps": 2_000_000, "learning_rate": (1e-3, 1e-4), "exploration": (0.12, 0.004)},
    ("ppo", "per_bus"): _GAUSSIAN
    | {"steps": 2_000_000, "learning_rate": (1e-3, 5e-5), "exploration": (0.2, 0.01)},
    ("ppo", "operator"): _CRITICAL_POINTS | {"exploration": (0.02, 0.001)},
}
_TUNED |= dict.fromkeys(product(("ppo", "ppo_gaussian"), BY_BUS), _TUNED["ppo", "per_bus"])
_TUNED |= {("td3", task): _OFF_POLICY | {"learning_rate": (1e-3, 1e-4)} for task in TASKS}


@dataclass(frozen=True)
class Settings:
    """How to train. A setting left at None takes the tuned value for the algorithm and task.

    Attributes:
        algorithm: "ppo", "ppo_gaussian", "sac" or "td3". "ppo" chooses among a few candidate values
            of the action λ, each just under a value at which a line would trip. "ppo_gaussian" is
            the usual PPO for continuous actions, and "ppo" means that too on the tasks that act by
            bus. On the operator's task it means `MaskablePPO`, which is the only choice there.
        task: "fixed" (the problem's outage), "random" (outages from the training split), "per_bus"
            or "dispatch" (actions by bus), or "operator" (one action in each step, on the problem's
            outage). The id of the matching env also works.
        seed: The seed of the network, the exploration and the episodes.
        steps: The total number of env steps.
        observation: "flat" or "summary", as the env takes it.
        envs: The number of episodes that are played in parallel.
        hidden: The widths of the hidden layers.
        batch_size: The number of steps in one gradient update.
        learning_rate: Its values at the start and at the end. It changes geometrically in between.
        exploration: The start and end values of the standard deviation of the action noise, or for
            "ppo" of the entropy bonus. It must end small, because the best λ is often just under
            one that trips a line.
        checkpoints: How many times in the run the agent is validated and saved.
        validation_episodes: The number of episodes in each validation.
        seconds: A budget of processor time, in place of `steps`. The same seed then no longer gives
            the same run.

    Example:
        >>> from agents import Settings
        >>> Settings(algorithm="sac").tuned().steps
        150000
    """

    algorithm: Algorithm = "ppo"
    task: Task = "fixed"
    seed: int = 0
    steps: int | None = None
    observation: Literal["flat", "summary"] = "flat"
    envs: int | None = None
    hidden: tuple[int, ...] | None = None
    batch_size: int | None = None
    learning_rate: tuple[float, float] | None = None
    exploration: tuple[float, float] | None = None
    checkpoints: int = 30
    validation_episodes: int = 4000
    seconds: float | None = None

    def __post_init__(self) -> None:
        by_env_id = {env_id: task for task, env_id in TASKS.items()}
        object.__setattr__(self, "task", by_env_id.get(self.task, self.task))
        options = {"algorithm": ALGORITHMS, "task": TASKS, "observation": ("flat", "summary")}
        for name, choices in options.items():
            if (value := getattr(self, name)) not in choices:
                raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")
        if self.task == "operator" and self.algorithm != "ppo":
            raise ValueError(f"the operator's actions are discrete; use ppo, not {self.algorithm}")
        # Plain numbers, as NumPy's can go neither into JSON nor into every library.
        plain: dict[str, Any] = {"seed": whole_number("the seed", self.seed, 0, 2**32 - 1)}
        for name in ("steps", "envs", "batch_size", "checkpoints", "validation_episodes"):
            if (value := getattr(self, name)) is not None:
                plain[name] = whole_number(name, value, 2 if name == "batch_size" else 1)
        if self.hidden is not None:
            plain["hidden"] = tuple(
                whole_number("a hidden layer's width", n, 1) for n in self.hidden
            )
        for name in ("learning_rate", "exploration"):
            if (ends := getattr(self, name)) is not None:
                if np.shape(ends) != (2,) or not all(0 < end < math.inf for end in ends):
                    raise ValueError(f"{name} must be a start and an end above 0, not {ends!r}")
                plain[name] = tuple(map(float, ends))
        if self.seconds is not None:
            if self.steps is not None or not 0 < self.seconds < math.inf:
                raise ValueError(f"seconds must be above 0, and come without steps: {self.seconds}")
            plain["seconds"] = float(self.seconds)
        vars(self).update(plain)

    def tuned(self) -> Self:
        """A copy with the tuned value for each None. One of `steps` and `seconds` stays None."""
        values = _TUNED.get((self.algorithm, self.task), _OFF_POLICY)
        values = values | {"steps": None} if self.seconds else values
        return replace(self, **{k: v for k, v in values.items() if getattr(self, k) is None})
