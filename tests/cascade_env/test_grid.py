import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cascade_env import Grid, PowerFlowError
from cascade_env._kernels.dc import layout
from tests import reference

TRIANGLE = {
    "from_bus": [0, 1, 0],
    "to_bus": [1, 2, 2],
    "reactance": [1, 1, 1],
    "limit": [9, 9, np.inf],
    "supply": [3, 0, 0],
    "demand": [0, 0, 3],
}


def triangle(**changes):
    return Grid(**TRIANGLE | changes)


def test_flows_split_by_reactance():
    assert triangle().flows() == pytest.approx([1, 1, 2])


@given(st.integers(0, 10**6), st.integers(2, 25), st.booleans())
def test_flows_equal_the_reference(seed, buses, negative):
    grid = reference.random_grid(np.random.default_rng(seed), buses, 2 * buses, negative)
    expected = reference.settle(grid, np.ones(grid.n_lines, bool), grid.supply, grid.demand)
    assert grid.flows() == pytest.approx(expected.flow, abs=1e-7)


def test_zero_reactance_joins_two_buses():
    assert triangle(reactance=[0, 1, 1]).flows() == pytest.approx([1.5, 1.5, 1.5], abs=1e-6)


@pytest.mark.parametrize(
    "grid",
    [
        triangle(reactance=[1, 1, -2]),
        Grid([0, 0], [1, 1], [1, -1], [9, 9], [1, 0], [0, 1]),
    ],
    ids=["loop", "parallel"],
)
def test_reactances_that_cancel_are_refused(grid):
    with pytest.raises(PowerFlowError, match="negative reactances cancel"):
        grid.flows()


def test_a_large_lattice_obeys_kirchhoff():
    ends = np.array(nx.convert_node_labels_to_integers(nx.grid_2d_graph(60, 60)).edges).T
    supply, demand = np.random.default_rng(0).dirichlet(np.ones(3600), 2) * 1000
    grid = Grid(*ends, np.ones(ends.shape[1]), np.ones(ends.shape[1]), supply, demand)
    flows = grid.flows()
    leaving = np.bincount(ends[0], flows, 3600) - np.bincount(ends[1], flows, 3600)
    assert leaving == pytest.approx(supply - demand, abs=1e-8)


def test_too_dense_a_grid_is_refused(monkeypatch):
    monkeypatch.setattr(layout, "MAX_PAIRS", 0)
    with pytest.raises(ValueError, match="too densely meshed"):
        triangle().flows()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"limit": [9, 0, 9]}, "limit must be above 0.* line 1-2"),
        ({"limit": [9, np.nan, 9]}, "limit must be above 0"),
        ({"reactance": [1, np.inf, 1]}, "reactance must be finite"),
        ({"demand": [0, -1, 3], "bus_ids": [7, 8, 9]}, "demand must be .* at bus 8"),
        ({"demand": [0, 3]}, "demand needs one value per bus"),
        ({"to_bus": [1, 2, 3]}, "to_bus holds 3.*bus_ids"),
        ({"to_bus": [1, 1.5, 2]}, "to_bus holds 1.5"),
        ({"supply": ["a", 0, 0]}, "supply must be an array of numbers"),
        ({"bus_ids": [1, 2, 1]}, "bus 1 is listed more than once"),
        ({"supply": np.zeros(500_001), "demand": np.zeros(500_001)}, "the limit is 500,000"),
    ],
)
def test_bad_data_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        triangle(**changes)


def test_a_grid_never_changes():
    supply = np.array([3.0, 0, 0])
    grid = pickle.loads(pickle.dumps(triangle(supply=supply)))
    supply[0] = 5
    assert grid.supply[0] == 3
    for name in TRIANGLE:
        with pytest.raises(ValueError, match="read-only"):
            getattr(grid, name)[0] = 1
    with pytest.raises(AttributeError, match="replace"):
        grid.limit = [1, 1, 1]


def test_lines_are_named_by_the_users_buses():
    grid = triangle(from_bus=[0, 1, 2], to_bus=[1, 2, 1], bus_ids=[30, 10, 20])
    assert grid.line_names.tolist() == ["30-10", "10-20-1", "20-10-2"]
    assert [grid.line_index(name) for name in ((10, 30), "10-20-2", (20.0, 10.0, 1))] == [0, 2, 1]
    refusals = {
        (10, 20): "ambiguous.*10-20-1 or 20-10-2",
        (10, 20, 3): "no circuit 3",
        (10, 99): "no bus 99",
        (30, 20): "at bus 30 are 30-10",
        "10": "does not name a line",
    }
    for name, message in refusals.items():
        with pytest.raises(ValueError, match=message):
            grid.line_index(name)


def test_bus_names_may_hold_hyphens():
    grid = triangle(bus_ids=["Saint-Denis", "B", "C-2"])
    assert [grid.line_index(name) for name in grid.line_names] == [0, 1, 2]
