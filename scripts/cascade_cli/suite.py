import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, cast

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
            "unseen grids), buses (policies that act on single buses), or operator (one cut or "
            "one opened line in each step)."
        ),
    ] = "outages",
    wrapper: Wrappers = None,
    vec_normalize: Normalizers = None,
    episodes: Annotated[int, Option(help="The number of episodes to play on each problem.")] = 100,
    seed: options.Seed = 1,
    suite_version: Annotated[
        int,
        Option(
            help="The version of the suite. The problems of a version never change. The track "
            "operator takes at least version 2."
        ),
    ] = 1,
    observation: Annotated[
        str | None,
        Option(help="What a function or model of your own sees: flat, full, summary or graph."),
    ] = None,
    group: Annotated[
        str | None,
        Option(
            help="On the track operator, play only the unseen outages or only the unseen grids."
        ),
    ] = None,
    simulator: Annotated[
        bool | None,
        Option(
            help="On the track operator, whether your own policies simulate actions before they "
            "pick one. Such policies are listed apart.",
            show_default=False,
        ),
    ] = None,
    plot: Annotated[Path | None, Option(help="Plot each problem's score to this file.")] = None,
    as_json: options.Json = False,
) -> None:
    """Score policies on a fixed suite of problems.

    The score rescales the yield, which is the share of the demand that is still served at the end.
    0 is the score of no control, and 1 that of the track's reference policy. The policy saa is the
    plan from sample average approximation.
    """
    from baselines import score_suite

    options.check_output(plot, *options.PICTURES)
    results: list[Any] = []
    for name, chosen in load_policies(policy, wrapper, vec_normalize).items():
        try:
            result = score_suite(
                chosen,
                cast(Any, track),
                observation=cast(Any, observation) if _sees_observations(chosen) else None,
                episodes=episodes,
                seed=seed,
                version=suite_version,
                group=cast(Any, group),
                simulator=simulator,
            )
        except ValueError as error:
            if len(policy) > 1:
                error.add_note(f"The policy was {name}.")
            raise
        results.append(replace(result, name=name))
        if not as_json:  # print now, since a later policy may take long or fail
            print("\n" * (len(results) > 1), results[-1], sep="", flush=True)
    if track == "operator" and len(results) > 1 and not as_json:
        print("\n", results[0].ranking(results[1:]), sep="")
    if plot:
        results[0].plot(plot, results[1:])
    if as_json:
        scores = [each.to_dict() for each in results]
        if track == "operator":
            for score in scores:
                score["settings"]["policy_sha256"] = _digest(score["policy"])
                score["settings"] |= {"wrapper": wrapper, "vec_normalize": vec_normalize}
        print_json({"policies": scores} if len(policy) > 1 else scores[0])


def _sees_observations(policy: Any) -> bool:
    return not isinstance(policy, str) and not hasattr(policy, "act")


def _digest(name: str) -> str | None:
    """Of the file that holds a policy, if its name is one."""
    path = Path(name, "policy.npz") if Path(name).is_dir() else Path(name)
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
