"""Where to draw each bus: distances in the picture follow distances along the lines.

It is stress majorisation against a few pivot buses (Ortmann, Klimenta and Brandes), started from
pivot MDS. Networkx's layouts take quadratic time, too long for thousands of buses.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from cascade_env._grid import Grid
from cascade_env._kernels.islands import islands
from cascade_env._support import Floats, Ints

PAIRS = 200_000  # of a bus and a pivot, unless that leaves too few pivots
LEAST_PIVOTS = 12
PAIR_UPDATES = 30_000_000

_positions: WeakKeyDictionary[Grid, Floats] = WeakKeyDictionary()


def bus_positions(grid: Grid) -> Floats:
    """`(buses, 2)`, from the intact grid's wiring alone, so the same in every picture."""
    if grid not in _positions:
        _positions[grid] = _lay_out(_connected_graph(grid))
    return _positions[grid]


def _connected_graph(grid: Grid) -> sparse.csr_array:
    """The lines, and a long link from each separate part to the first."""
    # The graph routines of scipy before 1.15 take only 32-bit indices.
    shape, ends = (grid.n_buses, grid.n_buses), np.array([grid.from_bus, grid.to_bus], np.int32)
    lines = sparse.coo_array((np.ones(grid.n_lines), tuple(ends)), shape).tocsr().sign()
    firsts = np.unique(islands(grid.from_bus, grid.to_bus, grid.n_buses), return_index=True)[1]
    firsts = firsts.astype(np.int32)
    graph = lines + sparse.coo_array((np.full(len(firsts), 3.0), (firsts, 0 * firsts)), shape)
    return sparse.triu(graph.maximum(graph.T), 1, format="csr")


def _pivots(graph: sparse.csr_array) -> tuple[Ints, Floats]:
    """Buses far from one another, and the distances from each to all buses."""
    from scipy.sparse.csgraph import dijkstra

    buses = graph.shape[0]
    pivots, distances, nearest = [], [], np.full(buses, np.inf)
    for _ in range(min(buses, max(PAIRS // buses, LEAST_PIVOTS))):
        pivots.append(int(nearest.argmax()))
        distances.append(dijkstra(graph, directed=False, indices=pivots[-1]))
        nearest = np.minimum(nearest, distances[-1])
    return np.array(pivots), np.array(distances)


def _lay_out(graph: sparse.csr_array) -> Floats:
    buses = graph.shape[0]
    if buses < 3:
        return np.arange(buses)[:, None] * np.array([1.0, 0.0])
    pivots, distances = _pivots(graph)
    squares = distances**2
    centred = squares - squares.mean(0) - squares.mean(1, keepdims=True) + squares.mean()
    axes = np.linalg.svd(centred, full_matrices=False)[2][:2]
    axes *= np.sign(axes[:, [0]] + 1e-9)  # an SVD's signs are arbitrary
    jitter = np.exp(2.4j * np.arange(buses))  # separates buses with equal distances
    points = (axes[0] + 1j * axes[1]) * distances.max() / np.ptp(axes[0]) + 0.1 * jitter

    lines, apart = graph.tocoo(), np.maximum(distances, 1)
    # A pivot stands in for the buses around it, of which a near bus sees only a few.
    weights = np.minimum(buses / len(pivots), apart) / apart**2 * (distances > 0)
    near, far = np.append(lines.row, lines.col), np.append(lines.col, lines.row)
    lengths = np.tile(lines.data, 2)
    pull = sparse.csr_array((lengths**-2, (near, np.arange(len(near)))), (buses, len(near)))
    total = weights.sum(0) + pull.sum(axis=1)
    for _ in range(min(200, PAIR_UPDATES // distances.size)):
        by_pivot = _at_distance(points, points[pivots, None], distances)
        by_line = _at_distance(points[near], points[far], lengths)
        points = 0.2 * points + 0.8 * ((weights * by_pivot).sum(0) + pull @ by_line) / total
    return np.column_stack((points.real, points.imag))


def _at_distance(points: np.ndarray, anchors: np.ndarray, distances: Floats) -> np.ndarray:
    offsets = points - anchors
    return anchors + offsets * (distances / (np.abs(offsets) + 1e-9))
