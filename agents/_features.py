"""The inputs and the candidate actions of the networks that `train` fits.

Saved policies depend on these formulas, so a change needs a new version of their file format.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float32]

WITH_HEAT, WITH_VOLTAGES = " with heat", " with voltages: "
RANKS = 16  # how many of the highest loadings are inputs
SAFE_CANDIDATES = 40  # each keeps some lines safe from any noise
LIMIT_CANDIDATES = 24  # each brings some lines under their limits; version 1 has none
# The candidates here do not use `rulebook.sparing_lambda`. They are computed in float32 from
# observed loadings, which are already rounded, and so they need a wider margin than the solvers'.
OBSERVED_MARGIN = 1e-5
KNOTS = np.linspace(0.4, 1, 16, dtype=np.float32)  # the values of λ that the network scores


def kind_of(observation: str, problem: dict[str, Any]) -> str:
    """The `kind` for an observation of a problem, as `Problem.describe()` gives it."""
    kind, grid = observation + WITH_HEAT * ("relay" in problem), problem["grid"]
    voltages = RANKS if observation == "summary" else grid["buses"]
    return kind + f"{WITH_VOLTAGES}{voltages}" * (grid.get("flow") == "ac")


def _split_voltages(observations: Array, kind: str) -> tuple[Array, str, Array]:
    """The observations and their kind as they would be with DC flows, and the voltages."""
    kind, _, count = kind.partition(WITH_VOLTAGES)
    if not count:
        return observations, kind, observations[:, :0]
    columns = np.s_[-2 - int(count) : -2]
    return np.delete(observations, columns, axis=1), kind, observations[:, columns]


def _split_heat(observations: Array, kind: str) -> tuple[Array, str, Array]:
    """The observations and their kind as they would be without a timed relay, and the heats."""
    if not kind.endswith(WITH_HEAT):
        return observations, kind, observations[:, :0]
    kind = kind.removesuffix(WITH_HEAT)
    first = -2 - (RANKS if kind == "summary" else observations.shape[1] // 3)
    return np.delete(observations, np.s_[first:-2], axis=1), kind, observations[:, first:-2]


def features(observations: Array, kind: str, steps: int) -> Array:
    """Rows of network inputs, of about unit size, from rows of observations."""
    observations, kind, voltage = _split_voltages(observations, kind)
    observations, kind, heat = _split_heat(observations, kind)
    served, steps_left = observations[:, -2:-1], observations[:, -1:]
    if kind == "summary":
        lines = [4 * np.sqrt(observations[:, RANKS:-2])]
    else:
        loading, status = np.split(observations[:, :-2], 2, axis=1)
        lines = [3 - 2.55 / np.maximum(loading, 0.85), 1 - status]  # 0 up to 85% loading
    # 1 / loading is the λ at which a line trips, and the best actions lie just under those.
    critical = 1 / np.maximum(_highest_loadings(observations, kind, RANKS), 0.8)
    parts = [
        *lines,
        heat,
        10 * (voltage.clip(0.8, 1.2) - 1),
        4 * (critical - 0.9),
        4 * (served - 0.75),
        steps_left == np.arange(1, steps + 1),
    ]
    return np.concatenate(parts, axis=1, dtype=np.float32)


def candidate_lambdas(observations: Array, kind: str, bound: float, limit_candidates: int) -> Array:
    """A row of candidate λ for each observation.

    The first SAFE_CANDIDATES rise to 1: number k, from 0, is the largest λ that puts at most k
    lines at risk. The rest fall: the k-th from the end is the largest that leaves k - 1 lines
    overloaded.
    """
    observations, kind, _ = _split_heat(*_split_voltages(observations, kind)[:2])
    highest = _highest_loadings(observations, kind, SAFE_CANDIDATES)
    stress = highest * np.float32((1 + bound) * (1 + OBSERVED_MARGIN))
    stress[:, -1] = 1
    overload = highest[:, :limit_candidates][:, ::-1] * np.float32(1 + OBSERVED_MARGIN)
    return 1 / np.maximum(np.concatenate((stress, overload), axis=1), 1)


def knot_weights(candidates: Array) -> tuple[NDArray[np.int64], Array, Array]:
    """What is needed to interpolate each candidate's score between the knots.

    Return the knot under it, the fraction of the way to the next knot, and a penalty that rules it
    out if it repeats the candidate before it.
    """
    place = np.clip((candidates - KNOTS[0]) / (KNOTS[1] - KNOTS[0]), 0, len(KNOTS) - 1.001)
    knot = np.floor(place)
    repeats = abs(np.diff(candidates, axis=1, prepend=np.float32(-1))) < OBSERVED_MARGIN / 2
    return knot.astype(np.int64), place - knot, np.float32(-1e9) * repeats


def _highest_loadings(observations: Array, kind: str, count: int) -> Array:
    """The `count` highest loadings in falling order. If there are fewer, the last is repeated."""
    if kind == "summary":
        falling = observations[:, :RANKS]
    else:
        falling = np.sort(observations[:, : observations.shape[1] // 2 - 1])[:, ::-1]
    return falling[:, np.minimum(np.arange(count), falling.shape[1] - 1)]
