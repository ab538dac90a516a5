"""What the networks see and choose from. Saved policies depend on it: a change needs a version."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float32]

WITH_HEAT = " with heat"
RANKS = 16  # of the highest loadings, as inputs
MOVES = 40  # that keep lines safe from any noise
LIMIT_MOVES = 24  # that only bring lines under their limits; policies of version 1 have none
MARGIN = 1e-5  # under a critical point; loadings come rounded to float32
KNOTS = np.linspace(0.4, 1, 16, dtype=np.float32)  # where the network scores λ itself


def kind_of(observation: str, problem: dict[str, Any]) -> str:
    """The `kind` for an observation of a problem, as `Problem.describe()` gives it."""
    return observation + WITH_HEAT * ("relay" in problem)


def _split_heat(observations: Array, kind: str) -> tuple[Array, str, Array]:
    """The observations and their kind as they would be without a timed relay, and the heats."""
    if not kind.endswith(WITH_HEAT):
        return observations, kind, observations[:, :0]
    kind = kind.removesuffix(WITH_HEAT)
    first = -2 - (RANKS if kind == "summary" else observations.shape[1] // 3)
    return np.delete(observations, np.s_[first:-2], axis=1), kind, observations[:, first:-2]


def features(observations: Array, kind: str, steps: int) -> Array:
    """Rows of network inputs, of about unit size, from rows of observations."""
    observations, kind, heat = _split_heat(observations, kind)
    served, steps_left = observations[:, -2:-1], observations[:, -1:]
    if kind == "summary":
        lines = [4 * np.sqrt(observations[:, RANKS:-2])]
    else:
        loading, status = np.split(observations[:, :-2], 2, axis=1)
        lines = [3 - 2.55 / np.maximum(loading, 0.85), 1 - status]  # 0 for lines that are at ease
    # 1 / loading is the λ at which a line trips, and the best actions lie just under those.
    critical = 1 / np.maximum(_highest_loadings(observations, kind, RANKS), 0.8)
    parts = [
        *lines,
        heat,
        4 * (critical - 0.9),
        4 * (served - 0.75),
        steps_left == np.arange(1, steps + 1),
    ]
    return np.concatenate(parts, axis=1, dtype=np.float32)


def critical_moves(observations: Array, kind: str, bound: float, limit_moves: int) -> Array:
    """Rows of λ. They rise to 1, as move k is the largest that puts at most k lines at risk.

    Then they fall: the k-th from the end is the largest that leaves k - 1 lines overloaded.
    """
    observations, kind, _ = _split_heat(observations, kind)
    highest = _highest_loadings(observations, kind, MOVES)
    stress = highest * np.float32((1 + bound) * (1 + MARGIN))
    stress[:, -1] = 1
    calm = highest[:, :limit_moves][:, ::-1] * np.float32(1 + MARGIN)
    return 1 / np.maximum(np.concatenate((stress, calm), axis=1), 1)


def move_weights(moves: Array) -> tuple[NDArray[np.int64], Array, Array]:
    """How a move is scored: the knot under it, its way to the next, and a penalty if it repeats."""
    place = np.clip((moves - KNOTS[0]) / (KNOTS[1] - KNOTS[0]), 0, len(KNOTS) - 1.001)
    knot = np.floor(place)
    repeats = abs(np.diff(moves, axis=1, prepend=np.float32(-1))) < MARGIN / 2
    return knot.astype(np.int64), place - knot, np.float32(-1e9) * repeats


def _highest_loadings(observations: Array, kind: str, count: int) -> Array:
    """Falling, and filled up with the last where there are fewer."""
    if kind == "summary":
        falling = observations[:, :RANKS]
    else:
        falling = np.sort(observations[:, : observations.shape[1] // 2 - 1])[:, ::-1]
    return falling[:, np.minimum(np.arange(count), falling.shape[1] - 1)]
