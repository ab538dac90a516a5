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
            help=f"Repeat it to score several. One of {options.POLICY_NAMES}. "
            f"Or: {options.POLICY_HELP}"
        ),
    ],
    track: Annotated[
        str, Option(help="outages (unseen, on case118), grids (unseen) or buses (control by bus).")
    ] = "outages",
    wrapper: Wrappers = None,
    vec_normalize: Normalizers = None,
    episodes: Annotated[int, Option(help="For each problem.")] = 100,
    seed: options.Seed = 1,
    suite_version: Annotated[int, Option(help="A version's problems never change.")] = 1,
    plot: Annotated[Path | None, Option(help="Draw each problem's score to this file.")] = None,
    as_json: options.Json = False,
) -> None:
    """Score policies on a fixed suite of problems, from 0 for no control to 1 for the reference."""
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
        if not as_json:  # at once, since a later policy may take long or fail
            print("\n" * (len(results) > 1), results[-1], sep="", flush=True)
    if plot:
        results[0].plot(plot, results[1:])
    if as_json:
        scores = [each.to_dict() for each in results]
        print_json({"policies": scores} if len(policy) > 1 else scores[0])
