"""Fingerprints of arrays that, unlike hashes, tolerate rounding differences between machines."""

import hashlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._support.arguments import Floats

PROJECTIONS = 4  # each misses a real change about once in a million, and all must miss it
PROJECTION_TOLERANCE = 1e-6
LARGEST = 1e300  # stands for infinity


def checksum(values: ArrayLike) -> float:
    """A weighted sum. Its weights nearly repeat, so it can miss a value that has moved."""
    numbers = np.ravel(values)
    return float((numbers * (2 + np.cos(np.arange(len(numbers))))).sum())


def projections(values: ArrayLike, scale: float = 1.0) -> list[float]:
    """Sums with fixed pseudo-random weights (random projections), which differ after any change.

    A value above `scale` counts by its logarithm, so that a huge one hides no change in the others.
    """
    numbers = np.nan_to_num(np.ravel(values) / scale, nan=0, posinf=LARGEST, neginf=-LARGEST)
    return (np.arcsinh(numbers) * _weights(len(numbers))).sum(axis=1).tolist()


def same_projections(one: Sequence[float] | None, other: Sequence[float] | None) -> bool:
    """Whether two fingerprints match. An old record has None, which matches anything."""
    if one is None or other is None:
        return True
    return len(one) == len(other) and np.allclose(one, other, rtol=0, atol=PROJECTION_TOLERANCE)


@lru_cache(4)
def _weights(size: int) -> Floats:
    """From -1 to 1. They come from a hash, as numpy does not promise to keep its random streams."""
    stream = hashlib.shake_128(b"cascade-env").digest(4 * PROJECTIONS * size)
    return np.frombuffer(stream, "<i4").reshape(PROJECTIONS, size) / 2**31
