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
