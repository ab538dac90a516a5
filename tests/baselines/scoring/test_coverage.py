"""Each 95% interval holds the truth about that often, or more."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from baselines import Score, evaluate, interquartile_mean
from baselines._scoring import statistics
from cascade_env import Grid, Problem, TwoPointNoise
from tests import reference

TRIALS = 600
LEAST = 0.93  # 2.2 standard errors under 95%


def coverage(intervals, truth):
    return np.mean([low - 1e-12 <= truth <= high + 1e-12 for low, high in intervals])


@pytest.mark.long
@pytest.mark.parametrize("seeds", [1, 2, 3, 4, 5, 8, 10, 20])
@pytest.mark.parametrize(
    "law",
    [stats.norm(), stats.uniform(), stats.beta(8, 1), stats.t(3)],
    ids=lambda law: law.dist.name,
)
def test_the_interquartile_mean(law, seeds, monkeypatch):
    monkeypatch.setattr(statistics, "RESAMPLES", 200)
    truth = law.ppf(np.linspace(0.25, 0.75, 2001)).mean()
    samples = law.rvs((TRIALS // 2, seeds), random_state=seeds)
    intervals = [interquartile_mean(sample).interval for sample in samples]
    assert coverage(intervals, truth) >= LEAST - 0.01
    if seeds >= 5:
        assert np.median(np.diff(intervals)) < 9 * law.std() / np.sqrt(seeds)


@pytest.mark.long
@pytest.mark.parametrize("episodes", [20, 100, 1000])
@pytest.mark.parametrize("blackouts", [0.0005, 0.003, 0.008, 0.08, 0.5])
def test_scores_and_gaps_with_rare_blackouts(episodes, blackouts):
    rng = np.random.default_rng(episodes)
    calm = rng.choice([0.76, 0.8], (TRIALS * 2, episodes))
    risky = np.where(rng.random(calm.shape) < blackouts, 0.1, calm + 0.02)
    truth, pairs = (
        0.8 - 0.7 * blackouts,
        [(Score(a, 0), Score(b, 0)) for a, b in zip(risky, calm, strict=True)],
    )
    assert coverage([a.interval for a, _ in pairs], truth) >= LEAST
    assert coverage([a.gap(b).interval for a, b in pairs], truth - 0.78) >= LEAST
    assert coverage([b.gap(a).interval for a, b in pairs], 0.78 - truth) >= LEAST


@pytest.mark.long
def test_real_scores_against_the_exact_mean():
    grid = Grid([0, 0], [1, 2], [1, 1], [84, 50], [100, 0, 0], [0, 80, 20])
    problem, exact = Problem(grid, [], 2, TwoPointNoise(0.1, 0.02)), 0.0
    for draws in product([0, 1], repeat=4):
        chance = np.prod(np.where(draws, 0.02, 0.98))
        exact += chance * reference.play(problem, [1.0], 0.1 * np.reshape(draws, (2, 2)))
    intervals = [evaluate([1.0], problem, 100, seed).interval for seed in range(TRIALS)]
    assert coverage(intervals, exact) >= LEAST


@pytest.mark.parametrize("outages", [3, 10, 100])
def test_the_gap_over_outages(outages):
    gaps = -np.random.default_rng(0).beta(1.5, 20, (TRIALS * 2, outages))
    intervals = [statistics.estimate_mean(each, least=-1).interval for each in gaps]
    assert coverage(intervals, -1.5 / 21.5) >= 0.92
