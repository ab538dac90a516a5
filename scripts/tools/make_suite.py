"""Make a new version of the suite.

    pip install -e ".[cases]"
    python scripts/tools/make_suite.py baselines/_studies/suite/version_2.jsonl

Never remake a released version. Its solves have time limits, so its figures would change.

Each grid's candidates are its test outages, in their fixed shuffled order. Work that is already in
the runs folder is not done again, so grids can be solved side by side with --only.
"""

import argparse
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from baselines import Redispatch, bracket_optimum, evaluate, solve_saa
from cascade_env import Problem, load_grid, split_outages
from cascade_env._support import outage_text, replacing


class Part(NamedTuple):
    grid: str
    track: str
    horizon: int
    problems: int


PARTS = (
    Part("case118", "outages", 5, 50),
    Part("case24_ieee_rts", "grids", 5, 40),
    Part("case39", "grids", 5, 40),
    Part("case57", "grids", 5, 40),
    Part("case300", "grids", 3, 20),
    Part("case1354pegase", "grids", 3, 10),
)
BY_BUS = 10  # this many of each grid's first problems are also on the track "buses"
# The SAA plan must beat no control by this much, or the problem cannot tell policies apart.
LEAST_GAIN = 0.05
SAMPLES, EPISODES, SECONDS = 120, 20_000, 60.0


def solve(problem: Problem, tracks: list[str]) -> dict[str, Any] | None:
    """Return the problem's row of the suite, or None if control gains too little on it."""

    def mean(policy: Any, episodes: int = EPISODES) -> float:
        return evaluate(policy, problem, episodes, seed=0).mean

    no_control = mean(np.ones(problem.horizon - 1))
    if no_control > 1 - LEAST_GAIN:
        return None
    plan = solve_saa(problem, problem.sample_noise(SAMPLES, seed=0), SECONDS, progress=False)
    if (saa := mean(plan)) < no_control + LEAST_GAIN:
        return None
    found = bracket_optimum(problem, SECONDS, progress=False)
    return {
        "grid_name": problem.grid.name,
        "outage": outage_text(problem.outage),
        "horizon": problem.horizon,
        "tracks": tracks,
        "no_control": no_control,
        "saa": saa,
        "saa_lambdas": plan.lambdas.tolist(),
        "saa_optimal": plan.optimal,
        "best": found.lower.mean if found.optimal else max(found.lower.mean, saa),
        "optimum": found.interval,
        "proven": found.proven,
        "redispatch": mean(Redispatch(problem), 2) if "buses" in tracks else None,
    }


def solve_part(part: Part, folder: Path) -> list[dict[str, Any]]:
    grid, journal = load_grid(part.grid, "margin", "file"), folder / f"{part.grid}.jsonl"
    journal.touch()
    tried = [json.loads(row) for row in journal.read_text().splitlines()]
    for outage in split_outages(grid, "test")[len(tried) :]:
        if (kept := sum(map(bool, tried))) == part.problems:
            break
        tracks = [part.track] + ["buses"] * (kept < BY_BUS)
        tried.append(solve(Problem(grid, outage, part.horizon), tracks))
        with journal.open("a") as file:
            print(json.dumps(tried[-1]), file=file)
    rows = list(filter(None, tried))
    print(f"{part.grid}: {len(rows)} problems of {len(tried)} tried", flush=True)
    if len(rows) != part.problems:
        raise SystemExit(f"{part.grid} has too few outages")
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="version_N.jsonl")
    parser.add_argument("--runs", type=Path, default=Path("runs/suite"))
    parser.add_argument("--only", nargs="+", help="solve these grids, and write no file")
    options = parser.parse_args()
    if options.file.exists():
        raise SystemExit(f"{options.file} exists, and a version never changes")
    options.runs.mkdir(parents=True, exist_ok=True)
    parts = [part for part in PARTS if not options.only or part.grid in options.only]
    rows = [row for part in parts for row in solve_part(part, options.runs)]
    if options.only:
        return
    grids = {
        p.grid: Problem(load_grid(p.grid, "margin", "file"), []).describe()["grid"] for p in PARTS
    }
    version = int(options.file.stem.rpartition("_")[2])
    lines = [{"format": "cascade-env suite", "version": version, "grids": grids}]
    lines += [{"number": number} | row for number, row in enumerate(rows, 1)]
    with replacing(options.file) as draft:
        draft.write_text("".join(json.dumps(line) + "\n" for line in lines))


if __name__ == "__main__":
    main()
