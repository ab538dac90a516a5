"""Small grids whose bus 1 has a plant, and whose bus 2 has an external grid that picks up."""

import numpy as np

from cascade_env._building.build import build_grid
from cascade_env._building.options import Options
from cascade_env._readers.common.case import Buses, Case, Generators, Lines, Remarks


def with_external_grid(lines, loads, plant, pump=0, least=np.nan, most=np.nan):
    """`lines` are rows of two buses and a limit. The external grid is the slack."""
    size, (start, end, limit) = len(loads), np.transpose(lines)
    types = np.where(np.arange(size) == 1, 3.0, 1.0)
    buses = Buses(np.arange(1, size + 1), types, np.array(loads, float), np.zeros(size), str)
    output = np.array([plant, -pump, 0.0])
    details = {
        "id": ["plant", "pump", "neighbour"],
        "kind": ["", "storage", "external grid"],
        "min_mw": np.array([0, -pump, least]),
        "max_mw": np.array([2 * plant, 0, most]),
    }
    capacity = np.array([2 * plant, 0, np.nan])
    generators = Generators(
        np.array([1, 2, 2]), output, output, output, capacity, np.ones(3), str, details
    )
    ones = np.ones(len(lines))
    branches = Lines(start.astype(int), end.astype(int), ones, limit * ones, 0 * ones, ones, str)
    case = Case("areas", "areas", buses, generators, branches, Remarks(), 100.0)
    return build_grid(case, Options("rated", "file", "fixed", "ignore", "merged", "balancing"))


def two_areas(**powers):
    return with_external_grid([(1, 2, 60), (1, 2, 60)], **powers)


def triangle(least):
    lines = [(1, 2, 500), (2, 3, 70 / 3), (1, 3, 80), (1, 3, 80)]
    return with_external_grid(lines, (0, 0, 90), plant=90, least=least, most=0)
