from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from cascade_cli import _options as options
from cascade_cli._grid_options import grid_options
from cascade_cli._output import print_json, saying_what_is_kept

if TYPE_CHECKING:
    from cascade_env import Grid


@options.made_from("loaded", grid_options)
def command(
    loaded: "Grid",
    k: Annotated[
        int,
        Option(
            help="The number of lines in each outage: 1 for N-1, 2 for N-2. For 3 or more, a "
            "random sample of the outages is run."
        ),
    ] = 1,
    outage: options.EachOutage = None,
    outages: options.OutageFile = None,
    sample: Annotated[
        int | None,
        Option(
            help="Run a random sample of this many outages. [default: all, or 100,000 if there are "
            "too many or --k is 3 or more]"
        ),
    ] = None,
    seed: options.Seed = 0,
    failure_rates: Annotated[
        Path | None,
        Option(
            help="Weight the outages by the failure rates in this text file. Each row gives a line "
            "and its rate, such as 4-5,0.2."
        ),
    ] = None,
    load_factor: Annotated[
        float, Option(help="Multiply every demand and supply by this number.")
    ] = 1.0,
    upgrade: Annotated[
        list[str] | None,
        Option(
            help="Raise a line's limit, and compare the results with and without that change. "
            "4-5=300 sets it to 300 MW, and 4-5=150% to 1.5 times its present value. Repeat "
            "the option for more lines."
        ),
    ] = None,
    horizon: Annotated[
        int,
        Option(
            help="The number of steps, T. With timed relays, each cascade is followed for T - 1 "
            "minutes."
        ),
    ] = 16,
    relay: options.Relay = "timed",
    seconds_at_150: options.SecondsAt150 = None,
    rebalancing: options.Rebalancing = "ramping",
    ramp_share: options.RampShare = None,
    ramp_least: options.RampLeast = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: Annotated[
        Path,
        Option(
            help="The folder for the results and for the journal, from which a stopped run resumes."
        ),
    ] = Path("runs/risk"),
    top: Annotated[int, Option(min=0, help="How many of the worst outages to print.")] = 10,
    as_json: options.Json = False,
) -> None:
    """Find which outages cascade when nobody acts.

    The report ranks the outages and the lines by the load that they cost, and shows what would
    prevent the worst cascades. Risk here is the load lost with no control. For the load that is
    lost even under a plan for shedding, use cascade study.

    To resume a run that was stopped, give the same command again.
    """
    from baselines import assess_risk
    from cascade_env import read_failure_rates

    with saying_what_is_kept():
        risk = assess_risk(
            loaded,
            k,
            outages=options.listed_outages(loaded, outage, outages) or None,
            sample=sample,
            seed=seed,
            failure_rates=read_failure_rates(failure_rates, loaded) if failure_rates else None,
            load_factor=load_factor,
            upgrades=_upgrades(loaded, upgrade or []),
            horizon=horizon,
            relay=options.chosen_relay(relay, seconds_at_150=seconds_at_150),
            rebalancing=options.chosen_rebalancing(rebalancing, share=ramp_share, least=ramp_least),
            out=out,
            workers=workers,
            scheduler=scheduler,
        )
    if as_json:
        print_json(risk.to_dict(top))
    else:
        print(risk.summary(top))
        print(f"\nWrote {out / 'report.html'}, with risk.csv and lines.csv beside it.")
    if risk.failures:
        raise Exit(1)


def _upgrades(grid: "Grid", texts: list[str]) -> dict[str, float]:
    limits: dict[str, float] = {}
    for line, limit in (_upgrade(grid, text) for text in texts):
        if line in limits and limits[line] != limit:
            raise ValueError(f"line {line} has two upgrades, {limits[line]} and {limit}; give one")
        limits[line] = limit
    return limits


def _upgrade(grid: "Grid", text: str) -> tuple[str, float]:
    line, _, limit = text.rpartition("=")
    try:
        number = float(limit.removesuffix("%") if line else "")
    except ValueError:
        raise ValueError(
            f"--upgrade takes a line and its limit, as 4-5=300 or 4-5=150%, not {text!r}"
        ) from None
    if limit.endswith("%"):
        return line, float(grid.limit[grid.line_index(line)] * (number / 100))
    return line, number
