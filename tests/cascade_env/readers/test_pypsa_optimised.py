"""What an optimisation by PyPSA decides beside the dispatch, from networks and from their files."""

import numpy as np
import pytest

from cascade_env import GridWarning, load_grid

pypsa = pytest.importorskip("pypsa")
HAS_CURVES = tuple(map(int, pypsa.__version__.split(".")[:2])) >= (1, 3)
since_1_3 = pytest.mark.skipif(not HAS_CURVES, reason="pandapower holds PyPSA back")
pytestmark = pytest.mark.long


@pytest.fixture
def network():
    """Cheap power at a, and dear power and a town at b."""
    n = pypsa.Network(snapshots=range(3))
    n.add("Bus", ["a", "b"], v_nom=380.0)
    n.add("Line", "line", bus0="a", bus1="b", x=30.0, s_nom=900)
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=1000, marginal_cost=[10, 50])
    n.add("Load", "town", bus="b", p_set=[500, 130, 40])
    return n


@pytest.fixture
def with_gas(network):
    network.add("Bus", "gas", carrier="gas")
    network.add("Generator", "well", bus="gas", p_nom=2000, marginal_cost=0.1)
    return network


@pytest.fixture
def solved(tmp_path):
    """Optimise, and give the grids of all snapshots once they and the files agree with PyPSA."""

    def solve(n):
        assert n.optimize(log_to_console=False, include_objective_constant=False)[0] == "ok"
        n.export_to_netcdf(tmp_path / "grid.nc")
        n.export_to_csv_folder(tmp_path / "grid")
        options = {"dispatch": "file", "phase_shifts": "fixed"}
        grids = [load_grid(n, snapshot=at, **options) for at in range(3)]
        for at, grid in enumerate(grids):
            flows = [*n.lines_t.p0.iloc[at], *n.transformers_t.p0.iloc[at]]
            np.testing.assert_allclose(grid.flows(), flows, atol=1e-4)
        for form in ("grid.nc", "grid"):
            stored = load_grid(tmp_path / form, snapshot=2, **options)
            np.testing.assert_allclose(stored.flows(), flows, atol=1e-4, err_msg=form)
            np.testing.assert_allclose(stored.max_supply, grid.max_supply, atol=1e-4, err_msg=form)
        return grids

    return solve


def capacities(grids, name):
    return [grid.generators.set_index("id").max_mw.get(name, 0) for grid in grids]


@since_1_3
@pytest.mark.filterwarnings("ignore:.*before any outage")
@pytest.mark.parametrize(
    "settings",
    [
        {"phase_shift_min": -20, "phase_shift_max": 20, "phase_shift": 9},
        {"phase_shift_min": -20},
        {"phase_shift": [-1, 0, 2], "type": "160 MVA 380/110 kV"},
    ],
    ids=["optimised", "on one side", "series and type"],
)
def test_phase_shifts(settings, network, solved):
    network.lines["s_nom"] = 100.0
    network.add("Transformer", "pst", bus0="a", bus1="b", x=0.1, s_nom=400, **settings)
    shifts = [grid.branches.shift_degrees.iloc[1] for grid in solved(network)]
    assert shifts == pytest.approx(network.transformers_t.phase_shift_opt["pst"].tolist())
    assert any(shifts)


@since_1_3
def test_a_range_of_shifts_awaits_an_optimisation(network):
    network.generators["p_set"] = [500.0, 0.0]
    shifts = {"phase_shift": 3, "phase_shift_min": -20, "phase_shift_max": 20}
    network.add("Transformer", "pst", bus0="a", bus1="b", x=0.1, s_nom=400, **shifts)
    flows = load_grid(network, snapshot=0, phase_shifts="fixed").flows()
    network.lpf()
    assert flows[1] == pytest.approx(network.transformers_t.p0.iloc[0, 0])


@since_1_3
@pytest.mark.parametrize(("kind", "out"), [("Generator", 1), ("Link", 0.25), ("Process", 1)])
def test_maintenance_takes_capacity_away(kind, out, with_gas, solved):
    ends = {"bus": "b"} if kind == "Generator" else {"bus0": "gas", "bus1": "b"}
    work = {"maintainable": True, "maintenance_duration": 1, "maintenance_pu": out}
    with_gas.add(kind, "plant", p_nom=44, **ends, **work)  # all of it is needed but at the end
    assert capacities(solved(with_gas), "plant") == pytest.approx([44, 44, 44 * (1 - out)])


