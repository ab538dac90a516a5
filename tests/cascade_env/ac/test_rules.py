"""The AC rules against their plain statement, closed forms, and the DC rules."""

from itertools import permutations

import gymnasium as gym
import numpy as np
import pytest
from pypower import idx_brch, idx_bus, idx_gen

from cascade_env import NoNoise, Problem, Ramping, TimedRelay, load_grid, trace
from cascade_env._engine import Episodes, cascade_of, names_of, try_in_ac, unsolved
from tests import reference_ac
from tests.cascade_env.ac.cases import ac_grid, awkward_case, builtin, two_buses

pytestmark = pytest.mark.long

RULES = [
    pytest.param({}, id="paper"),
    pytest.param({"rebalancing": Ramping()}, marks=pytest.mark.long, id="ramping"),
    pytest.param({"relay": TimedRelay()}, marks=pytest.mark.long, id="timed"),
    pytest.param(
        {"relay": TimedRelay(), "rebalancing": Ramping()}, marks=pytest.mark.long, id="both"
    ),
]


def after_outage(grid, outage, **rules):
    env = gym.make("CascadeControl-v0", grid=grid, outage=outage, constant_info=True, **rules)
    _, info = env.reset(seed=0)
    return env.unwrapped.state, info


def assert_same(state, expected):
    np.testing.assert_array_equal(state.in_service, expected.live)
    for name in ("supply", "demand", "voltage"):
        np.testing.assert_allclose(getattr(state, name), getattr(expected, name), atol=1e-5)
    np.testing.assert_allclose(abs(state.flow), expected.flow, atol=1e-4)


@pytest.mark.parametrize("rules", RULES)
def test_episodes_follow_the_plain_rules(rules):
    case, rng = awkward_case(), np.random.default_rng(0)
    grid = load_grid(case, dispatch="file", flow="ac")
    model, shed = reference_ac.Model(load_grid(case, dispatch="file")), np.zeros(2)
    others = [*grid.generators.index[1:], "bus:6", "bus:12", "bus:22"]
    outages = [[name, rng.choice(grid.line_names)] for name in others]
    outages += [rng.choice(grid.line_names, 3, replace=False).tolist() for _ in range(25)]
    for outage in outages:
        problem = Problem(grid, outage, 4, termination="none", **rules)
        env, noise = (
            gym.make("CascadeControlDispatch-v0", problem=problem),
            problem.sample_noise(1, 0),
        )
        env.reset(options={"noise": noise[0]})
        assert_same(env.unwrapped.state, expected := model.start(problem))
        for epsilon in noise[0, :-1]:
            factors = rng.uniform(0.97, 1, (2, grid.n_buses)).astype(np.float32).astype(float)
            action = np.append(factors[0, grid.demand > 0], factors[1, grid.max_supply > 0])
            *_, info = env.step(action)
            expected = model.step(problem, expected, epsilon, *factors)
            assert_same(env.unwrapped.state, expected)
        ours = info["lost_to_low_voltage_mw"], info["lost_to_collapse_mw"]
        assert ours == pytest.approx(expected.shed, abs=1e-5)
        lost = sum(mw for name, mw in info.items() if name.startswith("lost_to"))
        assert lost + info["served_mw"] == pytest.approx(grid.demand.sum())
        shed += ours
    assert (shed > 0.1).all()


@pytest.mark.parametrize(("mw", "cause"), [(90, None), (120, "low_voltage")])
def test_two_buses_shed_down_to_the_load_that_the_closed_form_allows(mw, cause):
    """Behind a reactance x, P = V sqrt(1 - V²) / x."""
    state, info = after_outage(load_grid(two_buses(mw), flow="ac"), "1-2-1")
    steps, v0 = (
        mw * (1 - 0.05 * np.arange(20)),
        np.sqrt(0.5 + np.sqrt(0.25 - (0.2 * mw / 100) ** 2)),
    )
    lowest = min(0.9, v0 - 0.02)
    kept = steps[steps < 250 * lowest * (1 - lowest**2) ** 0.5][0]
    assert state.served_mw == pytest.approx(kept)
    assert state.voltage[1] ** 2 == pytest.approx(0.5 + np.sqrt(0.25 - (0.4 * kept / 100) ** 2))
    assert info["lost_to_low_voltage_mw"] == pytest.approx(mw - kept, abs=1e-9)
    assert info["lost_to_islanding_mw"] == pytest.approx(0, abs=1e-9)
    assert info[f"lost_to_{cause}_mw"] > 0 if cause else kept == mw


