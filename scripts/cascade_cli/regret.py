from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from cascade_cli import _options as options
from cascade_cli._output import print_result
from cascade_cli._policies import Normalizers, Wrappers, load_policies

if TYPE_CHECKING:
    from cascade_env import Problem


@options.made_from("problem", options.problem_options)
def command(
    problem: "Problem",
    policy: Annotated[
        str,
        Option(help=f"One that picks lambda, of {options.POLICY_NAMES}. Or: {options.POLICY_HELP}"),
    ] = "saa",
    wrapper: Wrappers = None,
    vec_normalize: Normalizers = None,
    samples: options.Samples = 120,
    episodes: Annotated[int, Option(help="How many to play, if the time limit allows.")] = 10_000,
    seed: options.Seed = 0,
    time_limit: Annotated[
        float, Option(help="Seconds for a baseline's search, for the regrets, and for the plot.")
    ] = 60.0,
    plot: Annotated[Path | None, Option(help="Draw the value of each lambda to this file.")] = None,
    as_json: options.Json = False,
) -> None:
    """Show at which steps a policy loses against the true optimum."""
    from baselines import make_baseline, measure_regret

    options.check_output(plot, ".png", ".svg", ".pdf", ".jpg", ".jpeg")
    (played,) = load_policies([policy], wrapper, vec_normalize).values()
    if isinstance(played, str):
        played = make_baseline(played, problem, samples, seed, time_limit)
    regret = measure_regret(played, problem, episodes, seed, time_limit=time_limit)
    if plot:
        regret.plot(plot, time_limit)
    print_result(regret, as_json)
