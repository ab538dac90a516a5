import copy
import sys
import warnings

import numpy as np
import pytest

from cascade_env import GridWarning, list_snapshots, load_grid

pypsa = pytest.importorskip("pypsa")
pd = pytest.importorskip("pandas")
pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore:.*Yields are shares")]
FIRST_SNAPSHOT = pytest.mark.filterwarnings("ignore:.*This is the network at")
HOURS = pd.date_range("2030-01-01", periods=3, freq="h")


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    def refuse(*_, **__):
        pytest.fail("PyPSA was let onto the network")

    monkeypatch.setattr("urllib.request.urlopen", refuse)


@pytest.fixture(scope="module")
def made():
    n = pypsa.Network(name="coast", snapshots=HOURS)
    n.add("Bus", ["a", "b", "c", "d"], v_nom=[380, 380, 380, 110])
    n.add("Bus", ["p", "q", "r"], v_nom=300, carrier="DC")
    n.add("Bus", "tank", carrier="H2")
    n.add("Line", ["ab", "ac"], bus0="a", bus1=["b", "c"], x=[10, 20], r=1, s_nom=[500, 400])
    kind = "Al/St 240/40 4-bundle 380.0"
    n.add("Line", "bc", bus0="b", bus1="c", type=kind, length=90, num_parallel=2, s_nom=900)
    n.add("Line", "off", bus0="a", bus1="c", x=1, s_nom=9, active=False)
    ends = {"bus0": ["p", "p", "q"], "bus1": ["q", "r", "r"]}
    n.add("Line", ["pq", "pr", "qr"], **ends, r=[1, 2, 4], x=1, s_nom=99, s_max_pu=0.5)
    n.add("Transformer", "t1", bus0="b", bus1="d", x=0.1, s_nom=200, tap_ratio=1.05)
    n.add("Transformer", "t2", bus0="c", bus1="d", type="160 MVA 380/110 kV")
    n.add("Generator", "gas", bus="b", p_nom=300, p_set=40, marginal_cost=50)
    n.add("Generator", "coal", bus="a", p_nom=400, control="Slack", marginal_cost=30)
    n.add("Generator", "wind", bus="c", p_nom=100, p_max_pu=[0.2, 0.5, 0.9], p_set=[20, 50, 90])
    n.add("StorageUnit", "pump", bus="d", p_nom=30, p_set=[-30, 0, 10])
    n.add("Load", "town", bus="d", p_set=[150, 180, 120])
    n.add("Load", "works", bus="c", p_set=70)
    n.add("ShuntImpedance", "leak", bus="b", g=1e-5)
    n.add("Link", "in", bus0="a", bus1="p", p_set=[40, 20, 10], p_nom=60, efficiency=0.9)
    n.add("Link", "out", bus0="r", bus1="d", p_set=[36, 18, 9], p_nom=60)
    n.add("Link", "electrolyser", bus0="b", bus1="tank", p_set=12, p_nom=20, efficiency=0.7)
    return n


@pytest.fixture
def network(made):
    return copy.deepcopy(made)


def own_flows(network, at):
    lines = network.lines_t.p0.iloc[at][network.lines.index[network.lines.active]]
    return [*lines, *network.transformers_t.p0.iloc[at]]


def test_flows_equal_pypsas_at_each_snapshot(network):
    grids = [load_grid(network, snapshot=at) for at in (0, "2030-01-01 01:00", HOURS[2])]
    assert not network.lines.x_pu.any()
    network.lpf()
    for at, grid in enumerate(grids):
        np.testing.assert_allclose(grid.flows(), own_flows(network, at), atol=1e-9)
    grid = grids[0]
    assert (grid.name, grid.bus_ids.tolist()) == ("coast", list("abcdpqr"))
    assert grid.limit.tolist() == [500, 400, 900, 49.5, 49.5, 49.5, 200, 160]
    assert grid.max_supply.tolist() == [400, 300, 20, 30 + 36, 36, 0, 0]
    assert "are within 0 MW" in " ".join(load_grid(network, snapshot=-1).notes)


