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
        str, Option(help=f"One of {options.POLICY_NAMES}. Or: {options.POLICY_HELP}")
    ] = "saa",
    wrapper: Wrappers = None,
    vec_normalize: Normalizers = None,
    samples: options.Samples = 120,
    seed: options.Seed = 0,
    time_limit: options.TimeLimit = 60.0,
    gif: Annotated[Path | None, Option(help="Write the episode to this GIF.")] = None,
    as_json: options.Json = False,
) -> None:
    """Play one episode, and print what the controller did and what tripped."""
    from baselines import make_baseline, play_episode
    from cascade_env import save_gif

    options.check_output(gif, ".gif")
    (chosen,) = load_policies([policy], wrapper, vec_normalize).values()
    if isinstance(chosen, str):
        # A controller that searches has to do so at every step.
        shares = problem.horizon if chosen == "receding" else 1
        chosen = make_baseline(chosen, problem, samples, seed, time_limit and time_limit / shares)
    episode = play_episode(chosen, problem, seed, time_limit=time_limit)
    if gif:
        save_gif(episode.states, gif)
    print_result(episode, as_json)
