from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cascade_cli import _options as options
from cascade_cli._output import print_result
from cascade_cli._policies import Normalizers, Wrappers, load_policies

if TYPE_CHECKING:
    from cascade_env import Problem


@options.made_from("problem", options.problem_options)
def command(
    problem: "Problem",
    samples: options.Samples = 120,
    noise_file: options.NoiseFile = None,
    episodes: Annotated[
        int | None,
        Option(
            help="The number of episodes on which each policy is scored. [default: 10,000; fewer "
            "on grids of over 200 lines]"
        ),
    ] = None,
    seed: options.Seed = 0,
    policy: Annotated[
        list[str] | None,
        Option(help=f"A policy to add to the table. Repeat it for more. {options.POLICY_HELP}"),
    ] = None,
    wrapper: Wrappers = None,
    vec_normalize: Normalizers = None,
    time_limit: options.TimeLimit = 60.0,
    plot: Annotated[
        Path | None, Option(help="Plot the distribution of each policy's yield to this file.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Score the baselines and your policies on the same noise.

    Each policy is scored by its yield, the share of the demand that is still served at the end of
    the cascade. The baselines include the plan from sample average approximation (SAA), which has
    the best mean yield on a sample of the noise.
    """
    from agents import shipped_policy
    from baselines import compare, make_baseline, solve_saa

    options.check_output(plot, *options.PICTURES)
    noise, agent = problem.load_noise(noise_file) if noise_file else None, shipped_policy()
    policies: dict[str, Any] = {"PPO agent": agent} if agent.was_trained_on(problem) else {}
    for name, each in load_policies(policy, wrapper, vec_normalize).items():
        if name == "saa" and noise is not None:
            each = solve_saa(problem, noise, time_limit)
        elif isinstance(each, str):
            each = make_baseline(each, problem, samples, seed, time_limit)
        policies[name] = each
    result = compare(
        problem,
        policies,
        episodes=episodes,
        samples=samples,
        noise=noise,
        seed=seed,
        time_limit=time_limit,
    )
    if plot:
        result.plot(plot)
    print_result(result, as_json)
