"""Each format has its own way to say that a line has no limit."""

import networkx as nx
import numpy as np
import pytest

from cascade_env import GridWarning, load_grid

RAW = """0, 100, 33
Two buses

1,'A',138,3
2,'B',138,1
0 / END OF BUS DATA
2,'1',1,1,1,50
0 / END OF LOAD DATA
0 / END OF FIXED SHUNT DATA
1,'1',50
0 / END OF GENERATOR DATA
1,2,'1',0,0.1,0,9900
1,2,'2',0,0.1,0,0
1,2,'3',0,0.1,0,{}
0 / END OF BRANCH DATA
0 / END OF TRANSFORMER DATA
Q
"""


@pytest.mark.parametrize(("third", "expected"), [(80, [9900, np.inf, 80]), (9900, [np.inf] * 3)])
def test_psse_takes_9900_for_none_only_where_it_is_the_only_rating(third, expected, tmp_path):
    (tmp_path / "two.raw").write_text(RAW.format(third))
    assert load_grid(tmp_path / "two.raw", limits="rated").limit.tolist() == expected


@pytest.mark.parametrize(("heading", "first"), [("limit", 9900), ("RATE_A", np.inf)])
def test_csv_has_matpowers_9900_only_under_matpowers_heading(heading, first, tmp_path):
    (tmp_path / "buses.csv").write_text("bus,supply,demand\n1,50,0\n2,0,50\n")
    (tmp_path / "lines.csv").write_text(
        f"from,to,x,{heading}\n1,2,1,9900\n1,2,1,0\n1,2,1,\n1,2,1,80\n"
    )
    grid = load_grid(tmp_path)
    assert grid.limit.tolist() == [first, np.inf, np.inf, 80]
    assert ("The limit of 1 line is 0" in " ".join(grid.notes)) == (heading == "limit")


def test_a_graph_rated_9900_throughout_keeps_that_with_a_warning():
    graph = nx.Graph([(1, 2, {"x": 0.1, "limit": 9900})])
    graph.add_nodes_from([(1, {"supply": 50}), (2, {"demand": 50})])
    with pytest.warns(GridWarning, match="Every rating is 9,900 MW"):
        assert load_grid(graph).limit.tolist() == [9900]
