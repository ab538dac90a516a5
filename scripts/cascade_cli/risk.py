from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from cascade_cli import _options as options
from cascade_cli._grid_options import AT_RATING_HELP, SLACK_HELP, DcLines, Dispatch
from cascade_cli._output import print_json, saying_what_is_kept


def loading_options(
    grid: Annotated[
        str,
        Option(
            help="The name of a case, or a file or folder in one of these formats: MATPOWER, "
            "PSS/E, pandapower, PyPSA, CGMES, UCTE, XIIDM or CSV. FILE.mat:NAME picks one "
            "case from a file that holds several."
        ),
    ] = "case118",
    limits: Annotated[
        str | None,
        Option(
            help="The flow at which a line trips: emergency (the highest rating that the case "
            "allows for at least 15 minutes), rated (its normal rating), margin (1.2 times the "
            "flow in the intact grid, plus 1 MW), or auto (rated). If no line has a rating, "
            "emergency and auto use the margin. [default: emergency]"
        ),
    ] = None,
    dispatch: Dispatch = "auto",
    dc_lines: DcLines = "fixed",
    phase_shifts: Annotated[
        str | None,
        Option(
            help="How phase-shifting transformers are treated: fixed (each holds its angle) or "
            "ignore (the angles are left out). [default: fixed]"
        ),
    ] = None,
    circuits: Annotated[
        str | None,
        Option(
            help="How a branch that stands for several parallel circuits is treated: split (the "
            "circuits fail one at a time) or merged (it is one line). [default: split]"
        ),
    ] = None,
    external_grids: Annotated[
        str | None,
        Option(
            help="How external grids are treated: balancing (they take up their island's "
            "imbalance first) or fixed (like any generator). [default: balancing]"
        ),
    ] = None,
    snapshot: Annotated[
        list[str] | None,
        Option(
            help="The snapshot of a PyPSA network, by label or position. Repeat the option to "
            "study several, or give all to study every one. [default: the first]"
        ),
    ] = None,
    flow: Annotated[
        str,
        Option(
            help="The power flow: dc, or ac (with losses, reactive limits and load shedding for "
            "low voltage). With ac, the study also lists the voltages outside the case's limits, "
            "and the outages on which AC and DC disagree."
        ),
    ] = "dc",
    slack: Annotated[str | None, Option(help=f"{SLACK_HELP} [default: sharing]")] = None,
    at_rating: Annotated[str | None, Option(help=f"{AT_RATING_HELP} [default: allowed]")] = None,
) -> dict[str, Any]:
    """An option that is not given stays None, as a resumed study may have other defaults."""
    return {
        "grid": grid,
        "limits": limits,
        "dispatch": dispatch,
        "dc_lines": dc_lines,
        "phase_shifts": phase_shifts,
        "circuits": circuits,
        "external_grids": external_grids,
        "flow": flow,
        "slack": slack,
        "at_rating": at_rating,
        "snapshot": _one_or_several(snapshot, None),
    }


@options.made_from("loading", loading_options)
def command(
    loading: dict[str, Any],
    k: Annotated[
        int,
        Option(
            help="The number of elements in each outage: 1 for N-1, 2 for N-2. For 3 or more, "
            "a random sample of the outages is run."
        ),
    ] = 1,
    elements: Annotated[
        str | None,
        Option(
            help="What can fail: branches (lines, whole transformers and DC lines), generators, "
            "all (both), or lines (each line and each leg of a transformer). Buses fail only in "
            "listed outages. [default: branches]"
        ),
    ] = None,
    outage: options.EachOutage = None,
    outages: options.OutageFile = None,
    sample: Annotated[
        str | None,
        Option(
            metavar="N|all",
            help="Run a random sample of this many outages, or all of them. [default: all, or "
            "100,000 if there are over 20,000,000 or --k is 3 or more]",
        ),
    ] = None,
    seed: options.Seed = 0,
    failure_rates: Annotated[
        Path | None,
        Option(
            help="Weight the outages by the failure rates in this text file. Each row gives an "
            "element and its rate, such as 4-5,0.2."
        ),
    ] = None,
    load_factor: Annotated[
        list[float] | None,
        Option(
            help="Multiply every demand and supply by this number, from 0.001 to 1,000. Repeat the "
            "option to study several. [default: 1]"
        ),
    ] = None,
    upgrade: Annotated[
        list[str] | None,
        Option(
            help="Raise a line's limit, and compare the results with and without that change. "
            "4-5=300 sets it to 300 MW (with AC flows, in its rating's unit), and 4-5=150% to 1.5 "
            "times its present value. Repeat the option for more lines."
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
    lost_load: Annotated[
        str | None,
        Option(
            help="What counts as lost load: customers (other demand, such as exports and pumps, is "
            "reported apart) or all (all demand). [default: customers]"
        ),
    ] = None,
    loadings: Annotated[
        float | None,
        Option(
            help="Also write loadings.csv, with the lines that are above this share of their limit "
            "right after each outage: 1 for overloads, 0.9 for 90%, or 0 for all lines."
        ),
    ] = None,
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

    # The grid splits each text into names, as only it knows which commas are in bus names.
    listed: list[Any] = [[text] for text in outage or []] + ([outages] if outages else [])
    choices: dict[str, Any] = {  # as they were typed, for `assess_risk` to check
        "elements": elements,
        "sample": _whole_or_text(sample),
        "lost_load": lost_load,
    }
    with saying_what_is_kept():
        risk = assess_risk(
            **loading,
            **choices,
            k=k,
            outages=listed or None,
            seed=seed,
            failure_rates=failure_rates,
            load_factor=_one_or_several(load_factor, 1.0),
            upgrades=_upgrades(upgrade or []),
            loadings=loadings,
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
        tables = ["risk", *["scenarios", "worst"] * bool(risk.scenarios)]
        tables += ["loadings"] * (loadings is not None)
        tables += ["voltages", "disagreements"] * (risk.problem.grid.flow == "ac")
        beside = ", ".join(f"{name}.csv" for name in tables)
        print(f"\nWrote {out / 'report.html'}, with {beside} and lines.csv beside it.")
    series = risk.scenarios
    if risk.failures or (series and (series.errors or any(series.each["failures"]))):
        raise Exit(1)


def _one_or_several(values: list[Any] | None, default: Any) -> Any:
    return default if not values else values[0] if len(values) == 1 else values


def _upgrades(texts: list[str]) -> dict[str, float | str]:
    limits: dict[str, float | str] = {}
    for line, limit in map(_upgrade, texts):
        if limits.setdefault(line, limit) is not limit and limits[line] != limit:
            raise ValueError(f"line {line} has two upgrades, {limits[line]} and {limit}; give one")
    return limits


def _upgrade(text: str) -> tuple[str, float | str]:
    line, _, limit = text.rpartition("=")
    try:
        number = float(limit.removesuffix("%") if line else "")
    except ValueError:
        raise ValueError(
            f"--upgrade takes a line and its limit, as 4-5=300 or 4-5=150%, not {text!r}"
        ) from None
    return line, limit if limit.endswith("%") else number


def _whole_or_text(text: str | None) -> int | str | None:
    with suppress(ValueError):
        return int(text or "")
    return text
