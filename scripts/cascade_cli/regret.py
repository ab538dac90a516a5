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
        Option(
            help="The policy to examine. It must pick lambda, and not act on single buses. "
            f"The built-in policies are {options.POLICY_NAMES}. {options.POLICY_HELP}"
        ),
    ] = "saa",
    wrapper: Wrappers = None,
    vec_normalize: Normalizers = None,
    samples: options.Samples = 120,
    episodes: Annotated[
        int, Option(help="The number of episodes to play, if the time limit allows.")
    ] = 10_000,
    seed: options.Seed = 0,
    time_limit: Annotated[
        float,
        Option(
            help="The seconds allowed for each of three parts: a baseline's search, computing the "
            "regrets, and the plot."
        ),
    ] = 60.0,
    plot: Annotated[
        Path | None, Option(help="Plot the expected yield of each lambda to this file.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show at which steps a policy loses against the optimal policy.

    At each step, the policy picks lambda, a factor from 0 to 1 that multiplies every supply and
    demand. The step's regret is the expected yield that this choice gives up, compared with the
    best choice. The yield is the share of the demand that is still served at the end.
    """
    from baselines import make_baseline, measure_regret

    options.check_output(plot, ".png", ".svg", ".pdf", ".jpg", ".jpeg")
    (played,) = load_policies([policy], wrapper, vec_normalize).values()
    if isinstance(played, str):
        played = make_baseline(played, problem, samples, seed, time_limit)
    regret = measure_regret(played, problem, episodes, seed, time_limit=time_limit)
    if plot:
        regret.plot(plot, time_limit)
    print_result(regret, as_json)
