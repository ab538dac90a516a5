from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from rich.console import Console
from rich.text import Text
from typer import Option

from agents import shipped_policy
from baselines._comparison import CLAIRVOYANT, SAA, Comparison, Recipe, Row, compare, usual_episodes
from baselines._distributions import plot_distributions
from cascade_cli import _options as options
from cascade_cli._noise_file import read_noise
from cascade_cli._output import describe_problem, percent, percent_range, print_json, print_table
from cascade_cli._policies import load_policy
from cascade_env import Problem
from cascade_env._drawing.style import check_picture_path
from cascade_env._identity import require_same_problem


@options.made_from("problem", options.problem_options)
def command(
    problem: Problem,
    samples: options.Samples = 120,
    noise_file: options.NoiseFile = None,
    episodes: Annotated[
        int | None, Option(help="For each score. [default: 10,000; fewer past 200 lines]")
    ] = None,
    seed: options.Seed = 0,
    policy: Annotated[list[str] | None, Option(help=f"Add a row. {options.POLICY_HELP}")] = None,
    time_limit: options.TimeLimit = 60.0,
    plot: Annotated[Path | None, Option(help="Draw the yield distributions to this file.")] = None,
    as_json: options.Json = False,
) -> None:
    """Score the baselines, and your policies, on the same noise."""
    if plot:
        check_picture_path(plot)
    recipe = Recipe(
        problem, samples, seed, time_limit, noise_file and read_noise(noise_file, problem)
    )
    policies = _shipped_agent(problem) | {name: load_policy(name, recipe) for name in policy or []}
    episodes = usual_episodes(problem) if episodes is None else episodes
    with Console(stderr=True).status("") as status:
        result = compare(recipe, episodes, policies, lambda name: status.update(Text(name)))
    if plot:
        plot_distributions(result, describe_problem(problem), plot)
    if as_json:
        print_json(_as_data(result, recipe, episodes))
    else:
        print(describe_problem(problem))
        sizes = f"on {episodes:,} fresh episodes. SAA solved for N = {result.plan.samples:,}"
        print(f"Yields in %, {sizes}.\n")
        _print(result)


def _shipped_agent(problem: Problem) -> dict[str, Any]:
    """Only on the problem that it was trained on."""
    agent = shipped_policy()
    with suppress(ValueError):
        require_same_problem("the agent", agent.made_for, problem.describe())
        return {"PPO agent": agent}
    return {}


def _as_data(result: Comparison, recipe: Recipe, episodes: int) -> dict[str, Any]:
    saa = result.row(SAA).score
    rows = [
        {
            "policy": row.name,
            "mean": row.score.mean,
            "interval": row.score.interval,
            "tail_mean": row.score.tail_mean,
            "gap_to_saa": row.score.gap(saa).mean,
            "gap_interval": row.score.gap(saa).interval,
            "picks_lambda": row.score.picks_lambda,
            "exact": row.exact,
        }
        for row in result.rows
    ]
    return {
        "problem": recipe.problem.describe(),
        "episodes": episodes,
        "seed": recipe.seed,
        "rows": rows,
        "optimum_between": result.bracket,
        "skipped": result.skipped,
        "plan": result.plan.to_dict(),
    }


def _print(result: Comparison) -> None:
    def cells(row: Row) -> list[str]:
        score, gap = row.score, row.score.gap(result.row(SAA).score)
        paired = (
            ["", ""]
            if row.name == SAA
            else [percent(gap.mean, "+"), percent_range(gap.interval, "+")]
        )
        name = row.name + " *" * (not row.exact)
        return [
            name,
            percent(score.mean),
            percent_range(score.interval),
            percent(score.tail_mean),
            *paired,
        ]

    print_table(
        ["Policy", "Mean", "95% interval", "Worst\n5%", "Gap to\nSAA", "95%, paired"],
        [cells(row) for row in result.rows if row.score.picks_lambda],
        [cells(row) for row in result.rows if not row.score.picks_lambda],
    )
    low, high = result.bracket
    print(f"\nThe best policy that picks lambda yields from {low:.2%} ({result.best.name})")
    print(f"to {high:.2%} ({CLAIRVOYANT}). The last rows act by bus and may pass it.")
    if not all(row.exact for row in result.rows):
        print("* Cut short by --time-limit: a plan may not be the best, and the bound is looser.")
    if result.skipped:
        print(f"Too slow for --time-limit, and left out: {', '.join(result.skipped)}.")
