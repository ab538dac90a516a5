"""Each library's own AC solution must balance with the admittances in the grid's tables."""

import numpy as np
import pytest

from cascade_env import load_grid

pytestmark = pytest.mark.filterwarnings("ignore:.*Yields are shares")


def mismatches(grid, base_mva):
    """By bus, the MVA that the tables inject less those that their admittances take."""
    buses, branches, generators = grid.buses, grid.branches, grid.generators
    shunt = buses.shunt_mw + buses.get("ac_only_shunt_mw", 0) + 1j * buses.shunt_mvar
    matrix = np.diag(shunt.to_numpy() / base_mva)
    for start, end, row in zip(grid.from_bus, grid.to_bus, branches.itertuples(), strict=True):
        series = 1 / complex(row.resistance_pu, row.reactance_pu)
        tap = row.tap_ratio * np.exp(1j * np.radians(row.shift_degrees))
        at_from = complex(row.from_conductance_pu, row.from_susceptance_pu)
        matrix[start, start] += (series + at_from) / abs(tap) ** 2
        matrix[end, end] += series + complex(row.to_conductance_pu, row.to_susceptance_pu)
        matrix[start, end] -= series / tap.conjugate()
        matrix[end, start] -= series / tap
    voltage = (buses.voltage_pu * np.exp(1j * np.radians(buses.angle_degrees))).to_numpy()
    mvar = generators.groupby("bus").output_mvar.sum().reindex(buses.index, fill_value=0)
    injected = grid.supply - grid.demand + buses.shunt_mw + 1j * (mvar - buses.load_mvar)
    return injected - base_mva * voltage * (matrix @ voltage).conj()


def assert_balanced(grid, base_mva, takes_losses, tolerance):
    left = mismatches(grid, base_mva).to_numpy()
    np.testing.assert_allclose(left.imag, 0, atol=tolerance)
    np.testing.assert_allclose(left.real[~np.asarray(takes_losses)], 0, atol=tolerance)


def assert_set_points_are_held(grid):
    holding = grid.generators.dropna(subset="voltage_setpoint_pu")
    buses = grid.buses
    assert set(holding.bus) == set(buses.index[buses["type"] > 1])
    np.testing.assert_allclose(holding.voltage_setpoint_pu, buses.voltage_pu[holding.bus], 1e-6)


