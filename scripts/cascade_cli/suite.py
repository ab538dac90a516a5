from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from cascade_cli import _options as options
from cascade_cli._output import print_json
from cascade_cli._policies import Normalizers, Wrappers, load_policies


def command(
    policy: Annotated[
        list[str],
        Option(
            help="The policy to score. Repeat it to score several. "
            f"The built-in policies are {options.POLICY_NAMES}. {options.POLICY_HELP}"
        ),
    ],
    track: Annotated[
        str,
        Option(
            help="The part of the suite to score: outages (unseen outages of case118), grids (five "
            "unseen grids), or buses (policies that act on single buses)."
        ),
    ] = "outages",
    wrapper: Wrappers = None,
    vec_normalize: Normalizers = None,
    episodes: Annotated[int, Option(help="The number of episodes to play on each problem.")] = 100,
    seed: options.Seed = 1,
    suite_version: Annotated[
        int, Option(help="The version of the suite. The problems of a version never change.")
    ] = 1,
    plot: Annotated[Path | None, Option(help="Plot each problem's score to this file.")] = None,
    as_json: options.Json = False,
) -> None:
    """Score policies on a fixed suite of problems.

    The score rescales the yield, which is the share of the demand that is still served at the end.
    0 is the score of no control, and 1 that of the track's reference policy. The policy saa is the
    plan from sample average approximation.
    """
    from baselines import SuiteScore, score_suite

    options.check_output(plot, *options.PICTURES)
    results: list[SuiteScore] = []
    for name, chosen in load_policies(policy, wrapper, vec_normalize).items():
        try:
            result = score_suite(chosen, track, episodes=episodes, seed=seed, version=suite_version)
        except ValueError as error:
            if len(policy) > 1:
                error.add_note(f"The policy was {name}.")
            raise
        results.append(replace(result, name=name))
        if not as_json:  # print now, since a later policy may take long or fail
            print("\n" * (len(results) > 1), results[-1], sep="", flush=True)
    if plot:
        results[0].plot(plot, results[1:])
    if as_json:
        scores = [each.to_dict() for each in results]
        print_json({"policies": scores} if len(policy) > 1 else scores[0])
