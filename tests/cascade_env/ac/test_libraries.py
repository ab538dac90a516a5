"""With AC flows, a pandapower net and a PowSyBl network mean what their own tools mean."""

import copy
import warnings

import numpy as np
import pytest

from cascade_env import load_grid

pytestmark = pytest.mark.long


def loaded(source):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        grid = load_grid(source, flow="ac", dispatch="file")
    return grid, " ".join(str(each.message) for each in said)


def loadings(grid):
    """By ID. The legs of a three-winding transformer count as one."""
    return grid.branches.assign(of=abs(grid.flows()) / grid.limit).groupby("id")["of"].max()


@pytest.fixture
def pp():
    return pytest.importorskip("pandapower")


@pytest.fixture
def net(pp):
    """With taps off their middle, and windings that are not rated at their buses' voltages."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, [110, 110, 21, 20, 10.5, 115])
    pp.create_ext_grid(net, 0)
    for start, end in ((0, 1), (0, 5), (5, 1)):
        pp.create_line(net, start, end, 30, "149-AL1/24-ST1A 110.0", df=0.9)
    pp.create_transformer(net, 1, 2, "63 MVA 110/20 kV", tap_pos=-4, parallel=2)
    pp.create_transformer3w(net, 1, 3, 4, "63/25/38 MVA 110/20/10 kV", tap_pos=3)
    net.trafo["i0_percent"] = net.trafo3w["i0_percent"] = 3.0
    pp.create_loads(net, [2, 3, 4], [40, 15, 10], [15, 6, 2])
    pp.create_gen(net, 5, 10, 1.0, min_q_mvar=-5, max_q_mvar=5, max_p_mw=6, slack_weight=1)
    return net


def assert_as_runpp(pp, net, source=None):
    grid, said = loaded(net if source is None else source)
    solved = copy.deepcopy(net)
    solved.user_pf_options = {"enforce_q_lims": True} | net.user_pf_options
    pp.runpp(solved, numba=False, lightsim2grid=False)
    buses = grid.buses[~grid.buses.is_star_point]
    theirs = solved.res_bus.loc[buses.index]
    np.testing.assert_allclose(buses.ac_voltage_pu, theirs.vm_pu, atol=1e-7)
    np.testing.assert_allclose(buses.tool_voltage_pu, theirs.vm_pu, atol=1e-7)
    for own, loading in loadings(grid).items():
        table, index = own.split("_")
        percent = solved[f"res_{table}"].loading_percent[int(index)]
        assert 100 * loading == pytest.approx(percent, abs=1e-4), own
    return grid, said


@pytest.mark.parametrize("busiest", range(3))
@pytest.mark.parametrize("trafo_loading", ["current", "power"])
def test_loadings_are_pandapowers(pp, net, trafo_loading, busiest):
    net.user_pf_options = {"trafo_loading": trafo_loading}
    net.trafo3w[["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"][busiest]] *= 0.4
    assert_as_runpp(pp, net)


@pytest.mark.parametrize("is_generator", [False, True])
def test_a_pandapower_slack_ignores_its_reactive_limits(pp, net, is_generator):
    net.ext_grid[["min_q_mvar", "max_q_mvar"]] = -1.0, 1.0
    if is_generator:
        net.ext_grid["in_service"] = False
        pp.create_gen(net, 0, 0, slack=True, min_q_mvar=-1, max_q_mvar=1)
    assert assert_as_runpp(pp, net)[0].generators.ignores_mvar_limits.sum() == 1


@pytest.mark.parametrize("mvar", [-20, 2, 20])
def test_a_static_generator_keeps_to_its_reactive_limits(pp, net, mvar):
    pp.create_sgen(net, 2, 10, mvar, min_q_mvar=-3, max_q_mvar=4, scaling=0.5)
    assert_as_runpp(pp, net)
    assert net.sgen.q_mvar[0] == mvar


def test_an_extended_ward_draws_what_runpp_gives_it(pp, net):
    pp.create_xward(net, 2, 3, 1, 2, 1.5, r_ohm=0.5, x_ohm=2, vm_pu=1.05)
    assert "extended ward" in assert_as_runpp(pp, net)[1]
    assert net.res_bus.empty


@pytest.mark.parametrize(
    "options",
    [
        {"trafo_model": "pi"},
        {"trafo3w_losses": "lv"},
        {"trafo3w_losses": "star"},
        {"enforce_q_lims": False},
        {"enforce_p_lims": True},
        {"distributed_slack": True},
        {"consider_line_temperature": True},
        {"neglect_open_switch_branches": True},
        {"calculate_voltage_angles": False},
        {"switch_rx_ratio": 0.1},
    ],
    ids=lambda options: next(iter(options)),
)
def test_user_pf_options_apply(pp, net, tmp_path, options):
    pp.create_switch(net, 0, pp.create_line(net, 0, 1, 50, "149-AL1/24-ST1A 110.0"), "l", False)
    pp.create_load(net, behind := pp.create_bus(net, 110), 5, 2)
    pp.create_switch(net, 1, behind, "b", z_ohm=5, in_ka=np.inf)
    pp.create_transformer(net, 0, 2, "25 MVA 110/20 kV")
    net.trafo["shift_degree"] = [0.0, 3.0]
    net.line[["temperature_degree_celsius", "alpha"]] = 80.0, 0.005
    net.line.loc[0, "in_service"] = False
    before = loaded(net)[0].flows()
    pp.set_user_pf_options(net, **options)
    pp.to_json(net, str(path := tmp_path / "net.json"))
    grid, said = assert_as_runpp(pp, net, path)
    assert abs(grid.flows() - before).max() > 1e-4
    assert ("enforce_q_lims=False" in said) == ("enforce_q_lims" in options)


def test_options_that_runpp_cannot_follow_are_warned_of(net):
    net.user_pf_options = {"tdpf": True}  # the lines have no data for it
    assert "runpp finds no solution" in (said := loaded(net)[1])
    assert "do not follow tdpf" in said


@pytest.fixture
def pw():
    return pytest.importorskip("pypowsybl")


@pytest.fixture
def network(pw):
    network, levels, buses = pw.network.create_empty(), ["V1", "V2", "V3"], ["N1", "N2", "N3"]
    network.create_substations(id=["S"])
    network.create_voltage_levels(
        id=levels, substation_id=["S"] * 3, topology_kind=["BUS_BREAKER"] * 3, nominal_v=[225.0] * 3
    )
    network.create_buses(id=buses, voltage_level_id=levels)
    for a, b in ((1, 2), (1, 3), (2, 3)):
        ends = {"voltage_level1_id": f"V{a}", "voltage_level2_id": f"V{b}"}
        ends |= {"bus1_id": f"N{a}", "bus2_id": f"N{b}"}
        network.create_lines(id=f"L{a}{b}", **ends, r=3.0, x=30.0, b1=1e-4, b2=1e-4, g1=0, g2=0)
    add_generator(network, "G1", 1, target_p=200.0, max_p=1000.0)
    network.create_loads(
        id=["D2", "D3"], voltage_level_id=levels[1:], bus_id=buses[1:], p0=[100, 200], q0=[40, 90]
    )
    return network


def add_generator(network, name, bus, **changes):
    usual = {"target_p": 50.0, "min_p": 0.0, "max_p": 400.0, "target_v": 230.0, "target_q": 7.0}
    place = {"id": name, "voltage_level_id": f"V{bus}", "bus_id": f"N{bus}"}
    network.create_generators(**place, voltage_regulator_on=True, **usual | changes)


def run_ac(pw, network):
    solved = copy.deepcopy(network)
    exact = {"newtonRaphsonConvEpsPerEq": "1e-9", "slackBusPMaxMismatch": "1e-6"}
    results = pw.loadflow.run_ac(solved, pw.loadflow.Parameters(provider_parameters=exact))
    assert results[0].status.name == "CONVERGED"
    return solved


def assert_as_run_ac(pw, network):
    grid, theirs = loaded(network)[0], run_ac(pw, network).get_buses().v_mag
    buses = grid.buses.set_index("id").loc[theirs.index]
    np.testing.assert_allclose(buses.ac_voltage_pu, theirs / buses.kv, atol=1e-6)
    np.testing.assert_allclose(buses.tool_voltage_pu, theirs / buses.kv, atol=1e-6)
    return grid


@pytest.mark.parametrize(
    ("changes", "mvar", "holds"),
    [
        ({"target_p": 0.0, "min_p": 40.0}, 500, False),
        ({"target_p": 0.0, "min_p": 40.0, "condenser": True}, 500, True),
        ({"target_p": 0.0}, 500, True),
        ({}, 0.4, False),
        ({}, 0.6, True),
        ({"target_v": 1.21 * 225}, 500, False),
        ({"target_v": 0.79 * 225}, 500, False),
    ],
)
def test_which_generators_hold_a_voltage(pw, network, changes, mvar, holds):
    add_generator(network, "G3", 3, **changes)
    network.create_minmax_reactive_limits(id="G3", min_q=-mvar, max_q=mvar)
    generators = assert_as_run_ac(pw, network).generators.set_index("id")
    assert np.isfinite(generators.voltage_setpoint_pu["G3"]) == holds


def test_generators_keep_their_control_if_run_ac_would_leave_none(network):
    network.update_generators(id="G1", target_v=1.25 * 225)
    grid, said = loaded(network)
    assert grid.buses.ac_voltage_pu.iloc[0] == pytest.approx(1.25)
    assert "pypowsybl's AC load flow finds no solution" in said


@pytest.mark.parametrize("at_zero", [0.0, 60.0])
def test_a_capability_curve_applies_at_the_shared_output(pw, network, at_zero):
    add_generator(network, "G3", 3, target_p=1.0)
    network.create_curve_reactive_limits(
        id=["G3"] * 2, p=[0.0, 400.0], min_q=[0.0, -10.0], max_q=[at_zero, 10.0]
    )
    assert_as_run_ac(pw, network)


@pytest.mark.parametrize("most_mvar", [20.0, 500.0])
def test_a_regulating_battery_holds_its_voltage(pw, network, most_mvar):
    network.create_batteries(
        id="B", voltage_level_id="V3", bus_id="N3", min_p=-50, max_p=50, target_p=10, target_q=0
    )
    network.create_minmax_reactive_limits(id="B", min_q=-20.0, max_q=most_mvar)
    if "voltageRegulation" in pw.network.get_extensions_names():
        network.create_extensions(
            "voltageRegulation", id="B", voltage_regulator_on=True, target_v=230.0
        )
    else:
        for change in ({"local_target_v": 230.0}, {"regulation_mode": "VOLTAGE"}):
            network.update_batteries(id="B", **change)
        network.update_batteries(id="B", regulating=True)
    assert assert_as_run_ac(pw, network).generators.voltage_setpoint_pu.notna().all()


@pytest.mark.parametrize(
    "limits",
    [
        '<iidm:minMaxReactiveLimits minQ="-10" maxQ="15"/>',
        '<iidm:minMaxReactiveLimits minQ="0" maxQ="0"/>',
        '<iidm:reactiveCapabilityCurve><iidm:point p="0" minQ="-10" maxQ="30"/>'
        '<iidm:point p="100" minQ="-10" maxQ="10"/></iidm:reactiveCapabilityCurve>',
    ],
)
def test_a_boundary_line_keeps_to_its_reactive_limits(pw, network, limits):
    line = (
        '<iidm:boundaryLine id="X" p0="0" q0="0" r="1" x="10" g="0" b="0" bus="N3" '
        'connectableBus="N3" generationVoltageRegulationOn="true" generationMinP="0" '
        'generationMaxP="100" generationTargetP="30" generationTargetV="235" '
        f'generationTargetQ="5">{limits}</iidm:boundaryLine>'
    )
    before, end, after = network.save_to_string().rpartition("</iidm:voltageLevel>")
    network = pw.network.load_from_string("x.xiidm", before + line + end + after)
    assert assert_as_run_ac(pw, network).generators.max_mvar.notna().sum() == 1


@pytest.mark.parametrize("kind", ["CURRENT", "APPARENT_POWER", "ACTIVE_POWER"])
@pytest.mark.parametrize("seed", range(3))
def test_loadings_are_powsybls(pw, kind, seed):
    """It has lines, tie lines, boundary lines, and both kinds of transformer with their taps."""
    network = pw.network.create_micro_grid_be_network()
    if seed:
        network.merge([pw.network.create_micro_grid_nl_network()])
    solved, random, expected = run_ac(pw, network), np.random.default_rng(seed), {}
    for name, ends in (
        ("lines", {"1": "ONE", "2": "TWO"}),
        ("2_windings_transformers", {"1": "ONE", "2": "TWO"}),
        ("3_windings_transformers", {"1": "ONE", "2": "TWO", "3": "THREE"}),
        ("boundary_lines", {"": "NONE"}),
    ):
        for own, row in getattr(solved, f"get_{name}")().iterrows():
            for end, side in ends.items():
                mw, mvar, amperes = (row[f"{part}{end}"] for part in "pqi")
                flow = {"CURRENT": amperes, "ACTIVE_POWER": abs(mw)}.get(kind, np.hypot(mw, mvar))
                limit = (flow + 1) * random.uniform(1.2, 1.4)
                place = {"element_id": own, "side": side, "group_name": "new"}
                network.create_loading_limits(
                    **place, name="p", type=kind, value=limit, acceptable_duration=-1
                )
                whole = row.get("tie_line_id") or own
                expected[whole] = max(expected.get(whole, 0), flow / limit)
                getattr(network, f"update_{name}")(
                    id=own, **{f"selected_limits_group{end and '_'}{end}": "new"}
                )
    assert loadings(loaded(network)[0]).to_dict() == pytest.approx(expected, abs=1e-4)


def test_limits_of_two_kinds_on_a_branch_are_warned_of(network):
    for side, kind, value in (("ONE", "CURRENT", 1000.0), ("TWO", "ACTIVE_POWER", 200.0)):
        network.create_loading_limits(
            element_id="L12", side=side, name="p", type=kind, value=value, acceptable_duration=-1
        )
    grid, said = loaded(network)
    assert grid.branches.rating_kind.tolist() == ["mw", "mva", "mva"]
    assert "one kind of limit on a branch: current, MVA or MW. On L12," in said


def test_a_difference_from_runpp_is_warned_of(pp, net):
    assert "own tool" not in loaded(net)[1]
    net.load["const_z_p_percent"] = 100.0
    assert "differs from that of the source's own tool in the voltage of" in loaded(net)[1]


def test_a_difference_from_run_ac_is_warned_of(network):
    assert "own tool" not in loaded(network)[1]
    add_generator(network, "G2", 1, target_v=232.0)  # run_ac takes the bus's first target
    assert "differs from that of the source's own tool in the voltage of" in loaded(network)[1]
