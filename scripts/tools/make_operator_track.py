"""Make the suite's version 2, which adds the operator's track to some problems of version 1.

    python scripts/tools/make_operator_track.py baselines/_studies/suite/version_2.jsonl

Never remake a released version. Work that is already in the runs folder is not done again, so
grids can be solved side by side with --only.

Each problem's reference is the best of the contenders. The best of several estimates tends to be a
lucky one, so the contender that wins by its estimate is scored again on fresh episodes.
"""

import argparse
import json
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from agents import shipped_policy
from baselines import BeamSearch, SuiteProblem, evaluate, solve_optimal, suite_problems
from cascade_env import Problem
from cascade_env._support import replacing

PROBLEMS = {"case118": 20, "case24_ieee_rts": 10, "case39": 10, "case57": 10, "case300": 10}
SOLVED_BUSES, SECONDS = 118, 15.0  # the exact search is tried on grids up to this size
CHOOSING_EPISODES, FINAL_EPISODES = 32, 400
CONTENDERS: dict[str, Callable[[Problem], Any]] = {
    "BeamSearch(width=100)": lambda problem: BeamSearch(problem, 100),
    "the shipped agent": lambda problem: shipped_policy("operator"),
    "the shipped agent with_lookahead(192)": (
        lambda problem: shipped_policy("operator").with_lookahead(192)
    ),
}


def chosen_problems() -> list[SuiteProblem]:
    seen = Counter[str]()
    chosen = []
    for each in suite_problems(version=1):
        seen[each.grid_name] += 1
        if seen[each.grid_name] <= PROBLEMS.get(each.grid_name, 0):
            chosen.append(each)
    return chosen


def remembered(path: Path, compute: Callable[..., Any], *arguments: Any) -> Any:
    if not path.exists():
        with replacing(path) as draft:
            draft.write_text(json.dumps(compute(*arguments)))
    return json.loads(path.read_text())


def solved(problem: Problem) -> tuple[float, bool]:
    if problem.grid.n_buses > SOLVED_BUSES:
        return 0.0, False
    best = solve_optimal(problem, actions="operator", time_limit=SECONDS, progress=False)
    return best.value, best.optimal


def mean_yield(name: str, problem: Problem, episodes: int, seed: int) -> float:
    return evaluate(CONTENDERS[name](problem), problem, episodes, seed).mean


def row_of(stored: SuiteProblem, folder: Path) -> str:
    def estimate(name: str, episodes: int, seed: int) -> float:
        path = folder / f"{stored.number} {name} {episodes}.json"
        return remembered(path, mean_yield, name, stored.problem, episodes, seed)

    best, is_optimal = remembered(folder / f"{stored.number}.json", solved, stored.problem)
    name = "solve_optimal"
    if not is_optimal:
        winner = max(CONTENDERS, key=lambda each: estimate(each, CHOOSING_EPISODES, 0))
        best, name = max((best, name), (estimate(winner, FINAL_EPISODES, 1), winner))
    row = {"number": stored.number, "tracks": [*stored.tracks, "operator"]}
    row |= {"operator_best": best, "operator_policy": name, "operator_optimal": is_optimal}
    print(row, flush=True)
    return json.dumps(row) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="version_2.jsonl")
    parser.add_argument("--runs", type=Path, default=Path("runs/operator-track"))
    parser.add_argument("--only", nargs="+", help="solve these grids, and write no file")
    options = parser.parse_args()
    if options.file.exists():
        raise SystemExit(f"{options.file} exists, and a version never changes")
    options.runs.mkdir(parents=True, exist_ok=True)
    problems = [p for p in chosen_problems() if not options.only or p.grid_name in options.only]
    rows = [row_of(each, options.runs) for each in problems]
    if not options.only:
        header = json.dumps({"format": "cascade-env suite", "version": 2}) + "\n"
        with replacing(options.file) as draft:
            draft.write_text(header + "".join(rows))


if __name__ == "__main__":
    main()
