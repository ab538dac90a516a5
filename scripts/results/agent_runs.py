"""Train every agent of docs/results.md over five seeds.

    pip install -e ".[train,cases]"
    python scripts/results/agent_runs.py --jobs 2

Work that is already in the runs folder is not done again.
"""

import argparse
import json
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple, cast

from agents import Run, Settings, load_policy, train, train_general
from cascade_env import Problem
from cascade_env._support import write_json

SEEDS = range(5)
ALGORITHMS = {"ppo": "PPO", "ppo_gaussian": "PPO, Gaussian", "sac": "SAC", "td3": "TD3"}
WITH_PPOS_TIME = ("sac", "td3")  # trained for as long as PPO took, so they must run after it


class Task(NamedTuple):
    title: str
    horizon: int
    kind: str
    algorithms: tuple[str, ...] = tuple(ALGORITHMS)


TASKS = {
    "default": Task("Default problem", 5, "fixed"),
    "t4": Task("T = 4", 4, "fixed"),
    "random": Task("Random outages", 5, "random"),
    "bus": Task("Control by bus", 5, "dispatch", ("ppo_gaussian",)),
}


def runs_of(folder: Path, task: str, algorithm: str) -> list[Run]:
    return [Run(folder / f"{task}-{algorithm}-{seed}") for seed in SEEDS]


def general_agents(folder: Path) -> dict[str, list[Any]]:
    agents = [load_policy(folder / f"general-{seed}.npz") for seed in SEEDS]
    alone = [agent.with_lookahead(0) for agent in agents]
    return {"general agent": agents, "general agent, no lookahead": alone}


def measure_once(path: Path, measure: Callable[[], Any]) -> Any:
    """Return the JSON data stored at `path`. If there is none yet, measure and store it."""
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        write_json(path, measure())
    return json.loads(path.read_text())


def print_table(header: list[str], rows: Iterable[list[str]]) -> None:
    print("", "| " + " | ".join(header) + " |", "|---" * len(header) + "|", sep="\n")
    for row in rows:
        print("| " + " | ".join(row + [""] * (len(header) - len(row))) + " |", flush=True)


def train_one(folder: Path, task: str, algorithm: str, seed: int) -> None:
    if task == "general":
        if not (path := folder / f"general-{seed}.npz").exists():
            train_general(seed=seed, progress=False).save(path)
        return
    run, seconds = runs_of(folder, task, algorithm)[seed], None
    if algorithm in WITH_PPOS_TIME:
        seconds = fmean(each.curve[-1].seconds for each in runs_of(folder, task, "ppo"))
    settings = Settings(cast(Any, algorithm), cast(Any, TASKS[task].kind), seed, seconds=seconds)
    problem, resume = Problem(horizon=TASKS[task].horizon), run.checkpoint_path.exists()
    train(problem, settings, run.folder, resume=resume, progress=False)
    print(f"{run.folder.name}: {max(point.validation for point in run.curve):.2%}", flush=True)


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=Path, default=Path("runs/results"))
    parser.add_argument("--jobs", type=int, default=1, help="jobs to run at once, one per core")
    return parser


def main() -> None:
    options = parser_for(__doc__).parse_args()
    options.runs.mkdir(parents=True, exist_ok=True)
    wanted = [("general", "")] + [
        (name, a) for name, task in TASKS.items() for a in task.algorithms
    ]
    with ProcessPoolExecutor(options.jobs) as pool:
        for after_ppo in (False, True):
            now = [each for each in wanted if (each[1] in WITH_PPOS_TIME) == after_ppo]
            jobs = [pool.submit(train_one, options.runs, *each, s) for each in now for s in SEEDS]
            for job in jobs:
                job.result()


if __name__ == "__main__":
    main()
