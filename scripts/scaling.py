"""Measure solves on large grids, and how time and memory grow, for docs/speed.md.

    pip install -e ".[cases]"
    python scripts/scaling.py

Each measurement has a fresh process. Its time leaves out loading; its peak memory does not.
"""

import argparse
import multiprocessing
import resource
import warnings
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from baselines import SafeShedding, evaluate, solve_saa
from cascade_env import Problem, load_grid

OUTAGES = {
    "case118": "4-5",
    "case1354pegase": "9174-5658-1",
    "case2383wp": "138-67",
    "case9241pegase": "8687-8427",
}
EXACT = [("case2383wp", 2), ("case9241pegase", 2), ("case1354pegase", 3)]
TIME_LIMIT = 60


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
    bound = "optimal" if plan.optimal else f"{100 * plan.upper_bound:.1f}"
    return [*cells, f"{100 * plan.value:.1f}", bound, *(f"{100 * mean:.1f}" for mean in yields)]


def score(case: str, episodes: int) -> list[str]:
    problem = problem_on(case, 5)
    start = perf_counter()
    evaluate([1] * 4, problem, episodes)
    seconds = perf_counter() - start
    size = f"{problem.grid.n_buses:,}", f"{episodes:,}"
    return [case, *size, f"{seconds:.2f}", f"{1e6 * seconds / episodes:,.1f}", peak_megabytes()]


def table(columns: str, measure: Callable[..., list[str]], rows: list[Any]) -> None:
    print(f"\n| {columns} |\n{'|---' * (columns.count('|') + 1)}|")
    for arguments in rows:
        with multiprocessing.get_context("spawn").Pool(1) as fresh:
            print(f"| {' | '.join(fresh.apply(measure, arguments))} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("large", "growth"))
    part = parser.parse_args().part
    solves = "Grid | T | N | Seconds | Peak MB | Plan | Bound | Fresh | Safe | No control"
    if part != "growth":
        limited = [(case, 5, 120, TIME_LIMIT) for case in list(OUTAGES)[1:]]
        table(solves, solve, [(case, horizon, 120) for case, horizon in EXACT] + limited)
    if part != "large":
        by_samples = [("case118", 5, samples) for samples in (12, 120, 1200)]
        by_horizon = [("case118", horizon, 120, TIME_LIMIT) for horizon in (3, 10, 20, 50)]
        table(solves, solve, by_samples + by_horizon)
        by_episodes = [("case118", episodes) for episodes in (10**4, 10**5, 10**6)]
        by_buses = [(case, 1000) for case in (*list(OUTAGES)[1:], "case_ACTIVSg70k")]
        table(
            "Grid | Buses | Episodes | Seconds | µs each | Peak MB", score, by_episodes + by_buses
        )


if __name__ == "__main__":
    main()
