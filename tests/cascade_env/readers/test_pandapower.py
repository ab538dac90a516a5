import copy
import json
import sys

import numpy as np
import pandas as pd
import pytest

from cascade_env import GridWarning, load_grid

pp = pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def made_net():
    net = pp.create_empty_network(name="town")
    for index, kv in {50: 110, 7: 110, 21: 110, 22: 110, 3: 20, 90: 10, 4: 20}.items():
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 50)
    for start, end, km in ((50, 7, 10), (7, 21, 20), (50, 22, 25), (50, 21, 5)):
        pp.create_line_from_parameters(net, start, end, km, 0.1, 0.4, 0, max_i_ka=0.5)
    pp.create_switch(net, 21, 22, "b")
    pp.create_switch(net, 21, 3, "l", closed=False)
    pp.create_transformer(net, 7, 4, "40 MVA 110/20 kV")
    pp.create_transformer3w(net, 22, 3, 90, "63/25/38 MVA 110/20/10 kV")
    net.trafo["shift_degree"], net.trafo["tap_pos"] = 0.0, 3
    for bus, power in ((3, 15), (90, 20), (4, 12)):
        pp.create_load(net, bus, power)
    pp.create_load(net, 7, 99, in_service=False)
    pp.create_sgen(net, 4, 10, scaling=0.5)
    pp.create_gen(net, 7, 8, min_p_mw=0, max_p_mw=60, controllable=True)
    return net


@pytest.fixture
def net(made_net):
    return copy.deepcopy(made_net)


def test_flows_and_loadings_equal_pandapowers(net):
    grid = load_grid(net)
    assert "max_loading_percent" not in net.line
    pp.rundcpp(net, trafo_loading="power", numba=False)
    star = net.res_trafo3w.iloc[0]
    flows = [*net.res_line.p_from_mw[:3], *net.res_trafo.p_hv_mw]
    np.testing.assert_allclose(grid.flows(), [*flows, star.p_hv_mw, -star.p_mv_mw, -star.p_lv_mw])
    loadings = [*net.res_line.loading_percent[:3], *net.res_trafo.loading_percent]
    np.testing.assert_allclose(100 * np.abs(grid.flows() / grid.limit)[:4], loadings, rtol=1e-6)
    assert grid.limit[4:].tolist() == [63, 25, 38]
    assert " ".join(grid.line_names) == "50-7 7-21 50-21 7-4 21-91 91-3 91-90"
    assert (grid.name, grid.demand.sum(), grid.supply[grid.bus_ids == 4]) == ("town", 47, [5])


def test_redispatch_uses_the_nets_ranges(net):
    net.line["max_loading_percent"] = [15.0, np.nan, 100.0, 100.0]
    with pytest.warns(GridWarning, match="Redispatched"):
        grid = load_grid(net)
    assert grid.flows()[0] == pytest.approx(0.9 * 0.15 * 0.5 * 110 * 3**0.5)


def test_pandapowers_stand_in_for_no_rating(net):
    net.line.loc[0, "max_i_ka"] = 99_999
    assert np.isinf(load_grid(net).limit).tolist() == [True] + [False] * 6


def own_flows(net):
    pp.rundcpp(net, numba=False)
    return [*net.res_line.p_from_mw[:3], *net.res_trafo.p_hv_mw]


@pytest.mark.filterwarnings("ignore:.*Yields are shares")
@pytest.mark.parametrize("power", [9, -9])
def test_dc_lines_equal_pandapowers(power, net, assert_same):
    without = load_grid(net)
    pp.create_dcline(net, 22, 4, power, 2, 0.5, 1, 1)
    pp.create_dcline(net, 50, 7, 30, 0, 0, 1, 1, in_service=False)
    np.testing.assert_allclose(load_grid(net).flows()[:4], own_flows(copy.deepcopy(net)))
    with pytest.warns(GridWarning, match="1 DC line.* 9 MW"):
        assert_same(load_grid(net, dc_lines="ignore"), without)


@pytest.mark.filterwarnings("ignore:.*Yields are shares")
def test_converters_equal_pandapowers():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], [40, 60])
    pp.create_lines_from_parameters(net, [0, 0, 1], [1, 2, 2], [10, 10, 20], 0, 0.4, 0, 1)
    start, end = pp.create_bus_dc(net, 150), pp.create_bus_dc(net, 150)
    pp.create_line_dc_from_parameters(net, start, end, 10, 0.1, 1)
    pp.create_vsc(net, 1, start, 0.1, 1, 0.1, control_mode_dc="vm_pu", control_value_dc=1)
    pp.create_vsc(net, 2, end, 0.1, 1, 0.1, control_mode_dc="p_mw", control_value_dc=6)
    grid = load_grid(net)
    assert (grid.demand.tolist(), grid.supply[2]) == ([0, 46, 60], 6)
    pp.rundcpp(net, numba=False)
    np.testing.assert_allclose(grid.flows(), net.res_line.p_from_mw)


