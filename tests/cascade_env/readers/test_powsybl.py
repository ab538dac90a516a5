import gzip
import json
import sys
import zipfile

import numpy as np
import pytest

from cascade_env import GridWarning, load_grid

pypowsybl = pytest.importorskip("pypowsybl")
networks = pypowsybl.network
pytestmark = pytest.mark.filterwarnings("ignore:.*Yields are shares")
STALE_SOLUTION = pytest.mark.filterwarnings("ignore:.*far from the source's solved state")
MICRO_GRID = pytest.mark.filterwarnings(
    "ignore:.*as phase_shifts is",
    "ignore:.*the conductance of shunts",
    "ignore:.*far from the source's solved state",
)
# Version 1.16 can make and change equipment only by these columns.
OLD_COLUMNS = pytest.mark.filterwarnings(r'ignore:Column "\w+" is deprecated')

UCTE = """##C 2007.05.01
##N
##ZFR
FDAM  11 Dam          0 2 400.00 0.00000 0.00000 -100.00 0.00000 0.00000 -200.00 999.000 -999.00
FMILL 11 Mühle        0 0        40.0000 0.00000 0.00000 0.00000
FTOWN 11 Town         0 0        60.0000 0.00000 0.00000 0.00000
##L
FDAM  11 FMILL 11 1 0 0.0000 10.000 0.000000   1000
FDAM  11 FTOWN 11 1 0 0.0000 10.000 0.000000   1000
FMILL 11 FTOWN 11 1 0 0.0000 20.000 0.000000    100
"""


def tie_lines(network):
    return network.get_tie_lines(attributes=["boundary_line1_id", "boundary_line2_id"])


def own_flows(network):
    """In our order of lines."""
    assert pypowsybl.loadflow.run_dc(network)[0].status.name == "CONVERGED"
    halves, ties = network.get_boundary_lines(), tie_lines(network).sort_index()
    return [
        *network.get_lines().p1,
        *network.get_2_windings_transformers().p1,
        *network.get_3_windings_transformers()[["p1", "p2", "p3"]].to_numpy().ravel(),
        *halves.p[ties.boundary_line1_id],
        *halves.p[~halves.paired],
    ]


def without_shifts(network):
    steps = network.get_phase_tap_changer_steps(attributes=["alpha"])
    network.update_phase_tap_changer_steps(steps * 0)
    return network


