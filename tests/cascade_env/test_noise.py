import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from baselines import evaluate
from cascade_env import (
    NoNoise,
    Problem,
    TruncatedNormalNoise,
    TwoPointNoise,
    UniformNoise,
    simulate,
)


class HotDay:
    """A user's own model: one ε for all lines and steps."""

    bound = 0.1

    def sample(self, rng, shape):
        return np.full(shape, rng.uniform(0, 0.1))


@pytest.mark.parametrize(
    ("model", "law"),
    [
        (UniformNoise(0.04), stats.uniform(-0.04, 0.08)),
        (TruncatedNormalNoise(0.04), stats.truncnorm(-2, 2, scale=0.02)),
        (TruncatedNormalNoise(0.5, std=0.001), stats.norm(scale=0.001)),
    ],
)
def test_continuous_models_follow_their_laws(model, law):
    sampled = Problem(noise=model).sample_noise(50, seed=0)
    for values in (sampled, model.sample(np.random.default_rng(0), (200, 100))):
        assert stats.kstest(values.ravel(), law.cdf).pvalue > 0.01


def test_two_point_noise_is_fair_and_independent(problem):
    noise = problem.sample_noise(2000, seed=0)
    assert np.unique(noise).tolist() == [0, 0.05 / 0.95]
    signs = np.where(noise > 0, 1, -1)
    for products in (signs, *(signs * np.roll(signs, 1, axis) for axis in range(3))):
        assert abs(products.mean()) < 4 / np.sqrt(signs.size)
    rare = problem.replace(noise=TwoPointNoise(0.1, 0.2)).sample_noise(100, seed=0)
    assert (rare > 0).mean() == pytest.approx(0.2, abs=0.005)
    assert not problem.replace(noise=NoNoise()).sample_noise(2).any()


def test_streams_and_seeds(problem, noise):
    assert np.array_equal(problem.sample_noise(7, seed=0), noise[:7])
    others = problem.sample_noise(120, 1), problem.sample_noise(120, 0, stream="evaluation")
    for other in others:
        assert not {row.tobytes() for row in other} & {row.tobytes() for row in noise}


@pytest.mark.parametrize(
    "model", [TwoPointNoise(), UniformNoise(), TruncatedNormalNoise(), HotDay()]
)
def test_envs_and_scores_play_on_the_sampled_noise(model):
    problem, env = Problem(noise=model), gym.make("CascadeControl-v0", noise=model)
    rewards = []
    for episode in range(5):
        env.reset(seed=None if episode else 3)
        rewards.append([env.step([0.95])[1] for _ in range(4)][-1])
    assert rewards == simulate(problem, [0.95] * 4, problem.sample_noise(5, seed=3)).tolist()
    drawn = problem.sample_noise(20, seed=1, stream="evaluation")
    assert np.array_equal(
        evaluate([0.95] * 4, problem, 20).yields, simulate(problem, [0.95] * 4, drawn)
    )


def test_float32_noise_passes_its_bound(problem, noise, plan):
    rounded = simulate(problem, plan.lambdas, noise.astype(np.float32))
    assert rounded.mean() == pytest.approx(plan.value)


@pytest.mark.parametrize("bound", [1, -0.1, np.nan, "0.1"])
def test_bad_bounds_are_refused(bound):
    with pytest.raises(ValueError, match="noise bound must be"):
        UniformNoise(bound)


def test_a_model_that_breaks_its_bound_is_caught():
    liar = HotDay()
    liar.bound = 1e-9
    with pytest.raises(ValueError, match="past its bound"):
        Problem(noise=liar).sample_noise(1, seed=0)
    with pytest.raises(TypeError, match="must be a noise model"):
        Problem(noise="uniform")
