"""Bounds hold for every λ, also between two critical points that lie very close."""

import numpy as np
import pytest

from baselines import (
    RecedingHorizon,
    clairvoyant_bound,
    evaluate,
    solve_deterministic,
    solve_optimal,
    solve_per_island,
    solve_saa,
    yield_curve,
)
from cascade_env import Grid, NoNoise, Problem, TwoPointNoise, UniformNoise, simulate
from cascade_env._engine import Episodes
from tests import reference


def narrow(gap, at=1.0, termination="noisy"):
    """From λ = `at`, two lines trip and all is well. From `gap` higher, a load is cut off."""
    limits = [10, 40 * at, 200, 100 * at * (1 + gap)]
    grid = Grid([0, 0, 0, 0], [1, 1, 1, 2], [1, 1, 2, 1], limits, [200, 0, 0], [0, 100, 100])
    return Problem(grid, [], 2, NoNoise(), termination)


@pytest.mark.parametrize("termination", ["noisy", "per_island"])
@pytest.mark.parametrize("at", [1.0, 0.9])
@pytest.mark.parametrize("gap", [5e-7, 3e-8, 1e-10])
def test_every_solver_finds_a_narrow_window(gap, at, termination):
    problem, noise = narrow(gap, at, termination), np.zeros((1, 2, 4))
    assert simulate(problem, [at], noise) == pytest.approx(at)
    assert clairvoyant_bound(problem, noise) >= at
    assert yield_curve(problem, noise).yields.max() == pytest.approx(at, abs=1e-6)
    for policy in (solve_deterministic(problem), solve_optimal(problem), solve_per_island(problem)):
        assert policy.optimal
        assert evaluate(policy, problem, 1).mean == pytest.approx(policy.value, abs=1e-12)
        assert at - 1e-12 <= policy.value <= getattr(policy, "upper_bound", 1)
    assert evaluate(RecedingHorizon(problem, 1), problem, 1).mean == pytest.approx(at, abs=1e-6)


def test_a_window_of_rounding_counts_for_the_bound_but_is_not_played():
    problem = narrow(1e-14, 0.9)
    for policy in (solve_deterministic(problem), solve_optimal(problem)):
        assert policy.upper_bound == pytest.approx(0.9)
        assert policy.value < 0.6
        assert not policy.optimal


def creep(problem, noise, rng):
    """A plan whose every scale lies at a critical point, or a few floats from it."""
    episodes, scale, lambdas = Episodes(problem._cascade, len(noise)), 1.0, []
    episodes.begin(np.zeros(len(noise), np.uint64), problem._cascade.sampler.given(noise))
    while not episodes.ended:
        points = episodes.critical_points()
        target = rng.choice([scale, *points[points < scale]]) * (1 - rng.choice([0, 3e-16, 1e-9]))
        lambdas.append(min(target / scale, 1.0))
        scale *= lambdas[-1]
        episodes.advance(np.full((len(noise), 1), lambdas[-1]))
    return lambdas


@pytest.mark.parametrize("model", [TwoPointNoise(0.2), UniformNoise(0.2)])
def test_no_plan_creeps_past_a_bound(model):
    passed_the_plan = 0
    for seed in range(12):
        problem = reference.random_problem(seed, 6, 9, horizon=3, noise=model)
        noise, rng = problem.sample_noise(2, seed), np.random.default_rng(seed)
        plan, bounds = solve_saa(problem, noise), clairvoyant_bound(problem, noise)
        yields = np.array([simulate(problem, creep(problem, noise, rng), noise) for _ in range(60)])
        assert (yields <= bounds + 1e-14).all()
        assert yields.mean(axis=1).max() <= plan.upper_bound + 1e-14
        passed_the_plan += yields.mean(axis=1).max() > plan.value + 1e-8
    assert passed_the_plan
