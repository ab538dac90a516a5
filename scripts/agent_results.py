"""Train every algorithm on every task over five seeds, and make the figures of docs/results.md.

    python scripts/agent_results.py --jobs 2

Work that is already in the runs folder is not done again.
"""

import argparse
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from agents import Run, Settings, train
from baselines import (
    RecedingHorizon,
    SafeShedding,
    Score,
    evaluate,
    interquartile_mean,
    run_study,
    solve_saa,
)
from cascade_env import Problem, split_outages
from cascade_env._support import style

SEEDS = range(5)
ALGORITHMS = {"ppo": "PPO", "ppo_gaussian": "PPO, Gaussian", "sac": "SAC", "td3": "TD3"}
COLOURS = (style.BLUE, style.SKY, style.ORANGE, style.GREEN)
EPISODES, EPISODES_PER_OUTAGE = 100_000, 200
TEST_OUTAGES = 600  # the first of the split, whose order is shuffled
VALIDATION_OUTAGES = 150  # solved for the SAA line of the learning curves


class Task(NamedTuple):
    title: str
    horizon: int
    kind: str


TASKS = {
    "default": Task("Default problem", 5, "fixed"),
    "t4": Task("T = 4", 4, "fixed"),
    "random": Task("Random outages", 5, "random"),
}


def run_of(folder: Path, task: str, algorithm: str, seed: int) -> Run:
    return Run(folder / f"{task}-{algorithm}-{seed}")


def train_one(folder: Path, task: str, algorithm: str, seed: int) -> None:
    run, (_, horizon, kind) = run_of(folder, task, algorithm, seed), TASKS[task]
    settings, resume = Settings(algorithm, kind, seed), run.checkpoint_path.exists()
    train(Problem(horizon=horizon), settings, run.folder, resume=resume, progress=False)
    print(f"{run.folder.name}: {max(point.validation for point in run.curve):.2%}", flush=True)


def saa_by_outage(folder: Path, split: str, most: int, jobs: int) -> dict[Any, float]:
    outages = split_outages(Problem().grid, split)[:most]
    study = run_study(
        Problem(),
        folder / f"saa-{split}",
        outages,
        episodes=EPISODES_PER_OUTAGE,
        seed=1,
        workers=jobs,
    )
    if study.failures:
        raise RuntimeError(f"outages failed: {study.failures}")
    return {result.outage: result.saa for result in study.results}


def yardstick(folder: Path, task: str, jobs: int) -> tuple[Score, Callable[[Any], Score], float]:
    """The SAA score, how to score a policy on the same draws, and SAA on validation data."""
    problem = Problem(horizon=TASKS[task].horizon)
    if TASKS[task].kind == "fixed":
        plan = solve_saa(problem, problem.sample_noise(120, seed=0))
        saa = evaluate(plan, problem, EPISODES)
        return saa, lambda policy: evaluate(policy, problem, EPISODES), saa.mean

    tested = saa_by_outage(folder, "test", TEST_OUTAGES, jobs)
    problems = [problem.replace(outage=outage) for outage in tested]

    def by_outage(policy: Any) -> Score:
        return Score(np.array([evaluate(policy, p, EPISODES_PER_OUTAGE).mean for p in problems]), 1)

    validated = saa_by_outage(folder, "validation", VALIDATION_OUTAGES, jobs)
    return Score(np.array(list(tested.values())), 1), by_outage, fmean(validated.values())


def interval_text(mean: float, interval: tuple[float, float], sign: str = "") -> str:
    return "{:{s}.2f} ({:{s}.2f} to {:{s}.2f})".format(*100 * np.array([mean, *interval]), s=sign)


