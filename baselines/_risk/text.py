"""The parts of a risk study's printed summary."""

from collections.abc import Mapping

from baselines._reports.tables import text_table
from baselines._risk.tables import Columns, as_rows
from cascade_env import Grid
from cascade_env._engine import names_of
from cascade_env._support import Ints, short_list

HEADINGS = ["Outage", "Lost, MW", "Cut off", "To the cascade", "Trips"]


def outage_rows(columns: Columns) -> list[list[str]]:
    """The cells under `HEADINGS`, from the columns of risk.csv."""
    keys = "outage", "lost_mw", "cut_off_mw", "trips"
    return [
        [outage, f"{lost:,.1f}", f"{cut:,.1f}", f"{lost - cut:,.1f}", f"{trips:,}"]
        for outage, lost, cut, trips in zip(*(columns[key] for key in keys), strict=True)
    ]


def outage_table(columns: Columns) -> str:
    """The table of `outage_rows`, with those of the other columns that hold anything."""
    more = {
        "Other demand": [f"{mw:,.1f}" for mw in columns["other_lost_mw"]],
        "Name": columns["name"],
        "Source's ID": columns["source_ids"],
        "Source's name": columns["source_names"],
    }
    shed = {"Low voltage": "low_voltage_mw", "Collapse": "collapse_mw"}
    more = {
        heading: [f"{mw:,.1f}" for mw in columns[key]]
        for heading, key in shed.items()
        if any(columns.get(key, ()))
    } | more
    if not columns["other_lost_mw"].any():
        del more["Other demand"]
    if columns["source_names"] == columns["source_ids"]:
        del more["Source's name"]
    more = {heading: cells for heading, cells in more.items() if any(cells)}
    rows = [[*row, *rest] for row, *rest in zip(outage_rows(columns), *more.values(), strict=True)]
    return text_table([*HEADINGS, *more], rows) if rows else ""


def violation_table(columns: Columns) -> str:
    """The outages that take voltages furthest outside their limits."""
    headings = ["Outage", "Buses too low", "Too high", "Worst bus", "Per unit", "Before"]
    rows = [
        [
            _outage(row),
            *(f"{row[key]:,}" for key in ("buses_too_low", "buses_too_high")),
            str(row["bus"]),
            *(f"{row[key]:.4f}" for key in ("voltage_pu", "intact_voltage_pu")),
        ]
        for row in as_rows(columns)
    ]
    return f"Voltages outside their limits:\n{text_table(headings, rows)}" if rows else ""


def disagreement_table(columns: Columns) -> str:
    headings = ["Outage", "Difference", "Lost in AC, MW", "In DC", "Loading in AC", "In DC"]
    rows = [
        [
            _outage(row),
            row["difference"],
            *(f"{row[key]:,.1f}" for key in ("ac_lost_mw", "dc_lost_mw")),
            *(f"{row[key]:.1%}" for key in ("ac_loading", "dc_loading")),
        ]
        for row in as_rows(columns)
    ]
    return f"Where AC and DC disagree:\n{text_table(headings, rows)}" if rows else ""


def _outage(row: Mapping[str, str]) -> str:
    return f"{row['name']} ({row['outage']})" if row["name"] else row["outage"]


def rankings(grid: Grid, ranked: Mapping[str, Ints]) -> str:
    """A row for each heading under which any elements are ranked."""
    text = names_of(grid).text
    names = {heading: list(map(text, elements.tolist())) for heading, elements in ranked.items()}
    return "\n".join(f"{heading} {short_list(each, 6)}" for heading, each in names.items() if each)
