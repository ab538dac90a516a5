"""The SAA optimum and the deterministic controller."""

import math
from functools import partial
from itertools import count
from threading import Event

import numpy as np
from numpy.typing import ArrayLike

from baselines._branching import TIE, Search
from baselines._heuristic import improve
from baselines._plan import Plan
from baselines._scales import lambdas_of, mean_yield, safe_scales
from baselines._supervision import Supervisor, check_time_limit
from baselines._tree import Box, Forest, compile_search
from cascade_env import NoNoise, Problem
from cascade_env._arrays import read_only
from cascade_env._cascade import Cascade
from cascade_env._kernels.noise import Noise

FIRST_TURN_SECONDS = 8.0  # most searches end sooner, and need no heuristic


def solve_saa(
    problem: Problem, noise: ArrayLike, time_limit: float | None = None, *, progress: bool = True
) -> Plan:
    """The one plan with the highest mean yield on `noise`; of equal ones, that which sheds latest.

    Args:
        problem: The problem.
        noise: A sample of shape `(N, T, lines)`.
        time_limit: Seconds. After them, or on Ctrl-C, the best plan so far is returned with a
            valid upper bound.
        progress: Whether a long solve reports on standard error.
    """
    plan, _ = _solve(problem, noise, time_limit, progress)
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
    plan, interrupted = _solve(problem, noise, time_limit, cancel is None, cancel)
    if interrupted:
        raise KeyboardInterrupt
    return plan


def _solve(
    problem: Problem,
    noise: ArrayLike,
    time_limit: float | None,
    progress: bool,
    cancel: Event | None = None,
) -> tuple[Plan, bool]:
    """The plan, and whether Ctrl-C or `cancel` ended the search."""
    cascade = problem._cascade
    sample = cascade.given_noise(noise)
    search, interrupted = search_plans(
        cascade, sample, check_time_limit(time_limit), progress, cancel
    )
    value = mean_yield(cascade, sample, search.scales)
    optimal = bool(search.upper_bound <= search.value + 2 * TIE)
    plan = Plan(
        lambdas=read_only(lambdas_of(search.scales)),
        value=value,
        upper_bound=value if optimal else max(value, float(search.upper_bound)),
        optimal=optimal,
        samples=len(sample.table),
        made_for=problem.describe(),
    )
    return plan, interrupted


def search_plans(
    cascade: Cascade, sample: Noise, limit: float, progress: bool, cancel: Event | None = None
) -> tuple[Search, bool]:
    compile_search()
    supervisor = Supervisor(progress, cancel)
    search = Search(Forest(cascade, sample, supervisor.stop), Box.everything(cascade.steps))
    safe = safe_scales(cascade)
    search.offer(safe, mean_yield(cascade, sample, safe))

    def status() -> str:
        return f"best plan {search.value:.2%}, bound {search.upper_bound:.2%} (Ctrl-C stops here)"

    # The exact search and the heuristic take turns of growing length. With no time limit the
    # heuristic gets one, so that Ctrl-C finds a good plan.
    heuristic, turn = partial(improve, search, count()), min(FIRST_TURN_SECONDS, limit / 10)
    while not (search.finished or supervisor.interrupted) and supervisor.elapsed < limit:
        supervisor.run([search.run], min(supervisor.elapsed + turn, limit), status)
        if not search.finished:
            supervisor.run([heuristic], min(supervisor.elapsed + turn, limit), status)
        left = limit - supervisor.elapsed
        turn = math.inf if limit == math.inf else min(2 * turn, max(left / 2, limit / 10))
    return search, supervisor.interrupted
