"""Compute the true optimum of the default problem, or bracket it on 20 test outages.

python scripts/results/optimum.py default
python scripts/results/optimum.py brackets --horizon 4
"""

import argparse
from time import perf_counter

from baselines import (
    bracket_optimum,
    clairvoyant_bound,
    evaluate,
    solve_optimal,
    solve_saa,
)
from cascade_env import Problem, split_outages

OUTAGES = 20
BOUND_SAMPLES = 200


def heading(columns: str) -> None:
    print(f"| {columns} |\n{'|---' * (columns.count('|') + 1)}|")


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def default() -> None:
    heading("T | True optimum, % | Upper bound, %")
    for horizon in range(2, 7):
        best = solve_optimal(Problem(horizon=horizon), progress=False)
        row(str(horizon), *(f"{100 * value:.5f}" for value in (best.value, best.upper_bound)))


def brackets(horizon: int, time_limit: float) -> None:
    grid = Problem().grid
    bracket_optimum(Problem(horizon=2))
    heading("Outage | SAA plan | Optimum from | to | How | Seconds | Clairvoyant")
    for outage in split_outages(grid, "test")[:OUTAGES]:
        problem, start = Problem(grid, outage, horizon), perf_counter()
        found = bracket_optimum(problem, time_limit, progress=False)
        seconds = perf_counter() - start
        plan = solve_saa(problem, problem.sample_noise(120, seed=0), progress=False)
        fresh = problem.sample_noise(BOUND_SAMPLES, seed=1)
        means = (
            evaluate(plan, problem).mean,
            clairvoyant_bound(problem, fresh, progress=False).mean(),
        )
        how = "proven" if found.proven else f"{found.trees} trees of {found.outcomes}"
        saa, low, high, bound = (f"{100 * y:.2f}" for y in (means[0], *found.interval, means[1]))
        name = ",".join("-".join(map(str, line)) for line in outage)
        row(name, saa, low, high, how, f"{seconds:.1f}", bound)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("default", "brackets"))
    parser.add_argument("--horizon", type=int, default=4)
    parser.add_argument("--time-limit", type=float, default=60.0)
    arguments = parser.parse_args()
    if arguments.part == "default":
        default()
    else:
        brackets(arguments.horizon, arguments.time_limit)


if __name__ == "__main__":
    main()
