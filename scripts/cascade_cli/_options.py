"""Options that several commands share."""

import inspect
import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Option

from cascade_cli._grid_options import grid_options

if TYPE_CHECKING:
    from cascade_env import Grid, Problem, Ramping, TimedRelay

PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")

Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
Samples = Annotated[
    int,
    Option(
        help="The number N of noise realizations in the sample that sample average "
        "approximation (SAA) optimizes its plan for."
    ),
]
Seed = Annotated[int, Option(help="The seed of all random draws.")]
TimeLimit = Annotated[
    float | None,
    Option(
        help="The seconds allowed for each search and for each controller. A search that runs "
        "out of time returns its best result so far."
    ),
]
NoiseFile = Annotated[
    Path | None,
    Option(
        help="Optimize the plan for the noise in this .npy file instead of a fresh sample. The "
        "array has the shape (realizations, horizon, lines)."
    ),
]
Workers = Annotated[
    int | None, Option(help="The number of threads on this machine. [default: all cores]")
]
Scheduler = Annotated[
    str | None, Option(help="Run on the Dask cluster whose scheduler has this address.")
]
OTHER_ELEMENTS = (
    "Other elements are named as in gen:30, gen:31:G2, bus:7, dc:4-5 and transformer:T1, a "
    "circuit by its ID as in 4-5:B, and anything by its ID in the grid's file."
)
EachOutage = Annotated[
    list[str] | None,
    Option(
        help="An outage to run, given by its elements: 4-5,8-30 is the loss of lines 4-5 and 8-30 "
        f"together. {OTHER_ELEMENTS} Repeat the option for more outages."
    ),
]
OutageFile = Annotated[
    Path | None,
    Option(
        help="A list of outages to run: a text or CSV file with one outage in each row, a PSS/E "
        ".con file, or a PowSyBl contingency list in JSON."
    ),
]
Relay = Annotated[
    str,
    Option(
        help="How overloaded lines trip: instant (all at once), or timed (each after a delay "
        "that is shorter for a higher overload)."
    ),
]
SecondsAt150 = Annotated[
    float | None,
    Option(
        help="With --relay timed, the seconds until a line at 150% of its limit trips. "
        "[default: 15]"
    ),
]
Rebalancing = Annotated[
    str,
    Option(
        help="How an island regains its balance: proportional (the larger of supply and demand "
        "is scaled down), or ramping (generators ramp before any load is shed)."
    ),
]
RampShare = Annotated[
    float | None,
    Option(
        help="With --rebalancing ramping, how far the generators at a bus can ramp, as a share "
        "of their Pmax. [default: 0.05]"
    ),
]
RampLeast = Annotated[
    float | None,
    Option(
        help="With --rebalancing ramping, the MW that a bus can ramp even if its share of Pmax "
        "is less. [default: 1]"
    ),
]
POLICY_NAMES = (
    "none, random, safe, deterministic, saa, receding, optimal, per-island, lp, redispatch, "
    "operator-greedy, operator-beam, operator-optimal, agent, general, general-no-lookahead, "
    "operator, operator-no-lookahead"
)
POLICY_HELP = (
    "Your own policy can be a plan (.json), a trained agent (.npz, or the folder of a "
    "training run), module:function, or a stable-baselines3 model (.zip). A .zip is "
    "unpickled and can run code, so use only one that you trust. If a file has the "
    "name of a built-in policy, write ./NAME for the file or builtin:NAME for the "
    "built-in one."
)


def made_from(name: str, build: Callable[..., Any]) -> Callable[[Any], Any]:
    """Replace a function's parameter `name` with those of `build`, which makes its value."""
    options = inspect.signature(build).parameters

    def decorate(function: Any) -> Any:
        @wraps(function)
        def expanded(**arguments: Any) -> Any:
            value = build(**{option: arguments.pop(option) for option in options})
            return function(**{name: value}, **arguments)

        own = [p for p in inspect.signature(function).parameters.values() if p.name != name]
        parameters = [*options.values(), *own]
        expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        expanded.__annotations__ = {p.name: p.annotation for p in parameters}
        return expanded

    return decorate


