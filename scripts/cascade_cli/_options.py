"""Options that several commands share."""

import inspect
import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cascade_cli._grid_options import grid_options

if TYPE_CHECKING:
    from cascade_env import Grid, Problem, Ramping, TimedRelay

PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")

Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
Samples = Annotated[int, Option(help="N, the realizations of noise that SAA solves for.")]
Seed = Annotated[int, Option(help="Picks all random draws.")]
TimeLimit = Annotated[
    float | None,
    Option(help="Seconds for each search, whose best is then used, and each controller."),
]
NoiseFile = Annotated[
    Path | None,
    Option(help="Solve for this .npy array of shape (N, T, lines), not a fresh sample."),
]
Workers = Annotated[int | None, Option(help="Local threads. [default: all cores]")]
Scheduler = Annotated[str | None, Option(help="The address of a Dask scheduler.")]
EachOutage = Annotated[list[str] | None, Option(help="One outage, as 4-5,8-30. Repeat it.")]
OutageFile = Annotated[Path | None, Option(help="A text file with one outage a row.")]
Relay = Annotated[str, Option(help="instant (all overloaded lines trip at once) or timed.")]
SecondsAt150 = Annotated[
    float | None, Option(help="How long a timed relay bears 150%. [default: 15]")
]
Rebalancing = Annotated[str, Option(help="proportional (islands are scaled down) or ramping.")]
RampShare = Annotated[float | None, Option(help="A ramp, as a share of Pmax. [default: 0.05]")]
RampLeast = Annotated[float | None, Option(help="The least ramp, in MW. [default: 1]")]
POLICY_NAMES = (
    "none, random, safe, deterministic, saa, receding, optimal, per-island, lp, redispatch, "
    "agent, general, general-no-lookahead"
)
POLICY_HELP = (
    "A plan (.json), a saved policy (.npz, or a training run's folder), module:function, or a "
    "stable-baselines3 model (.zip; it is unpickled and can run code, so use only one you trust)."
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
    horizon: Annotated[int, Option(help="T. The controller acts T - 1 times.")] = 5,
    noise: Annotated[
        str, Option(help="two-point, uniform, truncated-normal or none.")
    ] = "two-point",
    noise_bound: Annotated[float | None, Option(help="b, below 1. [default: 0.05 / 0.95]")] = None,
    termination: Annotated[str, Option(help="noisy, worst-case, per-island or none.")] = "noisy",
    relay: Relay = "instant",
    seconds_at_150: SecondsAt150 = None,
    step_seconds: Annotated[
        float | None, Option(help="Of a step, with timed relays. [default: 60]")
    ] = None,
    rebalancing: Rebalancing = "proportional",
    ramp_share: RampShare = None,
    ramp_least: RampLeast = None,
) -> "Problem":
    """A problem with no outage yet."""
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
        termination.replace("-", "_"),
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
            help="Lines that fail first, by bus numbers: 4-5, or 4-5,42-49-2 with the second of "
            "two parallel circuits. [default: 4-5 on case118, else a severe one]"
        ),
    ] = None,
) -> "Problem":
    return rules.replace(outage=outage or None)


def listed_outages(grid: "Grid", each: list[str] | None, path: Path | None) -> list[list[str]]:
    from cascade_env import read_outages

    # The grid cuts each text into lines, as only it knows which commas belong to a bus name.
    return [*([text] for text in each or []), *(read_outages(path, grid) if path else [])]


def check_output(path: Path | None, *endings: str) -> None:
    """Refuse an output file before any long work is done for it."""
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
