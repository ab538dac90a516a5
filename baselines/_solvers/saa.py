"""The SAA optimum and the deterministic controller."""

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
    """The one plan with the highest mean yield on `noise`; of equal ones, that which sheds latest.

    With a timed relay or ramping, it is the best plan found by playing episodes, never `optimal`.

    Args:
        problem: The problem.
        noise: A sample of shape `(N, T, lines)`.
        time_limit: Seconds. After them, or on Ctrl-C, the best plan so far is returned with a
            valid upper bound.
        progress: Whether a long solve reports on standard error.
    """
    plan, _ = solve_until_interrupted(problem, noise, time_limit, progress)
    return plan


def solve_deterministic(
    problem: Problem, time_limit: float | None = None, *, progress: bool = True
) -> Plan:
    """The non-robust controller: the best plan if there were no noise."""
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
    limit, sample = check_time_limit(time_limit), cascade.given_noise(noise)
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
