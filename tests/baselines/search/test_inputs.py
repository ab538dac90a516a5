"""Arrays of any layout give the same results, and other rules a plan or a clear refusal."""

import pickle

import numpy as np
import pytest

from baselines import (
    RecedingHorizon,
    bracket_optimum,
    clairvoyant_bound,
    evaluate,
    measure_regret,
    solve_deterministic,
    solve_optimal,
    solve_per_island,
    solve_saa,
    yield_curve,
)
from cascade_env import Problem, Ramping, TimedRelay, TwoPointNoise, simulate
from tests import reference

LAYOUTS = {
    "read-only": lambda noise: np.frombuffer(noise.tobytes()).reshape(noise.shape),
    "strided": lambda noise: np.repeat(noise, 2, axis=2)[:, :, ::2],
    "by columns": np.asfortranarray,
    "float32": lambda noise: noise.astype(np.float32),
    "big-endian": lambda noise: noise.astype(">f8"),
    "lists": lambda noise: noise.tolist(),
}
OTHER_RULES = [{"relay": TimedRelay()}, {"rebalancing": Ramping()}]


@pytest.fixture(scope="module")
def small():
    return reference.random_problem(3, 8, 12, horizon=3, noise=TwoPointNoise(0.25))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_noise_in_any_layout(small, layout):
    noise = small.sample_noise(5, seed=0)
    given = LAYOUTS[layout](noise)
    assert solve_saa(small, noise).to_dict() == solve_saa(small, given).to_dict()
    assert np.array_equal(clairvoyant_bound(small, noise), clairvoyant_bound(small, given))
    assert np.array_equal(yield_curve(small, noise).yields, yield_curve(small, given).yields)


@pytest.mark.parametrize("make", [solve_optimal, RecedingHorizon, solve_per_island])
def test_policies_from_read_only_buffers(small, make):
    policy, buffers = make(small), []
    stored = pickle.dumps((policy, small), 5, buffer_callback=buffers.append)
    again = pickle.loads(stored, buffers=[bytes(buffer.raw()) for buffer in buffers])
    assert np.array_equal(evaluate(*again, 20).yields, evaluate(policy, small, 20).yields)


@pytest.mark.long
@pytest.mark.parametrize("rules", OTHER_RULES)
def test_other_rules_get_a_good_plan_that_is_never_called_optimal(rules):
    problem = Problem(horizon=3, **rules)
    noise = problem.sample_noise(4, seed=0)
    plan, steps = solve_saa(problem, noise), np.linspace(0.4, 1, 16)
    assert plan.to_dict() == solve_saa(problem, noise).to_dict()
    assert (plan.optimal, plan.bound_is_trivial) == (False, True)
    played = [reference.play(problem, plan.lambdas, realization) for realization in noise]
    assert plan.value == pytest.approx(np.mean(played))
    assert plan.value >= max(simulate(problem, [a, b], noise).mean() for a in steps for b in steps)
    assert clairvoyant_bound(problem, noise).tolist() == [plan.upper_bound] * 4
    assert not solve_deterministic(problem).optimal
    receding = evaluate(RecedingHorizon(problem, 4), problem, 3).mean
    assert receding > evaluate([1, 1], problem, 3).mean + 0.02


@pytest.mark.parametrize("rules", OTHER_RULES)
@pytest.mark.parametrize(
    "solve",
    [
        solve_optimal,
        solve_per_island,
        bracket_optimum,
        lambda problem: yield_curve(problem, problem.sample_noise(1)),
        lambda problem: measure_regret([1, 1], problem),
    ],
)
def test_exact_solvers_refuse_other_rules(small, rules, solve):
    with pytest.raises(ValueError, match="needs the paper's rules"):
        solve(small.replace(**rules))
