import numpy as np
import pytest

from cascade_env import GridWarning, load_grid

BUSES, LINES = "valley_buses.csv", "valley_lines.csv"


def test_ways_to_name_the_pair(sample, tmp_path, valley, assert_same):
    buses, lines = sample(BUSES), sample(LINES)
    for source in ((buses, lines), (lines, buses), tmp_path, buses, lines, f"{buses}, {lines}"):
        assert_same(load_grid(source), valley)
    lines.rename(tmp_path / "other_lines.csv")
    with pytest.raises(ValueError, match="found no pair"):
        load_grid(buses)


@pytest.mark.parametrize(
    "changes",
    [
        [(",", ";"), (".", ",")],
        [(",", "\t")],
        [(",", " , ")],
        [("from_bus", "Lines of the valley,,,\n,,,\n\nfrom_bus"), ("7,41", ",,,\n# note\n7,41")],
        [(",", ";"), ("from_bus", "sep=;\nfrom_bus")],
        [("from_bus,to_bus,reactance,limit", '"From Bus",To,X (p.u.),Rating [MVA]')],
        [("0.25,", "2.5E-1,Inf"), ("205,", "205.0,"), (",41,", ",4.100e+01,")],
        [("limit", "limit_kW"), ("0\n", "0000\n"), ("120000", '"120,000"')],
    ],
    ids=["semicolons", "tabs", "blanks", "title", "sep", "headings", "numbers", "kW"],
)
def test_tables_as_spreadsheets_save_them(changes, sample, valley, assert_same):
    assert_same(load_grid((sample(BUSES), sample(LINES, *changes))), valley)


def test_a_row_of_totals_is_no_bus(sample, valley, assert_same):
    assert_same(load_grid((sample(BUSES, add="Total,,200,200\n"), sample(LINES))), valley)


def test_names_statuses_and_ranges(tmp_path):
    (tmp_path / "nodes.csv").write_text(
        "name,gen,load,Pmax\nNorth,90,,200\nEast-1,0,,200\nCity,,90,\n"
    )
    (tmp_path / "branches.csv").write_text(
        "from,to,x,rating,in service\n"
        "North,East-1,1,,TRUE\nEast-1,City,1,,1\nNorth,City,1,50,yes\nNorth,City,1,50,FALSE\n"
    )
    with pytest.warns(GridWarning, match="Redispatched 45 MW"):
        grid = load_grid(tmp_path)
    assert grid.flows()[grid.line_index("City-North")] == pytest.approx(45)


def test_a_shortage_of_supply_is_reported(sample, valley):
    with pytest.warns(GridWarning, match="lack of supply: 100 MW"):
        grid = load_grid((sample(BUSES, ("120", "20")), sample(LINES)))
    np.testing.assert_allclose(grid.demand, valley.demand / 2)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (LINES, "7,41", "7,42", "line 5: bus 42 is not among"),
        (LINES, "7,41", "7,", "line 5: to_bus is empty"),
        (LINES, "0.25", "", "line 5: the line has no reactance"),
        (LINES, "0.25", "n/a", "line 5: the reactance 'n/a' is not a number"),
        (LINES, "0.125", "0,125", "line 4: the row has 5 cells"),
        (LINES, "0.125", '"0,125"', "line 4: .*decimal mark"),
        (LINES, "0.16,70\n", "0.1", "line 7: the row has 3 cells"),
        (LINES, "reactance", "length", "line 1: no column is named reactance"),
        (LINES, "limit", "x", "line 1: both 'reactance' and 'x'"),
        (LINES, "limit", "limit (A)", "must be in W, kW, MW or GW"),
        (LINES, "reactance", "x (ohm/km)", "the whole line's reactance"),
        (BUSES, "120", '"1,200"', "line 3: .*decimals or thousands"),
        (BUSES, "41,", "7,", "line 6: bus 7 is listed a second time"),
    ],
)
def test_refusals(name, old, new, message, sample):
    pair = sample(BUSES), sample(LINES)
    sample(name, (old, new))
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        load_grid(pair)


TABLES = {
    "bus": "Bus ID,Bus Name,Bus Type,MW Load,MVAR Load,MW Shunt G\n"
    "30,A,PQ,90,9,0\n10,B,Ref,0,0,0\n205,C,PV,20,2,0\n7,D,PQ,58.5,5,1.5\n41,E,PQ,30,3,0\n",
    "branch": "UID,From Bus,To Bus,R,X,Cont Rating,STE Rating,Tr Ratio\n"
    "a,10,30,,0.1,100,999,0\nb,30,10,n/a,0.2,60,999,0\nc,205,30,0,0.125,80,999,0\n"
    "d,7,41,0,0.25,0,999,0\ne,30,7,0,0.08,120,999,1.05\nf,205,41,0,0.16,70,999,1\n",
    "gen": "GEN UID,Bus ID,MW Inj,MVAR Inj,PMax MW,PMin MW,Status\n"
    "u,10,100,1,250,10,1\nv,205,50,1,90,10,1\nw,205,30,1,60,10,1\nx,41,25,1,40,0,0\n",
}


