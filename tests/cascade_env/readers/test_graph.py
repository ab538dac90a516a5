import networkx as nx
import numpy as np
import pytest

from cascade_env import Grid, GridWarning, load_grid, to_networkx


def test_round_trips_are_exact(valley):
    odd = valley.replace(
        bus_ids=["5", "4", "3", "2", "1"], limit=[9900, *[np.inf] * 5], supply=valley.supply / 3
    )
    for grid in (valley, odd, load_grid("case300")):
        back = load_grid(to_networkx(grid))
        np.testing.assert_equal(
            *(g._arguments() | {"max_supply": g.max_supply} for g in (back, grid))
        )
    assert (back.max_supply > back.supply).any()


def test_an_edited_graph_keeps_the_order_of_its_lines(valley):
    graph = to_networkx(valley)
    graph.remove_edge(205, 30)
    graph.add_edge(10, 7, reactance=0.5)
    grid = load_grid(graph)
    assert " ".join(grid.line_names) == "10-30-1 30-10-2 7-41 30-7 205-41 10-7"
    assert grid.limit[-1] == np.inf


@pytest.fixture
def square():
    graph = nx.grid_2d_graph(2, 2)
    nx.set_edge_attributes(graph, 0.1, "x")
    graph.nodes[0, 0]["supply"], graph.nodes[1, 1]["demand"] = 30, 20
    return graph


def test_a_users_own_graph(square):
    grid = load_grid(square)
    np.testing.assert_allclose(grid.flows(), 10)
    np.testing.assert_allclose(grid.limit, 13)
    assert grid.bus_ids[0] == "(0, 0)"


def test_pmax_counts_and_other_power_is_named(square):
    square.nodes[0, 0].update(Pmax=70, type="plant")
    square.nodes[0, 1]["solar_kW"] = 1500
    with pytest.warns(GridWarning, match="attribute 'solar_kW', with 1.5 MW"):
        assert load_grid(square).max_supply.tolist() == [70, 0, 0, 0]


def test_refusals(square):
    with pytest.raises(ValueError, match="both directions"):
        load_grid(square.to_directed())
    with pytest.raises(ValueError, match="nodes: nothing there is named supply"):
        load_grid(nx.path_graph(3))
    square.add_edge((0, 0), (1, 1))
    with pytest.raises(ValueError, match=r"edge \(0, 0\)-\(1, 1\): the line has no reactance"):
        load_grid(square)
    square.nodes[0, 1]["demand"] = "high"
    with pytest.raises(ValueError, match=r"node \(0, 1\): demand should be a number"):
        load_grid(square)


@pytest.mark.parametrize("name", ["max_supply", "Pmax"])
def test_a_range_added_to_an_exported_graph_has_it_redispatched(name):
    grid = Grid([0, 1], [2, 2], [1, 1], [60, 99], [80, 20, 0], [0, 0, 100], max_supply=[90, 90, 0])
    graph = to_networkx(grid)
    assert load_grid(graph).supply.tolist() == [80, 20, 0]
    for bus in (0, 1):
        graph.nodes[bus][name] = 90
    with pytest.warns(UserWarning, match="Redispatched"):
        assert load_grid(graph).supply == pytest.approx([54, 46, 0])
