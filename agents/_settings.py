"""The settings of a training run."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np

from cascade_env._support import whole_number

ALGORITHMS = ("ppo", "ppo_gaussian", "sac", "td3")
TASKS = {
    "fixed": "CascadeControl-v0",
    "random": "CascadeControlRandom-v0",
    "per_bus": "CascadeControlPerBus-v0",
    "dispatch": "CascadeControlDispatch-v0",
}
BY_BUS = ("per_bus", "dispatch")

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
}
_TUNED |= dict.fromkeys(product(("ppo", "ppo_gaussian"), BY_BUS), _TUNED["ppo", "per_bus"])
_TUNED |= {("td3", task): _OFF_POLICY | {"learning_rate": (1e-3, 1e-4)} for task in TASKS}


@dataclass(frozen=True)
class Settings:
    """How to train. A setting left at None takes the tuned value for the algorithm and task.

    Attributes:
        algorithm: "ppo", which picks λ among the critical points that it sees (on tasks by bus
            it is "ppo_gaussian"); "ppo_gaussian", with the usual Gaussian; "sac"; or "td3".
        task: "fixed" (the problem's outage), "random" (training outages), "per_bus" or
            "dispatch"; or their env ids.
        seed: Seeds the network, the exploration and the episodes.
        steps: Env steps in all.
        observation: "flat" or "summary".
        envs: Episodes side by side.
        hidden: The widths of the hidden layers.
        batch_size: Steps in one gradient update.
        learning_rate: At the start and at the end; it falls geometrically in between.
        exploration: Likewise: the deviation of the noise on λ, or for "ppo" the entropy bonus.
            The optimum lies at the edge of a cliff, so it has to end small.
        checkpoints: How often in the run the agent is validated and saved.
        validation_episodes: How many episodes each validation plays.
        seconds: Of processor time, in place of `steps`. A seed then no longer repeats a run.
    """

    algorithm: str = "ppo"
    task: str = "fixed"
    seed: int = 0
    steps: int | None = None
    observation: str = "flat"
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
        """These settings with every None filled in, but for one of `steps` and `seconds`."""
        values = _TUNED.get((self.algorithm, self.task), _OFF_POLICY)
        values = values | {"steps": None} if self.seconds else values
        return replace(self, **{k: v for k, v in values.items() if getattr(self, k) is None})