@since_1_3
@pytest.mark.parametrize(
    ("kind", "attribute", "share", "most"),
    [("Link", "efficiency", 1, 200), ("Process", "rate1", 0.75, 140)],
)
def test_a_piecewise_efficiency(kind, attribute, share, most, with_gas, solved):
    curve = {attribute: {0.0: 0.3, 0.5: 0.4, 1.0: 0.5}}
    with_gas.add(kind, "plant", bus0="gas", bus1="b", p_nom=400, p_max_pu=share, **curve)
    grids = solved(with_gas)
    assert [grid.supply[1] for grid in grids] == pytest.approx([most, 130, 40])
    assert capacities(grids, "plant") == pytest.approx([most] * 3)


@since_1_3
@pytest.mark.filterwarnings("ignore:.*Yields are shares")
def test_curves_on_a_dc_line_and_on_a_further_port(with_gas, solved):
    with_gas.add("Bus", "heat", carrier="heat")
    with_gas.add("Load", "homes", bus="heat", p_set=[90, 30, 10])
    ports = {"bus0": "gas", "bus1": "heat", "bus2": "b", "efficiency": 0.5}
    with_gas.add("Link", "chp", p_nom=200, efficiency2={0.0: 0.0, 0.4: 0.2, 1.0: 0.35}, **ports)
    losses = {0.0: 0.0, 0.2: 0.9, 0.6: 0.97, 1.0: 0.95}
    with_gas.add(
        "Link", "cable", bus0="a", bus1="b", p_nom=50, p_set=[40, 20, 5], efficiency=losses
    )
    assert capacities(solved(with_gas), "chp") == pytest.approx([70] * 3)


@since_1_3
def test_the_merit_order_follows_piecewise_costs(network):
    steps = {0.0: 0, 0.25: 5, 0.5: 8, 1.0: 30}
    network.add("Generator", "steps", bus="b", p_nom=200, marginal_cost=steps)
    network.add("Generator", "capped", bus="b", p_nom=200, p_max_pu=0.1, marginal_cost=steps)
    with pytest.warns(GridWarning, match="no dispatch"):
        ours = [load_grid(network, snapshot=at).supply[1] for at in range(3)]
    network.optimize(log_to_console=False, include_objective_constant=False)
    assert ours == pytest.approx(network.generators_t.p[["steps", "capped"]].sum(axis=1).tolist())
    assert ours == pytest.approx([120, 120, 40])


def test_a_delayed_link_delivers_what_it_took_earlier(with_gas, solved):
    with_gas.add("Link", "plant", bus0="gas", bus1="b", p_nom=100, p_set=[90, 10, 60], delay=1)
    assert [grid.supply[1] for grid in solved(with_gas)] == pytest.approx([60, 90, 10])


def test_only_what_is_committed_can_ramp(with_gas, solved):
    with_gas.add("Link", "plant", bus0="gas", bus1="b", p_nom=450, committable=True, p_min_pu=0.9)
    modules = {"p_nom_extendable": True, "p_nom_mod": 30, "p_nom_max": 90, "capital_cost": 0.01}
    running = {"committable": True, "p_min_pu": 0.9, "marginal_cost": 1}
    with_gas.add("Generator", "engines", bus="b", **modules, **running)
    grids = solved(with_gas)
    assert capacities(grids, "plant") == [450, 0, 0]
    assert capacities(grids, "engines") == pytest.approx(30 * with_gas.generators_t.status.engines)
    assert capacities(grids, "engines")[1:] == pytest.approx([90, 30])


@pytest.mark.skipif(HAS_CURVES, reason="this PyPSA reads curves")
@pytest.mark.parametrize("form", ["grid", "grid.nc"])
def test_an_older_pypsa_does_not_pass_over_curves(form, network, tmp_path):
    def store(table, attribute):
        if form == "grid":
            network.export_to_csv_folder(tmp_path / form)
            points = f"name,x,x\nattribute,p_pu,{attribute}\nbreakpoint,,\n0,0,0\n1,1,0.5\n"
            (tmp_path / form / f"{table}-{attribute}-pw.csv").write_text(points)
        else:
            dataset = network.export_to_netcdf()
            points = ("breakpoint", "curve", "axis"), [[[0, 0]], [[1, 0.5]]]
            dataset.assign({f"{table}_pw_{attribute}": points}).to_netcdf(tmp_path / form)
        return tmp_path / form

    network.generators["p_set"] = [500.0, 0.0]
    with pytest.warns(GridWarning, match="cannot read piecewise marginal costs"):
        grid = load_grid(store("generators", "marginal_cost"), snapshot=0)
    assert grid.flows() == pytest.approx([500])
    with pytest.raises(ValueError, match=r"links have a piecewise efficiency.*pypsa>=1\.3"):
        load_grid(store("links", "efficiency"), snapshot=0)
