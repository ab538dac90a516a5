from pathlib import Path
from typing import Annotated

from typer import Option

from baselines import BASELINE_NAMES, play_episode
from cascade_cli import _options as options
from cascade_cli._output import print_result
from cascade_cli._policies import named_policy
from cascade_env import Problem, save_gif

NAMES = ", ".join([*BASELINE_NAMES, "agent"])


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
    options.check_output(gif, ".gif")
    episode = play_episode(named_policy(policy, problem, samples, seed, time_limit), problem, seed)
    if gif:
        save_gif(episode.states, gif)
    print_result(episode, as_json)
