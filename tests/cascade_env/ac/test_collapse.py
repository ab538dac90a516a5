"""The rule for voltage collapse, against optimal power flows, closed forms and its plain statement.

`data/least_shedding.jsonl` holds the least load that restores a solution, as found with IPOPT.
"""

import gymnasium as gym
import numpy as np
import pytest
from pypower import idx_brch
from scipy.optimize import minimize

from cascade_env import NoNoise, Problem, Ramping, Simulator, load_grid, trace
from cascade_env._engine import Episodes, cascade_of
from tests import reference_ac
from tests.cascade_env.ac.cases import ac_grid, two_buses
from tests.cascade_env.ac.test_other_tools import recorded

pytestmark = pytest.mark.long


def right_after(grid, outage, **rules):
    return trace(
        Problem(grid.replace(limit=np.inf + grid.limit), outage, 2, NoNoise(), "none", **rules)
    )


def test_it_sheds_little_more_than_the_least_that_restores_a_solution():
    rows = recorded("least_shedding.jsonl")
    lost, least = np.transpose(
        [(right_after(g, r["outage"]).lost_mw, r["least_mw"]) for g, r in rows]
    )
    assert (least <= lost).all()
    assert (lost <= 1.5 * least + 10).all()
    assert lost.sum() <= 1.2 * least.sum()


def collapses(name, count, **rules):
    """Outages of three lines after which the grid is in one piece, and its voltage collapses."""
    grid = ac_grid(name)
    outages = np.random.default_rng(0).integers(grid.n_lines, size=(3000, 3))
    episodes = Episodes(cascade_of(Problem(grid, [], **rules)), len(outages))
    episodes.begin(np.zeros(len(outages), np.uint64), outages=outages)
    has_collapsed = episodes.shedding().turned_down_mw.any(axis=1)
    found = outages[has_collapsed & (episodes.ledgers["islands"] == 1)][:count]
    assert len(found) == count
    return grid, [grid.named_outage(set(outage)) for outage in found.tolist()]


def least_shedding(model, state, voltage):
    """An optimal power flow by SLSQP, in which loads and supplies may only fall.

    The generators keep their limits, and any voltage up to their set point. One at its lower limit
    is not offered a higher one, so the bound is not quite a relaxation of the rules.
    """
    size, running = len(voltage), np.ones(len(model.host), bool)
    (target, least, most), matrix = model.controls(running), model.matrix(state.live)
    holds, has_load = np.isfinite(target), model.demand > 0
    matrix = matrix + np.diag(-1j * model.mvar(running) * ~has_load / abs(model.v0) ** 2)
    load = model.demand + 1j * model.mvar(running) * has_load

    def balance(x):
        magnitude, angle, kept, run, mvar = x[:-1].reshape(5, size)
        at = magnitude * np.exp(1j * angle)
        off = (
            (1 + x[-1]) * run * model.supply + 100j * mvar - kept * load - at * (matrix @ at).conj()
        )
        return np.hstack((off.real, off.imag, run @ model.supply - kept @ model.demand)) / 100

    lowest = np.where(has_load, np.minimum(0.9, abs(model.v0) - 0.02), 0.5)
    highest = np.where(holds, np.maximum(target, abs(voltage)), 2)
    lower = np.hstack((lowest, [-9] * size, [0] * 2 * size, least / 100, -1))
    upper = np.hstack((highest, [9] * size, [1] * 2 * size, most / 100, 1))
    kept, run = (
        a / np.maximum(b, 1e-9)
        for a, b in ((state.demand, model.demand), (state.supply, model.supply))
    )
    mvar = (voltage * (matrix @ voltage).conj() + kept * load).imag * holds / 100
    start = np.hstack((abs(voltage), np.angle(voltage), kept, run, mvar, 0))
    cost = np.hstack(([0] * 2 * size, -model.demand / 100, [0] * (2 * size + 1)))
    found = minimize(
        lambda x: cost @ x,
        start.clip(lower, upper),
        jac=lambda x: cost,
        method="SLSQP",
        bounds=list(zip(lower, upper, strict=True)),
        constraints={"type": "eq", "fun": balance},
        options={"maxiter": 300, "ftol": 1e-5},
    )
    assert abs(balance(found.x)).max() < 1e-4
    return model.demand.sum() + 100 * found.fun


def against_the_optimum(name, count):
    """For each of some collapses, the MW that the rule loses and the least MW."""
    (grid, outages), pairs = collapses(name, count), []
    model, ac = reference_ac.Model(load_grid(name, dispatch="file")), grid._ac
    for outage in outages:
        problem = Problem(grid, outage)
        cascade, state = cascade_of(problem), model.start(problem)
        solved = type(cascade.origin.grid_state)(*map(np.copy, cascade.origin.grid_state))
        voltage = ac.circuit.solve(ac.network, solved, ac.circuit.new_memory()).voltage
        pairs.append(
            (grid.demand.sum() - cascade.origin.served, least_shedding(model, state, voltage))
        )
    return np.transpose(pairs)


@pytest.mark.parametrize("name", ["case14", "case39"])
def test_other_collapses_come_near_an_optimal_power_flow(name):
    lost, least = against_the_optimum(name, 6)
    assert (least <= lost + 0.01).all()
    assert (lost <= 1.5 * least + 0.01 * ac_grid(name).demand.sum()).all()


