"""Running a study."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from baselines._controllers.deadline import within
from baselines._reports.progress import counting_outages
from baselines._scoring.catalogue import BASELINE_NAMES, make_baseline
from baselines._scoring.evaluate import check_episodes, evaluate
from baselines._scoring.player import Player
from baselines._scoring.statistics import Score
from baselines._search.supervision import check_time_limit
from baselines._studies.interrupts import interruptibly
from baselines._studies.plans.journal import PlanJournal
from baselines._studies.plans.outage import Method, OutageResult, study_outage
from baselines._studies.plans.report import study_folder, table_rows, write_plot, write_table
from baselines._studies.plans.result import Study
from baselines._studies.workers import as_they_finish, open_pool
from cascade_env import Grid, PowerFlowError, Problem
from cascade_env._engine import elements_of, names_of
from cascade_env._support import Outage, OutageLike, whole_number

MAX_OUTAGES = 1_000_000


def n_minus_k(
    grid: Grid, k: int = 1, sample: int | None = None, seed: int = 0, *, elements: str = "lines"
) -> list[Outage]:
    """List the outages of `k` elements at once, for `run_study`.

    Args:
        grid: The grid.
        k: The number of elements in each outage.
        sample: How many outages to draw at random. By default all are listed, which is refused if
            there are more than 1,000,000.
        seed: The seed of that sample.
        elements: What can fail. `"lines"` are the grid's lines and transformers, with each leg of a
            three-winding transformer by itself. `"branches"` takes such a transformer as a whole,
            and adds the DC lines. `"all"` is the `"branches"` and the `"generators"`.

    Example:
        >>> from baselines import n_minus_k
        >>> from cascade_env import load_grid
        >>> pairs = n_minus_k(load_grid("case9"), 2)
        >>> len(pairs), pairs[0]
        (36, ((1, 4), (4, 5)))
        >>> n_minus_k(load_grid("case9"), elements="generators")
        [('gen:1',), ('gen:2',), ('gen:3',)]
    """
    group = elements_of(grid).group(elements).tolist()
    if not group:
        raise ValueError(f"{grid.name} has no {elements}")
    k = whole_number("k", k, 1, len(group))
    total = math.comb(len(group), k)
    size = total if sample is None else min(whole_number("the sample", sample, 1), total)
    if size > MAX_OUTAGES:
        raise ValueError(f"a study takes at most {MAX_OUTAGES:,} outages; sample these N-{k} ones")
    rng = np.random.default_rng(whole_number("the seed", seed, 0))
    chosen: set[tuple[int, ...]] = set()
    if total <= 2 * size:
        every = list(combinations(range(len(group)), k))
        chosen = {every[at] for at in rng.permutation(total)[:size]}
    while len(chosen) < size:
        chosen.add(tuple(sorted(rng.choice(len(group), k, replace=False).tolist())))
    return [grid.named_outage(group[at] for at in each) for each in sorted(chosen)]


def run_study(
    problem: Problem,
    out: str | os.PathLike[str],
    outages: Iterable[OutageLike] | Mapping[str, OutageLike] | None = None,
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
    """Solve a control plan for each outage, and rank the outages by what they still lose.

    This is the function behind `cascade study`. Each plan comes from sample average approximation
    (SAA), and is scored on fresh episodes. To see what outages cost with no control, use
    `assess_risk`, which is much faster.

    Args:
        problem: The grid and the rules. Its outage is not used.
        out: The folder for `study.csv`, `study.png` and `journal.jsonl`. A study that was
            interrupted resumes from it. The folder is refused if the study would replace a file
            that it did not write.
        outages: The outages to study, each as `Problem` takes it. By default, that of each single
            line. The results carry the names of a list from `read_outages`, or the keys of a
            mapping from names to outages.
        samples: The number N of noise realizations for each SAA plan.
        episodes: The number of episodes for each score.
        seed: The seed of the sample and of the episodes, which share no draws.
        time_limit: The seconds for each solve, and for each policy on each outage. A solve that is
            cut short may differ from run to run.
        policies: Extra policies to score on each outage, by name. Each is anything that `evaluate`
            takes, or one of `BASELINE_NAMES`, which is made anew for each outage.
        workers: The number of local threads. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to run on its cluster instead.
        progress: Whether to show a progress bar on standard error.

    Example:
        >>> from baselines import run_study
        >>> from cascade_env import Problem
        >>> study = run_study(Problem(horizon=2), "study", ["4-5", "8-30"], progress=False)
        >>> [(result.outage, round(result.risk, 2)) for result in study.results]
        [(((8, 30),), 0.81), (((4, 5),), 0.43)]
    """
    base, grid, folder = problem.replace(outage=[]), problem.grid, Path(out)
    output = study_folder(folder)
    wanted, names = _distinct(grid, n_minus_k(grid) if outages is None else outages)
    whole_number("the number of outages", len(wanted), 1, MAX_OUTAGES)
    base.sample_noise(samples, seed)  # refuses a bad size or seed before anything is written
    limit = check_time_limit(time_limit)
    method = Method(
        int(samples),
        check_episodes(episodes),
        int(seed),
        None if limit == math.inf else float(limit),
    )
    policies = dict(policies or {})
    for policy in policies.values():
        _check_policy(policy, base.replace(outage=wanted[0]), method)

    with open_pool(study_outage, (base, method), workers, scheduler) as pool, output.claimed():
        journal, failures = PlanJournal(folder, base, method), {}
        has_old_rule, redone = journal.keep_one_rule(wanted)
        left = journal.missing(wanted)
        with counting_outages(len(wanted) - len(left), len(wanted), folder, progress) as count:
            for outage, outcome in as_they_finish(pool, zip(left, left, strict=True)):
                if isinstance(outcome, OutageResult):
                    journal.add(outcome)
                    count(1)
                else:
                    failures[outage] = f"{type(outcome).__name__}: {outcome}"
            results = [  # the journal keeps an outage's buses, but not how its names are printed
                replace(journal.results[outage], outage=outage)
                for outage in wanted
                if outage in journal.results
            ]
            results.sort(key=lambda result: -result.risk)
            failures = {outage: failures[outage] for outage in wanted if outage in failures}
            intact = journal.results.get(()) or _intact(base, method)
            with output.writing("study.csv") as draft:
                write_table(draft, table_rows(grid, results, failures, intact, names))
            with output.writing("study.png") as draft:
                write_plot(draft, grid, results, intact, names)
            means = {
                name: _means(policy, base, results, method) for name, policy in policies.items()
            }
    return Study(
        results=results,
        failures=failures,
        resumed=len(wanted) - len(left),
        policies={name: found for name, found in means.items() if found},
        problem=base,
        settings=method._asdict(),
        intact=intact,
        skipped=[name for name, found in means.items() if found is None],
        names=names,
        has_old_collapse_rule=has_old_rule,
        redone=redone,
    )


def _distinct(grid: Grid, outages: Any) -> tuple[list[Outage], dict[Outage, str]]:
    """Each outage once, and the names that any of them were given."""
    is_named = isinstance(outages, Mapping) and all(
        isinstance(key, str) and isinstance(value, Iterable) for key, value in outages.items()
    )
    pairs = outages.items() if is_named else ((_own_name(each), each) for each in outages)
    names: dict[Outage, tuple[str, ...]] = {}
    for name, each in pairs:
        outage = grid.named_outage(names_of(grid).outage(each))
        known = names.setdefault(outage, ())
        if name and name not in known:
            names[outage] = (*known, name)
    return list(names), {outage: "; ".join(each) for outage, each in names.items() if each}


def _own_name(outage: Any) -> str:
    return getattr(outage, "name", "") if isinstance(outage, list) else ""


def _intact(base: Problem, method: Method) -> OutageResult | None:
    try:
        return interruptibly(lambda: study_outage((base, method), (), None))
    except PowerFlowError:
        return None


def _check_policy(policy: Any, problem: Problem, method: Method) -> None:
    """Refuse a policy that does not fit, before the long work."""
    if isinstance(policy, str):
        if policy not in BASELINE_NAMES:
            raise ValueError(
                f"unknown baseline {policy!r}; choose from {', '.join(BASELINE_NAMES)}"
            )
    else:
        Player(policy, problem)


def _means(
    policy: Any, base: Problem, results: list[OutageResult], method: Method
) -> list[float] | None:
    """A policy's mean yield on each outage, or None if it passes the time limit on any."""
    (samples, _, seed, limit), means = method, []
    for result in results:
        problem = base.replace(outage=result.outage)
        made = (
            make_baseline(policy, problem, samples, seed, limit)
            if isinstance(policy, str)
            else policy
        )
        try:
            means.append(_score(made, problem, method).mean)
        except TimeoutError:
            return None
    return means


def _score(policy: Any, problem: Problem, method: Method) -> Score:
    limit = method.time_limit
    score = partial(evaluate, policy, problem, method.episodes, method.seed, time_limit=limit)
    if problem.grid.flow != "ac":
        return score()
    # The alarm that ends a policy's time rings only in this thread.
    with within(limit if limit is not None and Player(policy, problem).reacts else math.inf):
        return interruptibly(score)
