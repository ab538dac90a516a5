import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cascade_cli import _options as options
from cascade_cli._output import print_json

if TYPE_CHECKING:
    from cascade_env import Problem

SOLVE_SECONDS = 60


@options.made_from("problem", options.problem_options)
def command(
    problem: "Problem",
    algorithm: Annotated[
        str,
        Option(
            help="ppo (proximal policy optimization), ppo-gaussian (the same with Gaussian "
            "actions), sac (soft actor-critic) or td3 (twin delayed deep deterministic policy "
            "gradient)."
        ),
    ] = "ppo",
    task: Annotated[
        str,
        Option(
            help="What to train on: fixed (one outage), random (a new outage in each episode), "
            "per-bus (the agent scales each demand), dispatch (it scales each demand and "
            "supply), operator (it cuts one bus or opens one line in each step), or the id of one "
            "of those envs."
        ),
    ] = "fixed",
    observation: Annotated[
        str,
        Option(
            help="What the agent observes: flat (each line's loading and status) or summary (a few "
            "figures for the whole grid)."
        ),
    ] = "flat",
    steps: Annotated[
        int | None,
        Option(
            help="The number of env steps to train for. [default: tuned for the algorithm and task]"
        ),
    ] = None,
    seconds: Annotated[
        float | None,
        Option(
            help="Train for this many seconds of processor time, instead of a number of --steps."
        ),
    ] = None,
    seed: options.Seed = 0,
    out: Annotated[
        Path, Option(help="The folder for the trained agent and its checkpoints.")
    ] = Path("runs/agent"),
    resume: Annotated[
        bool,
        Option(
            "--resume",
            help="Continue from the last checkpoint in --out. It is unpickled and can run code, so "
            "use only one that you trust.",
        ),
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Train an agent by reinforcement learning.

    The agent learns to maximize the yield, the share of the demand that is still served at the end
    of the cascade. Except on the random task, it is then compared with the plan from sample average
    approximation (SAA), which scales all load.
    """
    from agents import Settings, train
    from baselines import evaluate, solve_saa, usual_episodes

    task = "per_bus" if task == "per-bus" else task
    given: tuple[Any, Any, int, int | None, Any] = (
        algorithm.replace("-", "_"),
        task,
        seed,
        steps,
        observation,
    )
    settings = Settings(*given, seconds=seconds)
    try:
        run = train(problem, settings, out, resume=resume)
    except KeyboardInterrupt:
        print("Stopped. Add --resume to go on from the last checkpoint.", file=sys.stderr)
        raise
    best = max(run.curve, key=lambda point: point.validation)
    data: dict[str, Any] = {
        "policy": str(run.policy_path),
        "model": str(run.model_path),
        "best": best._asdict(),
    }
    lines = [
        (problem.replace(outage=[]) if settings.task == "random" else problem).title,
        f"Best checkpoint: {best.validation:.2%} in validation, after {best.steps:,} steps.",
        f"Saved as {run.policy_path} and {run.model_path}.",
    ]
    if settings.task == "random":
        folder = out if len(out.parts) > 1 else f"./{out}"  # a bare name may be a built-in policy's
        lines.append(f"Score it with: cascade study --split test --sample 100 --policy {folder}")
    else:
        plan = solve_saa(problem, problem.sample_noise(120, seed=0), SOLVE_SECONDS)
        agent, saa = (
            evaluate(each, problem, usual_episodes(problem)) for each in (run.policy, plan)
        )
        gap, rival = agent.gap(saa), "SAA plan" if plan.optimal else "best plan found"
        low, high = (100 * end for end in gap.interval)
        data |= {"mean": agent.mean, "saa": saa.mean, "gap_interval": gap.interval}
        lines.append(
            f"On fresh noise it yields {agent.mean:.2%}, and the {rival} "
            f"{saa.mean:.2%} (gap {low:+.2f} to {high:+.2f} points)."
        )
        lines += [str(agent.termination)] * bool(agent.termination)
    if as_json:
        print_json(data)
    else:
        print(*lines, sep="\n")
