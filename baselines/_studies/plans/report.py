"""A study's table and plot."""

from pathlib import Path

from baselines._reports.tables import outage_cell
from baselines._studies.journal import JOURNAL, check_journal
from baselines._studies.plans.journal import FORMAT, VERSION
from baselines._studies.plans.outage import OutageResult
from cascade_env import Grid
from cascade_env._support import (
    Outage,
    OutputFolder,
    looks_like_figure,
    looks_like_stored,
    looks_like_table,
    outage_text,
    style,
    write_csv,
)

NAMED_OUTAGES = 15
COLUMNS = (
    "rank outage risk_mw uncontrolled deterministic saa saa_low saa_high saa_tail_mean "
    "optimal lambdas error no_outage_mw excess_mw termination_mw termination_line"
)
FIGURE_INCHES = 11, 4.8


def study_folder(path: Path) -> OutputFolder:
    check_journal(path, FORMAT, VERSION)
    columns = tuple(COLUMNS.split())
    first_release = columns[: columns.index("error") + 1]
    files = {
        "study.csv": looks_like_table(columns, first_release),
        "study.png": looks_like_figure(*FIGURE_INCHES),
    }
    return OutputFolder(path, "cascade study", files, (JOURNAL, looks_like_stored(FORMAT)))


def write_table(
    path: Path,
    grid: Grid,
    results: list[OutageResult],
    failures: dict[Outage, str],
    intact: OutageResult | None,
) -> None:
    demand = float(grid.demand.sum())
    rows: list[list[object]] = [
        [
            rank,
            outage_cell(result.outage),
            result.risk * demand,
            result.uncontrolled,
            result.deterministic,
            result.saa,
            *result.saa_interval,
            result.saa_tail_mean,
            result.optimal,
            " ".join(map(repr, result.lambdas)),
            "",
            *((intact.risk * demand, (result.risk - intact.risk) * demand) if intact else ("", "")),
            *(
                (loss.share * demand, f"line {loss.line}")
                if (loss := result.saa_termination)
                else ("", "")
            ),
        ]
        for rank, result in enumerate(results, 1)
    ]
    rows += [
        ["", outage_cell(outage), *[""] * 9, error, *[""] * 4] for outage, error in failures.items()
    ]
    write_csv(path, COLUMNS.split(), rows)


def write_plot(
    path: Path, grid: Grid, results: list[OutageResult], intact: OutageResult | None
) -> None:
    figure = style.new_figure(*FIGURE_INCHES)
    every, worst = figure.subplots(1, 2, width_ratios=(3, 2))
    ranks = range(1, len(results) + 1)
    series = (
        ("no control", "uncontrolled", style.GREY, "x"),
        ("deterministic", "deterministic", style.ORANGE, "^"),
        ("SAA plan", "saa", style.BLUE, "o"),
    )
    for label, name, colour, marker in series:
        lost = [1 - getattr(result, name) for result in results]
        every.plot(ranks, lost, marker, color=colour, markersize=3, label=label)
        worst.plot(lost[:NAMED_OUTAGES], ranks[:NAMED_OUTAGES], marker, color=colour)
    if intact:
        every.axhline(intact.risk, color="black", linewidth=0.8, label="SAA plan with no outage")
        worst.axvline(intact.risk, color="black", linewidth=0.8)
    every.set_title(f"{grid.name}: {len(results):,} outages", parse_math=False)
    every.set(xlabel="outage, by risk", ylabel="mean demand lost")
    names = [outage_text(result.outage)[:40] for result in results[:NAMED_OUTAGES]]
    worst.set_yticks(ranks[:NAMED_OUTAGES], names, parse_math=False)
    worst.set(title="the highest risks", xlabel="mean demand lost")
    every.xaxis.get_major_locator().set_params(integer=True)
    worst.invert_yaxis()
    style.percent_axis(every.yaxis)
    style.percent_axis(worst.xaxis)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, markerscale=2)
    style.save_figure(figure, path)
