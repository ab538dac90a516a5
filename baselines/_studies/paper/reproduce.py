"""The way in, and what it returns."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from baselines._reports.progress import announcing
from baselines._reports.tables import text_table
from baselines._studies.paper.report import report_folder, tables_of, write_report
from baselines._studies.paper.results import Results, compute_results
from cascade_env._support import whole_number


@dataclass(frozen=True)
class Reproduction:
    """Our counterparts of the paper's tables, which it prints as."""

    _results: Results

    def to_dict(self) -> dict[str, Any]:
        return {
            "table1": [cell._asdict() for cell in self._results.table1],
            "table2": [cell._asdict() for cell in self._results.table2],
        }

    def __str__(self) -> str:
        tables = tables_of(self._results)
        return "\n\n".join(f"{t.title}\n\n{text_table(t.columns, t.rows)}" for t in tables)


def reproduce_paper(
    out: str | os.PathLike[str],
    episodes: int = 100_000,
    replications: int = 30,
    seed: int = 0,
    *,
    progress: bool = True,
) -> Reproduction:
    """Remake the tables and figures of Bienstock and Grebla.

    Args:
        out: The folder for `report.html`, and its PNG and CSV files. One in which it would
            replace someone else's file is refused.
        episodes: For each score.
        replications: Solves behind each upper estimate.
        seed: Picks all the draws.
        progress: Whether to show the part at work on standard error.
    """
    episodes, seed = whole_number("episodes", episodes, 2), whole_number("the seed", seed, 0)
    replications, folder = whole_number("replications", replications, 2), report_folder(Path(out))
    with folder.claimed():
        with announcing(progress) as announce:
            results = compute_results(episodes, replications, seed, announce)
        write_report(results, folder)
    return Reproduction(results)