def test_what_is_left_out_is_reported(net):
    net.trafo["in_service"] = False
    net["heat_pump"] = net.load.iloc[:2].copy()
    pp.create_tcsc(net, 50, 7, 1, -10, 4, 140)
    with pytest.warns(GridWarning) as raised:
        grid = load_grid(net)
    said = " ".join(str(warning.message) for warning in raised)
    assert "1 bus with 12 MW of demand and 5 MW of supply" in said
    assert "heat_pump of 2 rows, with 35 MW" in said
    assert "tcsc of 1 row, with 4 MW" in said
    assert 4 not in grid.bus_ids


@pytest.mark.filterwarnings("error::cascade_env.GridWarning")
def test_a_radial_shift_is_a_note_and_charging_is_no_customer(net):
    net.trafo["shift_degree"] = 150.0
    pp.create_storage(net, 3, 0.25, 10)
    notes = " ".join(load_grid(net).notes)
    assert "no flow depends on them: 1 phase shift" in notes
    assert "0.25 MW in storage" in notes


def test_results_that_no_longer_fit_are_noticed(net, tmp_path):
    pp.runpp(net, numba=False)
    assert any("The flows are within" in note for note in load_grid(net).notes)
    net.load.loc[2, "p_mw"] = 30
    pp.to_json(net, tmp_path / "town.json")
    with pytest.warns(GridWarning, match="far from.*line 7-4 has 25 MW here and 7.0"):
        load_grid(tmp_path / "town.json")


def test_max_supply_is_the_pmax_even_of_what_is_not_controllable(net):
    net.gen["controllable"] = False
    pp.create_gen(net, 50, 4, max_p_mw=10)
    grid = load_grid(net)
    most = dict(zip(grid.bus_ids.tolist(), grid.max_supply.tolist(), strict=True))
    assert (most[7], most[4], most[50]) == (60, 5, pytest.approx(30 + 10))
    assert any("At 2 buses with 39 MW, generators with no Pmax" in note for note in grid.notes)


def test_json_keeps_an_impedance_that_depends_on_the_tap(net, tmp_path):
    from pandapower.control import SplineCharacteristic

    plain = load_grid(net).reactance[3]
    net.trafo = net.trafo.drop(columns="tap_dependency_table")
    net.trafo["tap_dependent_impedance"], net.trafo["vk_percent_characteristic"] = True, 0
    SplineCharacteristic(net, [-9, 0, 9], [10, 16.2, 30])
    pp.to_json(net, tmp_path / "town.json")
    stored = load_grid(tmp_path / "town.json").reactance[3]
    assert stored == pytest.approx(load_grid(net).reactance[3])
    assert stored > 1.2 * plain


def test_an_unknown_bus_is_refused(net):
    net.line.loc[1, "to_bus"] = 8
    with pytest.raises(ValueError, match="line 1: bus 8 is not among the buses"):
        load_grid(net)


def test_json_gives_the_same_grid_and_imports_nothing(net, tmp_path, monkeypatch, assert_same):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    planted = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    content = json.loads(pp.to_json(net))
    buses = json.loads(content["_object"]["bus"]["_object"])
    buses["data"][0][buses["columns"].index("name")] = planted
    content["_object"]["bus"]["_object"] = json.dumps(buses)
    content["_object"]["extra"] = planted
    (tmp_path / "town.json").write_text(json.dumps(content))
    assert_same(load_grid(tmp_path / "town.json"), load_grid(net))
    assert "planted" not in sys.modules


def test_unusable_json(net, tmp_path, monkeypatch):
    path, text = tmp_path / "town.json", pp.to_json(net)
    for content, message in ((text[:900], r"line \d+: not valid JSON"), ("[1]", "not a net")):
        path.write_text(content)
        with pytest.raises(ValueError, match=message):
            load_grid(path)
    path.write_text(text)
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(ImportError, match="pip install pandapower"):
        load_grid(path)


def flows_in_our_order(net):
    star = net.res_trafo3w.iloc[0]
    two_ended = [*net.res_line.p_from_mw[:3], *net.res_trafo.p_hv_mw]
    return [*two_ended, star.p_hv_mw, -star.p_mv_mw, -star.p_lv_mw]


