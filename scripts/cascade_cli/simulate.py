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
            help="The policy that controls the cascade. "
            f"The built-in policies are {options.POLICY_NAMES}. {options.POLICY_HELP}"
        ),
    ] = "saa",
    wrapper: Wrappers = None,
    vec_normalize: Normalizers = None,
    samples: options.Samples = 120,
    seed: options.Seed = 0,
    time_limit: options.TimeLimit = 60.0,
    gif: Annotated[
        Path | None, Option(help="Save an animation of the cascade to this GIF file.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Simulate one cascade, and print each action and trip.

    Most policies pick lambda, a factor from 0 to 1 that multiplies every supply and demand. The
    policies lp and redispatch act on single buses after the outage. Unlike --dispatch auto, they
    never raise a generator. The yield is the share of the demand that is still served at the end.
    """
    from baselines import make_baseline, play_episode
    from cascade_env import save_gif

    options.check_output(gif, ".gif")
    (chosen,) = load_policies([policy], wrapper, vec_normalize).values()
    if isinstance(chosen, str):
        # The receding-horizon controller searches at every step, so the steps share the limit.
        shares = problem.horizon if chosen == "receding" else 1
        chosen = make_baseline(chosen, problem, samples, seed, time_limit and time_limit / shares)
    episode = play_episode(chosen, problem, seed, time_limit=time_limit)
    if gif:
        save_gif(episode.states, gif)
    print_result(episode, as_json)
