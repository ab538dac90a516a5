"""A study's table and plot."""

from pathlib import Path

from baselines._studies.plans.outage import OutageResult
from cascade_env import Grid
from cascade_env._support import Outage, outage_text, style, write_csv

NAMED_OUTAGES = 15
COLUMNS = (
    "rank outage risk_mw uncontrolled deterministic saa saa_low saa_high saa_tail_mean "
    "optimal lambdas error"
)


def write_table(
    path: Path, grid: Grid, results: list[OutageResult], failures: dict[Outage, str]
) -> None:
    rows: list[list[object]] = [
        [
            rank,
            _cell(result.outage),
            result.risk * float(grid.demand.sum()),
            result.uncontrolled,
            result.deterministic,
            result.saa,
            *result.saa_interval,
            result.saa_tail_mean,
            result.optimal,
            " ".join(map(repr, result.lambdas)),
            "",
        ]
        for rank, result in enumerate(results, 1)
    ]
    rows += [["", _cell(outage), *[""] * 9, error] for outage, error in failures.items()]
    write_csv(path, COLUMNS.split(), rows)


def _cell(outage: Outage) -> str:
    # The word keeps a spreadsheet from reading 4-5 as a date, or a bus name as a formula.
    return f"{'line' if len(outage) == 1 else 'lines'} {outage_text(outage)}"


def write_plot(path: Path, grid: Grid, results: list[OutageResult]) -> None:
    figure = style.new_figure(11, 4.8)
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
    every.set_title(f"{grid.name}: {len(results):,} outages", parse_math=False)
    every.set(xlabel="outage, by risk", ylabel="mean demand lost", ylim=(-0.02, 1.02))
    names = [outage_text(result.outage)[:40] for result in results[:NAMED_OUTAGES]]
    worst.set_yticks(ranks[:NAMED_OUTAGES], names, parse_math=False)
    worst.set(title="the highest risks", xlabel="mean demand lost", xlim=(0, 1.02))
    worst.invert_yaxis()
    style.percent_axis(every.yaxis)
    style.percent_axis(worst.xaxis)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, markerscale=2)
    style.save_figure(figure, path)