def test_an_island_without_a_generator_that_holds_its_voltage_is_dark():
    case = two_buses(50)
    case["gen"] = np.vstack((case["gen"], [2, 20, 0, 0, 0, 1, 100, 1, 100, 0]))  # at the PQ bus
    assert after_outage(load_grid(case), "1-2-1,1-2-2")[0].served_mw == 20
    state, info = after_outage(load_grid(case, flow="ac"), "1-2-1,1-2-2")
    assert not np.any([state.voltage, state.supply, state.demand])
    assert (info["lost_to_islanding_mw"], info["min_voltage"]) == (50, 0)


@pytest.mark.parametrize("rules", RULES)
def test_without_losses_and_mvar_and_with_tiny_reactances_cascades_are_those_of_dc(rules):
    case = builtin("case39")
    case["branch"][:, [idx_brch.BR_R, idx_brch.BR_B, idx_brch.TAP]] = 0
    case["branch"][:, idx_brch.BR_X] *= 1e-5
    case["bus"][:, [idx_bus.QD, idx_bus.VA, idx_bus.VM]] = 0, 0, 1
    case["gen"][:, [idx_gen.VG, idx_gen.QMAX, idx_gen.QMIN]] = 1, np.inf, -np.inf
    outages, batches = np.arange(46).reshape(-1, 1), []
    for flow in ("dc", "ac"):
        problem = Problem(load_grid(case, "margin", flow=flow), [], 6, **rules)
        batches.append(episodes := Episodes(cascade_of(problem), len(outages)))
        episodes.begin(np.arange(46, dtype=np.uint64), outages=outages)
        while not episodes.ended:
            episodes.advance(np.full((46, 1), 0.99))
    dc, ac = batches
    assert (dc.batch.grid_states.tripped_at > 0).sum() > 100
    np.testing.assert_array_equal(*(each.batch.grid_states.tripped_at for each in batches))
    np.testing.assert_allclose(ac.yields(), dc.yields(), atol=1e-6)


def played(problem, outages, threads=1):
    episodes = Episodes(cascade_of(problem), len(outages), threads=threads)
    episodes.begin(outages.sum(axis=1).astype(np.uint64), outages=outages)
    while not episodes.ended:
        episodes.advance(np.full((len(outages), 1), 0.98))
    states, ledgers, memory = episodes.batch
    losses = [ledgers[name] for name in ledgers.dtype.names if name.startswith("lost")]
    return np.column_stack(
        (*states, memory.voltage, memory.shedding, ledgers["served"], *losses)
    ), ledgers


@pytest.mark.parametrize("rules", RULES)
def test_results_depend_on_neither_the_batch_nor_the_threads(rules):
    problem = Problem(ac_grid("case118", "margin"), [], **rules)
    outages = np.random.default_rng(0).integers(186 + 54, size=(300, 4))
    together, ledgers = played(problem, outages)
    assert min(ledgers["lost_to_collapse"].max(), ledgers["lost_to_low_voltage"].max()) > 0
    np.testing.assert_array_equal(played(problem, outages[::-1].copy(), 3)[0][::-1], together)
    for size in (1, 5):
        for first in range(0, 40, size):
            rows = slice(first, first + size)
            np.testing.assert_array_equal(played(problem, outages[rows])[0], together[rows])


def test_states_that_are_equal_or_differ_only_in_a_condenser_get_their_own_results():
    grid = ac_grid("case14", "margin")
    problem, names = Problem(grid, []), ["gen:8", "gen:6", "gen:8", "2-3", "gen:6", "2-3"]
    outages = np.array([names_of(grid).outage(name) for name in names])
    together = played(problem, outages)[0]
    assert len(np.unique(together, axis=0)) == 3
    for at in range(len(names)):
        np.testing.assert_array_equal(played(problem, outages[[at]])[0][0], together[at])


