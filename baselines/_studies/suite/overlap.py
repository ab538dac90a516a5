"""Detecting from a policy's training record that it trained on a track's test problems."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from baselines._scoring.wrapping.wrapped import Wrapped
from baselines._studies.suite.problems import SuiteProblem
from cascade_env._support import short_list

_REASONS = {
    "grid": "it trained on {grid}, which this track counts as unseen",
    "split": (
        "it trained on a version of {grid} whose lines are listed differently. That version has "
        "other splits, so most of this track's outages may have been training outages"
    ),
    "outage": "it trained on the outage of problem {numbers}",
}


class Overlap(NamedTuple):
    kind: str  # "grid", "split" or "outage"
    grid: str  # the suite's
    problems: tuple[int, ...]  # the numbers of the problems concerned

    def __str__(self) -> str:
        numbers = short_list(list(map(str, self.problems)))
        reason = _REASONS[self.kind].format(grid=self.grid, numbers=numbers)
        return f"Overlap with training: the policy's record shows that {reason}."


class _Training(NamedTuple):
    """What a record tells about one grid."""

    grid: dict[str, Any]  # a fingerprint, or only a name
    on_split: bool  # whether it may have drawn from the training split
    outage_lines: list[int] | None = None  # of the one outage that it may have trained on


def overlap_kinds(policy: Any, stored: SuiteProblem, track: str) -> Iterator[str]:
    """The kinds of overlap between a policy's training and one problem of a track.

    The track "buses" has no rule on training, and so no overlaps.
    """
    records = list(_records(policy.policy if isinstance(policy, Wrapped) else policy))
    if not records or track == "buses":
        return
    ours = stored.problem.describe()
    for record in records:
        if not _is_version_of(record.grid, ours["grid"]):
            continue
        if "grids" in stored.tracks:
            yield "grid"
        elif record.grid.get("wiring") == ours["grid"]["wiring"]:
            if record.outage_lines == ours["outage_lines"]:
                yield "outage"
        elif record.on_split and "wiring" in record.grid:
            yield "split"


def grouped(found: Iterable[tuple[str, SuiteProblem]]) -> tuple[Overlap, ...]:
    numbers: dict[tuple[str, str], set[int]] = {}
    for kind, stored in found:
        numbers.setdefault((kind, stored.grid_name), set()).add(stored.number)
    return tuple(Overlap(*key, tuple(sorted(each))) for key, each in numbers.items())


def _records(policy: Any) -> Iterator[_Training]:
    settings = getattr(policy, "trained_with", None)
    if not isinstance(settings, dict):
        settings = {"task": getattr(policy, "cascade_task", None)}
    if "grids" in settings:  # an agent for any grid; those of release 0.2.0 hold only the names
        grids = settings.get("fingerprints") or [{"name": name} for name in settings["grids"]]
        yield from (_Training(grid, on_split=True) for grid in grids)
    elif "task" in settings and (problem := _trained_problem(policy)):
        task = settings["task"]  # None in a model.zip of release 0.2.0 or before
        lines = None if task == "random" else problem["outage_lines"]
        yield _Training(problem["grid"], task in ("random", None), lines)


def _trained_problem(policy: Any) -> Any:
    if hasattr(policy, "trained_with"):  # a plan is solved for its problem, which is no training
        return getattr(policy, "made_for", None)
    return getattr(policy, "cascade_problem", None)


def _is_version_of(theirs: dict[str, Any], ours: dict[str, Any]) -> bool:
    """By name or by size, since other limits or another order of lines change the fingerprint."""
    is_named = re.search(rf"(?<![a-z0-9]){ours['name']}(?![a-z0-9])", str(theirs["name"]).lower())
    return bool(is_named) or all(theirs.get(key) == ours[key] for key in ("buses", "lines"))
