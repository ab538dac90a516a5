"""Candidate actions: the only values of λ that an optimal policy needs.

Between two critical points the same lines trip, and a higher scale keeps more load. So the best
next scale is either the present one, or lies just under a critical point:

    candidate = critical point * (1 - margin).
"""

from cascade_env._jit.decorators import inline
from cascade_env._support import Floats, Ints

MARGIN = 1e-6  # relative; enough that the line is spared even if λ is rounded to float32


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
