from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cascade_cli import _options as options
from cascade_cli._output import print_json, print_result

if TYPE_CHECKING:
    from baselines import Plan
    from cascade_env import Problem

BRACKET_SECONDS = 60.0


@options.made_from("problem", options.problem_options)
def command(
    problem: "Problem",
    samples: options.Samples = 120,
    noise_file: options.NoiseFile = None,
    seed: options.Seed = 0,
    deterministic: Annotated[
        bool,
        Option("--deterministic", help="Find the plan that would be best if there were no noise."),
    ] = False,
    optimal: Annotated[
        bool,
        Option(
            "--optimal",
            help="Find the optimal policy, which may react to what trips. If that takes over half "
            "of --time-limit, give a lower and an upper estimate of its yield instead. "
            f"With this option, --time-limit is {BRACKET_SECONDS:g} s by default.",
        ),
    ] = False,
    time_limit: options.TimeLimit = None,
    out: Annotated[Path | None, Option(help="Save the plan to this JSON file.")] = None,
    as_json: options.Json = False,
) -> None:
    """Find the best fixed plan, or the optimal policy.

    A plan gives each step a lambda, a factor from 0 to 1 that multiplies every supply and demand.
    By default it is found by sample average approximation (SAA), which maximizes the mean yield on
    a sample of the noise. The yield is the share of the demand that is still served at the end.

    Press Ctrl-C to stop the search and get the best result so far.
    """
    from baselines import bracket_optimum, solve_deterministic, solve_saa
    from cascade_env import NoNoise

    options.check_output(out)
    if deterministic and noise_file:
        raise ValueError("--deterministic takes no --noise-file")
    if optimal:
        if deterministic or noise_file or out:
            raise ValueError("--optimal takes no --deterministic, --noise-file or --out")
        limit = BRACKET_SECONDS if time_limit is None else time_limit
        print_result(found := bracket_optimum(problem, limit, seed), as_json)
        if not as_json:
            _print_termination(found.policy, problem)
        return
    if deterministic:
        problem = problem.replace(noise=NoNoise())
        plan = solve_deterministic(problem, time_limit)
    else:
        noise = (
            problem.load_noise(noise_file) if noise_file else problem.sample_noise(samples, seed)
        )
        plan = solve_saa(problem, noise, time_limit)
    if out:
        plan.save(out)
    if as_json:
        print_json(plan.to_dict())
        return
    print(problem.title, end="\n\n")
    # Rounded down, since a lambda copied from here must not pass its critical point.
    print("Step      Lambda")
    for step, value in enumerate(plan.lambdas, 1):
        print(f"{step:<4}  {int(value * 1e8) / 1e8:.8f}")
    print(f"\nMean yield on the sample of {plan.samples:,}: {plan.value:.2%} ({_proof(plan)})")
    _print_termination(plan, problem)


def _print_termination(policy: Any, problem: "Problem") -> None:
    from baselines import evaluate, usual_episodes

    with suppress(TimeoutError):
        score = evaluate(policy, problem, usual_episodes(problem) // 100, time_limit=1)
        if score.termination:
            print(score.termination)


def _proof(plan: "Plan") -> str:
    if plan.optimal:
        return "optimal"
    if plan.bound_is_trivial:
        return "the best found; no bound is proven"
    return f"not proven optimal; no plan passes {plan.upper_bound:.2%}"
