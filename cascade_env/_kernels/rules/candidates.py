"""Candidate actions: the only values of λ that an optimal policy needs.

Between two critical points the same lines trip, and a higher scale keeps more load. So the best
next scale is either the present one, or lies just under a critical point:

    candidate = critical point * (1 - margin).

A line's stress is (1 + ε) times its loading. Relative to the present scale, its critical point is
1 / stress, so the λ that just spares the line is (1 - margin) / stress.
"""

from typing import Any

import numpy as np

from cascade_env._jit.decorators import inline
from cascade_env._support import Floats, Ints

MARGIN = 1e-6  # relative; enough that the line is spared even if λ is rounded to float32


@inline
def just_under(point: Any, margin: float) -> Any:
    """The candidate scale for a critical point. Python code may pass an array of points."""
    return point * (1.0 - margin)


def sparing_lambda(stress: Any) -> Any:
    """The highest λ, up to 1, that keeps a line with this stress a margin short of tripping."""
    return (1 - MARGIN) / np.maximum(stress, 1 - MARGIN)


@inline
def sort_points(points: Floats, tags: Ints, count: int) -> None:
    """Shell sort of the first `count` points with their tags, as numba's own sorts allocate."""
    gap = 1
    while gap < count // 9:
        gap = 3 * gap + 1
    while gap:
        for start in range(gap, count):
            point, tag, at = points[start], tags[start], start
            while at >= gap and points[at - gap] > point:
                points[at], tags[at] = points[at - gap], tags[at - gap]
                at -= gap
            points[at], tags[at] = point, tag
        gap //= 3