def report(folder: Path, task: str, jobs: int, ax: Any) -> None:
    saa, score, validation_saa = yardstick(folder, task, jobs)
    problem = Problem(horizon=TASKS[task].horizon)
    print(f"\n## {TASKS[task].title}, {len(saa.yields):,} episodes or outages\n")
    print(
        "| Policy | Yield, % | Of SAA | Gap to SAA, points | Worst seed | Steps | Minutes a seed |"
    )
    print("|---|---|---|---|---|---|---|")
    references = {"SAA plan": saa, "shed until safe": score(SafeShedding(problem))}
    if TASKS[task].kind == "fixed":
        references["receding-horizon SAA"] = score(RecedingHorizon(problem))
    for name, found in references.items():
        gap = "" if found is saa else interval_text(*found.gap(saa), "+")
        value = interval_text(found.mean, found.interval)
        print(f"| {name} | {value} | {found.mean / saa.mean:.1%} | {gap} | | | |")

    for (algorithm, name), colour in zip(ALGORITHMS.items(), COLOURS, strict=True):
        runs = [run_of(folder, task, algorithm, seed) for seed in SEEDS]
        scores = [score(run.policy) for run in runs]
        middle = interquartile_mean([each.mean for each in scores])
        median = sorted(scores, key=lambda each: each.mean)[len(scores) // 2]
        curves = np.array([run.curve for run in runs])  # (seeds, checkpoints, 3)
        steps, seconds, yields = curves.transpose(2, 0, 1)
        print(
            f"| {name} | {interval_text(*middle)} | {middle.mean / saa.mean:.1%} "
            f"| {interval_text(*median.gap(saa), '+')} | {100 * min(s.mean for s in scores):.2f} "
            f"| {steps[0, -1] / 1e6:.2g} M | {seconds[:, -1].mean() / 60:.1f} |",
            flush=True,
        )
        middles = [interquartile_mean(column).mean for column in yields.T]
        ax.plot(steps[0], middles, color=colour, label=name)
        ax.fill_between(
            steps[0], yields.min(0), yields.max(0), color=colour, alpha=0.2, linewidth=0
        )
    ax.axhline(validation_saa, color="black", linestyle="--", linewidth=1, label="SAA plan")
    limits = validation_saa - 0.16, validation_saa + 0.04
    ax.set(title=TASKS[task].title, xscale="log", xlabel="training steps", ylim=limits)
    style.percent_axis(ax.yaxis)


def time_decisions(folder: Path) -> None:
    """The first decision of an episode, which for the solver is a whole solve with N = 120."""
    print("\n| Task | PPO agent | `solve_saa` | Ratio |\n|---|---|---|---|")
    for task, (title, horizon, kind) in TASKS.items():
        base, policy = Problem(horizon=horizon), run_of(folder, task, "ppo", 0).policy
        outages = split_outages(base.grid, "test")[:21] if kind == "random" else [base.outage] * 21
        times = []
        for seed, outage in enumerate(outages):
            problem = base.replace(outage=outage)
            observation, _ = gym.make("CascadeControl-v0", problem=problem).reset(seed=seed)
            noise, start = problem.sample_noise(120, seed), time.perf_counter()
            for _ in range(100):
                policy(observation)
            middle = time.perf_counter()
            solve_saa(problem, noise)
            times.append(((middle - start) / 100, time.perf_counter() - middle))
        agent, solver = np.median(times, axis=0)
        print(f"| {title} | {agent * 1e6:.0f} µs | {solver:.2f} s | {solver / agent:,.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/results"))
    parser.add_argument("--jobs", type=int, default=1, help="runs at once, each on one core")
    parser.add_argument("--plot", type=Path, default=Path("docs/images/learning.png"))
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        wanted = product(ALGORITHMS, TASKS, SEEDS)
        for job in [pool.submit(train_one, options.runs, t, a, s) for a, t, s in wanted]:
            job.result()

    figure = style.new_figure(12, 4)
    axes = figure.subplots(1, len(TASKS))
    for task, ax in zip(TASKS, axes, strict=True):
        report(options.runs, task, options.jobs, ax)
    axes[0].set_ylabel("validation yield")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    style.save_figure(figure, options.plot)
    time_decisions(options.runs)


if __name__ == "__main__":
    main()
