import copy
import json
import sys

import numpy as np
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


def test_what_is_left_out_is_reported(net):
    pp.create_dcline(net, 50, 7, 5, 0, 0, 1, 1)
    net.trafo["in_service"] = False
    with pytest.warns(GridWarning) as raised:
        grid = load_grid(net)
    assert "1 DC line" in str(raised[0].message)
    assert "1 bus with 12 MW" in str(raised[1].message)
    assert 4 not in grid.bus_ids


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
