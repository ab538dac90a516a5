"""A study's table and plot."""

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from baselines._reports.tables import outage_cell
from baselines._studies.cells import text_cell
from baselines._studies.journal import JOURNAL, check_journal
from baselines._studies.plans.journal import FORMAT, VERSION
from baselines._studies.plans.outage import OutageResult
from cascade_env import Grid
from cascade_env._engine import names_of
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
    "optimal lambdas error no_outage_mw excess_mw termination_mw termination_line name source_ids"
)
FIGURE_INCHES = 11, 4.8
_AS_IN_RESULT = ("uncontrolled", "deterministic", "saa", "saa_tail_mean", "optimal", "lambdas")
_AS_CELL: dict[str, Callable[[Any], str]] = {
    "outage": lambda outage: (outage_text if _starts_with_its_kind(outage) else outage_cell)(
        outage
    ),
    "lambdas": lambda lambdas: " ".join(map(repr, lambdas)),
    "termination_line": "line {}".format,
    "name": text_cell,
    "source_ids": text_cell,
}


def study_folder(path: Path) -> OutputFolder:
    check_journal(path, FORMAT, VERSION)
    columns = tuple(COLUMNS.split())
    released = (columns[: columns.index(last) + 1] for last in ("error", "termination_line"))
    files = {
        "study.csv": looks_like_table(columns, *released),
        "study.png": looks_like_figure(*FIGURE_INCHES),
    }
    return OutputFolder(path, "cascade study", files, (JOURNAL, looks_like_stored(FORMAT)))


def table_rows(
    grid: Grid | None,
    results: list[OutageResult],
    failures: dict[Outage, str],
    intact: OutageResult | None,
    names: dict[Outage, str],
) -> Iterator[dict[str, Any]]:
    """The values of `COLUMNS`, without those that a row lacks. An old pickle has no grid."""
    demand = float(grid.demand.sum()) if grid else math.nan

    def identity(outage: Outage) -> dict[str, Any]:
        ids = _source_ids(grid, outage) if grid else ""
        return {"outage": outage, "name": names.get(outage, ""), "source_ids": ids}

    for rank, result in enumerate(results, 1):
        row = identity(result.outage) | {name: getattr(result, name) for name in _AS_IN_RESULT}
        row |= {"rank": rank, "risk_mw": result.risk * demand, "error": ""}
        row["saa_low"], row["saa_high"] = result.saa_interval
        if intact:
            row["no_outage_mw"] = intact.risk * demand
            row["excess_mw"] = (result.risk - intact.risk) * demand
        if loss := result.saa_termination:
            row |= {"termination_mw": loss.share * demand, "termination_line": loss.line}
        yield row
    yield from (identity(outage) | {"error": error} for outage, error in failures.items())


def _source_ids(grid: Grid, outage: Outage) -> str:
    names = names_of(grid)
    ids = [names.source_id(element) for element in names.outage(outage)]
    return "; ".join(ids) if any(ids) else ""


def _starts_with_its_kind(outage: Outage) -> bool:
    """As `gen:30` does, which needs no word before it to stay text in a spreadsheet."""
    return bool(outage) and isinstance(outage[0], str)


def write_table(path: Path, rows: Iterable[dict[str, Any]]) -> None:
    columns = COLUMNS.split()
    cells = ([_AS_CELL.get(c, str)(row[c]) if c in row else "" for c in columns] for row in rows)
    write_csv(path, columns, cells)


def write_plot(
    path: Path,
    grid: Grid,
    results: list[OutageResult],
    intact: OutageResult | None,
    names: dict[Outage, str],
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
    outages = [result.outage for result in results[:NAMED_OUTAGES]]
    labels = [(names.get(outage) or outage_text(outage))[:40] for outage in outages]
    worst.set_yticks(ranks[:NAMED_OUTAGES], labels, parse_math=False)
    worst.set(title="the highest risks", xlabel="mean demand lost")
    every.xaxis.get_major_locator().set_params(integer=True)
    worst.invert_yaxis()
    style.percent_axis(every.yaxis)
    style.percent_axis(worst.xaxis)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, markerscale=2)
    style.save_figure(figure, path)
