from itertools import product

import numpy as np
import pytest

from baselines import choose_samples, estimate_optimum, solve_saa
from cascade_env import Grid, Problem, TwoPointNoise, simulate
from tests import reference


@pytest.fixture(scope="module")
def tiny():
    """A problem with a safe plan and a gamble, all its noise, and its true optimum."""
    grid = Grid([0, 0], [1, 2], [1, 1], [120, 21], [100, 0, 0], [0, 80, 20])
    problem = Problem(grid, [], 2, TwoPointNoise(0.18), "noisy")
    everything = np.reshape(list(product([0, 0.18], repeat=4)), (-1, 2, 2))
    return problem, everything, max(value for _, value in reference.all_plans(problem, everything))


@pytest.mark.long
def test_the_intervals_cover_the_truth(tiny):
    problem, everything, optimum = tiny
    found = [estimate_optimum(problem, 4, 10, 300, seed) for seed in range(100)]
    gaps = [optimum - simulate(problem, each.plan.lambdas, everything).mean() for each in found]
    assert 5 < np.count_nonzero(np.array(gaps) > 1e-9) < 95  # small samples do mislead here
    assert sum(each.interval[0] <= optimum <= each.interval[1] for each in found) >= 92
    assert (
        sum(gap <= each.gap.interval[1] + 1e-9 for gap, each in zip(gaps, found, strict=True)) >= 90
    )
    assert np.mean([np.diff(each.interval) for each in found]) < 0.08


def test_the_chosen_samples_give_the_wanted_error(tiny):
    problem, everything, optimum = tiny
    samples = choose_samples(problem, error=0.01)
    assert choose_samples(problem, error=0.05) < samples
    plans = [solve_saa(problem, problem.sample_noise(samples, seed)) for seed in range(60)]
    truths = np.array([simulate(problem, plan.lambdas, everything).mean() for plan in plans])
    assert np.mean(optimum - truths <= 0.01) >= 0.9
    assert np.mean(abs(truths - [plan.value for plan in plans]) <= 0.01) >= 0.9
    with pytest.raises(ValueError, match="more than 50 samples"):
        choose_samples(problem, error=0.001, most=50)


def test_solves_that_prove_nothing_are_owned_up_to(problem):
    with pytest.warns(UserWarning, match="2 of 2 solves proved no bound"):
        assert estimate_optimum(problem, 3, 2, 10, time_limit=0).upper.mean == 1
