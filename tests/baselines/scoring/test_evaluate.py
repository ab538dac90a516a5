import numpy as np
import pytest
from scipy import stats

from baselines import evaluate, interquartile_mean


def test_every_kind_of_policy_gets_the_same_draws(problem, plan):
    class Controller:
        def act(self, state):
            return [plan.lambdas[state.step]]

    class Model:
        def predict(self, observations, deterministic):
            return plan.lambdas[-observations[:, -1].astype(int)], None

    expected = evaluate(plan, problem, 50).yields
    by_steps_left = {
        "flat": lambda seen: plan.lambdas[-int(seen[-1])],
        "full": lambda seen: np.full(99, plan.lambdas[-int(seen["steps_left"][0])]),
    }
    scores = [
        evaluate(policy, problem, 50) for policy in (list(plan.lambdas), Controller(), Model())
    ]
    scores += [
        evaluate(each, problem, 50, observation=kind) for kind, each in by_steps_left.items()
    ]
    for score in scores:
        assert np.array_equal(score.yields, expected)
    assert not np.array_equal(evaluate(plan, problem, 50, seed=2).yields, expected)


def test_a_memoryless_model_is_asked_once_for_equal_states(problem):
    class Model:
        def __init__(self, memoryless):
            self.memoryless, self.rows = memoryless, 0

        def predict(self, observations):
            self.rows += len(observations)
            return 1 - 0.02 * observations[:, :186].max(axis=1, keepdims=True), None

    models = Model(True), Model(False)
    assert np.array_equal(*(evaluate(model, problem, 300).yields for model in models))
    assert models[0].rows < models[1].rows == 1200


def test_only_a_policy_that_says_so_is_adapted_to_the_problem(problem):
    class Mine:
        def act(self, state):
            return [0.5]

        def for_problem(self, problem):
            return [0.0] * 4

    class Adapting(Mine):
        adapts_to_problem = True

    assert evaluate(Mine(), problem, 3).mean == evaluate([0.5] * 4, problem, 3).mean > 0
    assert evaluate(Adapting(), problem, 3).mean == 0


def test_chunks_change_nothing(problem, monkeypatch):
    expected = evaluate([1] * 4, problem, 30).yields
    monkeypatch.setattr("cascade_env._engine.episodes.CHUNK_BYTES", 0)
    assert np.array_equal(evaluate([1] * 4, problem, 30).yields, expected)


def test_the_statistics_equal_scipys(problem, plan):
    score, other = evaluate([1] * 4, problem, 200), evaluate(plan, problem, 200)
    assert score.interval == pytest.approx(stats.ttest_1samp(score.yields, 0).confidence_interval())
    paired = stats.ttest_rel(score.yields, other.yields).confidence_interval()
    assert score.gap(other).interval == pytest.approx(paired)
    assert score.tail_mean == pytest.approx(np.mean(sorted(score.yields)[:10]))
    with pytest.raises(ValueError, match="same seed"):
        score.gap(evaluate(plan, problem, 200, seed=2))


def test_the_interquartile_mean_ignores_the_extreme_seeds():
    mean, (low, high) = interquartile_mean([0.0, 0.6, 0.7, 0.8, 0.85])
    assert mean == pytest.approx(0.7)
    assert low < mean < high


def test_bad_policies_are_refused(problem):
    with pytest.raises(TypeError, match="cannot score a str"):
        evaluate("saa", problem)
    with pytest.raises(ValueError, match="gave 2 numbers"):
        evaluate(lambda _: [1, 1], problem, 2)
    with pytest.raises(ValueError, match="NaN"):
        evaluate(lambda _: np.nan, problem, 2)
    with pytest.raises(MemoryError, match="episodes would take"):
        evaluate([1] * 4, problem, 10**13)