@pytest.mark.filterwarnings("ignore:.*Yields are shares")
def test_equipment_keeps_its_ids_names_and_places(net):
    net.line.loc[1, "name"], net.bus.loc[7, "name"] = "Ridge", "Mill"
    net.bus.loc[7, "geo"] = '{"type": "Point", "coordinates": [8.5, 49.25]}'
    pp.create_dcline(net, 50, 7, 5, 0, 0, 1, 1, index=6)
    grid = load_grid(net)
    branches, buses = grid.branches, grid.buses
    assert branches.id.tolist() == ["line_0", "line_1", "line_2", "trafo_0", *["trafo3w_0"] * 3]
    assert branches.kind.tolist() == ["line"] * 3 + ["transformer"] * 4
    assert branches.loc["7-21", "name"] == "Ridge"
    assert buses.loc[7, ["name", "kv", "x", "y"]].tolist() == ["Mill", 110, 8.5, 49.25]
    assert buses.index[buses.is_star_point].tolist() == [91]
    assert buses.index[buses.control == "converter"].tolist() == [50, 7]
    assert grid.generators.id.tolist() == ["ext_grid_0", "gen_0", "sgen_0"]
    assert grid.dc_lines.id.tolist() == ["dcline_6"]
    assert list(grid.outage_lines("trafo3w_0")) == [4, 5, 6]
    assert list(grid.outage_lines("50-22")) == list(grid.outage_lines("line_2")) == [2]
    assert list(grid.outage_lines("bus:22")) == list(grid.outage_lines("bus:21")) == [1, 2, 4]


def test_emergency_ratings_and_single_circuits(net):
    net.line["max_loading_percent"] = [70, 120, np.nan, 100]
    net.line.loc[0, "parallel"] = 2
    full = 3**0.5 * 110 * 0.5
    np.testing.assert_allclose(load_grid(net).limit[:3] / full, [1.4, 1.2, 1])
    grid = load_grid(net, limits="emergency", circuits="split")
    np.testing.assert_allclose(grid.limit[:4] / full, [1, 1, 1.2, 1])
    assert list(grid.outage_lines("line_0")) == [0, 1]
    pp.rundcpp(net, numba=False)
    double, *others = flows_in_our_order(net)
    np.testing.assert_allclose(grid.flows(), [double / 2, double / 2, *others])


def test_fixed_phase_shifts_equal_pandapowers(net):
    pp.create_line_from_parameters(net, 3, 4, 1, 0.1, 0.4, 0, max_i_ka=9)
    net.trafo["shift_degree"], net.trafo3w["shift_mv_degree"] = 4.0, -2.0
    flows = load_grid(net, dispatch="file", phase_shifts="fixed").flows()
    pp.rundcpp(net, numba=False)
    np.testing.assert_allclose(np.delete(flows, 3), flows_in_our_order(net))


def test_an_external_grid_has_the_limits_that_it_states(net):
    columns = ["kind", "min_mw", "max_mw"]
    kind, *limits = load_grid(net).generators.loc["gen:50", columns]
    assert kind == "external grid"
    assert np.isnan(limits).all()
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = -20.0, 1e9
    _, least, most = load_grid(net).generators.loc["gen:50", columns]
    assert least == -20
    assert np.isnan(most)


@pytest.mark.parametrize("drawn", [-3.3, 3.3])
@pytest.mark.filterwarnings("ignore:.*Yields are shares")
def test_storage_is_a_generator_where_that_leaves_the_arrays_alone(net, drawn):
    pp.create_storage(net, 22, drawn, 10)
    pp.create_storage(net, 3, drawn, 10)  # beside a load
    grid = load_grid(net)
    stored = grid.generators.query("kind == 'storage'")
    assert (stored.id.tolist(), stored.output_mw.tolist()) == (
        ["storage_0"],
        pytest.approx([-drawn]),
    )
    assert grid.buses.customer_load_mw[21] == 0
    net.storage = net.storage[:0]
    pp.create_loads(net, [22, 3], drawn)
    as_loads = load_grid(net)
    for name in ("supply", "demand", "max_supply"):
        assert getattr(grid, name).tolist() == getattr(as_loads, name).tolist()


def test_bad_cells_in_optional_columns_are_empty(net, tmp_path):
    expected = load_grid(net).flows().tolist()
    net.bus["geo"] = ["{", "[]", '{"coordinates": ["a", 1]}', "7", None, "null", '{"a": 1}']
    net.bus["min_vm_pu"] = ["low", 0.9, None, "", np.inf, [1], 0.95]
    net.bus["name"], net.sgen["type"] = [1.0, None, np.nan, "", 7, True, " a "], 3
    pp.to_json(net, str(tmp_path / "net.json"))
    for source in (net, tmp_path / "net.json"):
        grid = load_grid(source)
        assert grid.flows().tolist() == expected
        assert grid.buses.min_voltage_pu.dropna().to_dict() == {7: 0.9, 4: 0.95}
        assert grid.buses.x.isna().all()
        assert grid.buses.name[[50, 7, 21, 4]].tolist() == ["1", "", "", "a"]


