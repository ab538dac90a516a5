"""Loading a grid for AC flows: what is refused, what is said, and what is kept."""

import pickle
import warnings

import numpy as np
import pytest
from pypower import idx_brch, idx_bus, idx_gen

from cascade_env import (
    Grid,
    GridWarning,
    NoNoise,
    PowerFlowError,
    Problem,
    load_grid,
    to_networkx,
    trace,
)
from cascade_env._engine import require_match
from tests.cascade_env.ac.cases import ac_grid, awkward_case, builtin, two_buses

pytestmark = pytest.mark.long


def warnings_of(case, **options):
    with warnings.catch_warnings(record=True, action="always", category=GridWarning) as caught:
        load_grid(case, flow="ac", **options)
    return " ".join(str(each.message) for each in caught)


def test_supply_is_the_output_scaled_to_the_demand_and_shunts_are_no_demand():
    case = awkward_case()
    grid = load_grid(case, dispatch="file", flow="ac")
    np.testing.assert_allclose(grid.demand, case["bus"][:, idx_bus.PD])
    outputs = np.bincount(case["gen"][:, 0].astype(int) - 1, case["gen"][:, idx_gen.PG], 30)
    shares = grid.supply[outputs > 0][1:] / outputs[outputs > 0][1:]  # the first is the slack
    assert 0.95 < shares[0] < 1
    np.testing.assert_allclose(shares, shares[0])
    assert (grid.max_supply >= grid.supply / shares[0] - 1e-9).all()


def test_margin_limits_follow_the_apparent_power():
    grid, dc = ac_grid("case118", "margin"), load_grid("case118", "margin")
    np.testing.assert_allclose(grid.limit, 1.2 * grid.branches.flow_mva + 1)
    assert (grid.limit / dc.limit).max() > 2
    assert "plus 1 MVA" in grid.notes[-1]


def test_the_slack_keeps_to_its_reactive_limit():
    case = builtin("case14")  # its slack would absorb 17 MVAr, but may not go under 0
    assert load_grid(case, flow="ac").buses.ac_voltage_pu[1] > 1.065
    assert "far from the source's solved state" not in warnings_of(builtin("case39"))


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("branch", idx_brch.BR_R, np.nan, "branch row 2: resistance_pu is nan"),
        ("branch", idx_brch.BR_B, np.inf, "branch row 2: from_susceptance_pu is inf"),
        ("branch", idx_brch.TAP, -1, "branch row 2: tap_ratio is -1"),
        ("bus", idx_bus.QD, np.inf, "bus row 2: load_mvar is inf"),
        ("gen", idx_gen.VG, 0, "gen row 2: voltage_setpoint_pu is 0"),
        ("gen", idx_gen.QMIN, 1000, "gen row 2: min_mvar is 1000, .* at most max_mvar"),
    ],
)
def test_bad_ac_data_are_refused_with_their_row(table, column, value, message):
    case = builtin("case9")
    case[table][1, column] = value
    load_grid(case, dispatch="file")
    with pytest.raises(ValueError, match=message):
        load_grid(case, flow="ac")


def test_sources_without_ac_data_are_refused(tmp_path):
    (tmp_path / "buses.csv").write_text("bus,supply,demand\n1,5,0\n2,0,5\n")
    (tmp_path / "lines.csv").write_text("from,to,reactance\n1,2,0.1\n")
    with pytest.raises(
        ValueError, match=r"does not give: the lines' resistances; .*the loads' MVAr"
    ):
        load_grid(tmp_path, flow="ac")
    with pytest.raises(ValueError, match='was loaded without flow="ac"'):
        load_grid(load_grid("case9"), flow="ac")
    with pytest.raises(ValueError, match="AC flows need the lines and buses as load_grid"):
        Grid([0], [1], [1], [2], [1, 0], [0, 1], flow="ac")
    with pytest.raises(ValueError, match="flow must be 'dc' or 'ac', not 'AC'"):
        load_grid("case9", flow="AC")


def test_an_intact_grid_without_a_solution_is_refused_with_the_cause():
    with pytest.raises(PowerFlowError, match="does not converge even without reactive limits"):
        load_grid(two_buses(260), flow="ac")
    case = two_buses(260)
    case["bus"][1, idx_bus.BUS_TYPE] = idx_bus.PV
    case["gen"] = np.vstack((case["gen"], [2, 0, 0, 1, -1, 1, 100, 1, 0, 0]))
    with pytest.raises(PowerFlowError, match="only if generators other than the slack may exceed"):
        load_grid(case, flow="ac")


