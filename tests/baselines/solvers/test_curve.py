import numpy as np
import pytest

from baselines import yield_curve
from cascade_env import UniformNoise
from tests import reference


def best_after(problem, noise, lambdas):
    states = [reference.start(problem)] * len(noise)
    for step, factor in enumerate(lambdas):
        states = [
            reference.step(problem, s, factor, e)
            for s, e in zip(states, noise[:, step], strict=True)
        ]
    return max(value for _, value in reference.all_plans(problem, noise, states, len(lambdas)))


@pytest.mark.long
@pytest.mark.parametrize("termination", ["noisy", "per_island", "none"])
@pytest.mark.parametrize("earlier", [[], [0.9], [1, 0.95]])
@pytest.mark.parametrize("seed", range(4))
def test_it_equals_enumeration_on_every_piece(seed, earlier, termination):
    rules = {"horizon": 4, "noise": UniformNoise(0.2), "termination": termination}
    problem = reference.random_problem(seed, 7, 10, **rules)
    noise = problem.sample_noise(2, seed)
    curve = yield_curve(problem, noise, earlier)
    assert (curve.lambdas[0], curve.lambdas[-1]) == (0, 1)
    widths = np.diff(curve.lambdas)
    assert (widths > 0).all()
    for share in (0.02, 0.97):
        for factor in (curve.lambdas[:-1] + share * widths)[widths > 1e-3]:
            assert curve(factor) == pytest.approx(
                best_after(problem, noise, [*earlier, factor]), abs=1.1e-6
            )


def test_its_peak_is_the_saa_plan_at_the_edge_of_a_jump(problem, noise, plan):
    curve = yield_curve(problem, noise, plan.lambdas[:1])
    assert curve.yields.max() == pytest.approx(plan.upper_bound, abs=1e-9)
    assert curve(plan.lambdas[1]) == pytest.approx(plan.value, abs=1e-9)
    assert curve(plan.lambdas[1] + 1e-5) < plan.value - 0.005


def test_no_step_left(problem, noise):
    with pytest.raises(ValueError, match="at most 3 lambdas"):
        yield_curve(problem, noise, [1] * 4)
