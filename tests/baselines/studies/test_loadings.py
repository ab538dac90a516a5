"""The loadings right after each outage, against the reference, pypowsybl and pandapower."""

import numpy as np
import pytest

from baselines import assess_risk
from baselines._risk.loadings import outage_loadings
from cascade_env import Grid, NoNoise, Problem, Ramping, TimedRelay, load_grid
from cascade_env._engine import episodes, names_of
from tests import reference
from tests.baselines.studies import other_tools

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")]
TOLERANCE_MW = 1e-3


def study(grid, share=0.05):
    return Problem(grid, [], 16, NoNoise(), "none", TimedRelay(), Ramping(share))


def numbered(grid, outages):
    rows = [names_of(grid).outage(outage) for outage in outages]
    return np.array([[*row, *[-1] * (max(map(len, rows)) - len(row))] for row in rows])


def flows_after(problem, outages):
    """A row of flows for each outage, by way of the table."""
    rows, covered = outage_loadings(problem, numbered(problem.grid, outages), 0, 10**8)
    flows = np.zeros((covered, problem.grid.n_lines))
    flows[rows["outage"], rows["line"]] = rows["flow_mw"]
    return flows


@pytest.mark.parametrize("threshold", [0, 0.8])
def test_the_rows_are_the_references_lines_above_the_threshold(threshold, monkeypatch):
    monkeypatch.setattr(episodes, "CHUNK_BYTES", 0)  # so that there are several batches
    grid = reference.random_problem(3, 12, 18, rebalancing=Ramping()).grid
    problem = study(grid.replace(phase_shift=np.eye(18)[14] * 5))
    outages = [[name] for name in grid.line_names.tolist()]
    outages = [*outages, ["gen:0"], ["bus:3"], ["gen:0", *outages[4]]]
    expected = []
    for number, outage in enumerate(outages):
        state = reference.start(problem.replace(outage=outage))
        loading = abs(state.flow) / grid.limit
        listed = np.flatnonzero(loading > threshold if threshold else state.live)
        expected += [(number, line, state.flow[line], loading[line]) for line in listed]
    rows, covered = outage_loadings(problem, numbered(grid, outages), threshold, 10**6)
    assert covered == len(outages)
    np.testing.assert_allclose(rows.tolist(), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("most_rows", "covered"), [(0, 0), (44, 0), (45, 1), (16 * 45, 16), (1000, 22), (46 * 45, 46)]
)
def test_a_full_table_ends_with_a_whole_outage(most_rows, covered, monkeypatch):
    monkeypatch.setattr(episodes, "CHUNK_BYTES", 0)
    problem, outages = study(load_grid("case39")), np.arange(46)[:, None]
    rows, found = outage_loadings(problem, outages, 0, most_rows)
    assert (found, rows["outage"].tolist()) == (covered, np.arange(covered).repeat(45).tolist())


def test_an_outage_without_a_power_flow_has_no_rows():
    grid = Grid([0] * 3, [1] * 3, [1, -1, 2], [100] * 3, [10, 0], [0, 10])
    rows, covered = outage_loadings(study(grid), np.array([[0], [2], [1]]), 0, 100)
    assert (covered, rows["outage"].tolist()) == (3, [0, 0, 2, 2])


def test_no_outages_and_a_bad_threshold():
    problem, outages = study(load_grid("case9")), np.zeros((0, 1), int)
    rows, covered = outage_loadings(problem, outages, 1, 10)
    assert (len(rows), covered) == (0, 0)
    with pytest.raises(ValueError, match="0 or more, not nan"):
        outage_loadings(problem, outages, np.nan, 10)


@pytest.fixture(scope="module")
def powsybl_network():
    """Two units at bus A, two circuits A-B, a phase shifter B-C, a three-winding transformer from
    C to E and F, and spurs to the load at G and to the plant at H."""
    network = pytest.importorskip("pypowsybl").network.create_empty()
    network.create_substations(id="S")
    for bus, kv in zip("ABCDEFGH", (400, 400, 400, 400, 225, 63, 225, 400), strict=True):
        network.create_voltage_levels(
            id=f"V{bus}", substation_id="S", topology_kind="BUS_BREAKER", nominal_v=kv
        )
        network.create_buses(id=bus, voltage_level_id=f"V{bus}")

    def at(*buses):
        ends = enumerate(buses, 1) if len(buses) > 1 else [("", buses[0])]
        keys = ("voltage_level", "V"), ("bus", "")
        return {f"{key}{end}_id": start + bus for end, bus in ends for key, start in keys}

    for name, ohms in {"AB1": 20, "AB2": 30, "AD": 25, "CD": 15, "EG": 9, "DH": 12}.items():
        network.create_lines(id=name, **at(*name[:2]), r=0, x=ohms, g1=0, b1=0, g2=0, b2=0)
    for name, kv, ohms in ("BC", 400, 18), ("DE", 231, 11):
        network.create_2_windings_transformers(
            id=name, **at(*name), rated_u1=400, rated_u2=kv, r=0, x=ohms, g=0, b=0
        )
    network.create_3_windings_transformers(
        id="CEF", **at(*"CEF"), rated_u0=400, rated_u1=400, rated_u2=220, rated_u3=63,
        x1=20, x2=35, x3=50, **{f"{part}{leg}": 0 for part in "rgb" for leg in "123"},
    )  # fmt: skip
    frame = pytest.importorskip("pandas").DataFrame
    changer = {"target_deadband": 0.0, "regulation_mode": "CURRENT_LIMITER", "low_tap": 0, "tap": 0}
    step = {"b": 0.0, "g": 0.0, "r": 0.0, "x": 0.0, "rho": 1.0, "alpha": 4.0}
    network.create_phase_tap_changers(
        *(frame([{"id": "BC", **row}]).set_index("id") for row in (changer, step))
    )
    units = {"A1": (200, 600), "A2": (100, 250), "D1": (150, 500), "H1": (120, 300)}
    for name, (mw, most) in units.items():
        network.create_generators(
            id=name, **at(name[0]), target_p=mw, min_p=0, max_p=most, target_v=400,
            voltage_regulator_on=True,
        )  # fmt: skip
    for bus, mw in {"B": 160, "C": 140, "E": 150, "F": 50, "G": 70}.items():
        network.create_loads(id=f"load{bus}", **at(bus), p0=mw, q0=0)
    return network


