"""Running a study."""

import math
import os
from collections.abc import Iterable, Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from baselines._scoring.catalogue import make_baseline
from baselines._scoring.evaluate import check_episodes, evaluate
from baselines._search.supervision import check_time_limit
from baselines._studies.plans.journal import Journal
from baselines._studies.plans.outage import Method, OutageResult
from baselines._studies.plans.report import write_plot, write_table
from baselines._studies.plans.result import Study
from baselines._studies.plans.workers import as_they_finish, cluster_workers, local_workers
from cascade_env import Grid, Problem
from cascade_env._support import Outage, OutageLike, whole_number

MAX_OUTAGES = 1_000_000


def n_minus_k(grid: Grid, k: int = 1, sample: int | None = None, seed: int = 0) -> list[Outage]:
    """Every outage of `k` lines, or a random `sample` of them."""
    k = whole_number("k", k, 1, grid.n_lines)
    total = math.comb(grid.n_lines, k)
    size = total if sample is None else min(whole_number("the sample", sample, 1), total)
    if size > MAX_OUTAGES:
        raise ValueError(f"a study takes at most {MAX_OUTAGES:,} outages; sample these N-{k} ones")
    rng = np.random.default_rng(whole_number("the seed", seed, 0))
    chosen: set[tuple[int, ...]] = set()
    if total <= 2 * size:
        every = list(combinations(range(grid.n_lines), k))
        chosen = {every[at] for at in rng.permutation(total)[:size]}
    while len(chosen) < size:
        chosen.add(tuple(sorted(rng.choice(grid.n_lines, k, replace=False).tolist())))
    return [grid.named_outage(lines) for lines in sorted(chosen)]


def run_study(
    problem: Problem,
    out: str | os.PathLike[str],
    outages: Iterable[OutageLike] | None = None,
    *,
    samples: int = 120,
    episodes: int = 1000,
    seed: int = 0,
    time_limit: float | None = None,
    policies: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Study:
    """Solve and score each outage, and rank them by risk. Run again, it goes on where it stopped.

    Args:
        problem: Everything but the outage.
        out: The folder for `study.csv`, `study.png` and `journal.jsonl`.
        outages: By default, every single line.
        samples: N, for each solve.
        episodes: For each score.
        seed: Picks the sample and the evaluation draws.
        time_limit: Seconds for each solve. One cut short may differ from run to run.
        policies: More to score on each outage, by name: anything that `evaluate` takes, or one of
            `BASELINE_NAMES`, which is made anew for each outage.
        workers: Local threads; by default all cores.
        scheduler: The address of a Dask scheduler, to use its cluster instead.
        progress: Whether to show a progress bar on standard error.
    """
    base, grid, folder = problem.replace(outage=[]), problem.grid, Path(out)
    listed = n_minus_k(grid) if outages is None else outages
    wanted = list(dict.fromkeys(grid.named_outage(grid.outage_lines(each)) for each in listed))
    whole_number("the number of outages", len(wanted), 1, MAX_OUTAGES)
    base.sample_noise(samples, seed)  # refuses a bad size or seed before anything is written
    check_time_limit(time_limit)
    method = Method(int(samples), check_episodes(episodes), int(seed), time_limit)
    policies = dict(policies or {})
    for policy in policies.values():
        if not isinstance(policy, str):
            evaluate(policy, base, episodes=1)  # refuses one that does not fit, before long work
    pool = (
        cluster_workers(base, method, scheduler)
        if scheduler
        else local_workers(base, method, workers)
    )

    failures = {}
    bar = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        disable=not progress,
    )
    with pool as submit:
        folder.mkdir(parents=True, exist_ok=True)
        journal = Journal(folder / "journal.jsonl", base, method)
        left = [outage for outage in wanted if outage not in journal.results]
        with bar:
            task = bar.add_task("Outages", total=len(wanted), completed=len(wanted) - len(left))
            for outage, outcome in as_they_finish(submit, left):
                if isinstance(outcome, OutageResult):
                    journal.add(outcome)
                else:
                    failures[outage] = f"{type(outcome).__name__}: {outcome}"
                bar.advance(task)

    results = [journal.results[outage] for outage in wanted if outage in journal.results]
    results.sort(key=lambda result: -result.risk)
    failures = {outage: failures[outage] for outage in wanted if outage in failures}
    write_table(folder / "study.csv", grid, results, failures)
    write_plot(folder / "study.png", grid, results)
    means = {
        name: [_mean_yield(policy, base.replace(outage=each.outage), method) for each in results]
        for name, policy in policies.items()
        if results
    }
    return Study(results, failures, len(wanted) - len(left), means, base, method._asdict())


def _mean_yield(policy: Any, problem: Problem, method: Method) -> float:
    if isinstance(policy, str):
        policy = make_baseline(policy, problem, method.samples, method.seed, method.time_limit)
    return evaluate(policy, problem, method.episodes, method.seed).mean
