from pathlib import Path
from typing import Annotated

from typer import Option

from baselines import solve_deterministic, solve_saa
from cascade_cli import _options as options
from cascade_cli._output import print_json
from cascade_env import NoNoise, Problem


@options.made_from("problem", options.problem_options)
def command(
    problem: Problem,
    samples: options.Samples = 120,
    noise_file: options.NoiseFile = None,
    seed: options.Seed = 0,
    deterministic: Annotated[bool, Option("--deterministic", help="Plan without noise.")] = False,
    time_limit: options.TimeLimit = None,
    out: Annotated[Path | None, Option(help="Save the plan to this JSON file.")] = None,
    as_json: options.Json = False,
) -> None:
    """Find the best fixed plan. Ctrl-C gives the best so far."""
    options.check_output(out)
    if deterministic and noise_file:
        raise ValueError("--deterministic takes no --noise-file")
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
    proof = (
        "optimal" if plan.optimal else f"not proven optimal; no plan passes {plan.upper_bound:.2%}"
    )
    print(f"\nMean yield on the sample of {plan.samples:,}: {plan.value:.2%} ({proof})")
