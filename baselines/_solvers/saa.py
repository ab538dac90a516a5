"""Plans by sample average approximation (SAA), and the plan that ignores the noise."""

from threading import Event

import numpy as np
from numpy.typing import ArrayLike

from baselines._search.plans import PlanSearch
from baselines._search.supervision import check_time_limit
from baselines._solvers.plan import Plan
from cascade_env import NoNoise, Problem
from cascade_env._engine import cascade_of
from cascade_env._support import read_only


def solve_saa(
    problem: Problem, noise: ArrayLike, time_limit: float | None = None, *, progress: bool = True
) -> Plan:
    """Find the plan with the highest mean yield on a sample of the noise.

    This is sample average approximation (SAA): the sample stands in for the noise's distribution.
    The plan fixes a λ for each step in advance, and its yield is the share of the demand that is
    still served at the end. Of equally good plans, the one that sheds latest is returned.

    The search is exact. With a timed relay, ramping, phase shifts or AC flows, a heuristic takes
    its place, and the plan is never `optimal`.

    Args:
        problem: The problem.
        noise: A sample of shape `(N, T, lines)`, as from `Problem.sample_noise`.
        time_limit: Seconds. After them, or on Ctrl-C, the best plan so far is returned with a
            valid upper bound.
        progress: Whether a long solve reports on standard error.

    Example:
        >>> from baselines import solve_saa
        >>> from cascade_env import Problem
        >>> problem = Problem(horizon=3)
        >>> plan = solve_saa(problem, problem.sample_noise(20, seed=0))
        >>> print(plan.lambdas.round(3), f"{plan.value:.3f}", plan.optimal)
        [0.69  0.856] 0.578 True
    """
    plan, _ = solve_until_interrupted(problem, noise, time_limit, progress)
    return plan


def solve_deterministic(
    problem: Problem, time_limit: float | None = None, *, progress: bool = True
) -> Plan:
    """Find the plan that would be best if there were no noise: the paper's non-robust controller.

    The plan's `value` is its yield without noise. Use `evaluate` to see what it earns with noise.
    The arguments are those of `solve_saa`.

    Example:
        >>> from baselines import solve_deterministic
        >>> from cascade_env import Problem
        >>> plan = solve_deterministic(Problem(horizon=3))
        >>> print(plan.lambdas.round(3), f"{plan.value:.3f}")
        [0.726 0.856] 0.621
    """
    return solve_saa(*without_noise(problem), time_limit, progress=progress)


def without_noise(problem: Problem) -> tuple[Problem, ArrayLike]:
    return problem.replace(noise=NoNoise()), np.zeros((1, problem.horizon, problem.grid.n_lines))


def solve_or_raise(
    problem: Problem, noise: ArrayLike, time_limit: float | None, cancel: Event | None = None
) -> Plan:
    """For one solve among many, where Ctrl-C or `cancel` should end them all."""
    plan, interrupted = solve_until_interrupted(problem, noise, time_limit, cancel is None, cancel)
    if interrupted:
        raise KeyboardInterrupt
    return plan


def solve_until_interrupted(
    problem: Problem,
    noise: ArrayLike,
    time_limit: float | None,
    progress: bool,
    cancel: Event | None = None,
) -> tuple[Plan, bool]:
    """The plan, and whether Ctrl-C or `cancel` ended the search."""
    cascade = cascade_of(problem)
    limit, sample = check_time_limit(time_limit), cascade.sampler.given(noise)
    search = PlanSearch(cascade, sample, limit, progress, cancel)
    plan = Plan(
        lambdas=read_only(search.lambdas.copy()),
        value=search.value,
        upper_bound=search.upper_bound,
        optimal=search.optimal,
        samples=len(sample.table),
        made_for=problem.describe(),
        bound_is_trivial=search.bound_is_trivial,
    )
    return plan, search.supervisor.interrupted
