"""Trained networks as plain arrays, which run with numpy alone and are never unpickled."""

import os
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from agents._archive import Layers, reading_layers, write_layers
from agents._features import (
    KNOTS,
    SAFE_CANDIDATES,
    Array,
    candidate_lambdas,
    features,
    kind_of,
    knot_weights,
)
from agents._settings import FOR_ONE_GRID
from cascade_env import Problem
from cascade_env._engine import require_match

FORMAT, VERSION = "cascade-env policy", 2
ACTIVATIONS: dict[str, Any] = {"tanh": np.tanh, "relu": lambda values: np.maximum(values, 0)}
_HEADER = ("activation", "output", "observation", "observation_size", "made_for", "trained_with")


@dataclass(frozen=True, eq=False)
class Policy:
    """A trained agent for one grid and horizon, which runs with NumPy alone.

    Call it with an observation, or a batch of them, to get the action. An operator's policy also
    needs the env's `action_masks()` as a second argument. Get a policy from `Run.policy`,
    `shipped_policy` or `Policy.load`.

    Attributes:
        layers: The weights and biases of each layer of the network.
        activation: The hidden layers' activation function, "tanh" or "relu".
        output: How the last layer becomes an action. "clip" clips it to the range from 0 to 1,
            "squash" applies a scaled tanh, "critical_point" picks the best-scored candidate action,
            and "operator" picks the operator's best-scored action that is not masked.
        observation: The env's `observation` argument that the policy needs.
        observation_size: The length of that observation.
        made_for: The problem that it was trained on, as `Problem.describe` gives it.
        trained_with: The `Settings` of its training, as a dict.
    """

    layers: Layers = field(repr=False)
    activation: str
    output: str
    observation: str
    observation_size: int
    made_for: dict[str, Any] = field(repr=False)
    trained_with: dict[str, Any] = field(repr=False)

    uses_simulator = False
    memoryless = True

    @property
    def action_kind(self) -> str | None:
        """It is "operator" for an operator's policy. Otherwise the size of the actions tells."""
        return "operator" if self.output == "operator" else None

    def __call__(self, observation: ArrayLike, action_masks: ArrayLike | None = None) -> Any:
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
        outputs = values @ weights + biases
        if self.output == "operator":
            return _best_allowed(outputs.reshape(*shape[:-1], -1), action_masks)
        return self._actions(outputs, rows).reshape(*shape[:-1], -1)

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
        moves = candidate_lambdas(observations, self._kind, bound, count - SAFE_CANDIDATES)
        knot, way, penalty = knot_weights(moves)
        rows = np.arange(len(moves))[:, None]
        below, above = outputs[rows, count + knot], outputs[rows, count + knot + 1]
        scores = outputs[:, :count] + below + way * (above - below) + penalty
        return moves[rows, scores.argmax(axis=1)[:, None]]

    def predict(
        self, observation: ArrayLike, *_: Any, action_masks: ArrayLike | None = None, **__: Any
    ) -> tuple[Any, None]:
        """Return `(action, None)`, as a stable-baselines3 model does. It is deterministic."""
        return self(observation, action_masks), None

    def check(self, problem: Problem) -> None:
        """Raise a `ValueError` unless the problem has the grid and horizon of the training.

        The outage and the noise may differ. A policy that picks λ from the "summary" observation
        fits any grid, and shorter horizons too.
        """
        made_for, given = self.made_for, problem.describe()
        if self.observation == "summary" and self.trained_with.get("task") not in FOR_ONE_GRID:
            made_for = given | {"horizon": min(made_for["horizon"], problem.horizon)}
        require_match("the policy", made_for, given, ["horizon"])

    def was_trained_on(self, problem: Problem) -> bool:
        """Whether this is the very problem of the training, with its outage, noise and rules."""
        try:
            require_match("the policy", self.made_for, problem.describe())
        except ValueError:
            return False
        return True

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy to an `.npz` file of plain arrays."""
        header = {name: getattr(self, name) for name in _HEADER}
        write_layers(path, {"format": FORMAT, "version": VERSION} | header, self.layers)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file that `save` wrote. Nothing is unpickled, so the file cannot run code."""
        with reading_layers(path, FORMAT, VERSION) as (header, layers):
            policy = cls(layers, **{name: header[name] for name in _HEADER})
            masks = np.ones(layers[-1][1].shape, np.bool_)
            policy(np.ones(policy.observation_size), masks)  # fails if the parts do not fit
        return policy


def _best_allowed(scores: Array, masks: ArrayLike | None) -> Any:
    """Training never sets the score of a masked action, so the masks cannot be left out."""
    if masks is None or np.shape(masks) != scores.shape:
        raise ValueError(
            f"an operator's policy needs the env's action_masks(), of shape {scores.shape}, as its "
            "second argument"
        )
    return np.where(masks, scores, -np.inf).argmax(axis=-1)
