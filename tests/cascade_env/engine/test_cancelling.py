"""Negative reactances that cancel positive ones exactly."""

from contextlib import suppress

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from baselines import assess_risk, solve_saa
from cascade_env import Grid, PowerFlowError, Problem, load_grid, simulate
from tests import reference


def compensated(grid, line, share=1.0):
    """The grid with a new bus in this line, and a series capacitor that cancels `share` of it."""
    to_bus = grid.to_bus.copy()
    to_bus[line] = grid.n_buses
    return Grid(
        np.append(grid.from_bus, grid.n_buses),
        np.append(to_bus, grid.to_bus[line]),
        np.append(grid.reactance, -share * grid.reactance[line]),
        np.append(grid.limit, grid.limit[line]),
        np.append(grid.supply, 0),
        np.append(grid.demand, 0),
        max_supply=np.append(grid.max_supply, 0),
    )


@pytest.mark.long
@given(seed=st.integers(0, 10**6), size=st.integers(3, 9))
def test_flows_are_solved_exactly_when_the_system_is_regular(seed, size):
    """With few different reactances, pivots cancel at any depth of the elimination."""
    rng = np.random.default_rng(seed)
    grid = reference.random_grid(rng, size, 2 * size)
    for _ in range(20):
        grid = grid.replace(reactance=0.3 * rng.choice([1, 1, 0.5, -1], grid.n_lines))
        incidence = np.eye(size)[grid.from_bus] - np.eye(size)[grid.to_bus]
        laplacian = incidence.T @ (incidence / grid.reactance[:, None])
        if np.linalg.matrix_rank(laplacian) == np.linalg.matrix_rank(incidence):
            expected = reference.settle(grid, np.ones(2 * size, bool), grid.supply, grid.demand)
            assert grid.flows() == pytest.approx(expected.flow, rel=1e-8, abs=1e-7)
        else:
            with suppress(PowerFlowError):  # or else it has found one of many solutions
                assert abs(grid.flows()).max() < 1e6


def test_a_loop_without_reactance_is_refused_though_flows_fit_it():
    grid = Grid([0, 1, 0, 3], [1, 2, 3, 2], [1, -1, 2, -2], [99] * 4, [9, 0, 0, 0], [0, 0, 9, 0])
    with pytest.raises(PowerFlowError, match="cancel"):
        grid.flows()


@given(seed=st.integers(0, 10**6))
def test_episodes_in_lanes_equal_the_reference(seed):
    plain = reference.random_problem(seed, 12, 17)
    assume(plain.grid.from_bus[3] != plain.grid.to_bus[3])
    problem = Problem(compensated(plain.grid, 3), [], horizon=4)
    noise, lambdas = problem.sample_noise(9, seed), [0.98, 0.9, 1]
    expected = [reference.play(problem, lambdas, each) for each in noise]
    assert simulate(problem, lambdas, noise) == pytest.approx(expected, abs=1e-9)


@pytest.fixture(scope="module")
def case39():
    return load_grid("case39")


def test_a_study_of_risk_misses_no_outage(case39, monkeypatch):
    monkeypatch.setattr("baselines._risk.screening.screen.LEAST_WORK", 0)
    exact, nearly = (compensated(case39, 7, share) for share in (1, 1 - 1e-7))
    screened, unscreened, expected = (
        assess_risk(grid, 2, screen=screen, progress=False)
        for grid, screen in ((exact, True), (exact, False), (nearly, False))
    )
    assert screened.failures == unscreened.failures == []
    assert screened.cascades == unscreened.cascades == expected.cascades
    assert screened.expected_loss_mw.mean == pytest.approx(expected.expected_loss_mw.mean, abs=0.01)


def test_solvers_and_envs_work_on_such_a_grid(case39):
    problem = Problem(compensated(case39, 7), [(20, 21)], horizon=3)
    noise = problem.sample_noise(3, 0)
    best = max(value for _, value in reference.all_plans(problem, noise))
    assert solve_saa(problem, noise).value == pytest.approx(best, abs=1e-6)
    env = gym.make("CascadeControl-v0", problem=problem)
    env.reset()
    assert env.unwrapped.state.flow == pytest.approx(reference.start(problem).flow, abs=1e-7)
