"""A score on the operator's track: its two groups of problems, and how the policy decides."""

import platform
import statistics
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from importlib import metadata
from time import perf_counter
from typing import Any

from baselines._reports.tables import percent, text_table
from baselines._scoring.player import Player
from baselines._scoring.statistics import Estimate
from baselines._scoring.wrapping.wrapped import Wrapped
from baselines._studies.suite.problems import GROUPS
from baselines._studies.suite.result import SuiteScore, estimate_score
from cascade_env import Problem
from cascade_env._engine import cascade_of, evaluation_keys
from cascade_env._support import thread_count

KINDS = {
    False: "without a simulator",
    True: "with a simulator",
    None: "use of a simulator not declared",
}
PACKAGES = ("cascade-env", "numpy", "numba")
PLAIN_MODELS = ("stable_baselines3.", "sb3_contrib.")


@dataclass(frozen=True, eq=False)
class OperatorSuiteScore(SuiteScore):
    """A `SuiteScore` on the track "operator", where the reference is the best known policy.

    Attributes:
        uses_simulator: Whether the policy simulates actions before it picks one, or None if that
            was not declared.
        decision_seconds: The wall-clock time of one decision. It is the mean over one episode that
            is played alone, and the median of that over the problems.
        settings: What is needed to repeat the score: the policy's own settings and record of
            training, its observation, the versions of the packages, and the machine.
    """

    uses_simulator: bool | None = None
    decision_seconds: float = 0.0
    settings: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def by_group(self) -> dict[str, Estimate]:
        """The mean scores on unseen "outages" and on unseen "grids".

        On this track, publish these two in place of `score`, which mixes them.
        """
        return {name: estimate_score(self._scaled[rows]) for name, rows in self._groups.items()}

    @cached_property
    def _groups(self) -> dict[str, list[int]]:
        rows = {
            name: [at for at, each in enumerate(self.problems) if name in each.tracks]
            for name in GROUPS
        }
        return {name: own for name, own in rows.items() if own}

    def to_dict(self) -> dict[str, Any]:
        """As `SuiteScore.to_dict`, with the attributes above and each problem's reference."""
        whole = super().to_dict()
        for row, each in zip(whole["problems"], self.problems, strict=True):
            row |= {
                "grid": each.grid_name,
                "outage": each.outage,
                "horizon": each.horizon,
                "no_control": each.no_control,
                "reference": each.operator_best,
                "reference_policy": each.operator_policy,
                "reference_is_optimal": each.operator_optimal,
            }
        return whole | {
            "by_group": {name: each._asdict() for name, each in self.by_group.items()},
            "uses_simulator": self.uses_simulator,
            "decision_seconds": self.decision_seconds,
            "settings": self.settings,
        }

    def ranking(self, others: Iterable["OperatorSuiteScore"] = ()) -> str:
        """A table of this policy and others, in which those with a simulator stand apart."""
        scores = sorted((self, *others), key=lambda each: -each.score.mean)
        groups = [name for name in GROUPS if any(name in each.by_group for each in scores)]

        def cells(each: OperatorSuiteScore) -> list[str]:
            means = [each.by_group.get(name) for name in groups]
            name = f"  {each.name or 'unnamed'}" + " (overlap)" * bool(each.overlaps)
            return [name, *(f"{m.mean:.3f}" if m else "" for m in means), each._milliseconds]

        sections = [
            [[title.capitalize(), *[""] * (len(groups) + 1)], *map(cells, own)]
            for kind, title in KINDS.items()
            if (own := [each for each in scores if each.uses_simulator is kind])
        ]
        headings = [GROUPS[name].capitalize() for name in groups]
        return text_table(["Policy", *headings, "A decision, ms"], *sections)

    @property
    def _milliseconds(self) -> str:
        return f"{1e3 * self.decision_seconds:,.2f}"

    def _sections(self) -> list[dict[str, list[int]]]:
        return [self._rows, {GROUPS[name]: rows for name, rows in self._groups.items()}]

    def _notes(self) -> list[str]:
        proven = sum(each.operator_optimal for each in self.problems)
        notes = [
            f"0 is no control, and 1 is the best known policy, which is proven optimal on {proven} "
            f"of these {len(self.problems)} problems.",
            f"A decision takes {self._milliseconds} ms, {KINDS[self.uses_simulator]}.",
        ]
        return notes + [
            f"A new record on {GROUPS[name]}: {percent(score.mean)}% of the best known gain."
            for name, score in self.by_group.items()
            if score.interval[0] > 1
        ]


def time_decisions(policy: Wrapped, problem: Problem, seed: int) -> float:
    """The seconds of a decision in the first episode. Call it before the policy has cached any."""
    cascade = cascade_of(problem)
    steps = Player(policy, problem).steps(evaluation_keys(seed, 0, 1))
    start = perf_counter()
    for _ in steps:
        pass
    return (perf_counter() - start) / cascade.steps


def operator_details(
    policy: Wrapped, seconds: list[float], simulator: bool | None
) -> dict[str, Any]:
    """The attributes that an `OperatorSuiteScore` adds. `simulator` is the user's declaration."""
    own, kind = policy.policy, type(policy.policy)
    declared = getattr(own, "uses_simulator", simulator)
    if declared is None and policy.wrapper is None and kind.__module__.startswith(PLAIN_MODELS):
        declared = False
    named = own if hasattr(own, "__qualname__") else kind
    attributes = {} if kind.__module__.startswith(PLAIN_MODELS) else getattr(own, "__dict__", {})
    settings = {
        "policy": f"{named.__module__}.{named.__qualname__}",
        "attributes": {
            name: value
            for name, value in attributes.items()
            if isinstance(value, bool | int | float | str)
            and not name.startswith("_")
            and name != "simulated_steps"
        },
        "trained_with": getattr(own, "trained_with", None) if kind.__module__ == "agents" else None,
        "observation": policy.observation,
        "versions": {name: metadata.version(name) for name in PACKAGES},
        "python": platform.python_version(),
        "platform": platform.platform(),
        "threads": thread_count(None),
    }
    return {
        "uses_simulator": None if declared is None else bool(declared),
        "decision_seconds": statistics.median(seconds),
        "settings": settings,
    }
