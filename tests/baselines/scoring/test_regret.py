import numpy as np
import pytest
from matplotlib.image import imread

from baselines import LeastShedding, evaluate, measure_regret, solve_optimal
from baselines._scoring import regret
from baselines._scoring.action_curves import action_curves
from cascade_env import Grid, NoNoise, Problem, TwoPointNoise
from tests import enumeration, reference

SEED = 2


class Timid:
    memoryless = True

    def act(self, state):
        return [min(1, 0.6 + 0.37 / max(state.loading.max(), 0.1))]


def small(seed, chance=0.5):
    return reference.random_problem(seed, 7, 11, horizon=3, noise=TwoPointNoise(0.3, chance))


def exact_regrets(problem, policy):
    """Of each step: what is lost by following the policy one step longer before playing best."""
    best, steps = solve_optimal(problem), problem.horizon - 1

    def value(switch):
        return enumeration.policy_value(
            problem, lambda state: (policy if state.step < switch else best).act(state)
        )

    return -np.diff([value(switch) for switch in range(steps + 1)])


@pytest.mark.long
@pytest.mark.parametrize(("chance", "effort"), [(0.5, 8), (0.5, 0), (0.02, 8)])
def test_the_intervals_cover_the_exact_regrets(chance, effort, monkeypatch):
    monkeypatch.setattr(regret, "EFFORT", effort)
    problem = small(SEED, chance)
    best, exact = solve_optimal(problem), exact_regrets(problem, Timid())
    assert exact.min() > 1e-4
    found = [measure_regret(Timid(), problem, 40, seed, best=best) for seed in range(60)]
    estimates = [[*each.by_step, each.total, each.value] for each in found]
    truths = [*exact, exact.sum(), best.value - exact.sum()]
    low, high = np.array([[each.interval for each in row] for row in estimates]).T
    assert (((truths >= low.T - 1e-9) & (truths <= high.T + 1e-9)).mean(axis=0) >= 0.93).all()
    means = np.array([[each.mean for each in row] for row in estimates])
    assert (abs(means.mean(axis=0) - truths) <= 3 * means.std(axis=0) / 60**0.5 + 1e-9).all()


def test_the_interval_allows_for_a_blunder_that_is_seldom_seen():
    class Panicky:
        def act(self, state):
            return [state.in_service.all()]

    grid = Grid([0, 0], [1, 2], [1, 1], [1.1, np.inf], [100, 0, 0], [0, 1, 99])
    problem = Problem(grid, [], 3, TwoPointNoise(0.2, 0.01), "none")
    best, exact = solve_optimal(problem), exact_regrets(problem, Panicky()).sum()
    found = [measure_regret(Panicky(), problem, 30, seed, best=best).total for seed in range(40)]
    assert np.median([each.mean for each in found]) < exact / 10
    assert np.mean([low <= exact <= high for _, (low, high) in found]) >= 0.95


def test_the_saa_plan_loses_at_its_second_step(problem, plan):
    found = measure_regret(plan, problem, 2000)
    assert [each.mean for each in found.by_step] == pytest.approx([0, 0.00263, 0, 0], abs=1e-5)
    assert np.array_equal(found.score.yields, evaluate(plan, problem, 2000).yields)
    assert found.regrets.sum(axis=1).std() < found.score.yields.std() / 10
    assert np.diff(found.value.interval) < np.diff(found.score.interval) / 2


def test_without_noise_one_episode_tells_all():
    problem = Problem(horizon=3, noise=NoNoise())
    found = measure_regret([0.9, 0], problem, 1)
    assert found.value.interval == pytest.approx((0, 0), abs=1e-12)
    assert found.total.mean == pytest.approx(0.62107, abs=1e-5)


def test_the_picture_shows_the_exact_values(tmp_path):
    problem = small(SEED)
    found, start = measure_regret(Timid(), problem, 20), reference.start(problem)
    (curve,) = action_curves(found.best, [found.costliest[0][0]], 0.3, None)
    assert sorted(curve.points) == curve.stretches
    for line in curve.points.values():
        for factor, value in (line[0], line[-1]):
            assert value == pytest.approx(
                enumeration.action_value(problem, start, 2, factor), abs=3e-6
            )
    for name, limit in (("whole.png", None), ("cut.png", 0)):
        found.plot(tmp_path / name, limit)
    assert not np.array_equal(imread(tmp_path / "whole.png"), imread(tmp_path / "cut.png"))


def test_mistakes_are_refused():
    problem = Problem(horizon=2)
    with pytest.raises(ValueError, match="acts by bus"):
        measure_regret(LeastShedding(problem), problem, 2)
    with pytest.raises(ValueError, match="made for horizon"):
        measure_regret([1], problem, best=solve_optimal(Problem(horizon=3)))
    with pytest.raises(TimeoutError, match="has not been proven"):
        measure_regret([1], problem, time_limit=0)
    with pytest.raises(TimeoutError, match="no episode"):
        measure_regret([1], problem, best=solve_optimal(problem), time_limit=0)
