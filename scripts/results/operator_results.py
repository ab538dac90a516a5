"""Score the operator's baselines without noise, and time the proofs of the optimum.

python scripts/results/operator_results.py
"""

import warnings
from time import process_time

import numpy as np

from baselines import BeamSearch, evaluate, solve_deterministic, solve_optimal, suite_problems
from cascade_env import NoNoise, Problem

GRIDS = ("case24_ieee_rts", "case39", "case57", "case118")
PROVEN_GRIDS = GRIDS[:2]
PROBLEMS = 10
WIDTHS = (1, 10, 100)
SECONDS = 60


def problems_of(grid: str) -> list[Problem]:
    return [each.problem for each in suite_problems() if each.grid_name == grid][:PROBLEMS]


def print_yields() -> None:
    print("| Grid | No control | Best λ plan | Greedy | Beam of 10 | Beam of 100 |")
    print("|---" * 6 + "|")
    for grid in GRIDS:
        rows = []
        for noisy in problems_of(grid):
            problem = noisy.replace(horizon=5, noise=NoNoise())
            policies = [np.ones(4), solve_deterministic(problem)]
            policies += [BeamSearch(problem, width) for width in WIDTHS]
            rows.append([100 * evaluate(policy, problem, 1).mean for policy in policies])
        print(f"| {grid} | {' | '.join(f'{mean:.1f}' for mean in np.mean(rows, 0))} |", flush=True)


def print_proofs() -> None:
    print("| Grid | T | Noise | Proven | Yield | Upper bound | Median, s | Longest, s |")
    print("|---" * 8 + "|")
    solve_optimal(Problem("case14", "2-3", 2), actions="operator")  # compiles
    for grid in PROVEN_GRIDS:
        for words, changes in (
            ("5 | none", {"horizon": 5, "noise": NoNoise()}),
            ("3 | two-point", {"horizon": 3}),
        ):
            rows = []
            for problem in problems_of(grid):
                start = process_time()
                best = solve_optimal(
                    problem.replace(**changes), SECONDS, progress=False, actions="operator"
                )
                rows.append((best.optimal, best.value, best.upper_bound, process_time() - start))
            proven, values, bounds, seconds = np.transpose(rows)
            print(
                f"| {grid} | {words} | {proven.sum():.0f} of {len(rows)} | "
                f"{100 * values.mean():.1f} | {100 * bounds.mean():.1f} | "
                f"{np.median(seconds):.1f} | {seconds.max():.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_yields()
    print()
    print_proofs()