def test_the_dispatch_is_by_merit_until_the_network_is_optimised():
    n = pypsa.Network(snapshots=HOURS)
    n.add("Bus", ["1", "2", "3", "4"], v_nom=380)
    ends = {"bus0": ["1", "1", "2"], "bus1": ["2", "3", "3"]}
    n.add("Line", ["a", "b", "c"], **ends, x=[1, 1, 2], r=0.1, s_nom=[500, 500, 1])
    n.lines.loc["c", ["s_nom_extendable", "s_nom_min", "capital_cost"]] = True, 333, 1
    n.add("Generator", ["gas", "coal"], bus=["2", "1"], p_nom=[300, 90], marginal_cost=[50, 30])
    n.add("Generator", "wind", bus="3", p_nom=100, p_max_pu=[0.2, 0.5, 0.9])
    n.add("Load", "town", bus="3", p_set=[150, 180, 120])
    with pytest.warns(GridWarning, match="no dispatch.*lowest marginal_cost supply 180 MW"):
        assert load_grid(n, snapshot=1, dispatch="file").supply.tolist() == [90, 40, 50, 0]
    n.add("Load", "island", bus="4", p_set=18)
    n.add("Link", "cable", bus0="2", bus1="4", p_nom=50, efficiency=0.9)
    n.optimize(log_to_console=False, include_objective_constant=False)
    grid = load_grid(n, snapshot=1)
    np.testing.assert_allclose(grid.flows(), n.lines_t.p0.iloc[1], atol=1e-6)
    np.testing.assert_allclose(grid.demand, [0, 20, 180, 18])
    assert (grid.limit[2], grid.bus_ids.tolist()) == (333, [1, 2, 3, 4])


def test_files_give_the_same_grid(made, tmp_path, assert_same):
    made.export_to_netcdf(tmp_path / "coast.nc")
    made.export_to_csv_folder(folder := tmp_path / "coast")
    loads = folder / "loads.csv"
    loads.write_text(loads.read_text(), "utf-16")
    (folder / "heat_pumps.csv").write_text("name,bus\nx,a\n")
    expected = load_grid(made, snapshot=1)
    assert_same(load_grid(str(tmp_path / "coast.nc"), snapshot="1"), expected)
    with pytest.warns(GridWarning, match="the table heat_pumps.csv"):
        assert_same(load_grid(folder / "buses.csv", snapshot=1), expected)
    whole = loads.read_text("utf-16")
    for text, message in (
        (whole.replace("p_set", "P set"), "reads 'P set' only as p_set"),
        (whole.replace("name,bus", "bus,name"), "name in the first cell"),
    ):
        loads.write_text(text)
        with pytest.raises(ValueError, match=rf"loads\.csv.*{message}"):
            load_grid(folder)
    loads.write_text(whole.replace(",", ", ") + ",,\n")
    series = folder / "loads-p_set.csv"
    whole = series.read_text()
    for text, message in (
        (whole.replace(",", ";"), "line 1: PyPSA needs the headings"),
        (whole.replace(",", "\t"), "line 1: PyPSA needs the headings"),
        (whole.replace("town", "twon"), "twon"),
        (whole.rstrip().rpartition("\n")[0], "has 2 rows"),
    ):
        series.write_text(text)
        with pytest.raises(ValueError, match=rf"loads-p_set\.csv.*{message}"):
            load_grid(folder)


def test_what_is_chosen_or_missing_is_said(network):
    network.add("Link", "new", bus0="a", bus1="d", p_nom=75)
    network.lines.loc["ac", "x"], network.buses.loc["q", "v_nom"] = 0, 1
    network.add("Load", "trucks", bus="tank", p_set=8)
    with pytest.warns(GridWarning) as raised:
        load_grid(network)
    said = " ".join(str(warning.message) for warning in raised)
    assert "at 2030-01-01 00:00:00, of 3 snapshots" in said
    assert "No reactance is given: 1 line" in said
    assert "differ in v_nom: 2 lines" in said
    assert "1 link, which is not set, with 75 MW" in said
    assert "1 bus without lines (H2), with 8 MW of load" in said


def test_an_investment_period_has_only_what_is_built_by_then(network):
    network.lines.loc["ac", "build_year"] = 2040
    network.set_investment_periods([2030, 2040])
    assert load_grid(network, snapshot=0).n_lines == 7
    assert load_grid(network, snapshot="2040,2030-01-01 01:00").n_lines == 8


def test_refusals(network, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="no snapshot 3; give a position from 0 to 2"):
        load_grid(network, snapshot=3)
    with pytest.raises(ValueError, match="only a PyPSA network has snapshots"):
        load_grid("case9", snapshot=0)
    network.loads.loc["works", "bus"] = "z"
    with pytest.raises(ValueError, match="loads 'works': bus z is not among"):
        load_grid(network)
    (tmp_path / "grid.nc").write_text("not netCDF")
    with pytest.raises(ValueError, match=r"grid\.nc: pypsa cannot read"):
        load_grid(tmp_path / "grid.nc")
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(ImportError, match=r"grid\.nc: reading it needs pypsa: pip install pypsa$"):
        load_grid(tmp_path / "grid.nc")