@made_from("loaded", grid_options)
def rule_options(
    loaded: "Grid",
    horizon: Annotated[
        int,
        Option(
            help="The number of steps, T. The controller acts in the first T - 1, and the last is "
            "the termination."
        ),
    ] = 5,
    noise: Annotated[
        str,
        Option(
            help="The distribution of the random error in the flow that a relay sees: two-point, "
            "uniform, truncated-normal or none."
        ),
    ] = "two-point",
    noise_bound: Annotated[
        float | None,
        Option(
            help="The bound b on the relative size of that error. It must be below 1. [default: "
            "0.05 / 0.95]"
        ),
    ] = None,
    termination: Annotated[
        str,
        Option(
            help="The rule by which the last step sheds load to clear the remaining overloads: "
            "noisy, worst-case, per-island or none."
        ),
    ] = "noisy",
    relay: Relay = "instant",
    seconds_at_150: SecondsAt150 = None,
    step_seconds: Annotated[
        float | None,
        Option(help="With --relay timed, the length of a step in seconds. [default: 60]"),
    ] = None,
    rebalancing: Rebalancing = "proportional",
    ramp_share: RampShare = None,
    ramp_least: RampLeast = None,
) -> "Problem":
    """Build a problem from the grid and the rules. Its outage is set later."""
    from cascade_env import NoNoise, Problem, TruncatedNormalNoise, TwoPointNoise, UniformNoise

    models = {
        "two-point": TwoPointNoise,
        "uniform": UniformNoise,
        "truncated-normal": TruncatedNormalNoise,
        "none": NoNoise,
    }
    model: Any = models.get(noise.replace("_", "-"))
    if model is None:
        raise ValueError(f"unknown noise {noise!r}; choose from {', '.join(models)}")
    if noise == "none" and noise_bound:
        raise ValueError("--noise none takes no --noise-bound")
    chosen = model() if noise_bound is None or noise == "none" else model(noise_bound)
    return Problem(
        loaded,
        [],
        horizon,
        chosen,
        cast(Any, termination.replace("-", "_")),
        chosen_relay(relay, seconds_at_150=seconds_at_150, step_seconds=step_seconds),
        chosen_rebalancing(rebalancing, share=ramp_share, least=ramp_least),
    )


def chosen_relay(name: str, **settings: float | None) -> "TimedRelay | None":
    from cascade_env import TimedRelay

    return _rule("--relay", name, {"instant": None, "timed": TimedRelay}, settings)


def chosen_rebalancing(name: str, **settings: float | None) -> "Ramping | None":
    from cascade_env import Ramping

    return _rule("--rebalancing", name, {"proportional": None, "ramping": Ramping}, settings)


def _rule(flag: str, name: str, kinds: dict[str, Any], settings: dict[str, float | None]) -> Any:
    given = {key: value for key, value in settings.items() if value is not None}
    if name not in kinds:
        raise ValueError(f"unknown {flag} {name!r}; choose from {', '.join(kinds)}")
    if given and not kinds[name]:
        raise ValueError(f"{flag} {name} has no settings; add {flag} {list(kinds)[-1]}")
    return kinds[name] and kinds[name](**given)


@made_from("rules", rule_options)
def problem_options(
    rules: "Problem",
    outage: Annotated[
        list[str] | None,
        Option(
            help="The elements that fail first. A line is named by its two buses: 4-5,42-49-2 "
            "means line 4-5 and the second circuit between buses 42 and 49. "
            f"{OTHER_ELEMENTS} [default: 4-5 on case118, and a severe outage on other grids]"
        ),
    ] = None,
) -> "Problem":
    return rules.replace(outage=outage or None)


def listed_outages(grid: "Grid", each: list[str] | None, path: Path | None) -> list[list[str]]:
    from cascade_env import read_outages

    # The grid splits each text into names, as only it knows which commas are part of a name.
    return [*([text] for text in each or []), *(read_outages(path, grid) if path else [])]


def check_output(path: Path | None, *endings: str) -> None:
    """Refuse an output path that cannot be written, before any long work is done for it."""
    if path is None:
        return
    if endings and path.suffix.lower() not in endings:
        raise ValueError(f"cannot write {path}: such a file ends in {', '.join(endings)}")
    folder = path.resolve().parent
    if path.is_dir() or not folder.is_dir():
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise OSError(f"cannot write {path}: {cause}")
    if not os.access(path if path.exists() and not path.is_file() else folder, os.W_OK):
        raise OSError(f"cannot write {path}: its folder is read-only")
