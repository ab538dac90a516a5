"""Trained networks as plain arrays, which run with numpy alone and are never unpickled."""

import os
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from agents._archive import Layers, reading_layers, write_layers
from agents._features import KNOTS, MOVES, Array, critical_moves, features, kind_of, move_weights
from agents._settings import BY_BUS
from cascade_env import Problem
from cascade_env._engine import require_match

FORMAT, VERSION = "cascade-env policy", 2
ACTIVATIONS: dict[str, Any] = {"tanh": np.tanh, "relu": lambda values: np.maximum(values, 0)}
_HEADER = ("activation", "output", "observation", "observation_size", "made_for", "trained_with")


@dataclass(frozen=True, eq=False)
class Policy:
    """A trained agent. Call it with an observation, or a batch of them, to get the action."""

    layers: Layers = field(repr=False)
    activation: str
    output: str  # how the last layer reaches [0, 1]
    observation: str  # the env's `observation` argument
    observation_size: int
    made_for: dict[str, Any] = field(repr=False)  # `Problem.describe()`
    trained_with: dict[str, Any] = field(repr=False)  # the settings

    memoryless = True

    def __call__(self, observation: ArrayLike) -> Array:
        shape = () if isinstance(observation, dict) else np.shape(observation)
        if shape[-1:] != (self.observation_size,):
            raise ValueError(
                f"the policy was made for another grid or observation: it takes the "
                f"{self.observation!r} observation of {self.made_for['grid']['name']}, of size "
                f"{self.observation_size}, not one of shape {shape or 'dict or scalar'}"
            )
        rows = np.asarray(observation, np.float32).reshape(-1, self.observation_size)
        values = features(rows, self._kind, self.made_for["horizon"] - 1)
        for weights, biases in self.layers[:-1]:
            values = ACTIVATIONS[self.activation](values @ weights + biases)
        weights, biases = self.layers[-1]
        return self._actions(values @ weights + biases, rows).reshape(*shape[:-1], -1)

    @property
    def _kind(self) -> str:
        return kind_of(self.observation, self.made_for)

    def _actions(self, outputs: Array, observations: Array) -> Array:
        if self.output == "clip":
            return np.clip(outputs, 0, 1)
        if self.output == "squash":
            return (np.tanh(outputs) + 1) / 2
        if self.output != "critical_point":
            raise ValueError(f"unknown output {self.output!r}")
        count, bound = outputs.shape[1] - len(KNOTS), self.made_for["noise"]["bound"]
        moves = critical_moves(observations, self._kind, bound, count - MOVES)
        knot, way, penalty = move_weights(moves)
        rows = np.arange(len(moves))[:, None]
        below, above = outputs[rows, count + knot], outputs[rows, count + knot + 1]
        scores = outputs[:, :count] + below + way * (above - below) + penalty
        return moves[rows, scores.argmax(axis=1)[:, None]]

    def predict(self, observation: ArrayLike, *_: Any, **__: Any) -> tuple[Array, None]:
        """As a stable-baselines3 model's, always deterministic."""
        return self(observation), None

    def check(self, problem: Problem) -> None:
        """Raise unless the grid and horizon are the policy's. The outage and noise may differ.

        One that picks λ from the "summary" observation fits any grid, and shorter horizons too.
        """
        made_for, given = self.made_for, problem.describe()
        if self.observation == "summary" and self.trained_with.get("task") not in BY_BUS:
            made_for = given | {"horizon": min(made_for["horizon"], problem.horizon)}
        require_match("the policy", made_for, given, ["horizon"])

    def was_trained_on(self, problem: Problem) -> bool:
        """Whether the outage, the noise and the rules are the policy's too."""
        try:
            require_match("the policy", self.made_for, problem.describe())
        except ValueError:
            return False
        return True

    def save(self, path: str | os.PathLike[str]) -> None:
        header = {name: getattr(self, name) for name in _HEADER}
        write_layers(path, {"format": FORMAT, "version": VERSION} | header, self.layers)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        with reading_layers(path, FORMAT, VERSION) as (header, layers):
            policy = cls(layers, **{name: header[name] for name in _HEADER})
            policy(np.ones(policy.observation_size))  # fails if the parts do not fit
        return policy
