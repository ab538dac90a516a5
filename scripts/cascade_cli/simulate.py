from pathlib import Path
from typing import Annotated, Any

from typer import Option

from baselines._comparison import Recipe
from baselines._evaluate import Moment, play_episode
from cascade_cli import _options as options
from cascade_cli._output import describe_problem, print_json
from cascade_cli._policies import NAMES, load_policy
from cascade_env import Problem
from cascade_env._drawing.animation import write_gif
from cascade_env._drawing.text import describe
from cascade_env._files import check_writable


@options.made_from("problem", options.problem_options)
def command(
    problem: Problem,
    policy: Annotated[str, Option(help=f"One of {NAMES}. Or: {options.POLICY_HELP}")] = "saa",
    samples: options.Samples = 120,
    seed: options.Seed = 0,
    time_limit: options.TimeLimit = 60.0,
    gif: Annotated[Path | None, Option(help="Write the episode to this GIF.")] = None,
    as_json: options.Json = False,
) -> None:
    """Play one episode, and print what tripped at each step."""
    if gif and check_writable(gif).suffix.lower() != ".gif":
        raise ValueError(f"cannot write {gif}: the name must end in .gif")
    moments = play_episode(
        load_policy(policy, Recipe(problem, samples, seed, time_limit)), problem, seed
    )
    if gif:
        write_gif(gif, [moment.state for moment in moments])
    steps, last = list(map(_step_data, [moments[0], *moments], moments)), moments[-1]
    losses = {f"{name}_mw": getattr(last, name) for name in Moment._fields[1:]}
    if as_json:
        print_json(
            {"problem": problem.describe(), "steps": steps, "yield": last.state.served} | losses
        )
        return
    print(describe_problem(problem), end="\n\n")
    for step, moment in zip(steps, moments, strict=True):
        if step["step"]:
            print(
                f"Control keeps {step['kept']:.2%} of the load and sheds {step['shed_mw']:,.1f} MW."
            )
        print(describe(moment.state))
    lost = ", ".join(f"{abs(mw):,.1f} MW to {name.split('_')[2]}" for name, mw in losses.items())
    print(f"Yield {last.state.served:.2%}. Lost: {lost}.")


def _step_data(before: Moment, moment: Moment) -> dict[str, Any]:
    state, shed = moment.state, moment.lost_to_control - before.lost_to_control
    return {
        "step": state.step,
        "kept": max(1 - shed / before.state.served_mw, 0.0) if before.state.served_mw else 1.0,
        "shed_mw": shed,
        "tripped": state.grid.line_names[state.tripped_at == state.step].tolist(),
        "islands": state.islands,
        "served_mw": state.served_mw,
    }
