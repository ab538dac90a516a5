"""The report: one HTML page that holds its own pictures, with PNG and CSV files beside it."""

import base64
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import numpy as np

from baselines._reports import page
from baselines._studies.paper.results import (
    HORIZONS,
    PANELS,
    PAPER_TABLE1,
    TERMINATIONS,
    IntervalCell,
    Panel,
    Results,
    YieldCell,
)
from cascade_env._support import (
    OutputFolder,
    looks_like_figure,
    looks_like_page,
    looks_like_table,
    style,
    write_csv,
)

JUMP_WIDTH = 1e-5  # a stretch of λ narrower than this is drawn as a jump
TITLE = "Robust control of cascading failures, reproduced"
FIGURES, FIGURE_INCHES, CURVE_COLUMNS = "123", (10, 3.8), ("lambda", "yield")


class Table(NamedTuple):
    title: str
    columns: list[str]
    rows: list[list[str]]


def tables_of(results: Results) -> list[Table]:
    return [*(_table1(results, termination) for termination in TERMINATIONS), _table2(results)]


def report_folder(path: Path) -> OutputFolder:
    files = {
        "table1.csv": looks_like_table(YieldCell._fields),
        "table2.csv": looks_like_table(IntervalCell._fields),
        "report.html": looks_like_page(TITLE),
        **{f"figure{number}.png": looks_like_figure(*FIGURE_INCHES) for number in FIGURES},
        **{f"figure{panel}.csv": looks_like_table(CURVE_COLUMNS) for panel in PANELS},
    }
    return OutputFolder(path, "cascade reproduce", files, ("table1.csv", files["table1.csv"]))


def write_report(results: Results, folder: OutputFolder) -> None:
    with folder.writing("table1.csv") as draft:
        write_csv(draft, YieldCell._fields, results.table1)
    with folder.writing("table2.csv") as draft:
        write_csv(draft, IntervalCell._fields, results.table2)
    tables = tables_of(results)
    body = Template((resources.files(__package__) / "report.html").read_text(encoding="utf-8"))
    html = body.substitute(
        {f"figure{number}": _figure(results, number, folder) for number in FIGURES},
        table1="".join(page.table(*each) for each in tables[:-1]),
        table2=page.table(*tables[-1]),
        widest=f"{50 * max(cell.high - cell.low for cell in results.table1):.2f}",
        episodes=f"{results.episodes:,}",
        replications=results.replications,
        seed=results.seed,
    )
    with folder.writing("report.html") as draft:
        page.write_page(draft, TITLE, html)


def _table1(results: Results, termination: str) -> Table:
    cells = [cell for cell in results.table1 if cell.termination == termination]
    rows = [
        [
            name,
            *(f"{100 * c.mean:.2f} ({100 * c.paper:.2f})" for c in cells if c.controller == name),
        ]
        for name in PAPER_TABLE1
    ]
    title = f"Table I, {termination.replace('_', '-')} termination: yield in %, ours (the paper's)"
    return Table(title, ["Controller", *(f"T = {horizon}" for horizon in HORIZONS)], rows)


def _table2(results: Results) -> Table:
    rows = [
        [
            f"T = {cell.horizon}, N = {cell.samples}",
            f"{100 * cell.low:.2f} to {100 * cell.high:.2f}",
            f"{100 * cell.gap_at_most:.2f}",
            f"{100 * cell.paper_low:.2f} to {100 * cell.paper_high:.2f}",
        ]
        for cell in sorted(results.table2, key=lambda cell: cell.horizon)
    ]
    title = "Table II: 95% intervals for the optimal expected yield, in %"
    return Table(title, ["Problem", "Ours", "Gap at most", "The paper's"], rows)


def _figure(results: Results, number: str, folder: OutputFolder) -> str:
    """Write the figure's files, and return its PNG in base 64."""
    figure = style.new_figure(*FIGURE_INCHES)
    panels = [panel for panel in results.panels if panel.name.startswith(number)]
    for panel, ax in zip(panels, figure.subplots(1, 2), strict=True):
        _draw_panel(ax, panel)
        vertices = zip(panel.curve.lambdas.tolist(), panel.curve.yields.tolist(), strict=True)
        with folder.writing(f"figure{panel.name}.csv") as draft:
            write_csv(draft, CURVE_COLUMNS, vertices)
    with folder.writing(f"figure{number}.png") as draft:
        style.save_figure(figure, draft)
        return base64.b64encode(draft.read_bytes()).decode()


def _draw_panel(ax: Any, panel: Panel) -> None:
    lambdas, yields = panel.curve.lambdas, panel.curve.yields
    jumps = np.flatnonzero(np.diff(lambdas) < JUMP_WIDTH) + 1
    ax.plot(lambdas, yields, color=style.GREY, linestyle=":", linewidth=0.8)
    ax.plot(np.insert(lambdas, jumps, np.nan), np.insert(yields, jumps, np.nan), color=style.BLUE)
    best = f"SAA plan: λ = {panel.best[0]:.4f}, yield {panel.best[1]:.1%}"
    ax.plot(*panel.best, "o", color=style.VERMILION, label=best, clip_on=False)
    ax.set(
        title=f"({panel.name[1]}) T = {panel.horizon}, N = {panel.samples}",
        xlabel="first λ" if panel.step == 1 else "second λ, after the best first",
        ylabel="best mean yield",
        xlim=(0, 1),
        ylim=(0, 0.9),
    )
    style.percent_axis(ax.yaxis)
    ax.legend(loc="upper left", frameon=False)
