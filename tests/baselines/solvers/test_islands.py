from itertools import product

import numpy as np
import pytest

from baselines import (
    evaluate,
    solve_deterministic,
    solve_per_island,
)
from cascade_env import NoNoise, Problem
from tests import reference


@pytest.mark.parametrize(
    ("horizon", "percent"), [(2, 62.107), (3, 62.107), (4, 74.130), (5, 80.431)]
)
def test_per_island_values_from_an_independent_implementation(horizon, percent):
    plan = solve_per_island(Problem(horizon=horizon))
    assert plan.optimal
    assert 100 * plan.value == pytest.approx(percent, abs=6e-4)


def best_by_island(problem, state, steps):
    """Every combination of one critical point for each island, at each step."""
    if not steps:
        return reference.terminate(problem, state, 0)
    lines = [np.isin(problem.grid.from_bus, buses) for buses in state.islands]
    best = 0
    for choice in product(*(reference.moves(problem, state, 0, mask) for mask in lines)):
        factors = np.empty(problem.grid.n_buses)
        for buses, factor in zip(state.islands, choice, strict=True):
            factors[buses] = factor
        best = max(
            best, best_by_island(problem, reference.step(problem, state, factors, 0), steps - 1)
        )
    return best


def test_per_island_equals_enumeration():
    gains = []
    for seed in range(40):
        problem = reference.random_problem(
            seed, 12, 14, horizon=4, noise=NoNoise(), termination="per_island"
        )
        value = solve_per_island(problem).value
        assert value == pytest.approx(
            best_by_island(problem, reference.start(problem), 3), abs=1e-10
        )
        gains.append(value - solve_deterministic(problem).value)
    assert min(gains) > -1e-10
    assert max(gains) > 0.01  # so that islands did matter


def test_under_noise_each_bus_takes_its_planned_factor():
    problem = Problem(horizon=4)
    plan, noise = solve_per_island(problem), problem.sample_noise(6, 1, stream="evaluation")
    expected = [reference.play(problem, plan.factors, realization) for realization in noise]
    assert evaluate(plan, problem, 6).yields == pytest.approx(expected)


def test_per_island_out_of_time_plays_safe(problem):
    plan = solve_per_island(problem, time_limit=0)
    assert not plan.optimal
    assert plan.value == pytest.approx(1 / 1.9848, abs=1e-4)
