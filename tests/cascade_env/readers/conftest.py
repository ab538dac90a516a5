from pathlib import Path

import numpy as np
import pytest
from pypower.api import ppoption, rundcpf

from cascade_env import Grid
from cascade_env._readers.common.text import read_text

DATA = Path(__file__).parent / "data"
# What other libraries say about their own code, or about the calls by which tests make networks.
OTHERS_WARNINGS = (
    "the matrix subclass is not the recommended way",  # PYPOWER
    "pandas infers the `str` dtype",  # PyPSA
    "The inplace keyword in DataFrame",
    "The 'future.infer_string' option is deprecated",
    r"Variable '\S+' has absent slots",  # linopy, under PyPSA
)


def pytest_itemcollected(item):
    item.add_marker(pytest.mark.filterwarnings(*(f"ignore:{each}" for each in OTHERS_WARNINGS)))


@pytest.fixture
def valley():
    """The grid that every file in `data` describes."""
    return Grid(
        from_bus=[1, 0, 2, 3, 0, 2],
        to_bus=[0, 1, 0, 4, 3, 4],
        reactance=[0.1, 0.2, 0.125, 0.25, 0.084, 0.16],
        limit=[100, 60, 80, np.inf, 120, 70],
        supply=[0, 120, 80, 0, 0],
        demand=[90, 0, 20, 60, 30],
        bus_ids=[30, 10, 205, 7, 41],
    )


@pytest.fixture
def assert_same():
    def compare(grid, expected):
        for name in ("from_bus", "to_bus", "bus_ids"):
            assert getattr(grid, name).tolist() == getattr(expected, name).tolist(), name
        for name in ("reactance", "limit", "supply", "demand"):
            np.testing.assert_allclose(getattr(grid, name), getattr(expected, name), err_msg=name)

    return compare


@pytest.fixture
def sample(tmp_path):
    """Copy a file from `data`, with (old, new) replacements and some text added at its end."""

    def write(name, *changes, add=""):
        text = read_text(DATA / name)
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_text(text + add, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def make_case():
    """A PYPOWER dict from (bus, type, Pd), (bus, Pg, Pmin, Pmax) and (from, to, x, rating)."""

    def make(buses, generators, lines):
        return {
            "version": "2",
            "baseMVA": 100.0,
            "bus": np.array([[*bus, 0, 0, 0, 1, 1, 0, 220, 1, 1.1, 0.9] for bus in buses], float),
            "gen": np.array(
                [[b, p, 0, 9, -9, 1, 100, 1, hi, lo, *[0] * 11] for b, p, lo, hi in generators],
                float,
            ),
            "branch": np.array(
                [[f, t, 0, x, 0, rating, 0, 0, 0, 0, 1, -360, 360] for f, t, x, rating in lines],
                float,
            ),
        }

    return make


@pytest.fixture
def pypower_flows():
    def solve(case):
        solved, success = rundcpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
        assert success
        return solved["branch"][solved["branch"][:, 10] > 0, 13]

    return solve


@pytest.fixture
def admittance_matrix():
    """From a grid's tables, on a base of 100 MVA."""

    def build(grid):
        buses = grid.buses
        matrix = np.diag((buses["shunt_mw"] + 1j * buses["shunt_mvar"]).to_numpy() / 100)
        for start, end, line in zip(
            grid.from_bus, grid.to_bus, grid.branches.fillna(0).itertuples(), strict=True
        ):
            series = 1 / complex(line.resistance_pu, line.reactance_pu)
            ratio = line.tap_ratio * np.exp(1j * np.radians(line.shift_degrees))
            near = complex(line.from_conductance_pu, line.from_susceptance_pu)
            matrix[start, start] += (series + near) / abs(ratio) ** 2
            matrix[end, end] += series + complex(line.to_conductance_pu, line.to_susceptance_pu)
            matrix[start, end] -= series / ratio.conjugate()
            matrix[end, start] -= series / ratio
        return matrix

    return build