@pytest.fixture(scope="module")
def by_powsybl(powsybl_network):
    ids = ["AB1", "AB2", "AD", "CD", "EG", "DH", "BC", "DE", "CEF", "A1", "A2", "D1", "H1"]
    outages = {name: [name] for name in ids}
    outages |= {"double circuit": ["AB1", "AB2"], "unit and line": ["A1", "CD"]}
    return outages, other_tools.powsybl_flows(powsybl_network, outages)


def test_flows_equal_pypowsybls_security_analysis(powsybl_network, by_powsybl):
    outages, theirs = by_powsybl
    grid = load_grid(powsybl_network, dispatch="file", phase_shifts="fixed")
    expected = np.array([other_tools.in_line_order(grid, theirs[name]) for name in outages])
    found = flows_after(study(grid, share=1), outages.values())
    np.testing.assert_allclose(found, expected, rtol=0, atol=TOLERANCE_MW)
    without_shift = study(load_grid(powsybl_network, dispatch="file"), share=1)
    assert abs(flows_after(without_shift, outages.values()) - expected).max() > 10


def test_a_study_gives_pypowsybls_flows(powsybl_network, by_powsybl):
    outages, theirs = by_powsybl
    risk = assess_risk(
        powsybl_network, outages=outages, dispatch="file", rebalancing=Ramping(1), progress=False
    )
    table, grid = risk.to_frame("loadings", threshold=0), risk.problem.grid
    assert set(table.name) == set(outages)
    for name, rows in table.groupby("name"):
        found = rows.set_index("line").flow_mw.reindex(grid.branches.index, fill_value=0)
        expected = other_tools.in_line_order(grid, theirs[name])
        np.testing.assert_allclose(found, expected, rtol=0, atol=TOLERANCE_MW)


@pytest.fixture
def net():
    """Like the network above. Line 0 stands for two circuits, and bus 0 has the external grid."""
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    pp.create_buses(net, 8, [380, 380, 380, 380, 110, 20, 110, 380])
    for start, end, km, circuits in (
        (0, 1, 80, 2), (0, 3, 70, 1), (0, 3, 90, 1), (2, 3, 50, 1), (4, 6, 20, 1), (3, 7, 30, 1)
    ):  # fmt: skip
        pp.create_line_from_parameters(net, start, end, km, 0.03, 0.3, 0, 2, parallel=circuits)
    pp.create_transformer_from_parameters(net, 1, 2, 900, 380, 380, 0, 12, 0, 0, shift_degree=4)
    pp.create_transformer_from_parameters(net, 3, 4, 300, 380, 115, 0.3, 14, 0, 0)
    pp.create_transformer3w_from_parameters(
        net, 2, 4, 5, 380, 110, 20, 300, 300, 100, 13, 9, 11, 0.2, 0.2, 0.2, 0, 0
    )
    pp.create_ext_grid(net, 0)
    pp.create_gens(net, [3, 3, 7], [150, 60, 120], max_p_mw=[500, 100, 300])
    pp.create_sgen(net, 6, 30)
    pp.create_loads(net, [1, 2, 4, 5, 6], [60, 40, 150, 50, 70])
    return net


def load_like_a_study(net, circuits):
    options = {"dispatch": "file", "phase_shifts": "fixed", "external_grids": "balancing"}
    return study(load_grid(net, circuits=circuits, **options))


def test_flows_equal_pandapowers_contingency_analysis(net):
    cases = {table: net[table].index for table in ("line", "trafo", "trafo3w", "gen", "sgen")}
    theirs, problem = other_tools.pandapower_flows(net, cases), load_like_a_study(net, "merged")
    expected = np.array([other_tools.in_line_order(problem.grid, each) for each in theirs.values()])
    found = flows_after(problem, [[name] for name in theirs])
    np.testing.assert_allclose(found, expected, rtol=0, atol=TOLERANCE_MW)


def test_one_circuit_of_two_fails_as_in_pandapower(net):
    problem = load_like_a_study(net, "split")
    found = flows_after(problem, [[str(problem.grid.line_names[0]), "gen_0"]])[0]
    net.line.loc[0, "parallel"] = 1
    theirs = other_tools.pandapower_flows(net, {"gen": [0]})["gen_0"]
    expected = other_tools.in_line_order(load_like_a_study(net, "split").grid, theirs)
    np.testing.assert_allclose(found, [0, *expected], rtol=0, atol=TOLERANCE_MW)
