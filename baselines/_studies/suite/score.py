"""Scoring a policy on a track."""

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from baselines._reports.progress import announcing
from baselines._reports.suite_scores import plot_suite_scores
from baselines._reports.tables import percent, text_table
from baselines._scoring.catalogue import make_baseline
from baselines._scoring.evaluate import evaluate
from baselines._scoring.statistics import Estimate, estimate_mean
from baselines._studies.suite.overlap import Overlap, grouped, overlap_kinds
from baselines._studies.suite.problems import TRACKS, SuiteProblem, suite_problems
from cascade_env import Problem
from cascade_env._support import Floats, read_only, whole_number

EPISODES = 100
SOLVE_SECONDS = 60.0  # for a baseline that has to solve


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
        """The mean score over the track. This is the figure to publish."""
        return _estimate(self._scaled)

    @cached_property
    def by_grid(self) -> dict[str, Estimate]:
        """The mean score on each grid's problems, by the grid's name."""
        return {name: _estimate(self._scaled[rows]) for name, rows in self._rows.items()}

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
            mean, (low, high) = _estimate(self._scaled[rows])
            yields = percent(self.yields[rows].mean()), percent(self._of_saa(rows))
            return [name, len(rows), f"{mean:.3f}", f"{low:.3f} to {high:.3f}", *yields]

        table = text_table(
            ["Grid", "Problems", "Score", "95% interval", "Yield, %", "Of SAA, %"],
            [cells(name, rows) for name, rows in self._rows.items() if len(self._rows) > 1],
            [cells("all", list(range(len(self.problems))))],
        )
        reference = (
            "Redispatch" if self.track == "buses" else "the best known policy that picks lambda"
        )
        lines = [f"{self._title}, {self.yields.shape[1]:,} episodes a problem"]
        lines += [f"Policy: {self.name}"] * bool(self.name)
        lines += ["", table, "", f"0 is no control, and 1 is {reference}."]
        return "\n".join([*lines, *map(str, self.overlaps)])


def _estimate(scaled: Floats) -> Estimate:
    """Problems share no draws, so each column is one independent run through them all."""
    return estimate_mean(scaled.mean(axis=0), least=-math.inf, most=math.inf)


def score_suite(
    policy: Any = None,
    track: str = "outages",
    *,
    make_policy: Callable[[Problem], Any] | None = None,
    observation: str | None = None,
    episodes: int = EPISODES,
    seed: int = 1,
    version: int = 1,
    progress: bool = True,
) -> SuiteScore:
    """Score a policy on a fixed set of problems, so that results can be compared across papers.

    The reference yields are stored with the package, so they need no solving.

    Args:
        policy: Anything that `evaluate` takes, or one of `BASELINE_NAMES`.
        track: "outages" (unseen outages of case118), "grids" (unseen grids) or "buses" (control by
            bus). On the first two, the policy must pick one factor λ for the whole grid. The last
            two need the `cases` extra.
        make_policy: In place of `policy`, a function or class that makes one from each `Problem`.
        observation: The kind of observation that a function or model gets, as in `evaluate`.
        episodes: The number of episodes on each problem.
        seed: The seed of the episodes.
        version: The version of the suite.
        progress: Whether to show progress on standard error.

    Example:
        >>> from baselines import score_suite
        >>> result = score_suite("saa", "outages", episodes=10, progress=False)
        >>> round(result.score.mean, 1)
        1.0
    """
    if (policy is None) == (make_policy is None):
        raise ValueError("give either policy or make_policy")
    problems, rows = suite_problems(track or "", version), []
    episodes, seed = (
        whole_number("the number of episodes", episodes, 2),
        whole_number("the seed", seed, 0),
    )
    last_of_each_grid = {each.grid_name: each for each in problems}.values()
    for each in last_of_each_grid:  # a missing extra shows before the long work
        _ = each.problem
    overlaps: list[tuple[str, SuiteProblem]] = []
    with announcing(progress) as announce:
        for at, each in enumerate(problems, 1):
            announce(f"problem {at} of {len(problems)}")
            made = make_policy(each.problem) if make_policy else _policy_for(policy, each)
            own_seed = seed * 10**6 + each.number
            score = evaluate(made, each.problem, episodes, own_seed, observation=observation)
            if score.is_operator:
                raise ValueError("the policy is an operator's, and no track has such actions")
            if not (score.picks_lambda or track == "buses"):
                raise ValueError('the policy acts by bus, so its track is "buses"')
            rows.append(score.yields)
            overlaps += [(kind, each) for kind in overlap_kinds(made, each, track)]
    name = policy if isinstance(policy, str) else None
    return SuiteScore(track, problems, read_only(np.array(rows)), seed, name, grouped(overlaps))


def _policy_for(policy: Any, stored: SuiteProblem) -> Any:
    if not isinstance(policy, str):
        return policy
    if policy == "saa":
        return stored.saa_lambdas
    return make_baseline(policy, stored.problem, seed=stored.number, time_limit=SOLVE_SECONDS)
