"""Ratings that are currents or active powers, against PYPOWER's voltages and powers."""

import numpy as np
import pytest
from pypower import idx_brch, idx_bus
from pypower.api import ppoption, runpf

from cascade_env import Grid, Problem, Simulator, load_grid
from cascade_env._building.build import build_grid
from cascade_env._building.options import Options
from cascade_env._dispatch.ac_sensitivity import VOLTAGE_UNIT, Quantities, Sensitivity
from cascade_env._engine.fingerprint import describe_grid, same_grid
from cascade_env._grid import ac_of
from cascade_env._readers.sources import read_source
from tests.cascade_env.ac.cases import builtin, two_buses

pytestmark = pytest.mark.long

KINDS = np.resize(np.array(["mva", "current", "mw"], object), 41)
FACTORS = np.resize([[1, 1], [1, 1.3], [1.2, 1], [1, np.inf], [np.inf, 1]], (41, 2)).T
MIXED = {"rating_kind": KINDS, "from_rating_factor": FACTORS[0], "to_rating_factor": FACTORS[1]}


def case30():
    case = builtin("case30")
    case["branch"][[10, 14], idx_brch.TAP] = 0.95, 1.04
    case["gen"][:, 3:5] = 900, -900
    return case


def loaded(source, columns, limits="rated", dispatch="file", circuits="merged"):
    case = read_source(source, None)
    case = case._replace(lines=case.lines._replace(details={**case.lines.details, **columns}))
    others = "fixed", "fixed", circuits, "fixed", "ac", "absorbing", "overloaded"
    return build_grid(case, Options(limits, dispatch, *others))


def measured(case):
    solved = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))[0]
    branch = solved["branch"].T
    mw, mvar = branch[[idx_brch.PF, idx_brch.PT]], branch[[idx_brch.QF, idx_brch.QT]]
    mva, voltage = np.hypot(mw, mvar), solved["bus"][branch[:2].astype(int) - 1, idx_bus.VM]
    sizes = np.select([KINDS == "mw", KINDS == "current"], [np.abs(mw), mva / voltage], mva)
    return (sizes / FACTORS).max(axis=0)


def test_each_line_is_measured_as_its_rating_is():
    grid, expected = loaded(case30(), MIXED), measured(case30())
    np.testing.assert_allclose(np.abs(grid.flows()), expected, atol=1e-6)
    np.testing.assert_allclose(grid.branches.flow_mva, expected, atol=1e-6)
    state = Simulator(Problem(grid, [])).start(16)[15]
    np.testing.assert_allclose(np.abs(state.flow), expected, atol=1e-6)


def test_margin_limits_are_in_mva_whatever_the_ratings_are():
    plain = load_grid(case30(), "margin", flow="ac")
    for grid in (loaded(case30(), MIXED, "margin"), load_grid(loaded(case30(), MIXED), "margin")):
        np.testing.assert_allclose(grid.limit, plain.limit)
        np.testing.assert_allclose(grid.flows(), plain.flows(), atol=1e-9)


def test_split_circuits_keep_their_loading():
    columns = MIXED | {"circuits": np.full(41, 2.0)}
    whole, split = (loaded(case30(), columns, circuits=each) for each in ("merged", "split"))
    loading = np.repeat(whole.flows() / whole.limit, 2)
    np.testing.assert_allclose(split.flows() / split.limit, loading, atol=1e-8)


def test_sensitivities_are_those_of_the_measured_flows():
    grid = loaded(case30(), MIXED)
    circuit, voltage = ac_of(grid).circuit, ac_of(grid).solution.voltage
    everywhere, is_held = np.ones(30, bool), np.isin(range(30), circuit.equipment.generators["bus"])
    linear = Sensitivity(circuit, voltage, everywhere, is_held, np.array([0]))
    change = np.zeros(60)
    change[[21, 30 + 12]] = 0.01, 1e-4 / VOLTAGE_UNIT
    case = case30()
    case["gen"][[2, 5], [1, 5]] += 0.01, 1e-4  # the MW at bus 22, and the voltage at bus 13

    def sizes(quantities):
        return np.abs(quantities.power).reshape(2, -1).max(axis=0)

    now = sizes(Quantities.at(circuit, voltage))
    np.testing.assert_allclose(now, measured(case30()), atol=1e-6)
    carries = now > 1
    expected = measured(case) - now
    found = sizes(linear.after(change)) - now
    np.testing.assert_allclose(found[carries], expected[carries], atol=2e-5)


@pytest.mark.parametrize("kind", ["current", "mw"])
def test_the_redispatch_relieves_what_the_rating_is_of(kind):
    case = two_buses(150, 30)
    case["gen"] = np.vstack((case["gen"], [2, 0, 0, 0, 0, 1, 100, 1, 100, 0]))
    case["gen"][0, 5], case["bus"][:, idx_bus.VMIN] = 0.95, 0.5
    case["branch"][:, idx_brch.RATE_A] = 60
    grid = loaded(case, {"rating_kind": [kind] * 2}, dispatch="auto")
    mw, mvar = grid.branches[["flow_mw", "flow_mvar"]].iloc[0]
    assert (mw if kind == "mw" else np.hypot(mw, mvar) / 0.95) == pytest.approx(54, abs=0.1)


def test_fingerprints_tell_ratings_and_slacks_apart_unless_one_is_old():
    plain, mixed = (describe_grid(loaded(case30(), columns)) for columns in ({}, MIXED))
    arguments = load_grid(case30(), dispatch="file", flow="ac")._arguments()
    arguments["equipment"]["generators"] |= {"ignores_mvar_limits": np.arange(6) == 0}
    freed = describe_grid(Grid(**arguments))
    old = {key: value for key, value in plain.items() if key not in ("ac_rules", "has_fixed_mvar")}
    assert [same_grid(plain, each) for each in (plain, mixed, freed)] == [True, False, False]
    assert all(same_grid(old, each) for each in (plain, mixed, freed))
    assert not same_grid(old | {"ac_data": [0] * 4}, plain)
    assert same_grid(old | {"ac_data": [0] * 4}, plain | {"has_fixed_mvar": True})
