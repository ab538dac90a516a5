"""The columns of CSV tables and graphs that change no DC flow."""

import networkx
import numpy as np
import pytest

from cascade_env import GridWarning, Problem, load_grid, read_outages, to_networkx

TABLES = {
    "buses": "bus,Name,Base kV,Lat,Lon,Area\n"
    "1,Dam,220,47.5,8.25,N\n2,Mill,220,47,8,N\n3,Town,110,,,S\n",
    "lines": "UID,from,to,ckt,R,X,B,Rate A,Rate B (kVA),Rate C,circuits\n"
    "L1,1,2,A,0.01,0.1,0.04,80,90000,100,2\n"
    "L2,1,3,1,0.01,0.1,0,80,,,\n"
    "L3,2,3,1,0.02,0.2,0,30,0,0,1\n",
    "gen": "Name,bus,Unit,Fuel,Pg,Pmax,Qmin,QMax MVAR,V Setpoint (pu)\n"
    "Big,1,G1,hydro,70,150,-5,30,1.02\nSmall,1,G2,gas,30,50,-1,9,1.02\n",
    "loads": "bus,P,Q (kvar),status\n2,40,8000,1\n3,60,9000,1\n3,5,1000,0\n",
}


@pytest.fixture
def tables(tmp_path):
    def write(*changes, **more):
        for name, text in (TABLES | more).items():
            for old, new in changes:
                text = text.replace(old, new)
            (tmp_path / f"{name}.csv").write_text(text)
        return tmp_path

    return write


@pytest.mark.parametrize("changes", [(), ((",", ";"), (".", ","))], ids=["points", "commas"])
def test_every_table_describes_its_equipment(changes, tables):
    grid = load_grid(tables(*changes), limits="emergency")
    buses, branches, generators = grid.buses, grid.branches, grid.generators
    assert buses.loc[1, ["name", "kv", "x", "y", "area"]].tolist() == ["Dam", 220, 8.25, 47.5, "N"]
    assert buses["load_mvar"].tolist() == [0, 8, 9]
    assert grid.limit.tolist() == [90, 80, 30]
    assert branches["kind"].tolist() == ["line", "transformer", "transformer"]
    columns = ["id", "circuit", "short_term_rating", "resistance_pu", "to_susceptance_pu"]
    assert branches[columns].iloc[0].tolist() == ["L1", "A", 100, 0.01, 0.02]
    columns = ["id", "kind", "min_mvar", "max_mvar", "voltage_setpoint_pu"]
    assert generators.loc["gen:1:G2", columns].tolist() == ["Small", "gas", -1, 9, 1.02]
    assert Problem(grid, outage=["L2", "Small"]).outage == ((1, 3), "gen:1:G2")


def test_a_row_of_two_circuits_can_be_split(tables):
    grid = load_grid(tables(), circuits="split")
    np.testing.assert_allclose(grid.flows(), [22.5, 22.5, 55, 5])
    assert grid.limit.tolist() == [40, 40, 80, 30]


def test_a_dc_line_has_its_id(tables):
    with pytest.warns(GridWarning, match="DC lines"):
        grid = load_grid(tables(hvdc="name,from,to,power\nLink,1,3,10\n"))
    assert grid.dc_lines["id"].tolist() == ["Link"]


def test_lists_by_bus_keep_their_meaning_where_ids_are_numbers(tables, tmp_path):
    grid = load_grid(tables(("L1", "1"), ("L2", "2"), ("L3", "3")))
    (tmp_path / "outages.csv").write_text("from,to\n1,3\n2,3\n")
    outages = read_outages(tmp_path / "outages.csv", grid)
    assert [grid.outage_lines(outage) for outage in outages] == [(1,), (2,)]
    assert grid.outage_lines(["1", "3"]) == (1,)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("47.5", "47°30'N", "1 value of 'Lat'"),
        ("47.5", '"47,5"', None),
        ("90000", "see notes", "lines.csv, line 2"),
        ("8.25", "inf", "1 value of 'Lon'"),
        ("100,2", "100,1e9", "1 value of 'circuits'"),
        ("Rate B (kVA)", "Rate B (A)", "Unused columns of lines.csv: Rate B (A)"),
        ("Lon,Area", "Lon,Longitude", "Unused columns of buses.csv: Lon"),
    ],
)
def test_nothing_in_these_columns_is_an_error(old, new, note, tables, assert_same):
    expected = load_grid(tables())
    grid = load_grid(tables((old, new)))
    assert_same(grid, expected)
    assert note is None or any(note in each for each in grid.notes)


def test_these_columns_do_not_decide_the_decimal_mark_of_the_powers(tmp_path):
    (tmp_path / "buses.csv").write_text('bus,lat,supply,demand\n1,"47,5",1.250,0\n2,47,0,1.250\n')
    (tmp_path / "lines.csv").write_text("from,to,x\n1,2,0.1\n")
    assert load_grid(tmp_path).demand.tolist() == [0, 1.25]


def test_only_buses_that_can_supply_have_a_generator(sample):
    sample("valley_lines.csv")
    assert load_grid(sample("valley_buses.csv")).generators["bus"].tolist() == [10, 205]


def test_a_negative_demand_needs_no_generator(tmp_path):
    (tmp_path / "buses.csv").write_text("bus,supply,demand\n1,0,-5\n2,0,5\n")
    (tmp_path / "lines.csv").write_text("from,to,x\n1,2,0.1\n")
    grid = load_grid(tmp_path)
    assert grid.flows().tolist() == pytest.approx([5])
    assert grid.generators.empty


def test_a_graphs_attributes_describe_its_equipment():
    graph = networkx.Graph()
    graph.add_node("a", supply=5, demand=0, pos=np.array([1.5, 2]), kv="220", name="Dam")
    graph.add_node("b", supply=0, demand=5, pos="here", kv=[1])
    graph.add_edge("a", "b", x=0.1, limit=6, emergency_rating=8, id=17)
    grid = load_grid(graph, limits="emergency")
    assert grid.buses.loc["a", ["name", "kv", "x", "y"]].tolist() == ["Dam", 220, 1.5, 2]
    assert grid.buses.loc["b", ["kv", "x"]].isna().all()
    assert grid.branches[["id", "limit_mw"]].to_numpy().tolist() == [["17", 8]]


def test_attributes_added_to_a_grids_graph_join_its_tables(tables):
    graph = to_networkx(load_grid(tables()))
    graph.nodes[3].update(pos=(9, 46), name="City")
    grid = load_grid(graph)
    assert grid.buses["x"].tolist() == [8.25, 8, 9]
    assert grid.buses["name"].tolist() == ["Dam", "Mill", "City"]
    assert grid.generators["id"].tolist() == ["Big", "Small"]
