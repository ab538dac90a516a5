from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Exit, Option

from cascade_cli import _options as options
from cascade_cli._output import print_json, saying_what_is_kept
from cascade_cli._policies import Normalizers, Wrappers, load_policies

if TYPE_CHECKING:
    from cascade_env import Problem


@options.made_from("problem", options.rule_options)
def command(
    problem: "Problem",
    k: Annotated[
        int | None, Option(help="Study outages of this many elements. [default: 1]")
    ] = None,
    elements: Annotated[
        str | None,
        Option(
            help="The elements that --k chooses from: lines (lines and transformers, with each leg "
            "of a three-winding one by itself), branches (lines, whole transformers and DC lines), "
            "generators, or all (branches and generators). [default: lines]"
        ),
    ] = None,
    outage: options.EachOutage = None,
    outages: options.OutageFile = None,
    split: Annotated[
        str | None,
        Option(
            help="Study one of the fixed sets of outages of CascadeControlRandom-v0: train, "
            "validation or test."
        ),
    ] = None,
    sample: Annotated[
        int | None,
        Option(min=1, help="Study only this many of the outages that --k or --split selects."),
    ] = None,
    samples: options.Samples = 120,
    episodes: Annotated[
        int, Option(help="The number of episodes on which each policy is scored, for each outage.")
    ] = 1000,
    seed: options.Seed = 0,
    time_limit: options.TimeLimit = None,
    policy: Annotated[
        list[str] | None,
        Option(
            help="A policy to score on each outage and compare with the SAA plans. "
            f"Repeat it for more. {options.POLICY_HELP}"
        ),
    ] = None,
    wrapper: Wrappers = None,
    vec_normalize: Normalizers = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: Annotated[
        Path,
        Option(
            help="The folder for the results and for the journal, from which a stopped run resumes."
        ),
    ] = Path("runs/study"),
    top: Annotated[int, Option(min=0, help="How many of the worst outages to print.")] = 15,
    as_json: options.Json = False,
) -> None:
    """Find a plan for each of many outages, and rank the outages.

    Each plan for shedding load is found by sample average approximation (SAA), and is scored by its
    yield, the share of the demand that is still served at the end. An outage's risk here is the
    mean demand that is lost even under its plan. For the load that is lost when nobody acts, use
    cascade risk.

    To resume a study that was stopped, give the same command again.
    """
    from baselines import n_minus_k, run_study
    from cascade_env import split_outages

    listed = options.listed_outages(problem.grid, outage, outages)
    if (k is not None) + bool(listed) + bool(split) > 1 or (listed and sample):
        raise ValueError(
            "give one of --k, --split or a list of outages; --sample goes with the first two"
        )
    if elements is not None and (listed or split):
        raise ValueError("--elements goes with --k, and not with --split or a list of outages")
    grid, group = problem.grid, "lines" if elements is None else elements
    chosen: Any = listed or (
        split_outages(grid, cast(Any, split))[:sample]
        if split
        else n_minus_k(grid, 1 if k is None else k, sample, seed, elements=group)
    )
    policies = load_policies(policy, wrapper, vec_normalize)
    with saying_what_is_kept():
        study = run_study(
            problem,
            out,
            chosen,
            samples=samples,
            episodes=episodes,
            seed=seed,
            time_limit=time_limit,
            policies=policies,
            workers=workers,
            scheduler=scheduler,
        )
    if as_json:
        print_json(study.to_dict())
    else:
        print(study.summary(top))
        print(f"\nWrote {out / 'study.csv'} and {out / 'study.png'}.")
    if study.failures:
        raise Exit(1)
