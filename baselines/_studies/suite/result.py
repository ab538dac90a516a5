"""A policy's score on a track, as figures, a table and a picture."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from baselines._reports.suite_scores import plot_suite_scores
from baselines._reports.tables import percent, text_table
from baselines._scoring.statistics import Estimate, estimate_mean
from baselines._studies.suite.overlap import Overlap
from baselines._studies.suite.problems import TRACKS, SuiteProblem
from cascade_env._support import Floats


@dataclass(frozen=True, eq=False)
class SuiteScore:
    """A policy's score on one track of the suite. It prints as `cascade suite` does.

    A problem's score is `(yield - no control) / (reference - no control)`, so 0 is as good as no
    control and 1 is as good as `SuiteProblem.reference`. The 95% confidence intervals cover the
    noise of the episodes on these fixed problems.

    Attributes:
        track: The name of the track.
        problems: The track's problems.
        yields: The yields, with a row for each problem and a column for each episode.
        seed: The seed of the episodes.
        name: The policy's name, if it has one.
        overlaps: The cases in which the policy's own record shows that it trained on this track's
            grids or outages. Each has a `kind`, a `grid` and the numbers of its `problems`.
    """

    track: str
    problems: list[SuiteProblem]
    yields: Floats
    seed: int
    name: str | None = None
    overlaps: tuple[Overlap, ...] = ()

    @cached_property
    def scores(self) -> Floats:
        """The score on each problem."""
        return self._scaled.mean(axis=1)

    @cached_property
    def score(self) -> Estimate:
        """The mean score over the track.

        Publish this figure, except on the track "operator", which has the two of `by_group`.
        """
        return estimate_score(self._scaled)

    @cached_property
    def by_grid(self) -> dict[str, Estimate]:
        """The mean score on each grid's problems, by the grid's name."""
        return {name: estimate_score(self._scaled[rows]) for name, rows in self._rows.items()}

    @property
    def share_of_saa(self) -> float:
        """The policy's mean yield divided by that of the stored SAA plans (`SuiteProblem.saa`)."""
        return self._of_saa(list(range(len(self.problems))))

    @cached_property
    def _scaled(self) -> Floats:
        low, high = np.array([[p.no_control, p.reference(self.track)] for p in self.problems]).T
        return (self.yields - low[:, None]) / (high - low)[:, None]

    @cached_property
    def _rows(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for at, each in enumerate(self.problems):
            rows.setdefault(each.grid_name, []).append(at)
        return rows

    def _of_saa(self, rows: list[int]) -> float:
        return float(self.yields[rows].mean() / np.mean([self.problems[at].saa for at in rows]))

    def to_dict(self) -> dict[str, Any]:
        """The scores of the track, of each grid and of each problem, ready for JSON."""
        return {
            "policy": self.name,
            "version": self.problems[0].version,
            "track": self.track,
            "episodes": self.yields.shape[1],
            "seed": self.seed,
            "score": self.score._asdict(),
            "overlaps": [each._asdict() for each in self.overlaps],
            "share_of_saa": self.share_of_saa,
            "by_grid": {name: each._asdict() for name, each in self.by_grid.items()},
            "problems": [
                {"number": each.number, "yield": float(row.mean()), "score": float(score)}
                for each, row, score in zip(self.problems, self.yields, self.scores, strict=True)
            ],
        }

    def plot(self, path: str | os.PathLike[str], others: Iterable["SuiteScore"] = ()) -> None:
        """Save a picture of each problem's score, by grid. Each of `others` gets a panel below."""
        plot_suite_scores(list(map(SuiteScore._panel, (self, *others))), path)

    def _panel(self) -> tuple[str, dict[str, Floats]]:
        title = f"{self._title}\n{self.name}" if self.name else self._title
        title += f": {self.score.mean:.3f}" + " (overlap with training)" * bool(self.overlaps)
        return title, {name: self.scores[rows] for name, rows in self._rows.items()}

    @property
    def _title(self) -> str:
        return f"Suite version {self.problems[0].version}, {TRACKS[self.track]}"

    def __str__(self) -> str:
        def cells(name: str, rows: list[int]) -> list[object]:
            mean, (low, high) = estimate_score(self._scaled[rows])
            yields = percent(self.yields[rows].mean()), percent(self._of_saa(rows))
            return [name, len(rows), f"{mean:.3f}", f"{low:.3f} to {high:.3f}", *yields]

        table = text_table(
            ["Grid", "Problems", "Score", "95% interval", "Yield, %", "Of SAA, %"],
            *([cells(*row) for row in section.items()] for section in self._sections()),
        )
        lines = [f"{self._title}, {self.yields.shape[1]:,} episodes a problem"]
        lines += [f"Policy: {self.name}"] * bool(self.name)
        return "\n".join([*lines, "", table, "", *self._notes(), *map(str, self.overlaps)])

    def _sections(self) -> list[dict[str, list[int]]]:
        """The problems of each row of the table."""
        return [self._rows if len(self._rows) > 1 else {}, {"all": list(range(len(self.problems)))}]

    def _notes(self) -> list[str]:
        best = "Redispatch" if self.track == "buses" else "the best known policy that picks lambda"
        return [f"0 is no control, and 1 is {best}."]


def estimate_score(scaled: Floats) -> Estimate:
    """Problems share no draws, so each column is one independent run through them all."""
    return estimate_mean(scaled.mean(axis=0), least=-math.inf, most=math.inf)
