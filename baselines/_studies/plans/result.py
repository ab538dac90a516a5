"""What a study returns."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from baselines._reports.tables import percent, percent_range, text_table
from baselines._scoring.statistics import Score
from baselines._studies.plans.outage import OutageResult
from cascade_env import Problem
from cascade_env._support import Outage, outage_text


@dataclass(frozen=True)
class Study:
    """The outages of a grid, ranked. It prints as `cascade study` does."""

    results: list[OutageResult]  # highest risk first
    failures: dict[Outage, str]  # tried again when the study is run again
    resumed: int  # how many results were already on disk
    policies: dict[str, list[float]] = field(default_factory=dict)  # mean yields, by result
    problem: Problem | None = field(default=None, compare=False)
    settings: dict[str, Any] = field(default_factory=dict, compare=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Study([], {}, 0)) | state)  # a released pickle has three fields

    def to_dict(self) -> dict[str, Any]:
        return {
            "results": [asdict(result) | {"risk": result.risk} for result in self.results],
            "failures": [
                {"outage": outage, "error": error} for outage, error in self.failures.items()
            ],
            "resumed": self.resumed,
            "policies": self.policies,
            "problem": self.problem and self.problem.describe(),
        } | self.settings

    def summary(self, top: int = 15) -> str:
        """The `top` highest risks as a table, and how other policies compare."""
        rows = [
            (
                outage_text(each.outage) + " *" * (not each.optimal),
                *map(
                    percent, (each.uncontrolled, each.deterministic, each.saa, each.saa_tail_mean)
                ),
            )
            for each in self.results[:top]
        ]
        counts = f"{len(self.results):,} outages ({self.resumed:,} from before)"
        lines = [
            *([self.problem.title] if self.problem else []),
            f"{counts}, highest risk first. Yields in %.\n",
            text_table(["Outage", "No control", "Deterministic", "SAA plan", "Its worst 5%"], rows),
        ]
        if cut_short := sum(not each.optimal for each in self.results):
            lines.append(
                f"\n* Cut short by --time-limit ({cut_short:,} in all), so maybe not the best plan."
            )
        saa = Score(np.array([each.saa for each in self.results]), 0)
        for name, means in self.policies.items():
            score = Score(np.array(means), 0)
            lines.append(
                f"\n{name} yields {score.mean:.2%} over these outages, and SAA {saa.mean:.2%} "
                f"(gap {percent_range(score.gap(saa).interval, '+')} points)."
            )
        lines += [f"Failed: {outage_text(each)}: {error}" for each, error in self.failures.items()]
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.summary()
