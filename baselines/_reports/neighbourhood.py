"""The part of a large network that lies around some buses, and where to draw it."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from cascade_env._support import Floats, Ints

LONGEST_PATH = 6  # in lines; parts that are further apart are drawn apart
GAP = 2.0  # between parts that are not joined, in lengths of a line
LEAST_LOCATED = 0.6  # the share of the buses that must have coordinates for a geographic map


class Wiring:
    """Which buses are joined by lines."""

    def __init__(self, from_bus: Ints, to_bus: Ints, n_buses: int) -> None:
        ends = np.append(from_bus, to_bus), np.append(to_bus, from_bus)
        self._graph = sparse.csr_array((np.ones(len(ends[0])), ends), (n_buses, n_buses))

    def neighbours(self, bus: int) -> list[int]:
        starts = self._graph.indptr
        return self._graph.indices[starts[bus] : starts[bus + 1]].tolist()

    def around(self, centres: Iterable[int], size: int) -> Ints:
        """All of `centres`, and up to `size` buses in all: paths between them, then neighbours."""
        chosen = dict.fromkeys(centres)
        joined: set[int] = set()
        for centre in list(chosen):
            path = self._path(centre, joined)
            if len(chosen.keys() | path) <= size:
                chosen |= dict.fromkeys(path)
                joined.update(path)
            joined.add(centre)
        for bus, _ in self._nearest_first(list(chosen)):
            if len(chosen) >= size:
                break
            chosen[bus] = None
        return np.array(sorted(chosen), np.int64)

    def _path(self, start: int, ends: set[int]) -> list[int]:
        """The buses of a shortest path to any of `ends`, or none if it would be long."""
        paths = {start: [start]}
        for bus, parent in self._nearest_first([start]) if ends else ():
            if len(paths[parent]) > LONGEST_PATH:
                break
            paths[bus] = [*paths[parent], bus]
            if bus in ends:
                return paths[bus]
        return []

    def _nearest_first(self, starts: Sequence[int]) -> Iterator[tuple[int, int]]:
        """Breadth-first search. It gives each further bus, and the one that it was reached from."""
        seen, queue = set(starts), deque(starts)
        while queue:
            for bus in self.neighbours(parent := queue.popleft()):
                if bus not in seen:
                    seen.add(bus)
                    queue.append(bus)
                    yield bus, parent


def projected(x: Floats, y: Floats) -> Any:
    """Coordinates as complex numbers in a plane, with NaN for a bus that has none."""
    points, is_given = np.full(len(x), np.nan, complex), np.isfinite(x) & np.isfinite(y)
    points[is_given] = x[is_given] + 1j * y[is_given]
    if np.count_nonzero(points == 0) > 1:  # some tools write 0, 0 for an unknown place
        points[points == 0] = np.nan
    known = points[~np.isnan(points)]
    if len(known) and np.abs(known.real).max() <= 360 and np.abs(known.imag).max() <= 85:
        # They can be degrees, and meridians draw together towards the poles.
        points.real *= np.cos(np.radians(known.imag.mean()))
    return points


def by_geography(points: Any, links: Ints) -> Any:
    """The points, with each unknown one among its neighbours. None if too few are known."""
    points, known = points.copy(), ~np.isnan(points)
    if known.mean() < LEAST_LOCATED or len(np.unique(points[known])) < 2:
        return None
    near, far = np.append(links, links[:, ::-1], axis=0).T
    for _ in range(LONGEST_PATH):
        for bus in np.flatnonzero(np.isnan(points)):
            neighbours = points[far[near == bus]]
            if len(neighbours := neighbours[~np.isnan(neighbours)]):
                points[bus] = neighbours.mean()
    return None if np.isnan(points).any() else points


def by_wiring(n_buses: int, links: Ints) -> Any:
    """Points whose distances follow those along the lines, in a shape that is wider than high.

    It is stress majorisation, started from classical scaling.
    """
    if n_buses < 3:
        return np.arange(n_buses, dtype=complex)
    hops = np.where(np.eye(n_buses), 0, np.inf)
    start, end = links[links[:, 0] != links[:, 1]].T
    hops[start, end] = hops[end, start] = 1
    for via in range(n_buses):  # Floyd and Warshall
        hops = np.minimum(hops, hops[:, [via]] + hops[via])
    reach = np.where(np.isinf(hops), 0, hops).max(axis=1)  # largest at the edge of a part
    hops = np.where(np.isinf(hops), (reach[:, None] + reach) / 2 + GAP, hops)
    squares = hops**2
    centred = squares - squares.mean(0) - squares.mean(1, keepdims=True) + squares.mean()
    sizes, axes = np.linalg.eigh(-centred / 2)
    scaled = axes * np.sqrt(sizes.clip(0))
    points = scaled[:, -1] + 1j * scaled[:, -2] + 0.1 * _spiral(n_buses)
    weights = (hops > 0) / squares.clip(1)
    for _ in range(300):
        offsets = points[:, None] - points
        wanted = points + offsets * hops / (np.abs(offsets) + 1e-9)
        points = 0.2 * points + 0.8 * (weights * wanted).sum(axis=1) / weights.sum(axis=1)
    return points * np.exp(-0.5j * np.angle(((points - points.mean()) ** 2).sum()))


def moved_apart(points: Any, links: Ints, least: float, corner: complex) -> Any:
    """Move points that are closer than `least`, such as the buses of one substation.

    A point also gives way to a line that passes over it, which would seem to end there. All stay in
    the rectangle from 0 to `corner`.
    """
    points = points + 0.01 * least * _spiral(len(points))
    start, end = links[links[:, 0] != links[:, 1]].T
    buses = np.arange(len(points))[:, None]
    is_other = (buses != start) & (buses != end)
    for _ in range(150):
        along = points[end] - points[start] + 1e-9
        share = ((points[:, None] - points[start]) / along).real.clip(0, 1)
        from_lines = (points[:, None] - points[start] - share * along) * is_other
        points = points + _push(points[:, None] - points, least) + _push(from_lines, least / 4)
        points = points.real.clip(0, corner.real) + 1j * points.imag.clip(0, corner.imag)
    return points


def _push(offsets: Any, least: float) -> Any:
    distances = np.abs(offsets)
    return 0.3 * (offsets / (distances + 1e-9) * (least - distances).clip(0)).sum(axis=1)


def _spiral(size: int) -> Any:
    """Steps of length 1 in directions that all differ, to separate points that coincide."""
    return np.exp(2.4j * np.arange(size))
