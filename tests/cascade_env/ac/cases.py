"""Grids for the tests of AC flows."""

import importlib
from functools import cache

import numpy as np
from pypower import idx_brch, idx_bus, idx_gen

from cascade_env import load_grid


def builtin(name):
    """A PYPOWER case, as a dict that may be changed."""
    case = getattr(importlib.import_module(f"pypower.{name}"), name)()
    return case | {table: case[table].astype(float) for table in ("bus", "gen", "branch")}


@cache
def ac_grid(name, limits="auto"):
    return load_grid(name, limits, dispatch="file", flow="ac")


def awkward_case():
    """case30 with all that the shared cases lack, and with ratings that it starts within."""
    case = builtin("case30")
    bus, branch = case["bus"], case["branch"]
    bus[[6, 20], idx_bus.GS] = 1.5, 0.7
    bus[8, idx_bus.QD] = 3  # with no MW
    branch[[10, 14], idx_brch.TAP] = 0.97, 1.02
    branch[[11, 14], idx_brch.SHIFT] = 2, -3
    loop, reverse = branch[3].copy(), branch[5].copy()
    loop[:2], loop[idx_brch.BR_B], loop[idx_brch.TAP] = 4, 0.02, 1.001
    reverse[:2] = reverse[1::-1].copy()
    case["branch"] = np.vstack((branch, loop, reverse))
    extra = case["gen"][[1, 1, 1, 2]].copy()
    columns = [idx_gen.GEN_BUS, idx_gen.PG, idx_gen.QG, idx_gen.PMAX]
    # Two at PQ buses, with and without demand; a second unit; and a condenser beside a unit.
    extra[:, columns] = [[7, 6, 4, 10], [28, 3, -2, 10], [2, 10, 0, 20], [22, 0, 0, 0]]
    case["gen"] = np.vstack((case["gen"], extra))
    case["gen"][:, idx_gen.QMAX] *= 0.6
    case["branch"][:, idx_brch.RATE_A] *= 1.25
    del case["gencost"]
    return case


def two_buses(mw, mvar=0.0, reactance=0.2, max_mvar=np.inf):
    """A generator that holds 1 per unit, and a load behind two lossless lines."""
    line = [1, 2, 0, 2 * reactance, 0, 0, 0, 0, 0, 0, 1, -360, 360]
    return {
        "baseMVA": 100,
        "bus": np.array([[n, 5 - 2 * n, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9] for n in (1, 2)])
        + np.outer([0, 1], [0, 0, mw, mvar, *[0] * 9]),
        "gen": np.array([[1, mw, 0, max_mvar, -np.inf, 1, 100, 1, 1000, 0]]),
        "branch": np.array([line, line], float),
    }