@pytest.mark.parametrize("through_json", [False, True])
def test_pandapower(tmp_path, through_json):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network(sn_mva=50)
    for index, kv in {5: 110, 7: 110, 8: 110, 9: 110, 3: 20, 2: 10, 4: 20, 1: 20}.items():
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 5, vm_pu=1.02)
    for start, end, circuits in ((5, 8, 1), (5, 7, 2), (7, 8, 1), (5, 9, 1), (5, 8, 1)):
        pp.create_line_from_parameters(
            net, start, end, 20, 0.1, 0.4, 10, 0.5, g_us_per_km=1, parallel=circuits
        )
    net.line.loc[0, "in_service"] = False
    pp.create_switch(net, 8, 9, "b")
    pp.create_switch(net, 8, 4, "l", closed=False)
    pp.create_transformer(net, 7, 4, "40 MVA 110/20 kV", tap_pos=3, parallel=2)
    spare = pp.create_transformer(net, 7, 4, "25 MVA 110/20 kV", tap_pos=-2)
    pp.create_switch(net, 4, spare, "t", closed=False)
    pp.create_transformer3w(net, 9, 3, 2, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_impedance(net, 4, 1, 0.01, 0.05, 10, bf_pu=0.01, bt_pu=0.03)
    for bus, power in ((3, 15), (2, 20), (4, 12)):
        pp.create_load(net, bus, power, power / 3, scaling=0.9)
    pp.create_shunt(net, 3, -2, 0.1, step=2, max_step=2)
    pp.create_ward(net, 2, 1, 2, 0.3, 0.4)
    pp.create_sgen(net, 4, 10, 3, scaling=0.5)
    pp.create_storage(net, 1, -2, 10, q_mvar=0.7)
    pp.create_storage(net, 3, 1, 10, q_mvar=0.2)
    pp.create_gen(net, 7, 8, vm_pu=1.01)
    pp.runpp(net, numba=False, calculate_voltage_angles=True, init="dc")
    if through_json:
        pp.to_json(net, str(net := tmp_path / "net.json"))
    grid = load_grid(net, dispatch="file", circuits="split")
    assert_balanced(grid, 50, grid.buses["type"] == 3, 1e-5)
    assert_set_points_are_held(grid)


@pytest.mark.filterwarnings("ignore:.*as phase_shifts is", "ignore:.*No limit is known")
def test_pypsa():
    pypsa = pytest.importorskip("pypsa")
    n = pypsa.Network(snapshots=[0, 1])
    n.add("Bus", list("abcd"), v_nom=[380, 380, 380, 110], v_mag_pu_set=[1.02, 1.01, 1, 1])
    n.add("Line", ["ab", "ac"], bus0="a", bus1=["b", "c"], x=[10, 20], r=1, b=1e-4, g=1e-6)
    kind = "Al/St 240/40 4-bundle 380.0"
    n.add("Line", "bc", bus0="b", bus1="c", type=kind, length=90, num_parallel=2.5)
    same = {"bus1": "d", "x": 0.1, "r": 0.01, "b": -0.02, "g": 0.003, "s_nom": 200}
    n.add("Transformer", "t0", bus0="b", tap_ratio=1.05, phase_shift=3, **same)
    n.add("Transformer", "t1", bus0="a", tap_ratio=0.97, tap_side=1, model="pi", **same)
    n.add("Transformer", "t2", bus0="c", bus1="d", type="160 MVA 380/110 kV", tap_position=2)
    n.add("Generator", "coal", bus="a", p_nom=400, p_set=0)
    n.add("Generator", "gas", bus="b", p_nom=300, p_set=40, control="PV")
    n.add("Generator", "wind", bus="c", p_nom=100, p_set=[20, 50], q_set=[1, 7])
    n.add("StorageUnit", "pump", bus="d", p_nom=30, p_set=-30, q_set=4)
    n.add("Load", "town", bus="d", p_set=[150, 180], q_set=[30, 50])
    n.add("ShuntImpedance", "bank", bus="d", g=1e-5, b=1e-3)
    n.pf(x_tol=1e-9)
    grid = load_grid(n, dispatch="file", snapshot=1, circuits="split")
    assert_balanced(grid, 1, grid.buses["type"] == 3, 1e-5)
    assert_set_points_are_held(grid)


def solved_by_powsybl(network):
    import pypowsybl

    exact = {"newtonRaphsonConvEpsPerEq": "1e-9", "slackBusPMaxMismatch": "1e-6"}
    parameters = pypowsybl.loadflow.Parameters(
        use_reactive_limits=False,
        component_mode=pypowsybl.loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters=exact,
    )
    assert pypowsybl.loadflow.run_ac(network, parameters)[0].status.name == "CONVERGED"
    return load_grid(network, dispatch="file")


@pytest.mark.parametrize(
    "name", ["ieee57", "micro_grid_be_network", "four_substations_node_breaker_network", "merged"]
)
@pytest.mark.filterwarnings(
    "ignore:.*as phase_shifts is",
    "ignore:.*the conductance of shunts",
    "ignore:.*far from the source's solved state",
)
def test_powsybl(name):
    networks = pytest.importorskip("pypowsybl").network
    if name == "merged":  # with tie lines, and branches that are open at either end
        network = networks.create_micro_grid_be_network()
        network.merge([networks.create_micro_grid_nl_network()])
        lines = sorted(network.get_lines().index)
        network.update_lines(id=lines[:2], connected1=[False, True], connected2=[True, False])
    else:
        network = getattr(networks, f"create_{name}")()
    grid = solved_by_powsybl(network)
    # All generators share the losses, but the exchanges at the boundary stay as they are.
    sharing = grid.generators.query("kind != 'boundary exchange'").bus
    assert_balanced(grid, 100, grid.buses.index.isin(sharing), 1e-3)
    assert_set_points_are_held(grid)
