"""Measure solves on large grids, and how time and memory grow, for docs/speed.md.

    pip install -e ".[cases]"
    python scripts/speed/scaling.py [large | random | progress | growth]

Each measurement runs in a fresh process. Loading the grid and the kernels is left out of its time,
but counts in its peak memory.
"""

import argparse
import multiprocessing
import resource
import warnings
from collections.abc import Callable
from itertools import product
from time import perf_counter
from typing import Any

import numpy as np

from baselines import (
    OptimalPolicy,
    Plan,
    SafeShedding,
    assess_risk,
    evaluate,
    solve_optimal,
    solve_saa,
)
from cascade_env import Problem, load_grid, simulate

OUTAGES = {
    "case118": "4-5",
    "case1354pegase": "9174-5658-1",
    "case2383wp": "138-67",
    "case2869pegase": "2107-7762",
    "case9241pegase": "8687-8427",
}
SCORED = ["case1354pegase", "case2383wp", "case9241pegase", "case_ACTIVSg70k"]
BY_TIME_LIMIT = ["case1354pegase", "case2383wp", "case2869pegase", "case6470rte", "case9241pegase"]
MIDSIZED = [  # all of MATPOWER's cases from 1,000 to 10,000 buses
    *("case1197", "case1354pegase", "case1888rte", "case1951rte", "case_ACTIVSg2000", "case2383wp"),
    *("case2736sp", "case2737sop", "case2746wop", "case2746wp", "case2848rte", "case2868rte"),
    *("case2869pegase", "case3012wp", "case3120sp", "case3375wp", "case6468rte", "case6470rte"),
    *("case6495rte", "case6515rte", "case8387pegase", "case9241pegase", "case_ACTIVSg10k"),
]
EXACT = [("case2383wp", 2), ("case9241pegase", 2), ("case1354pegase", 3)]
TIME_LIMIT, SHORT_LIMIT, LIMITS = 60, 10, (1, 3, 10, 30, 60)
RANDOM_PLANS = 400


def problem_on(case: str, horizon: int) -> Problem:
    warnings.simplefilter("ignore")
    problem = Problem(load_grid(case, "margin", "file"), OUTAGES.get(case), horizon)
    solve_saa(Problem(horizon=2), np.zeros((2, 186)))  # loads the kernels
    return problem


def peak_megabytes() -> str:
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6:,.0f}"


def solve(case: str, horizon: int, samples: int, time_limit: float | None = None) -> list[str]:
    problem = problem_on(case, horizon)
    noise, start = problem.sample_noise(samples, seed=0), perf_counter()
    plan = solve_saa(problem, noise, time_limit, progress=False)
    cells = [case, str(horizon), f"{samples:,}", f"{perf_counter() - start:.2f}", peak_megabytes()]
    yields = [
        evaluate(policy, problem, 500).mean
        for policy in (plan, SafeShedding(problem), [1] * (horizon - 1))
    ]
    return [*cells, f"{100 * plan.value:.1f}", bound(plan), *(f"{100 * y:.1f}" for y in yields)]


def bound(plan: Plan | OptimalPolicy) -> str:
    if plan.optimal:
        return "optimal"
    return "none" if plan.bound_is_trivial else f"{100 * plan.upper_bound:.1f}"


def against_random(case: str) -> list[str]:
    problem = problem_on(case, 5)
    noise, start = problem.sample_noise(120, seed=0), perf_counter()
    plan = solve_saa(problem, noise, SHORT_LIMIT, progress=False)
    seconds, rng, best = perf_counter() - start, np.random.default_rng(0), 0.0
    for least in (0.5, 0.0):
        for lambdas in rng.uniform(least, 1, (RANDOM_PLANS, 4)):
            if lambdas.prod() > best:  # a plan's yield is at most the product of its λ
                best = max(best, simulate(problem, lambdas, noise).mean())
    idle = simulate(problem, [1] * 4, noise).mean()
    outage = "-".join(map(str, problem.outage[0]))
    return [case, outage, f"{seconds:.1f}", *(f"{100 * y:.2f}" for y in (plan.value, best, idle))]