@pytest.fixture
def pair():
    """A plant of 1,000 MW, and a town of 500 MW at the other end of one line."""
    n = pypsa.Network()
    n.add("Bus", ["plant", "town"], v_nom=380)
    n.add("Line", "only", bus0="plant", bus1="town", x=20, r=1, s_nom=1000)
    n.add("Generator", "gas", bus="plant", p_nom=1000, marginal_cost=50)
    n.add("Load", "homes", bus="town", p_set=500)
    return n


@pytest.mark.parametrize(("rating", "sign"), [(1000, 1e-3), (300, 1e-3), (300, 1)])
def test_load_shedding_is_not_a_plant(pair, rating, sign):
    pair.lines["s_nom"] = float(rating)
    pair.optimize.add_load_shedding(sign=sign)
    pair.optimize(log_to_console=False, include_objective_constant=False)
    with warnings.catch_warnings(record=True, action="always") as raised:
        grid = load_grid(pair, dispatch="file")
    np.testing.assert_allclose(grid.demand, [0, min(rating, 500)])
    np.testing.assert_allclose(grid.flows(), pair.lines_t.p0.iloc[0])
    assert grid.max_supply.tolist() == [1000, 0]
    assert "load shedding, not plants: 2 generators" in " ".join(grid.notes)
    assert any("The 200 MW shed" in str(each.message) for each in raised) == (rating == 300)


@pytest.mark.filterwarnings("ignore:.*The network has no dispatch")
def test_load_shedding_before_a_solution_and_beyond_the_load(pair):
    pair.add("Generator", "voll", bus="town", carrier="Load_Shedding", p_nom=1e6)
    assert load_grid(pair).supply.tolist() == [500, 0]
    pair.generators["p_set"] = [0.0, 520.0]
    pair.add("Generator", "pump", bus="plant", carrier="load", sign=-1, p_nom=50, p_set=20)
    with pytest.warns(GridWarning, match="1 generator.*20 MW exceed the load of their bus"):
        grid = load_grid(pair)
    assert (grid.demand.tolist(), grid.max_supply[1]) == ([20, 0], 20)


@pytest.mark.parametrize(
    ("kind", "unbuilt"),
    [
        ("Line", {"type": "Al/St 240/40 4-bundle 380.0", "length": 50, "num_parallel": 0}),
        ("Line", {"x": 20, "s_nom": 100, "s_max_pu": 0}),
        ("Line", {"x": 20, "s_nom": 100, "s_nom_extendable": True, "s_nom_opt": 0}),
        ("Transformer", {"x": 0.1, "s_nom": 0}),
        ("Transformer", {"type": "160 MVA 380/110 kV", "num_parallel": 0}),
    ],
)
def test_what_was_not_built_is_left_out(pair, kind, unbuilt):
    pair.generators[["p_set", "p_nom_opt"]] = [500.0, 1000.0]  # as after an optimisation
    pair.add(kind, "planned", bus0="plant", bus1="town", **unbuilt)
    grid = load_grid(pair)
    assert (grid.limit.tolist(), grid.flows().tolist()) == ([1000], [pytest.approx(500)])
    assert "Not built, with a size, s_max_pu or num_parallel of 0: 1 line." in grid.notes


@pytest.mark.filterwarnings("ignore:.*The network has no dispatch")
def test_an_island_behind_an_unbuilt_line_has_its_own_dispatch(pair):
    pair.add("Bus", "isle", v_nom=380)
    pair.add("Line", "planned", bus0="town", bus1="isle", x=1, s_nom=99, s_max_pu=0)
    pair.add("Generator", "diesel", bus="isle", p_nom=50, marginal_cost=200)
    pair.add("Load", "harbour", bus="isle", p_set=30)
    assert load_grid(pair).supply.tolist() == [500, 0, 30]


@pytest.mark.filterwarnings("ignore:.*Every rating is", "ignore:.*The network has no dispatch")
def test_9900_is_a_rating_and_a_power_flow_needs_none(pair):
    pair.lines["s_nom"] = 9900.0
    pair.add("Line", "unsized", bus0="plant", bus1="town", x=20)
    with pytest.warns(GridWarning, match="No limit is known for 1 line"):
        assert load_grid(pair).limit.tolist() == [9900, np.inf]