def test_a_slack_is_freed_if_there_is_no_solution_within_its_limits():
    case = two_buses(100, 50, max_mvar=10)
    assert "no AC solution within the reactive limits of the slack at bus 1" in warnings_of(case)
    freed, unlimited = (load_grid(each, flow="ac") for each in (case, two_buses(100, 50)))
    assert freed.generators[["ignores_mvar_limits", "max_mvar"]].to_numpy().tolist() == [[True, 10]]
    np.testing.assert_array_equal(freed.flows(), unlimited.flows())
    cascades = [str(trace(Problem(each, "1-2-1", noise=NoNoise()))) for each in (freed, unlimited)]
    assert cascades[0] == cascades[1]
    beyond = freed.branches.flow_mvar.sum() - 10
    assert f"passing its reactive limits, by up to {beyond:.4g} MVAr" in " ".join(freed.notes)


def test_warnings():
    assert warnings_of("case39") == ""
    case = builtin("case39")
    case["bus"][3, idx_bus.VM] += 0.05
    assert "far from the source's solved state at 1 bus (bus 4 has 1.005" in warnings_of(case)
    case = awkward_case()
    case["gen"][-2, idx_gen.VG] = 1.01
    assert "at bus 2 have different set voltages" in warnings_of(case)
    assert "No generator has a reactive limit" in warnings_of(two_buses(50))
    case = builtin("case9")
    case["branch"][3, idx_brch.BR_STATUS], case["bus"][2, 1:3] = 0, (1, 20)
    assert "20 MW of demand in 1 island where no generator holds a voltage" in warnings_of(case)


def test_a_transformer_that_turns_the_phase_needs_no_solved_state():
    case = two_buses(50, 10)
    expected = load_grid(case, flow="ac").buses.ac_voltage_pu
    case["branch"][:, idx_brch.SHIFT] = 150
    np.testing.assert_allclose(load_grid(case, flow="ac").buses.ac_voltage_pu, expected)


def test_a_line_without_impedance_joins_its_buses():
    case = builtin("case9")
    case["branch"][1, [idx_brch.BR_R, idx_brch.BR_X, idx_brch.BR_B]] = 0
    buses = load_grid(case, flow="ac").buses[["ac_voltage_pu", "ac_angle_degrees"]]
    np.testing.assert_allclose(buses.loc[4], buses.loc[5], atol=1e-6)


def test_copies_keep_the_flow_and_changed_lines_are_refused():
    grid = ac_grid("case39")
    for copy in (
        pickle.loads(pickle.dumps(grid)),
        load_grid(to_networkx(grid)),
        load_grid(grid),
        grid.replace(flow="dc").replace(flow="ac"),
    ):
        np.testing.assert_array_equal(copy.flows(), grid.flows())
    for change in ({"reactance": 2 * grid.reactance}, {"to_bus": grid.to_bus[::-1]}):
        with pytest.raises(ValueError, match="change the source and load it again"):
            grid.replace(**change)
    graph = to_networkx(grid)
    graph.edges[1, 2, 0]["reactance"] = 1
    with pytest.raises(ValueError, match="its graph must keep its buses, lines and reactances"):
        load_grid(graph)


def test_a_changed_demand_keeps_its_power_factor():
    grid = load_grid(two_buses(50, 20), flow="ac")
    halved = grid.replace(supply=grid.supply / 2, demand=grid.demand / 2)
    np.testing.assert_allclose(halved.flows(), load_grid(two_buses(25, 10), flow="ac").flows())


def test_fingerprints_tell_the_flow_and_the_ac_data_apart():
    grid, case = ac_grid("case39"), builtin("case39")
    ac, dc = (Problem(each, []).describe() for each in (grid, grid.replace(flow="dc")))
    assert (ac["grid"]["flow"], "flow" in dc["grid"]) == ("ac", False)
    with pytest.raises(ValueError, match=r"its grid had DC flows, as with .*--flow dc"):
        require_match("the plan", dc, ac)
    case["gen"][0, idx_gen.QMAX] += 1  # which changes nothing in the intact grid
    with pytest.raises(ValueError, match="made for another grid"):
        require_match("the plan", ac, Problem(load_grid(case, flow="ac"), []).describe())