def with_time(case: str) -> list[str]:
    problem = problem_on(case, 5)
    noise = problem.sample_noise(120, seed=0)
    plans = (solve_saa(problem, noise, limit, progress=False) for limit in LIMITS)
    return [case, *(f"{100 * plan.value:.2f} / {bound(plan)}" for plan in plans)]


def score(case: str, episodes: int) -> list[str]:
    problem = problem_on(case, 5)
    start = perf_counter()
    evaluate([1] * 4, problem, episodes)
    seconds = perf_counter() - start
    size = f"{problem.grid.n_buses:,}", f"{episodes:,}"
    return [case, *size, f"{seconds:.2f}", f"{1e6 * seconds / episodes:,.1f}", peak_megabytes()]


def optimum(case: str, horizon: int) -> list[str]:
    problem = problem_on(case, horizon)
    solve_optimal(Problem(horizon=2))
    start = perf_counter()
    best = solve_optimal(problem, TIME_LIMIT, progress=False)
    cells = [case, str(horizon), f"{perf_counter() - start:.2f}", peak_megabytes()]
    return [*cells, f"{100 * best.value:.2f}", bound(best)]


def risk(case: str, pairs: int) -> list[str]:
    warnings.simplefilter("ignore")
    grid = load_grid(case, "margin", "file")
    assess_risk("case39", 1, progress=False)  # loads the kernels
    start = perf_counter()
    tried = assess_risk(grid, 2, sample=pairs, workers=1, progress=False).tried
    seconds, sizes = perf_counter() - start, (f"{grid.n_buses:,}", f"{tried:,}")
    return [case, *sizes, f"{seconds:.1f}", f"{1e6 * seconds / tried:,.0f}", peak_megabytes()]


def table(columns: str, measure: Callable[..., list[str]], rows: list[Any]) -> None:
    print(f"\n| {columns} |\n{'|---' * (columns.count('|') + 1)}|")
    for arguments in rows:
        with multiprocessing.get_context("spawn").Pool(1) as fresh:
            print(f"| {' | '.join(fresh.apply(measure, arguments))} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("large", "random", "progress", "growth"))
    part = parser.parse_args().part
    solves = (
        "Grid | T | N | Seconds | Peak MB | Plan, on its sample | Upper bound"
        " | Plan, on fresh episodes | Shed until safe | No control"
    )
    if part in (None, "large"):
        table(solves, solve, [(case, horizon, 120) for case, horizon in EXACT])
    if part in (None, "random"):
        columns = "Grid | Outage | Seconds | Plan | Best random | No control"
        table(columns, against_random, [(case,) for case in MIDSIZED])
    if part in (None, "progress"):
        columns = " | ".join(["Grid", *(f"{limit} s" for limit in LIMITS)])
        table(columns, with_time, [(case,) for case in BY_TIME_LIMIT])
    if part in (None, "growth"):
        by_samples = [("case118", 5, samples) for samples in (12, 120, 1200)]
        by_horizon = [("case118", horizon, 120, TIME_LIMIT) for horizon in (3, 10, 20, 50)]
        table(solves, solve, by_samples + by_horizon)
        by_episodes = [("case118", episodes) for episodes in (10**4, 10**5, 10**6)]
        by_buses = [(case, 1000) for case in SCORED]
        table(
            "Grid | Buses | Episodes | Seconds | µs per episode | Peak MB",
            score,
            by_episodes + by_buses,
        )
        sizes = [("case118", horizon) for horizon in (2, 5, 10, 50)] + [("case1354pegase", 2)]
        table("Grid | T | Seconds | Peak MB | Yield of the policy | Upper bound", optimum, sizes)
        sizes = list(product(("case118", "case1354pegase"), (1500, 15_000)))
        table("Grid | Buses | Pairs | Seconds | µs per pair | Peak MB", risk, sizes)


if __name__ == "__main__":
    main()
