"""Phase shifts, against PYPOWER and the plain reference."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypower import api, idx_brch, idx_bus, idx_gen

from baselines import solve_optimal, solve_saa
from cascade_env import GridWarning, Problem, Ramping, TimedRelay, load_grid, simulate, to_networkx
from cascade_env._engine import require_match
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")


def shifted_case(slacks=1):
    case = api.case39()
    case["branch"][[4, 20, 21, 30], idx_brch.SHIFT] = 30, -6, 4, 3
    case["bus"][29 : 29 + slacks - 1, idx_bus.BUS_TYPE] = 3
    return case


def pypower_flows(case):
    return api.rundcpf(case, api.ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"][:, idx_brch.PF]


@pytest.mark.parametrize("slacks", [1, 2])
def test_flows_equal_those_of_pypower(slacks):
    grid = load_grid(shifted_case(slacks), dispatch="file", phase_shifts="fixed")
    assert grid.flows() == pytest.approx(pypower_flows(shifted_case(slacks)), abs=1e-8)
    assert load_grid(to_networkx(grid)).flows().tolist() == grid.flows().tolist()


def test_by_default_they_are_left_out_with_a_warning():
    with pytest.warns(GridWarning, match='phase_shifts is "ignore": 4 phase shifts'):
        grid = load_grid(shifted_case(), dispatch="file")
    assert grid.flows().tolist() == load_grid("case39", dispatch="file").flows().tolist()
    with pytest.raises(ValueError, match='without phase_shifts="fixed"'):
        load_grid(grid, phase_shifts="fixed")
    shifted = load_grid(shifted_case(), dispatch="file", phase_shifts="fixed")
    old = Problem(grid, []).describe()
    del old["grid"]["projections"]  # as a release stored it
    with pytest.raises(ValueError, match="had no phase shifts"):
        require_match("the plan", old, Problem(shifted, []).describe())


def test_a_shift_in_no_loop_leaves_the_problem_linear():
    case = api.case39()
    case["branch"][4, idx_brch.SHIFT] = 150
    assert not load_grid(case, phase_shifts="fixed").phase_shift.any()


def test_a_redispatch_relieves_the_shifted_flows():
    case = shifted_case()
    case["branch"][30, idx_brch.RATE_A] = 0.9 * abs(pypower_flows(case)[30])
    grid = load_grid(case, phase_shifts="fixed")
    case["gen"][:, idx_gen.PG] = grid.generators["output_mw"]
    assert 0.8 < max(abs(pypower_flows(case)) / grid.limit) < 1


def shifted_problem(seed, **rules):
    problem = reference.random_problem(seed, 12, 17, **rules)
    rng, grid = np.random.default_rng(seed), problem.grid
    shift = rng.normal(0, 3, 17) * (rng.random(17) < 0.3)
    shift[0] = 2
    return problem.replace(grid=grid.replace(phase_shift=shift))


@pytest.mark.parametrize(
    "rules",
    [{}, pytest.param({"relay": TimedRelay(), "rebalancing": Ramping()}, marks=pytest.mark.long)],
)
@given(seed=st.integers(0, 10**6), termination=st.sampled_from(["noisy", "per_island"]))
def test_episodes_equal_the_reference(rules, seed, termination):
    problem = shifted_problem(seed, termination=termination, horizon=4, **rules)
    noise, lambdas = problem.sample_noise(4, seed), [0.9, 1, 0.6]
    expected = [reference.play(problem, lambdas, each) for each in noise]
    assert simulate(problem, lambdas, noise) == pytest.approx(expected, abs=1e-9)

    env = gym.make("CascadeControl-v0", problem=problem)
    env.reset(seed=seed)
    for factor in lambdas:
        env.step([factor])
        state = env.unwrapped.state
        solved = reference.settle(problem.grid, state.in_service, state.supply, state.demand)
        assert state.flow == pytest.approx(solved.flow, abs=1e-7)


@pytest.mark.long
def test_a_shift_beside_reactances_that_cancel():
    grid = reference.random_grid(np.random.default_rng(1), 4, 4).replace(
        from_bus=[0, 1, 2, 3],
        to_bus=[1, 2, 3, 0],
        reactance=[1, -1, 2, -1],
        phase_shift=[0, 5, 9, 0],
    )
    expected = reference.settle(grid, np.ones(4, bool), grid.supply, grid.demand)
    assert grid.flows() == pytest.approx(expected.flow)


def test_exact_solvers_refuse_and_the_heuristic_serves():
    problem = shifted_problem(0, horizon=3)
    with pytest.raises(ValueError, match="phase shifts"):
        solve_optimal(problem)
    noise = problem.sample_noise(3, 0)
    plan = solve_saa(problem, noise)
    assert not plan.optimal
    played = [reference.play(problem, plan.lambdas, each) for each in noise]
    assert plan.value == pytest.approx(np.mean(played))
