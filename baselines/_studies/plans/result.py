"""What a study returns."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from baselines._reports.tables import percent, percent_range, text_table
from baselines._scoring.statistics import estimate_mean
from baselines._scoring.termination import TerminationLoss, summarise_losses
from baselines._studies.plans.outage import OutageResult
from baselines._studies.plans.report import COLUMNS, table_rows
from cascade_env import Problem
from cascade_env._support import Outage, outage_text

NOTED_OUTAGES, LISTED_FAILURES = 3, 10
OLD_RULE = (
    "These outages' results are those of release 0.3.0, whose old rule for voltage collapse often "
    "sheds far too much load. For today's rule, use a new folder.\n"
)
REDONE = (
    "The journal held {:,} results of release 0.3.0, by its old rule for voltage collapse. They "
    "were solved again, so that all are by today's rule.\n"
)


@dataclass(frozen=True)
class Study:
    """A grid's outages, each with a control plan. It prints as `cascade study` does.

    Attributes:
        results: One result for each outage, with the highest `OutageResult.risk` first.
        failures: The error message of each outage that could not be solved. Running the study again
            retries them.
        resumed: The number of results that were read from the journal of an earlier run.
        policies: For each extra policy, its mean yield on each outage, in the order of `results`.
        problem: The grid and the rules, with no outage.
        settings: The study's `samples`, `episodes`, `seed` and `time_limit`.
        intact: The result with no outage, whose loss is part of every outage's. It is None if that
            power flow cannot be solved.
        skipped: The extra policies that were too slow for the time limit.
        names: The name of each outage that was given one. If several contingencies are the same
            outage, their names are joined by semicolons.
        has_old_collapse_rule: Whether the results are AC results of release 0.3.0, and so by its
            rule for voltage collapse.
        redone: The number of such results that were solved again, so as not to mix two rules.
    """

    results: list[OutageResult]
    failures: dict[Outage, str]
    resumed: int
    policies: dict[str, list[float]] = field(default_factory=dict)
    problem: Problem | None = field(default=None, compare=False)
    settings: dict[str, Any] = field(default_factory=dict, compare=False)
    intact: OutageResult | None = None
    skipped: list[str] = field(default_factory=list)
    names: dict[Outage, str] = field(default_factory=dict)
    has_old_collapse_rule: bool = False
    redone: int = 0

    def to_dict(self) -> dict[str, Any]:
        """The results, the failures and the settings, ready for JSON."""
        return {
            "results": list(map(self._as_data, self.results)),
            "no_outage": self.intact and self._as_data(self.intact),
            "skipped": self.skipped,
            "failures": [
                {"outage": outage, "error": error} | self._name(outage)
                for outage, error in self.failures.items()
            ],
            "resumed": self.resumed,
            "has_old_collapse_rule": self.has_old_collapse_rule,
            "redone": self.redone,
            "policies": self.policies,
            "problem": self.problem and self.problem.describe(),
        } | self.settings

    def to_frame(self) -> Any:
        """The results as a pandas DataFrame, with the rows and columns of `study.csv`.

        Each outage is text, as `Problem` takes it. Each extra policy adds a column of its mean
        yields, such as `policy_safe`.
        """
        import pandas

        grid = self.problem.grid if self.problem else None
        rows = table_rows(grid, self.results, self.failures, self.intact, self.names)
        frame = pandas.DataFrame(
            [row | {"outage": outage_text(row["outage"])} for row in rows], columns=COLUMNS.split()
        )
        for name, means in self.policies.items():
            frame[f"policy_{name}"] = pandas.Series(means, dtype=float)
        return frame.astype({"rank": "Int64", "optimal": "boolean"})

    def excess(self, result: OutageResult) -> float:
        """An outage's `risk` minus that of the intact grid: the loss due to the outage alone."""
        return result.risk - (self.intact.risk if self.intact else 0.0)

    def _as_data(self, result: OutageResult) -> dict[str, Any]:
        data = asdict(result) | {"risk": result.risk, "excess": self.excess(result)}
        data |= self._name(result.outage)
        return {k: v._asdict() if isinstance(v, TerminationLoss) else v for k, v in data.items()}

    def _name(self, outage: Outage) -> dict[str, str]:
        return {"name": self.names[outage]} if outage in self.names else {}

    def _label(self, outage: Outage) -> str:
        text = outage_text(outage)
        return f"{self.names[outage]} ({text})" if outage in self.names else text

    def summary(self, top: int = 15) -> str:
        """The `top` highest risks as a table, and how other policies compare."""
        shown, intact = self.results[:top], [self.intact] if self.intact else []
        plural = "s" * (len(self.results) != 1)
        counts = f"{len(self.results):,} outage{plural} ({self.resumed:,} from before)"
        columns = [
            "Outage",
            "No control",
            "Deterministic",
            "SAA plan",
            "Its worst 5%",
            "Excess loss",
        ]
        lines = [
            *[OLD_RULE] * self.has_old_collapse_rule,
            *[REDONE.format(self.redone)] * bool(self.redone),
            *([self.problem.title] if self.problem else []),
            f"{counts}, highest risk first. Yields in %.\n",
            text_table(columns, map(self._cells, shown), map(self._cells, intact)),
        ]
        if self.intact and self.problem:
            mw = self.intact.risk * self.problem.grid.demand.sum()
            lines.append(
                f"\nWith no outage SAA loses {abs(mw):,.1f} MW. The excess is in points beyond "
                "that."
            )
        if cut_short := sum(not each.optimal for each in self.results):
            has_shifts = self.problem and self.problem.grid.phase_shift.any()
            cause = "with phase shifts" if has_shifts else "under --time-limit"
            cause = "with AC flows" if self.problem and self.problem.grid.flow == "ac" else cause
            lines.append(f"\n* Not proven to be the best plan ({cut_short:,} in all), as {cause}.")
        losses = {
            f"{self._label(each.outage) if each.outage else 'no outage'}, {name}": loss
            for each in (*filter(self._adds_loss, shown[:NOTED_OUTAGES]), *intact)
            for name, loss in (
                ("no control", each.uncontrolled_termination),
                ("SAA plan", each.saa_termination),
            )
        }
        lines += summarise_losses(losses)
        saa = np.array([each.saa for each in self.results])
        for name, means in self.policies.items():
            gap = estimate_mean(means - saa, least=-1.0)
            spread = f", 95% interval {percent_range(gap.interval, '+')}" if len(saa) > 1 else ""
            lines.append(
                f"\n{name} yields {np.mean(means):.2%} over these outages, and SAA "
                f"{saa.mean():.2%} "
                f"(gap {percent(gap.mean, '+')} points{spread})."
            )
        if self.skipped:
            lines.append(f"\nToo slow for --time-limit, and left out: {', '.join(self.skipped)}.")
        failed = [f"Failed: {self._label(each)}: {error}" for each, error in self.failures.items()]
        if len(failed) > LISTED_FAILURES:
            failed[LISTED_FAILURES:] = [f"The table lists all {len(failed):,} failures."]
        return "\n".join(lines + failed)

    def _adds_loss(self, result: OutageResult) -> bool:
        return not self.intact or result.uncontrolled < self.intact.uncontrolled - 1e-4

    def _cells(self, result: OutageResult) -> list[str]:
        shares = result.uncontrolled, result.deterministic, result.saa, result.saa_tail_mean
        name = self._label(result.outage) + " *" * (not result.optimal)
        return [name, *map(percent, (*shares, self.excess(result)))]

    def __str__(self) -> str:
        return self.summary()
