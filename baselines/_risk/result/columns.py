"""The tables of a risk study, for its CSV files and DataFrames."""

from typing import Any

from baselines._risk import tables
from baselines._risk.ac import results as ac_results
from baselines._risk.labels import Labels, rating_kinds
from baselines._risk.result.statistics import (
    RiskStatistics,
    ac_results_of,
    harmful_elements,
    outage_set,
    shedding_columns,
    top_names,
)

TABLE_ROWS = 100_000  # of risk.csv; a spreadsheet has room for about ten times this


def columns_of(
    risk: RiskStatistics, table: str, top: int | None = None, threshold: float = 1.0
) -> tables.Columns:
    """One of the tables that `Risk.to_frame` names. `top` limits a ranking of outages."""
    grid, ac, figures = risk.problem.grid, ac_results_of(risk), dict[str, Any]()
    if table == "outages":
        figures = {
            "lost_mw": risk.lost_mw[:top],
            "cut_off_mw": risk.cut_off_mw[:top],
            "cascade_mw": (risk.lost_mw[:top] - risk.cut_off_mw[:top]).round(6),
            "trips": risk.trips[:top],
            "unfinished": risk.unfinished[:top],
            "weight": risk.weights[:top],
            "other_lost_mw": risk.other_lost_mw[:top],
        }
        if ac:
            figures["low_voltage_mw"] = risk.low_voltage_mw[:top]
            figures["collapse_mw"] = risk.collapse_mw[:top]
        labels = Labels(grid).of_outages(harmful_elements(risk)[:top])
        columns = tables.outage_columns(labels, top_names(risk, top), figures)
        return columns | shedding_columns(risk, slice(top))
    if table == "lines":
        headings = "limit_mw", "starts", "start_expected_mw", "spreads", "spread_expected_mw"
        figures = dict(zip(headings, (grid.limit, *risk.starters, *risk.spreaders), strict=True))
        kinds = {"rating_kind": rating_kinds(grid)} if ac else {}
        return tables.line_columns(grid, range(grid.n_lines), figures) | kinds
    if table == "loadings":
        return tables.loading_columns(risk.problem, outage_set(risk), threshold)
    if risk.scenarios and table in ("scenarios", "worst"):
        return risk.scenarios.each if table == "scenarios" else risk.scenarios.worst
    if ac and table in ac_results.TABLES:
        return ac.voltage_columns() if table == "voltages" else ac.disagreement_columns(top)
    choices = "outages, lines, loadings" + ", scenarios, worst" * bool(risk.scenarios)
    choices += ", voltages, disagreements" * bool(ac)
    raise ValueError(f"this study has no table {table!r}; choose from {choices}")
