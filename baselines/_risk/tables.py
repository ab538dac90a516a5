"""Named columns for outages, lines and loadings, from which a study's tables are made."""

import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from baselines._risk.labels import Label, Labels, rating_kinds
from baselines._risk.loadings import outage_loadings
from baselines._risk.outages import OutageSet
from cascade_env import Grid, Problem

MOST_LOADINGS = 1_000_000  # rows, which a spreadsheet can still open
OUTAGES_AT_ONCE = 100_000

Columns = dict[str, Any]
"""Lists or arrays of one length, by name."""


def outage_columns(labels: list[Label], names: list[str], figures: Mapping[str, Any]) -> Columns:
    return {
        "rank": np.arange(1, len(labels) + 1),
        "outage": [label.text for label in labels],
        **figures,
        "name": names,
        "source_ids": [label.source_id for label in labels],
        "source_names": [label.source_name for label in labels],
    }


def line_columns(grid: Grid, lines: Iterable[int], figures: Mapping[str, Any]) -> Columns:
    """The position -1 stands for no line."""
    label_of = Labels(grid).of_element
    labels = [label_of(line) if line >= 0 else Label("", "", "") for line in lines]
    return {
        "line": [label.text for label in labels],
        **figures,
        "source_id": [label.source_id for label in labels],
        "source_name": [label.source_name for label in labels],
    }


def check_threshold(threshold: Any) -> None:
    if isinstance(threshold, bool) or not (
        isinstance(threshold, Real) and 0 <= float(threshold) <= 10
    ):
        raise ValueError(
            "the threshold of the loadings is a share of the limit from 0 to 10, such as 0.9 for "
            f"90%, not {threshold!r}"
        )


def loading_columns(problem: Problem, outages: OutageSet, threshold: float) -> Columns:
    """The loadings right after each outage, with a warning if they pass `MOST_LOADINGS` rows."""
    check_threshold(threshold)
    parts, covered, room = [], 0, MOST_LOADINGS
    for first in range(0, outages.size, OUTAGES_AT_ONCE):
        rows = outages.elements(np.arange(first, min(first + OUTAGES_AT_ONCE, outages.size)))
        part, done = outage_loadings(problem, rows, threshold, room)
        part["outage"] += first
        parts.append(part)
        covered, room = covered + done, room - len(part)
        if done < len(rows):
            warnings.warn(
                f"The table of loadings is limited to {MOST_LOADINGS:,} rows, so it covers only "
                f"the first {covered:,} of the {outages.size:,} outages; raise its threshold.",
                stacklevel=4,
            )
            break
    found, grid = np.concatenate(parts), problem.grid
    numbers, which = np.unique(found["outage"], return_inverse=True)
    labels = Labels(grid).of_outages(outages.elements(numbers))
    of_outages = outage_columns(labels, outages.names_at(numbers), {})
    each = {key: np.array(column, object)[which] for key, column in of_outages.items()}
    figures = {
        "flow_mva" if grid.flow == "ac" else "flow_mw": found["flow_mw"],
        "limit_mw": np.append(grid.limit, np.nan)[found["line"]],
        "loading": found["loading"],
    }
    lines = line_columns(grid, found["line"].tolist(), figures)
    own = {"name": each["name"], "outage_source_ids": each["source_ids"]}
    if grid.flow == "ac":
        own["rating_kind"] = np.append(rating_kinds(grid), "")[found["line"]]
        own["no_solution"] = found["line"] < 0
    return {"outage": each["outage"]} | lines | own


def or_blank(value: float, form: str) -> str:
    return "" if np.isnan(value) else format(value, form)


def as_rows(columns: Columns) -> list[dict[str, Any]]:
    """With plain Python values, as JSON needs."""
    lists = [each.tolist() if isinstance(each, np.ndarray) else each for each in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def as_frame(columns: Columns) -> Any:
    import pandas

    frame = pandas.DataFrame(columns)
    for name in {"bus", "most_shed_bus"} & columns.keys():
        if None in columns[name]:  # which would turn whole numbers into floats
            frame[name] = pandas.array(columns[name])
    return frame
