"""Reproducing the tables and figures of Bienstock and Grebla's paper."""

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
    """This package's versions of Tables I and II of the paper. It prints as those tables.

    Table I has each controller's yield by horizon. Table II has confidence intervals for the best
    plan's yield, by sample size and horizon.
    """

    _results: Results

    def to_dict(self) -> dict[str, Any]:
        """The cells of both tables, each with the paper's own figure, ready for JSON."""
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
    """Remake the tables and figures of the paper that the model comes from.

    The paper is Bienstock and Grebla, "Robust Control of Cascading Power Grid Failures using
    Stochastic Approximation".

    Args:
        out: The folder for `report.html` and its PNG and CSV files. It is refused if the report
            would replace a file that it did not write.
        episodes: The number of episodes for each score.
        replications: The number of independent samples solved for each upper estimate.
        seed: The seed of all the random draws.
        progress: Whether to show progress on standard error.

    Returns:
        The two tables. The figures are in the report.
    """
    episodes, seed = whole_number("episodes", episodes, 2), whole_number("the seed", seed, 0)
    replications, folder = whole_number("replications", replications, 2), report_folder(Path(out))
    with folder.claimed():
        with announcing(progress) as announce:
            results = compute_results(episodes, replications, seed, announce)
        write_report(results, folder)
    return Reproduction(results)