@pytest.mark.parametrize("rules", [{}, {"rebalancing": Ramping()}], ids=["scaled", "ramping"])
@pytest.mark.parametrize("name", ["case24_ieee_rts", "case39", "case57"])
def test_collapses_follow_the_plain_rules(name, rules):
    grid, outages = collapses(name, 8, **rules)
    model = reference_ac.Model(load_grid(name, dispatch="file"))
    for outage in outages:
        problem = Problem(grid, outage, **rules)
        state, expected = Simulator(problem).start()[0], model.start(problem)
        for array in ("supply", "demand", "voltage"):
            np.testing.assert_allclose(getattr(state, array), getattr(expected, array), atol=1e-4)


def test_two_buses_shed_down_to_the_voltage_that_the_closed_form_allows():
    """Behind a reactance x, P = V sqrt(1 - V²) / x. There is no solution above P = 1 / 2x."""
    events = right_after(load_grid(two_buses(190), flow="ac"), "1-2-1")
    lowest = np.sqrt(0.5 + np.sqrt(0.25 - 0.38**2)) - 0.02
    most = 250 * lowest * np.sqrt(1 - lowest**2)
    assert 190 - 125 <= events.collapse_mw < 190 - 115
    assert most - 2 < events.state.served_mw <= most
    assert events.collapse_mw + events.low_voltage_mw == pytest.approx(events.lost_mw)


def remote_plant():
    """300 MW behind two weak circuits, of which one alone carries at most 200 MW."""
    case = two_buses(10_000, 1000, reactance=0.0005)
    case["bus"], case["gen"] = case["bus"][[0, 1, 0]], case["gen"][[0, 0]]
    case["bus"][2, :2], case["gen"][:, [0, 1, 8]] = (3, 2), [[1, 9700, 12_000], [3, 300, 300]]
    case["branch"] = case["branch"][[0, 0, 0]]
    case["branch"][1:, [0, 1, idx_brch.BR_X]] = 3, 1, 0.5
    return load_grid(case, flow="ac")


@pytest.mark.parametrize(("rules", "share_lost"), [({}, 1), ({"rebalancing": Ramping()}, 0)])
def test_a_plant_that_cannot_export_is_turned_down(rules, share_lost):
    events = right_after(remote_plant(), "3-1-1", **rules)
    mw = events.turned_down_mw[2]
    assert 100 <= mw < 110
    assert events.turned_down_mw.tolist() == [0, 0, mw]
    assert events.shed_for_voltage_mw == pytest.approx([0, share_lost * mw, 0])
    assert events.lost_mw == pytest.approx(share_lost * mw, abs=1e-6)
    assert (events.used_last_resort, events.ignored_min_mvar) == (False, False)
    assert f"Supply turned down: {mw:.1f} MW at bus 3." in str(events)


def test_the_last_resort_and_ignored_lower_limits_are_reported():
    cancelling, charged = two_buses(50), two_buses(10, 0, 0.01)
    cancelling["branch"] = cancelling["branch"][[0, 0, 0]]
    cancelling["branch"][2, idx_brch.BR_X] *= -1
    # One line's charging makes up for the other's reactor. Alone, it is more than can be absorbed.
    charged["branch"][:, idx_brch.BR_B], charged["gen"][0, 4] = (-0.5, 0.5), -5
    for case, flag, words in (
        (cancelling, "used_last_resort", "As a last resort"),
        (charged, "ignored_min_mvar", "absorb more MVAr"),
    ):
        grid = load_grid(case, flow="ac")
        events = right_after(grid, "1-2-1")
        assert (getattr(events, flag), events.used_last_resort + events.ignored_min_mvar) == (1, 1)
        assert words in str(events)
        env = gym.make("CascadeControl-v0", grid=grid, outage="1-2-1", constant_info=True)
        assert env.reset(seed=0)[1][flag] is True
        assert env.reset(options={"outage": []})[1][flag] is False


@pytest.mark.parametrize(("mw", "voltage"), [(120, 0.8), (190, np.nan)])
def test_the_state_before_shedding_has_its_low_voltage_or_no_solution(mw, voltage):
    grid = load_grid(two_buses(mw), flow="ac")
    episodes = Episodes(cascade_of(Problem(grid, [])).without_shedding(), 4)
    episodes.begin(np.zeros(4, np.uint64), outages=np.array([[0], [1], [0], [-1]]))
    assert episodes.served_mw().tolist() == [mw] * 4
    np.testing.assert_allclose(episodes.voltages()[:3, 1], voltage)
    assert episodes.batch.grid_states.flow[0] == pytest.approx([0, mw / voltage], nan_ok=True)
    assert episodes.voltages()[3, 1] > 0.9


@pytest.mark.parametrize(
    ("load_mvar", "least", "most", "set_point"),
    [(1, 0, 5, 0.95), (1, 0, 0, 0.95), (0.2, -5, 0, 1.05)],
)
def test_an_islands_voltage_does_not_go_to_where_the_charging_feeds_its_load(
    load_mvar, least, most, set_point
):
    """Bus 3's unit starts at a limit. If it stayed there, 1.3 or 0.6 per unit would balance."""
    case = two_buses(20, load_mvar)
    case["bus"] = np.vstack((case["bus"], [3, 2, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9]))
    case["gen"] = np.vstack((case["gen"], [3, 10, 0, most, least, set_point, 100, 1, 10, 0]))
    case["branch"][1, :5] = 2, 3, 0, 0.01, 0.003
    grid = load_grid(case, flow="ac")
    state = right_after(grid, "1-2").state
    assert state.voltage[2] == pytest.approx(set_point)
    if least < most:
        assert state.demand[1] == pytest.approx(grid.supply[2])
    else:
        assert state.demand[1] / 20 <= 0.3  # the load's MVAr, and the most that the line gives
    expected = reference_ac.Model(load_grid(case)).start(Problem(grid, "1-2"))
    np.testing.assert_allclose(state.demand, expected.demand, atol=1e-4)
