"""Printing tables and JSON."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cascade_env import Problem
from cascade_env._outages import outage_text


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def print_table(columns: Sequence[str], *sections: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.HORIZONTALS, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for at, column in enumerate(columns):
        table.add_column(
            Text(column), justify="right" if at else "left", overflow="fold", no_wrap=at > 0
        )
    for rows in sections:
        table.add_section()
        for row in rows:
            table.add_row(*(Text(str(cell)) for cell in row))  # so that names are not markup
    console = Console(highlight=False)
    console.width = console.width if console.is_terminal else 200
    console.print(table)


def describe_problem(problem: Problem) -> str:
    noise = problem.describe()["noise"]
    bound = f" (b = {noise['bound']:.4g})" if noise["bound"] else ""
    kind = "no" if noise["model"] == "none" else noise["model"].replace("_", "-")
    outage = f"outage {outage_text(problem.outage)}, " if problem.outage else ""
    return (
        f"{problem.grid.name}, {outage}T = {problem.horizon}, {kind} noise{bound}, "
        f"{problem.termination.replace('_', '-')} termination"
    )


def percent(share: float, sign: str = "") -> str:
    return f"{round(100 * share, 2) + 0.0:{sign}.2f}"


def percent_range(interval: tuple[float, float], sign: str = "") -> str:
    return " to ".join(percent(end, sign) for end in interval)
