"""Sorting in place, as numba's own sorts allocate."""

from cascade_env._kernels.jit import inline
from cascade_env._support import Floats, Ints


@inline
def sort_points(points: Floats, tags: Ints, count: int) -> None:
    """Shell sort of the first `count` points. Each takes its tag along."""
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
