from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Exit, Option

from baselines import Score, Study, evaluate, n_minus_k, run_study
from baselines._comparison import BASELINES, Recipe
from cascade_cli import _options as options
from cascade_cli._outage_file import read_outages
from cascade_cli._output import describe_problem, percent, percent_range, print_json, print_table
from cascade_cli._policies import load_policy
from cascade_env import Problem, split_outages
from cascade_env._outages import outage_text


@options.made_from("problem", options.rule_options)
def command(
    problem: Problem,
    k: Annotated[int | None, Option(help="Study outages of this many lines. [default: 1]")] = None,
    outage: Annotated[list[str] | None, Option(help="One outage, as 4-5,8-30. Repeat it.")] = None,
    outages: Annotated[Path | None, Option(help="A text file with one outage a row.")] = None,
    split: Annotated[
        str | None, Option(help="The random env's train, validation or test outages.")
    ] = None,
    sample: Annotated[
        int | None, Option(min=1, help="Study only this many of --k or --split.")
    ] = None,
    samples: options.Samples = 120,
    episodes: Annotated[int, Option(help="For each score.")] = 1000,
    seed: options.Seed = 0,
    time_limit: options.TimeLimit = None,
    policy: Annotated[
        list[str] | None, Option(help=f"Compare it with SAA. {options.POLICY_HELP}")
    ] = None,
    workers: Annotated[int | None, Option(help="Local threads. [default: all cores]")] = None,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler.")] = None,
    out: Annotated[Path, Option(help="The study's folder.")] = Path("runs/study"),
    top: Annotated[int, Option(min=0, help="How many outages to print.")] = 15,
    as_json: options.Json = False,
) -> None:
    """Solve and score many outages, and rank them by risk. Run it again to resume."""
    listed = [options.split_lines(each) for each in outage or []]
    listed += read_outages(outages, problem.grid) if outages else []
    if (k is not None) + bool(listed) + bool(split) > 1 or (listed and sample):
        raise ValueError(
            "give one of --k, --split or a list of outages; --sample goes with the first two"
        )
    grid = problem.grid
    chosen: Any = listed or (
        split_outages(grid, split)[:sample]
        if split
        else n_minus_k(grid, 1 if k is None else k, sample, seed)
    )
    recipe = Recipe(problem, samples, seed, time_limit)
    loaded = {
        name: None if name in BASELINES else load_policy(name, recipe) for name in policy or []
    }
    for each in filter(None, loaded.values()):
        evaluate(each, problem, episodes=1)  # refuses one that does not fit, before the long work
    method: dict[str, Any] = {
        "samples": samples,
        "episodes": episodes,
        "seed": seed,
        "time_limit": time_limit,
    }
    study = run_study(problem, out, chosen, workers=workers, scheduler=scheduler, **method)
    scores = {
        name: _by_outage(name, each, study, recipe, episodes)
        for name, each in loaded.items()
        if study.results
    }
    if as_json:
        print_json(_as_data(study, scores) | {"problem": problem.describe()} | method)
    else:
        print(describe_problem(problem))
        _print(study, scores, top)
        print(f"\nWrote {out / 'study.csv'} and {out / 'study.png'}.")
    if study.failures:
        raise Exit(1)


def _by_outage(name: str, policy: Any, study: Study, recipe: Recipe, episodes: int) -> Score:
    means = []
    for result in study.results:
        own = replace(recipe, problem=recipe.problem.replace(outage=result.outage))
        means.append(
            evaluate(policy or load_policy(name, own), own.problem, episodes, own.seed).mean
        )
    return Score(np.array(means), recipe.seed)


def _as_data(study: Study, scores: dict[str, Score]) -> dict[str, Any]:
    return {
        "results": [asdict(result) | {"risk": result.risk} for result in study.results],
        "failures": [
            {"outage": outage, "error": error} for outage, error in study.failures.items()
        ],
        "resumed": study.resumed,
        "policies": {name: score.yields.tolist() for name, score in scores.items()},
    }


def _print(study: Study, scores: dict[str, Score], top: int) -> None:
    counts = f"{len(study.results):,} outages ({study.resumed:,} from before)"
    print(f"{counts}, highest risk first. Yields in %.\n")
    rows = [
        (
            outage_text(each.outage) + " *" * (not each.optimal),
            *map(percent, (each.uncontrolled, each.deterministic, each.saa, each.saa_tail_mean)),
        )
        for each in study.results[:top]
    ]
    print_table(["Outage", "No control", "Deterministic", "SAA plan", "Its worst 5%"], rows)
    if cut_short := sum(not each.optimal for each in study.results):
        print(f"\n* Cut short by --time-limit ({cut_short:,} in all), so maybe not the best plan.")
    for name, score in scores.items():
        saa = Score(np.array([each.saa for each in study.results]), score.seed)
        print(
            f"\n{name} yields {score.mean:.2%} over these outages, and SAA {saa.mean:.2%} "
            f"(gap {percent_range(score.gap(saa).interval, '+')} points)."
        )
    for outage, error in study.failures.items():
        print(f"Failed: {outage_text(outage)}: {error}")