@pytest.mark.parametrize(
    "name",
    [
        "ieee118",
        "micro_grid_be_network",
        "four_substations_node_breaker_network",
        "eurostag_tutorial_example1_with_tie_lines_and_areas",
    ],
)
@MICRO_GRID
def test_flows_equal_pypowsybls(name):
    network = without_shifts(getattr(networks, f"create_{name}")())
    network.per_unit = True
    before = network.save_to_string()
    grid = load_grid(network, dispatch="file")
    assert (network.save_to_string(), network.per_unit) == (before, True)
    network.per_unit = False
    np.testing.assert_allclose(grid.flows(), own_flows(network), atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*as dc_lines is")
def test_hvdc_lines_have_their_power_and_losses():
    network = networks.create_four_substations_node_breaker_network()
    grid, without = load_grid(network), load_grid(network, dc_lines="ignore")
    assert grid.demand.sum() - without.demand.sum() == pytest.approx(10 + 80)
    assert "for 2 DC lines" in " ".join(grid.notes)


def test_detailed_dc_grids():
    grid = load_grid(networks.create_dc_detailed_vsc_symmetrical_monopole_network())
    assert "200 MW of demand and 200 MW of supply" in " ".join(grid.notes)
    with pytest.warns(GridWarning, match="4 line commutated converters"):
        load_grid(networks.create_dc_detailed_lcc_bipole_ground_return_network())


def test_a_solved_network_agrees_until_it_is_changed():
    network = networks.create_ieee118()
    assert "The flows are within" in " ".join(load_grid(network).notes)
    network.update_lines(id="L8-9-1", connected1=False)
    with pytest.warns(GridWarning, match="far from the source's solved state"):
        assert load_grid(network).n_lines == 185


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig"])
def test_ucte(encoding, tmp_path):
    (tmp_path / "three.UCT").write_text(UCTE, encoding, newline="\r\n")
    grid = load_grid(tmp_path / "three.UCT")
    np.testing.assert_allclose(grid.flows(), [45, 55, 5])
    np.testing.assert_allclose(grid.limit, np.array([1, 1, 0.1]) * 380 * 3**0.5)
    assert grid.max_supply.tolist() == [200, 0, 0]
    assert grid.line_index("FTOWN 11-FMILL 11") == 2


def test_xiidm_and_cgmes(tmp_path):
    network = networks.create_ieee14()
    network.save(tmp_path / "ieee.xiidm")
    (tmp_path / "packed.xiidm.gz").write_bytes(
        gzip.compress((tmp_path / "ieee.xiidm").read_bytes())
    )
    (tmp_path / "cgmes.zip").write_bytes(network.save_to_binary_buffer("CGMES").getvalue())
    zipfile.ZipFile(tmp_path / "cgmes.zip").extractall(tmp_path / "v2.4")
    expected = sorted(own_flows(network))
    for name in ("ieee.xiidm", "packed.xiidm.gz", "cgmes.zip", "v2.4"):
        grid = load_grid(tmp_path / name)
        np.testing.assert_allclose(sorted(grid.flows()), expected, atol=1e-6, err_msg=name)
    assert grid.name == "v2.4"
    assert sorted(load_grid(tmp_path / "ieee.xiidm").bus_ids) == list(range(1, 15))


@MICRO_GRID
def test_a_merged_network_has_one_order():
    def merged(*names):
        first, second = (getattr(networks, f"create_micro_grid_{n}_network")() for n in names)
        first.merge([second])
        return load_grid(first, dispatch="file")

    one, other = merged("be", "nl"), merged("nl", "be")
    assert one.bus_ids.tolist() == other.bus_ids.tolist()
    ends = [np.sort([grid.from_bus, grid.to_bus], axis=0) for grid in (one, other)]
    np.testing.assert_array_equal(*ends)


def table(fields, *rows):
    return {"fields": fields.split(), "data": rows}


def rawx(folder, revision, **more):
    tables = {
        "caseid": {"fields": ["ic", "sbase", "rev", "title1"], "data": [0, 100, revision, "Three"]},
        "bus": table("ibus name baskv ide", [1, "A", 138, 3], [2, "B", 138, 1], [3, "C", 138, 1]),
        "load": table("ibus loadid pl", [2, "1", 40], [3, "1", 60]),
        "generator": table("ibus machid pg pt pb", [1, "1", 100, 200, 0]),
        "acline": table(
            "ibus jbus ckt rpu xpu rate1",
            *([*ends, "1", 0, x, 80] for *ends, x in ((1, 2, 0.1), (1, 3, 0.1), (2, 3, 0.2))),
        ),
    }
    (folder / "three.rawx").write_text(json.dumps({"network": tables | more}))
    return folder / "three.rawx"


def test_rawx_of_revision_36(tmp_path):
    lines = ([1, 2, 0.1, 0], [1, 3, 0.1, 0], [2, 3, 0.2, 1])
    path = rawx(
        tmp_path,
        36,
        acline=table("ibus jbus xpu bp ckt rpu", *([*line, "1", 0] for line in lines)),
        loadtype=table("name desc", ["A", "Homes"]),
        voltagedroop=table("name status", ["D", 1]),
    )
    with pytest.warns(GridWarning, match="Bypassed.*: 2-3"):
        np.testing.assert_allclose(load_grid(path).flows(), [50, 50, 10], atol=0.01)


def test_rawx_names_the_tables_that_pypowsybl_passes_over(tmp_path):
    machines = table("ibus imid stat pset", [2, "1", 1, 7], [2, "2", 0, 50])
    with pytest.warns(GridWarning, match="indmach of 1 row, with 7 MW"):
        grid = load_grid(rawx(tmp_path, 35, indmach=machines))
    np.testing.assert_allclose(grid.flows(), [45, 55, 5])
    np.testing.assert_allclose(grid.limit, 80)
    assert grid.line_names.tolist() == ["1-2", "1-3", "2-3"]


def test_refusals(tmp_path, monkeypatch):
    (tmp_path / "grid.xiidm").write_text("<other/>")
    with pytest.raises(ValueError, match=r"grid\.xiidm: pypowsybl cannot read"):
        load_grid(tmp_path / "grid.xiidm")
    with zipfile.ZipFile(tmp_path / "large.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("EQ.xml", " " * 3_000_000)
    (tmp_path / "large.xiidm.gz").write_bytes(gzip.compress(b" " * 3_000_000))
    monkeypatch.setattr("cascade_env._readers.common.text.MAX_UNPACKED_BYTES", 2_000_000)
    for name in ("large.zip", "large.xiidm.gz"):
        with pytest.raises(ValueError, match="limit of 2 MB"):
            load_grid(tmp_path / name)
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(ImportError, match=r"needs pypowsybl: pip install pypowsybl$"):
        load_grid(tmp_path / "grid.xiidm")


def with_limits(*limits):
    """A network whose transformer from 380 to 150 kV has these (side, amperes) as its limits."""
    network = networks.create_eurostag_tutorial_example1_network()
    for side, amperes in limits:
        network.create_loading_limits(
            element_id="NHV2_NLOAD",
            side=side,
            name="permanent",
            type="CURRENT",
            value=amperes,
            acceptable_duration=-1,
        )
    return network


@pytest.mark.parametrize(
    ("one", "two", "kv", "amperes"), [(2000, 3000, 150, 3000), (1000, 3000, 380, 1000)]
)
@STALE_SOLUTION
def test_a_current_limit_counts_at_the_voltage_of_its_own_side(one, two, kv, amperes):
    grid = load_grid(with_limits(("ONE", one), ("TWO", two)), dispatch="file")
    assert grid.limit[-1] == pytest.approx(3**0.5 * kv * amperes / 1000)


@STALE_SOLUTION
def test_a_limit_of_0_does_not_hide_that_of_the_other_side():
    with pytest.warns(GridWarning, match="limit of 0 is ignored on 1 branch"):
        grid = load_grid(with_limits(("ONE", 0), ("TWO", 3000)), dispatch="file")
    assert grid.limit[-1] == pytest.approx(3**0.5 * 150 * 3)


@STALE_SOLUTION
def test_a_pmax_above_psses_placeholder_counts():
    network = with_limits()
    network.update_generators(id=["GEN", "GEN2"], max_p=[12_000, 3_000])
    assert load_grid(network, dispatch="file").max_supply.sum() == 15_000


def country(name, load):
    """One bus with a plant and a load, and a line to the boundary node X."""
    network = networks.create_empty(name)
    network.create_substations(id=f"{name}_site")
    at = {"voltage_level_id": f"{name}_level"}
    network.create_voltage_levels(
        id=f"{name}_level", substation_id=f"{name}_site", topology_kind="BUS_BREAKER", nominal_v=380
    )
    network.create_buses(id=f"{name}_bus", **at)
    at["bus_id"] = f"{name}_bus"
    network.create_loads(id=f"{name}_load", p0=load, q0=0, **at)
    plant = {"target_p": 100, "min_p": 0, "max_p": 500, "target_q": 0}
    network.create_generators(id=f"{name}_plant", voltage_regulator_on=False, **plant, **at)
    line = {"p0": 0, "q0": 0, "r": 0, "x": 10, "g": 0, "b": 0}
    network.create_boundary_lines(id=f"{name}_line", pairing_key="X", **line, **at)
    return network


@OLD_COLUMNS
@pytest.mark.parametrize("order", ["abc", "cba", "bca"])
def test_boundary_lines_pair_alike_in_whatever_order_the_parts_come(order, tmp_path, monkeypatch):
    # PowSyBl's own order is a matter of chance, so the test sets it.
    first, *others = (country(name, {"a": 60, "b": 140, "c": 100}[name]) for name in order)
    first.merge(others)
    monkeypatch.setattr(networks, "load_from_binary_buffers", lambda _: first)
    (tmp_path / "EQ.xml").write_text("<rdf/>")
    with pytest.warns(GridWarning, match="More than two lines meet at the boundary node X"):
        grid = load_grid(tmp_path)
    assert grid.line_names.tolist() == ["a_bus-b_bus", "c_bus-X"]
    np.testing.assert_allclose(grid.flows(), [40, 0], atol=1e-9)


@MICRO_GRID
def test_fixed_phase_shifts_equal_pypowsybls():
    network = networks.create_micro_grid_be_network()
    flows = load_grid(network, dispatch="file", phase_shifts="fixed").flows()
    assert np.abs(flows - load_grid(network, dispatch="file").flows()).max() > 1
    np.testing.assert_allclose(flows, own_flows(network), atol=1e-6)


@pytest.mark.parametrize(
    ("one", "two", "expected"),
    [
        ({-1: 100, 1200: 120, 900: 130, 899: 150}, {}, [100, 130, 150]),
        ({-1: 100, 1200: 140}, {-1: 110, 60: 160}, [100, 110, 140]),
        ({-1: 100, 1200: sys.float_info.max}, {}, [100, 100, 100]),
        ({-1: 100, 0: 500}, {}, [100, 100, 100]),
    ],
)
@STALE_SOLUTION
def test_the_emergency_rating_lasts_15_minutes_on_both_sides(one, two, expected):
    network = with_limits()
    rows = [("ONE", *limit) for limit in one.items()] + [("TWO", *limit) for limit in two.items()]
    sides, seconds, values = map(list, zip(*rows, strict=True))
    network.create_loading_limits(
        element_id=["NHV2_NLOAD"] * len(rows),
        side=sides,
        name=list(map(str, seconds)),
        type=["APPARENT_POWER"] * len(rows),
        value=list(map(float, values)),
        acceptable_duration=seconds,
    )
    grid = load_grid(network, "emergency", "file")
    columns = ["normal_rating", "emergency_rating", "short_term_rating"]
    assert grid.branches[columns].iloc[-1].tolist() == expected
    assert grid.limit[-1] == expected[1]


def test_equipment_answers_to_the_networks_ids():
    network = networks.create_four_substations_node_breaker_network()
    network.create_extensions("substationPosition", id="S3", latitude=48.5, longitude=2.25)
    grid = load_grid(network)
    assert grid.branches.id.tolist() == ["LINE_S2S3", "LINE_S3S4", "TWT"]
    assert grid.dc_lines.id.tolist() == ["HVDC1", "HVDC2"]
    assert grid.generators.id.tolist() == network.get_generators(attributes=["name"]).index.tolist()
    assert grid.buses.set_index("id").loc["S3VL1_0", ["kv", "x", "y"]].tolist() == [400, 2.25, 48.5]
    for bus in ("S1VL2_BBS1", "S1VL2_BBS2", "S1VL2_0", "S1VL2_7"):
        assert list(grid.outage_lines(f"bus:{bus}")) == [2]


def test_a_tie_line_answers_to_both_halves():
    network = networks.create_eurostag_tutorial_example1_with_tie_lines_and_areas()
    grid = load_grid(network)
    for tie in tie_lines(network).itertuples():
        line = grid.branches.id.tolist().index(tie.Index)
        for name in (tie.Index, tie.boundary_line1_id, tie.boundary_line2_id):
            assert list(grid.outage_lines(name)) == [line]


@MICRO_GRID
def test_three_windings_external_grids_and_exports():
    network = networks.create_micro_grid_be_network()
    external, load = (
        network.get_generators(attributes=["name"]).index[0],
        network.get_loads().iloc[0],
    )
    marks = {"CGMES.originalClass": "ExternalNetworkInjection", "target_p": "none"}
    network.add_elements_properties(id=external, **marks)
    network.update_generators(id=external, max_p=sys.float_info.max)
    grid = load_grid(network, dispatch="file")
    (whole,) = network.get_3_windings_transformers().index
    legs = grid.branches.iloc[list(grid.outage_lines(whole))]
    assert legs.to_bus.tolist() == grid.buses.index[grid.buses.is_star_point].tolist() * 3
    first = grid.generators.iloc[0]
    assert (first.kind, first.min_mw, np.isnan(first.max_mw)) == ("external grid", 50, True)
    customers = network.get_loads().p0.sum()
    assert grid.buses.customer_load_mw.sum() == pytest.approx(customers)
    place = {"voltage_level_id": load.voltage_level_id}
    place["bus_id"] = network.get_loads(attributes=["bus_breaker_bus_id"]).iloc[0, 0]
    network.create_loads(id="fans", type="AUXILIARY", p0=7, q0=0, **place)
    more = load_grid(network, dispatch="file")
    assert more.demand.sum() == pytest.approx(grid.demand.sum() + 7)
    assert more.buses.customer_load_mw.sum() == pytest.approx(customers)


def test_uctes_order_code_is_the_circuit_id(tmp_path):
    more = "FDAM  11 FMILL 11 B 0 0.0000 10.000 0.000000   1000\n"
    (tmp_path / "grid.uct").write_text(UCTE + more, encoding="utf-8")
    grid = load_grid(tmp_path / "grid.uct")
    (line,) = grid.outage_lines("FDAM  11-FMILL 11:B")
    assert grid.branches.id.iloc[line] == "FDAM  11 FMILL 11 B"


def test_a_relative_path_follows_the_working_directory(tmp_path, monkeypatch):
    for make, lines in ((networks.create_ieee9, 9), (networks.create_ieee14, 20)):
        (folder := tmp_path / str(lines)).mkdir()
        make().save(str(folder / "grid.xiidm"))
        monkeypatch.chdir(folder)
        assert load_grid("grid.xiidm").n_lines == lines


@OLD_COLUMNS
def test_targets_are_read_alike_from_every_version():
    network = networks.create_four_substations_node_breaker_network()
    network.update_generators(id="GH1", voltage_regulator_on=False, target_q=12.0)
    network.update_generators(id="GH2", target_v=404.0)
    network.update_generators(id="GTH2", regulated_element_id="S4VL1_BBS")
    network.update_generators(id="GTH2", target_v=408.0)
    network.update_voltage_levels(id="S4VL1", nominal_v=408.0)
    network.update_buses(id="S3VL1_0", v_mag=np.nan)
    before = load_grid(network).buses.set_index("id")
    network.update_static_var_compensators(id="SVC", target_q=17.0)
    network.update_static_var_compensators(id="SVC", regulation_mode="REACTIVE_POWER")
    grid = load_grid(network)
    units, buses = grid.generators.set_index("id"), grid.buses.set_index("id")
    assert units.output_mvar["GH1"] == 12
    np.testing.assert_allclose(units.voltage_setpoint_pu[["GH1", "GH2", "GTH2"]], [np.nan, 1.01, 1])
    assert units.regulated_bus.dropna().index.tolist() == ["GTH2"]
    assert (before.control["S4VL1_0"], buses.control["S4VL1_0"]) == ("FACTS device", "")
    assert buses.load_mvar["S4VL1_0"] == network.get_loads().q0["LD6"] + 17