@pytest.fixture
def folder(tmp_path):
    def write(**tables):
        for name, text in (TABLES | tables).items():
            (tmp_path / f"{name}.csv").write_text(text)
        return tmp_path

    return write


@pytest.mark.filterwarnings("error")
def test_a_table_of_generators_and_units_before_headings(folder, valley, assert_same):
    path = folder(reserves="Product,Requirement (MW)\nSpin,40\n", outages="from,to\n7,41\n")
    (path / "plants_2030.csv").write_text(TABLES["gen"])
    three = [path / f"{name}.csv" for name in ("bus", "branch", "plants_2030")]
    assert_same(load_grid(",".join(map(str, three))), valley)
    three.pop().unlink()
    for source in (path, path / "gen.csv", three):
        assert_same(grid := load_grid(source), valley)
        assert grid.max_supply.tolist() == [0, 250, 150, 0, 0]


def test_a_table_of_loads(folder, valley, assert_same):
    buses = "bus,type\n30,1\n10,3\n205,2\n7,1\n41,1\n"
    loads = "name,bus,P (kW),in service\n" + "".join(
        f"x,{row}\n"
        for row in ("30,5e4,1", "30,4e4,1", "30,9e9,0", "205,2e4,", "7,6e4,", "41,3e4,")
    )
    assert_same(load_grid(folder(bus=buses, loads=loads + "Total,,2e5,\n")), valley)
    with pytest.raises(ValueError, match=r"loads\.csv, line 8: bus 8 is not among"):
        load_grid(folder(bus=buses, loads=loads + "y,8,1,1\n"))


def test_a_table_of_dc_lines(folder, valley):
    with pytest.warns(GridWarning, match="15 MW sent into DC lines"):
        grid = load_grid(folder(dc_branch="From Bus,To Bus,MW Load\n10,41,15\n"))
    np.testing.assert_allclose(grid.demand - valley.demand, [0, 15, 0, 0, 0])
    np.testing.assert_allclose(grid.supply - valley.supply, [0, 0, 0, 0, 15])


def test_generators_without_outputs_share_the_demand(folder):
    with pytest.warns(GridWarning, match="in proportion to their 400 MW of Pmax"):
        grid = load_grid(folder(gen="bus,Pmax\n10,250\n205,150\n"))
    assert grid.supply.tolist() == [0, 125, 75, 0, 0]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"transformers": "hv_bus,lv_bus,x\n10,7,0.1\n"}, "table transformers.csv"),
        ({"pumps": "bus,MW\n10\n"}, "table pumps.csv, with an unknown number of MW"),
        ({"batteries": "bus,kW\n10,2500\n"}, "table batteries.csv, with 2.5 MW"),
        ({"loads": "bus,load\n30,200\n"}, r"loads\.csv, as the table of buses has a demand too"),
        ({"dc_lines": "from,to,rating\n10,7,50\n"}, "table of DC lines .*no column is named power"),
        ({"bus": TABLES["bus"].replace("MVAR Load", "Solar (MW)")}, r"'Solar \(MW\)'.* 19 MW"),
    ],
)
def test_power_that_is_not_read_is_named(tables, message, folder, valley, assert_same):
    with pytest.warns(GridWarning, match=message):
        assert_same(load_grid(folder(**tables)), valley)


@pytest.mark.filterwarnings("error")
def test_another_grids_tables_are_not_this_ones(folder, sample, valley, assert_same):
    sample(BUSES), sample(LINES)
    for name in ("bus.csv", BUSES):
        assert_same(load_grid(folder() / name), valley)


@pytest.mark.filterwarnings("ignore:.*far from the source's solved state")
@pytest.mark.parametrize(("town", "said"), [(-5.5, "are within"), (2, "are far from")])
def test_angles_are_compared_whatever_the_unit_of_reactance(town, said, tmp_path):
    buses = f"bus,supply,demand,Va\n1,100,0,0\n2,0,40,-4.5\n3,0,60,{town}\n"
    (tmp_path / "buses.csv").write_text(buses)
    (tmp_path / "lines.csv").write_text("from,to,x\n1,2,7\n1,3,7\n2,3,14\n")
    assert any(said in note for note in load_grid(tmp_path).notes)