def test_coordinates_of_an_older_file_and_a_capability_curve(net, tmp_path):
    net["bus_geodata"] = pd.DataFrame({"x": [8.5], "y": [49.25]}, index=[7])
    points = {"p_mw": [16.0, 0.0], "q_min_mvar": [-2.0, -6.0], "q_max_mvar": [3.0, 9.0]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 4, **points})
    net.gen["id_q_capability_characteristic"], net.gen["reactive_capability_curve"] = 4, True
    pp.to_json(net, str(tmp_path / "net.json"))
    grid = load_grid(tmp_path / "net.json")
    assert grid.buses[["x", "y"]].dropna().T.to_dict("list") == {7: [8.5, 49.25]}
    assert grid.generators.loc["gen:7", ["min_mvar", "max_mvar"]].tolist() == [-4, 6]  # at 8 MW


@pytest.mark.parametrize("table", ["gen", "sgen"])
@pytest.mark.parametrize("flow", ["dc", "ac"])
def test_json_with_the_objects_of_a_capability_curve(table, flow, net, tmp_path, assert_same):
    from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

    points = {"p_mw": [0.0, 16.0], "q_min_mvar": [-6.0, -2.0], "q_max_mvar": [9.0, 3.0]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})
    net[table]["id_q_capability_characteristic"] = pd.array([0], "Int64")
    net[table]["curve_style"] = "straightLineYValues"
    create_q_capability_characteristics_object(net)
    net.load["q_mvar"], net.gen["min_q_mvar"], net.gen["max_q_mvar"] = 2.0, -50.0, 50.0
    pp.to_json(net, tmp_path / "net.json")
    grid = load_grid(tmp_path / "net.json", flow=flow)
    assert_same(grid, load_grid(net, flow=flow))
    curves, power = net.q_capability_characteristic.iloc[0], net[table].p_mw[0]
    limits = grid.generators.set_index("id").loc[f"{table}_0", ["min_mvar", "max_mvar"]]
    assert limits.tolist() == [
        curves.q_min_characteristic(power),
        curves.q_max_characteristic(power),
    ]


def test_json_with_other_objects(net, tmp_path, assert_same):
    from pandapower.control import ConstControl
    from pandapower.control.util.characteristic import LogSplineCharacteristic
    from pandapower.timeseries import DFData, OutputWriter

    expected = load_grid(net)
    ConstControl(net, "load", "p_mw", [0], ["a"], DFData(pd.DataFrame({"a": [1.0]})))
    OutputWriter(net)
    LogSplineCharacteristic(net, [1, 2, 3], [3, 2, 1])
    pp.create_group(net, ["bus"], [[7, 21]])
    net.load["profile"], net.load["built"] = [np.ones(2)] * 4, pd.Timestamp("2020-01-01")
    pp.to_json(net, tmp_path / "net.json")
    assert_same(load_grid(tmp_path / "net.json"), expected)


@pytest.mark.parametrize(
    ("table", "changes"),
    [
        ("trafo", {"vn_hv_kv": 121.0, "vn_lv_kv": 22.0}),
        ("trafo", {"vn_lv_kv": 21.0, "parallel": 2, "df": 0.8}),
        ("trafo", {"vn_hv_kv": 115.0, "vn_lv_kv": 19.0}),
        ("trafo", {"vn_hv_kv": 100.0, "vn_lv_kv": 19.0}),
        ("trafo3w", {"vn_hv_kv": 121.0, "sn_hv_mva": 50.0}),
        ("trafo3w", {"vn_mv_kv": 22.0}),
        ("trafo3w", {"vn_lv_kv": 12.0, "vn_mv_kv": 19.0}),
        ("trafo3w", {"vn_hv_kv": 100.0, "vn_mv_kv": 19.0, "vn_lv_kv": 9.0}),
        ("bus", {"vn_kv": [110.0, 100.0, 110.0, 110.0, 20.0, 10.0, 20.0]}),
    ],
)
def test_branches_are_rated_by_their_current(table, changes, net):
    net[table] = net[table].assign(**changes)
    net.line.loc[0, "in_service"] = False  # so that the converted rows differ from the net's
    grid = load_grid(net, dispatch="file")
    ours = (
        (100 * np.abs(grid.flows()) / grid.branches.normal_rating).groupby(grid.branches.id).max()
    )
    pp.rundcpp(net, numba=False)
    theirs = [net[f"res_{name[:-2]}"].loading_percent[int(name[-1])] for name in ours.index]
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    assert grid.branches.emergency_rating.tolist() == grid.limit.tolist()