@FIRST_SNAPSHOT
def test_equipment_keeps_its_ids_and_places(network):
    network.buses.loc["a", ["x", "y"]] = 0.0, 51.5
    network.generators.loc["wind", "carrier"] = "onwind"
    network.add("Link", "fuel cell", bus0="tank", bus1="c", p_set=4, p_nom=9, efficiency=0.5)
    grid = load_grid(network)
    assert grid.branches.id.tolist() == ["ab", "ac", "bc", "pq", "pr", "qr", "t1", "t2"]
    assert grid.buses[["x", "y"]].dropna().T.to_dict("list") == {"a": [0, 51.5]}
    assert grid.buses.kv.tolist() == [380, 380, 380, 110, 300, 300, 300]
    assert grid.dc_lines.id.tolist() == ["in", "out"]
    assert grid.generators[["id", "kind", "min_mw", "max_mw"]][2:].T.to_dict("list") == {
        "gen:c:wind": ["wind", "onwind", 0, 20],
        "gen:d": ["pump", "storage", -30, 30],
        "gen:c:fuel cell": ["fuel cell", "link", 0, 4.5],
    }
    assert list(grid.outage_lines(["bc", "transformer:t2"])) == [2, 7]


def test_the_emergency_rating_has_no_margin_but_keeps_a_dynamic_rating(network):
    network.lines_t.s_max_pu["ab"] = [0.7, 1.3, 1]
    limits = [load_grid(network, "emergency", snapshot=at).limit for at in (0, 1)]
    assert limits[0].tolist() == [500, 400, 900, 99, 99, 99, 200, 160]
    assert limits[1][0] == 650


@FIRST_SNAPSHOT
def test_only_a_line_with_a_type_stands_for_several_circuits(network):
    network.lines.loc["ab", "num_parallel"] = 3  # which PyPSA ignores
    grid = load_grid(network, circuits="split")
    assert grid.limit[:4].tolist() == [500, 400, 450, 450]
    network.lpf()
    ab, ac, bc, *others = own_flows(network, 0)
    np.testing.assert_allclose(grid.flows(), [ab, ac, bc / 2, bc / 2, *others], atol=1e-9)


@FIRST_SNAPSHOT
@pytest.mark.filterwarnings("ignore:.*as phase_shifts is")
def test_fixed_phase_shifts_equal_pypsas(network):
    network.transformers.loc["t1", "phase_shift"] = 7
    flows = load_grid(network, dispatch="file", phase_shifts="fixed").flows()
    assert np.abs(flows - load_grid(network, dispatch="file").flows()).max() > 50
    network.lpf()
    np.testing.assert_allclose(flows, own_flows(network, 0), atol=1e-9)


@FIRST_SNAPSHOT
@pytest.mark.filterwarnings("ignore:.*bus without lines")
def test_a_link_serves_customers_unless_it_only_fills_a_store(network):
    def customers():
        return load_grid(network).buses.customer_load_mw[["b", "d"]].tolist()

    network.add("Store", "cavern", bus="tank", e_nom=100)
    assert customers() == pytest.approx([0, 150])  # b has a shunt too, and d a pump
    network.add("Load", "steelworks", bus="tank", p_set=8)
    assert customers() == pytest.approx([12, 150])


@FIRST_SNAPSHOT
def test_bad_cells_in_optional_columns_are_empty(network):
    expected = load_grid(network).flows().tolist()
    network.buses["x"] = ["east", 1, None, np.inf, "", 2, 3, 4]
    network.loads["q_set"], network.generators["carrier"] = ["some", 5], None
    grid = load_grid(network)
    assert grid.flows().tolist() == expected
    assert grid.buses.x.dropna().to_dict() == {"b": 1, "q": 2, "r": 3}
    assert grid.buses.load_mvar.sum() == 5


def test_the_snapshots_are_listed(network, tmp_path):
    network.export_to_csv_folder(tmp_path / "coast")
    labels = list_snapshots(tmp_path / "coast")
    assert labels == list_snapshots(network) == [f"2030-01-01 0{hour}:00:00" for hour in range(3)]
    assert [load_grid(network, snapshot=at).max_supply[2] for at in labels] == [20, 50, 90]
    assert list_snapshots("case9") == []
    with pytest.raises(FileNotFoundError):
        list_snapshots(tmp_path / "cost.nc")
