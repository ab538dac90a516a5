"""Counter-based noise: ε is a pure function of an episode's key, the step and the line.

    bits = SplitMix64(key, step * 2^32 + line)

The bits are then mapped to the noise's distribution. So only the lines near their limit need a
draw, and no draw depends on the actions or on the number of threads.
"""

import math
from typing import NamedTuple

import numpy as np

from cascade_env._jit.decorators import inline, inner, kernel
from cascade_env._support import Floats, Ints

TABLE, TWO_POINT, UNIFORM, TRUNCATED_NORMAL = range(4)
BOUND_TOLERANCE = 1e-6  # lets a table that was rounded to float32 pass its bound
UNIT = 2.0**-53


class Noise(NamedTuple):
    """Where a batch of episodes gets its ε."""

    kind: int
    bound: float
    parameter: float  # the chance of ε = bound, or the normal's standard deviation
    table: Floats  # (episodes, T, lines) for TABLE; one episode or one step stands for all


class Draws(NamedTuple):
    """One step of one episode."""

    noise: Noise
    episode: int  # the row of the table
    key: np.uint64
    step: int  # from 1


@inline
def splitmix64(key: np.uint64, counter: int) -> np.uint64:
    """Output number `counter` of the SplitMix64 generator seeded with `key`."""
    bits = key + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def _unit(bits: np.uint64) -> float:
    """Uniform on [0, 1)."""
    return float(bits >> np.uint64(11)) * UNIT


@inline
def epsilon(draws: Draws, line: int) -> float:
    noise = draws.noise
    if noise.kind == TABLE:
        episodes, steps, _ = noise.table.shape
        return noise.table[min(draws.episode, episodes - 1), min(draws.step, steps) - 1, line]
    bits = splitmix64(draws.key, (draws.step << 32) + line)
    if noise.kind == TWO_POINT:
        return noise.bound * (_unit(bits) < noise.parameter)
    if noise.kind == UNIFORM:
        return noise.bound * (2.0 * _unit(bits) - 1.0)
    return _truncated_normal(bits, noise.bound, noise.parameter)


@inner
def _truncated_normal(key: np.uint64, bound: float, deviation: float) -> float:
    # Rejection from a uniform proposal. The normal has no mass to speak of past 8 deviations.
    reach, attempt = min(bound, 8.0 * deviation), 0
    while True:
        value = reach * (2.0 * _unit(splitmix64(key, attempt)) - 1.0)
        score = value / deviation
        if _unit(splitmix64(key, attempt + 1)) < math.exp(-0.5 * (score * score)):
            return value
        attempt += 2


@kernel
def next_keys(streams: Ints, numbers: Ints, keys: Ints) -> None:
    """The key of the episode with this number in each stream. The numbers then move on."""
    for episode in range(len(keys)):
        keys[episode] = splitmix64(streams[episode], numbers[episode])
        numbers[episode] += 1


@kernel
def fill_table(noise: Noise, keys: Ints, table: Floats) -> None:
    for episode in range(table.shape[0]):
        for step in range(table.shape[1]):
            draws = Draws(noise, episode, keys[episode], step + 1)
            for line in range(table.shape[2]):
                table[episode, step, line] = epsilon(draws, line)