@pytest.mark.parametrize("name", ["case24_ieee_rts", "case57", "case300"])
def test_whatever_newton_meets_the_served_load_has_a_solution_and_the_rest_is_counted(name):
    """Kirchhoff's laws are checked with the complex voltages, apart from the kernel's mismatch."""
    base, rng, collapses, shed_again = ac_grid(name), np.random.default_rng(1), 0, 0
    for factor in (1e-9, 0.05, 1, 3, 1e6):
        grid = base.replace(supply=factor * base.supply, demand=factor * base.demand)
        circuit, network = grid._ac.circuit, grid._ac.network
        outages = rng.integers(grid.n_lines, size=(24, grid.n_lines // 8))
        episodes = Episodes(cascade := cascade_of(Problem(grid, [])), len(outages))
        episodes.begin(np.zeros(len(outages), np.uint64), outages=outages)
        assert episodes.lost_to_cascade() + episodes.served_mw() == pytest.approx(grid.demand.sum())
        collapses += np.count_nonzero(episodes.ledgers["lost_to_collapse"])
        for at, state in enumerate(map(episodes.state, range(len(outages)))):
            solution = circuit.solve(network, unsolved(cascade, state), circuit.new_memory())
            if solution.collapse:  # the path without lower limits is taken only after a cut
                assert episodes.shedding().ignored_min_mvar[at]
                shed_again += 1
                continue
            assert solution.low_voltage < 1e-6
            voltage = solution.voltage
            np.testing.assert_allclose(abs(voltage), state.voltage, atol=1e-7)
            mw = (voltage * (circuit.admittance_matrix(state.in_service) @ voltage).conj()).real
            assert abs(mw + state.demand)[state.supply == 0].max() < 1e-6
            is_low = state.voltage < np.minimum(0.9, abs(circuit.v0) - 0.02)
            assert not state.demand[is_low].any()
    assert collapses > 24
    assert shed_again <= 2


def test_lines_that_cancel_exactly_count_as_a_collapse():
    case = two_buses(50)
    case["branch"] = case["branch"][[0, 0, 0]]
    case["branch"][2, idx_brch.BR_X] *= -1
    events = trace(Problem(load_grid(case, flow="ac"), "1-2-1", 2, NoNoise()))
    assert (events.lost_mw, events.collapse_mw) == pytest.approx((50, 50))
    assert "50.0 MW for voltage collapse" in str(events)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_failure_in_one_island_leaves_no_trace_for_the_next_episode(order):
    case = two_buses(50)
    case["bus"], case["branch"] = case["bus"][[0, 1, 1]], case["branch"][[0] * 5]
    case["bus"][2, idx_bus.BUS_I], case["branch"][3:, :2] = 3, [[1, 3], [2, 3]]
    case["bus"], case["branch"][2, idx_brch.BR_X] = case["bus"][list(order)], -0.4
    env = gym.make("CascadeControl-v0", grid=load_grid(case, flow="ac"), outage=[])
    for _ in range(2):
        assert env.reset(options={"outage": "1-2-1,1-3,2-3"})[1]["served_mw"] == 0
        assert env.reset(options={"outage": "2-3"})[1]["served_mw"] == 100


def test_the_termination_scales_the_load_and_solves_the_flows_again():
    grid = ac_grid("case39")
    unended = trace(Problem(grid, "21-22", 2, NoNoise(), "none"), [0.5]).state
    tight = grid.replace(limit=np.maximum(abs(unended.flow), 1) / 0.99)
    noise = np.zeros((2, grid.n_lines))
    ended = trace(Problem(tight, "21-22", 2, termination="worst_case"), [0.5], noise=noise).state
    np.testing.assert_allclose(ended.demand, unended.demand * 0.95 / 0.99)
    expected = try_in_ac(unended, ended.supply, ended.demand)
    np.testing.assert_allclose(ended.voltage, expected.voltage[0], atol=1e-9)
    assert abs(ended.voltage - unended.voltage).max() > 1e-3


def test_the_outage_of_a_condenser_lowers_the_voltage_that_it_held():
    grid = ac_grid("case14")
    state, _ = after_outage(grid, "gen:8")
    assert state.voltage[7] == pytest.approx(state.voltage[6])  # no current is left in line 7-8
    assert state.voltage[7] < grid.buses.ac_voltage_pu[8] - 0.03
