"""Running a risk study: many outages, each left to cascade with no control."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Literal

from baselines._risk.changes import checked_load_factor
from baselines._risk.files import study_folder, write_tables
from baselines._risk.report import write_report
from baselines._risk.request import Request
from baselines._risk.result import Risk
from baselines._risk.rules import chosen_rules
from baselines._risk.series import Series, are_several
from baselines._risk.study import (
    FORMAT,
    VERSION,
    Execution,
    RiskStudy,
    journal_version,
    with_details,
)
from baselines._risk.tables import check_threshold
from cascade_env import Grid, Ramping, TimedRelay, load_grid
from cascade_env._support import OutageLike, choices

DEFAULT_RELAY, DEFAULT_RAMPING = TimedRelay(), Ramping()


def assess_risk(
    grid: Any,
    k: int = 1,
    *,
    elements: choices.ElementGroup | None = None,
    outages: Iterable[OutageLike | os.PathLike[str]]
    | Mapping[str, OutageLike]
    | os.PathLike[str]
    | None = None,
    sample: int | Literal["all"] | None = None,
    seed: int = 0,
    failure_rates: Any = None,
    load_factor: float | Sequence[float] = 1.0,
    snapshot: Any = None,
    upgrades: Mapping[Any, float | str] | None = None,
    horizon: int = 16,
    relay: TimedRelay | None = DEFAULT_RELAY,
    rebalancing: Ramping | None = DEFAULT_RAMPING,
    lost_load: choices.LostLoad | None = None,
    limits: choices.Limits | None = None,
    dispatch: choices.Dispatch | None = None,
    dc_lines: choices.DcLines | None = None,
    phase_shifts: choices.PhaseShifts | None = None,
    circuits: choices.Circuits | None = None,
    external_grids: choices.ExternalGrids | None = None,
    flow: choices.Flow | None = None,
    slack: choices.Slack | None = None,
    at_rating: choices.AtRating | None = None,
    loadings: float | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    screen: bool = True,
    progress: bool = True,
) -> Risk:
    """Run an N-k study: let each outage cascade with no control, and sum up the lost load.

    This is the function behind `cascade risk`. The cascades have no noise, and no load is shed at
    the end (the termination is "none"). To find a control plan for each outage, use `run_study`.

    Args:
        grid: A `Grid`, which is taken as it is, or anything else that `load_grid` takes.
        k: The number of elements in each outage. All single outages are run, and all pairs if
            there are at most 20,000,000. Otherwise a sample is run.
        elements: What can fail. "branches", the default, are the lines, the transformers (a
            three-winding one as a whole) and the DC lines. "generators" are the generators, "all"
            are both, and "lines" are just the rows of the grid's arrays.
        outages: The outages to run, in place of `k`, `elements` and `sample`: a list, a mapping
            from names to outages, or the `Path` of a file that `read_outages` reads. A list may
            hold such paths too.
        sample: How many outages to draw at random. The default is 100,000 if not all are run.
            With "all", every outage is run: up to 200,000,000 pairs, or 20,000,000 others.
        seed: The seed of that sample.
        failure_rates: How often each element fails: a mapping by name, which may have the key
            "default"; a sequence in line order; or the `Path` of a file that `read_failure_rates`
            reads. Each outage is weighted by the product of its elements' rates.
        load_factor: A factor from 0.001 to 1,000 on every demand and every supply, or a list.
        snapshot: The snapshot of a PyPSA network, a list of snapshots, or "all". With a list of
            snapshots or of load factors, each snapshot is studied at each factor. The result is
            that with the highest expected loss, and its `scenarios` has the figures of all. One
            that cannot be studied, such as a snapshot with no AC solution, has an `error` there.
        upgrades: Higher limits by line, in MW or as text such as "150%". The study is then also
            run without them, and that result is `Risk.today`.
        horizon: The number of steps. With the default relay, 16 steps cover 900 seconds.
        relay: How long an overloaded line lasts. With None, all overloaded lines trip at once.
        rebalancing: How generators pick up lost supply. With None, each island scales the larger of
            its supply and demand down to the smaller.
        lost_load: What counts as lost. With "customers", the default, other demand such as exports
            is reported apart. With "all", all demand counts.
        limits: As for `load_grid`, but by default "emergency".
        dispatch: As for `load_grid`.
        dc_lines: As for `load_grid`.
        phase_shifts: As for `load_grid`, but by default "fixed".
        circuits: As for `load_grid`, but by default "split".
        external_grids: As for `load_grid`, but by default "balancing".
        flow: As for `load_grid`. With "ac", the study also finds the voltages outside the source's
            limits, and the outages on which AC and DC disagree.
        slack: As for `load_grid`, but by default "sharing".
        at_rating: As for `load_grid`, but by default "allowed".
        loadings: With `out`, also write loadings.csv: the lines whose loading is above this share
            of their limit right after each outage.
        out: A folder for the report, the tables and a journal of finished work. A study that was
            interrupted resumes from it, and one that an earlier release started keeps that
            release's defaults. The folder is refused if the study would replace a file that it did
            not write.
        workers: The number of local threads. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to run on its cluster instead.
        screen: Whether a large study may find its flows with line outage distribution factors
            (LODF) in place of a new power flow. This saves time and changes no result. With AC
            flows, every power flow is solved.
        progress: Whether to show a progress bar on standard error.

    Returns:
        The harmful outages, worst first, with the expected loss and the lines to blame.

    Example:
        >>> from baselines import assess_risk
        >>> risk = assess_risk("case9", progress=False)
        >>> risk.scope
        'all 9 N-1 outages'
        >>> risk.outages[0], round(float(risk.lost_mw[0]), 1)
        (((8, 2),), 137.0)
    """
    if isinstance(grid, Grid) and grid.flow == "ac" and flow == "dc":
        raise ValueError(f'{grid.name} has AC flows; for DC flows, pass grid.replace(flow="dc")')
    is_ac = flow == "ac" or (isinstance(grid, Grid) and grid.flow == "ac")
    folder, execution = (
        None if out is None else Path(out),
        Execution(workers, scheduler, screen, progress),
    )
    version = VERSION if folder is None else journal_version(folder, bool(upgrades))
    given = {
        "limits": limits,
        "dispatch": dispatch,
        "dc_lines": dc_lines,
        "phase_shifts": phase_shifts,
        "circuits": circuits,
        "external_grids": external_grids,
        "flow": flow,
        "slack": slack,
        "at_rating": at_rating,
    }
    if is_ac and version == 1:
        raise ValueError(f"the study in {folder} has DC flows; use another folder")
    rules = chosen_rules(version, isinstance(grid, Grid), given, elements, lost_load)
    request = Request(
        rules, k, sample, seed, outages, failure_rates, upgrades or {}, horizon, relay, rebalancing
    )
    if loadings is not None:
        check_threshold(loadings)
    is_series = are_several(snapshot, load_factor)
    if is_series and version == 1:
        raise ValueError(f"the study in {folder} is of one scenario; use another folder")
    tables = ["loadings.csv"] * (loadings is not None) + ["scenarios.csv", "worst.csv"] * is_series
    output = folder and study_folder(folder, FORMAT, tables, is_ac)
    study: Series | RiskStudy
    if is_series:
        study = Series(grid, request, snapshot, load_factor, loadings)
        if folder:
            study.check_folders(folder)
    else:
        factor = checked_load_factor(load_factor)
        loaded = load_grid(grid, snapshot=snapshot, **rules.loading)
        study = request.study(loaded, request.read(loaded), factor)
    with output.claimed() if output else nullcontext():
        risk = with_details(study.run(folder, execution))
        if output:
            write_tables(risk, output, loadings)
            write_report(risk, output)
    return risk
