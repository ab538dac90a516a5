from pathlib import Path
from typing import Annotated

from typer import Option

from cascade_cli import _options as options
from cascade_cli._output import print_result
from cascade_cli._policies import Normalizers, Wrappers, load_policies


def command(
    policy: Annotated[
        str, Option(help=f"One of {options.POLICY_NAMES}. Or: {options.POLICY_HELP}")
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
    """Score a policy on a fixed suite of problems, from 0 for no control to 1 for the reference."""
    from baselines import score_suite

    options.check_output(plot, *options.PICTURES)
    (chosen,) = load_policies([policy], wrapper, vec_normalize).values()
    result = score_suite(chosen, track, episodes=episodes, seed=seed, version=suite_version)
    if plot:
        result.plot(plot)
    print_result(result, as_json)
