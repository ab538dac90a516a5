"""Trained networks as plain arrays, which run with numpy alone and are never unpickled."""

import json
import os
import zipfile
import zlib
from dataclasses import dataclass, field
from importlib import resources
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from agents._features import MOVES, Array, critical_moves, features, kind_of, move_weights
from cascade_env import Problem
from cascade_env._engine import require_match
from cascade_env._support import read_stored, replacing

FORMAT, VERSION = "cascade-env policy", 1
MAX_ARRAY_BYTES = 2_000_000_000
ACTIVATIONS: dict[str, Any] = {"tanh": np.tanh, "relu": lambda values: np.maximum(values, 0)}
_HEADER = ("activation", "output", "observation", "observation_size", "made_for", "trained_with")


@dataclass(frozen=True, eq=False)
class Policy:
    """A trained agent. Call it with an observation, or a batch of them, to get the action."""

    layers: list[tuple[Array, Array]] = field(repr=False)  # weights (in, out) and biases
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
        moves = critical_moves(observations, self._kind, self.made_for["noise"]["bound"])
        knot, way, penalty = move_weights(moves)
        rows = np.arange(len(moves))[:, None]
        below, above = outputs[rows, MOVES + knot], outputs[rows, MOVES + knot + 1]
        scores = outputs[:, :MOVES] + below + way * (above - below) + penalty
        return moves[rows, scores.argmax(axis=1)[:, None]]

    def predict(self, observation: ArrayLike, *_: Any, **__: Any) -> tuple[Array, None]:
        """As a stable-baselines3 model's, always deterministic."""
        return self(observation), None

    def check(self, problem: Problem) -> None:
        """Raise unless the grid and horizon are the policy's. The outage and noise may differ."""
        require_match("the policy", self.made_for, problem.describe(), ["horizon"])

    def was_trained_on(self, problem: Problem) -> bool:
        """Whether the outage, the noise and the rules are the policy's too."""
        try:
            require_match("the policy", self.made_for, problem.describe())
        except ValueError:
            return False
        return True

    def save(self, path: str | os.PathLike[str]) -> None:
        header = {"format": FORMAT, "version": VERSION, "layers": len(self.layers)}
        header |= {name: getattr(self, name) for name in _HEADER}
        arrays: dict[str, Any] = {"header": np.array(json.dumps(header))}
        for at, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights{at}": weights, f"biases{at}": biases}
        with replacing(path) as draft, draft.open("wb") as file:
            np.savez_compressed(file, **arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        arrays = _read_arrays(path)
        header = read_stored(path, str(arrays.get("header", "{}")), FORMAT, VERSION)
        try:
            layers = [
                (arrays[f"weights{i}"], arrays[f"biases{i}"]) for i in range(header["layers"])
            ]
            policy = cls(layers, **{name: header[name] for name in _HEADER})
            policy(np.ones(policy.observation_size))  # fails if the parts do not fit
            if not all(np.isfinite(array).all() for layer in layers for array in layer):
                raise ValueError("its weights are not finite")
        except (IndexError, KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged: {error}") from None
        return policy


def _read_arrays(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_ARRAY_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_ARRAY_BYTES:,} bytes")
        with np.load(path, allow_pickle=False) as arrays:
            return dict(arrays)
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
        raise ValueError(f"{path} is not a {FORMAT} file: {error}") from None


def shipped_policy() -> Policy:
    """The PPO agent for the default problem that comes with the package."""
    with resources.as_file(resources.files("agents") / "default_policy.npz") as path:
        return Policy.load(path)
