"""The stored problems. A version's file never changes."""

import json
import warnings
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import resources
from typing import Any

from cascade_env import Grid, GridWarning, Problem, load_grid
from cascade_env._engine import require_match
from cascade_env._support import choices, read_stored

FORMAT, VERSIONS = "cascade-env suite", (1, 2)
TRACKS = {
    "outages": "unseen outages on a known grid",
    "grids": "unseen grids",
    "buses": "control by bus",
    "operator": "the operator's task",
}
FIRST_VERSIONS = {"operator": 2}  # of the tracks that version 1 lacks
GROUPS = {"outages": "unseen outages", "grids": "unseen grids"}  # of the operator's problems


@dataclass(frozen=True, eq=False)
class SuiteProblem:
    """One problem of the suite, with its stored reference yields.

    Its noise and termination are the default ones. A yield is the share of the demand that is still
    served at the end, and those here are expected values.

    Attributes:
        number: The problem's fixed number in the suite.
        grid_name: The name of the grid, such as "case118".
        outage: The lines that fail, as `--outage` takes them.
        horizon: The number of steps, including the termination.
        tracks: The tracks that include the problem.
        no_control: The estimated yield with no control, which scores 0.
        saa: The estimated yield of `saa_lambdas`.
        saa_lambdas: The plan from sample average approximation (SAA), solved for
            `problem.sample_noise(120, seed=0)`.
        saa_optimal: Whether that plan is proven optimal for its sample.
        best: The yield of the best known policy that picks λ.
        optimum: A range that contains the true optimum.
        proven: Whether that range is certain. Otherwise it has 95% confidence.
        redispatch: The yield of `Redispatch`, or None if the problem is not on the track "buses".
        version: The version of the suite.
        operator_best: The yield of the best known operator, or None if the problem is not on the
            track "operator".
        operator_policy: Which policy that is, in words.
        operator_optimal: Whether it is proven to be the best of all operators.
    """

    number: int
    grid_name: str
    outage: str
    horizon: int
    tracks: tuple[str, ...]
    no_control: float
    saa: float
    saa_lambdas: tuple[float, ...]
    saa_optimal: bool
    best: float
    optimum: tuple[float, float]
    proven: bool
    redispatch: float | None
    version: int
    operator_best: float | None = None
    operator_policy: str | None = None
    operator_optimal: bool = False

    @cached_property
    def problem(self) -> Problem:
        """The `Problem` itself, for an env or a solver."""
        return Problem(_checked_grid(self.grid_name), self.outage.split(","), self.horizon)

    def reference(self, track: str) -> float:
        """The yield that scores 1 on a track: `best`, `redispatch` or `operator_best`."""
        if track not in self.tracks:
            raise ValueError(f"problem {self.number} is not on the track {track!r}")
        return {"buses": self.redispatch, "operator": self.operator_best}.get(track) or self.best


def suite_problems(track: choices.Track | None = None, version: int = 1) -> list[SuiteProblem]:
    """The fixed problems of the benchmark suite, in their order.

    Args:
        track: "outages", "grids", "buses" or "operator", for that track's problems. By default,
            all of them.
        version: The version of the suite. A track that came later takes its first version.

    Example:
        >>> from baselines import suite_problems
        >>> problems = suite_problems("outages")
        >>> len(problems), problems[0].grid_name
        (50, 'case118')
    """
    if track is not None and track not in TRACKS:
        raise ValueError(f"unknown track {track!r}; choose from {', '.join(TRACKS)}")
    if version not in VERSIONS:
        raise ValueError(f"this release has suite versions {VERSIONS}, not {version!r}")
    problems = _problems(max(version, FIRST_VERSIONS.get(track or "", 1)))
    return [each for each in problems if track is None or track in each.tracks]


@cache
def _checked_grid(name: str) -> Grid:
    with warnings.catch_warnings(action="ignore", category=GridWarning):
        grid = load_grid(name, limits="margin", dispatch="file")
    stored = {"grid": _stored(1)[0]["grids"][name]}
    require_match("the suite", stored, Problem(grid, []).describe(), ())
    return grid


@cache
def _problems(version: int) -> list[SuiteProblem]:
    """A later version's file holds only what it changes in the problems of the one before."""
    rows = _stored(version)[1]
    if version == 1:
        return [SuiteProblem(**row, version=1) for row in rows]
    changes = {row["number"]: row for row in rows}
    earlier = _problems(version - 1)
    return [replace(each, **changes.get(each.number, {}), version=version) for each in earlier]


@cache
def _stored(version: int) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """A file's header and rows."""
    path = resources.files(__package__) / f"version_{version}.jsonl"
    header, *lines = path.read_text(encoding="utf-8").splitlines()
    return read_stored(path, header, FORMAT, version), list(map(_parsed, lines))


def _parsed(line: str) -> dict[str, Any]:
    row = json.loads(line)
    return row | {name: tuple(value) for name, value in row.items() if isinstance(value, list)}
