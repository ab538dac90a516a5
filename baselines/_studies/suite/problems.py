"""The stored problems. A version's file never changes."""

import json
import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import resources
from typing import Any

from cascade_env import Grid, GridWarning, Problem, load_grid
from cascade_env._engine import require_match
from cascade_env._support import read_stored

FORMAT, VERSIONS = "cascade-env suite", (1,)
TRACKS = {
    "outages": "unseen outages on a known grid",
    "grids": "unseen grids",
    "buses": "control by bus",
}


@dataclass(frozen=True, eq=False)
class SuiteProblem:
    """One problem, with expected yields. Its noise and termination are the default ones."""

    number: int
    grid_name: str
    outage: str  # as `--outage` takes it
    horizon: int
    tracks: tuple[str, ...]
    no_control: float  # estimated
    saa: float  # estimated, for `saa_lambdas`
    saa_lambdas: tuple[float, ...]  # solved for `sample_noise(120, seed=0)`
    saa_optimal: bool  # whether that solve ended
    best: float  # of the best policy known that picks λ
    optimum: tuple[float, float]  # holds the true optimum: for certain if `proven`, else at 95%
    proven: bool
    redispatch: float | None  # on the track "buses"
    version: int

    @cached_property
    def problem(self) -> Problem:
        return Problem(
            _checked_grid(self.grid_name, self.version), self.outage.split(","), self.horizon
        )

    def reference(self, track: str) -> float:
        """The yield that scores 1."""
        if track not in self.tracks:
            raise ValueError(f"problem {self.number} is not on the track {track!r}")
        return self.best if self.redispatch is None or track != "buses" else self.redispatch


def suite_problems(track: str | None = None, version: int = 1) -> list[SuiteProblem]:
    """The suite's problems in their order: all, or those of "outages", "grids" or "buses"."""
    if track is not None and track not in TRACKS:
        raise ValueError(f"unknown track {track!r}; choose from {', '.join(TRACKS)}")
    return [each for each in _stored(version)[1] if track is None or track in each.tracks]


@cache
def _checked_grid(name: str, version: int) -> Grid:
    with warnings.catch_warnings(action="ignore", category=GridWarning):
        grid = load_grid(name, limits="margin", dispatch="file")
    require_match(
        "the suite", {"grid": _stored(version)[0][name]}, Problem(grid, []).describe(), ()
    )
    return grid


@cache
def _stored(version: int) -> tuple[dict[str, Any], list[SuiteProblem]]:
    """The grids' fingerprints, and the problems."""
    if version not in VERSIONS:
        raise ValueError(f"this release has suite versions {VERSIONS}, not {version!r}")
    path = resources.files(__package__) / f"version_{version}.jsonl"
    header, *rows = path.read_text(encoding="utf-8").splitlines()
    problems = [_parsed(json.loads(row) | {"version": version}) for row in rows]
    return read_stored(path, header, FORMAT, version)["grids"], problems


def _parsed(row: dict[str, Any]) -> SuiteProblem:
    row |= {name: tuple(value) for name, value in row.items() if isinstance(value, list)}
    return SuiteProblem(**row)
