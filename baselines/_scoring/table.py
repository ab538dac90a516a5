"""The result of the benchmark."""

import os
from dataclasses import dataclass
from typing import Any

from baselines._reports.distributions import plot_distributions
from baselines._reports.tables import percent, percent_range, text_table
from baselines._scoring.catalogue import SAA
from baselines._scoring.statistics import Score
from baselines._scoring.termination import summarise_losses
from baselines._solvers.plan import Plan
from cascade_env import Problem

CLAIRVOYANT = "clairvoyant bound"


@dataclass(frozen=True)
class Comparison:
    """Policies scored on the same draws. It prints as the table of `cascade benchmark`."""

    problem: Problem
    scores: dict[str, Score]  # those that pick λ, the clairvoyant bound, those that act by bus
    plan: Plan  # of SAA
    cut_short: list[str]  # rows whose search the time limit ended
    skipped: list[str]  # controllers too slow for the time limit

    def to_dict(self) -> dict[str, Any]:
        saa = self.scores[SAA]
        rows = [
            {
                "policy": name,
                "mean": score.mean,
                "interval": list(score.interval),
                "tail_mean": score.tail_mean,
                "gap_to_saa": score.gap(saa).mean,
                "gap_interval": list(score.gap(saa).interval),
                "picks_lambda": score.picks_lambda,
                "exact": name not in self.cut_short,
                "termination": score.termination and score.termination._asdict(),
            }
            for name, score in self.scores.items()
        ]
        return {
            "problem": self.problem.describe(),
            "episodes": len(saa.yields),
            "seed": saa.seed,
            "rows": rows,
            "optimum_between": [self.scores[name].mean for name in (self._best, CLAIRVOYANT)],
            "skipped": self.skipped,
            "plan": self.plan.to_dict(),
        }

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw each row's distribution of yields."""
        kinds = {
            name: "bound" if name == CLAIRVOYANT else "lambda" if score.picks_lambda else "bus"
            for name, score in self.scores.items()
        }
        rows = [(name, score.yields, kinds[name]) for name, score in self.scores.items()]
        plot_distributions(rows, self.scores[SAA].mean, self.problem.title, path)

    @property
    def _best(self) -> str:
        """The best policy that picks λ."""
        names = [name for name in self._names(picks_lambda=True) if name != CLAIRVOYANT]
        return max(names, key=lambda name: self.scores[name].mean)

    def _names(self, picks_lambda: bool) -> list[str]:
        return [name for name, score in self.scores.items() if score.picks_lambda == picks_lambda]

    def _cells(self, name: str) -> list[str]:
        score, gap = self.scores[name], self.scores[name].gap(self.scores[SAA])
        paired = [percent(gap.mean, "+"), percent_range(gap.interval, "+")]
        return [
            name + " *" * (name in self.cut_short),
            percent(score.mean),
            percent_range(score.interval),
            percent(score.tail_mean),
            *(["", ""] if name == SAA else paired),
        ]

    def __str__(self) -> str:
        episodes, low, high = (
            len(self.scores[SAA].yields),
            self.scores[self._best].mean,
            self.scores[CLAIRVOYANT].mean,
        )
        table = text_table(
            ["Policy", "Mean", "95% interval", "Worst\n5%", "Gap to\nSAA", "95%, paired"],
            *(map(self._cells, self._names(picks_lambda)) for picks_lambda in (True, False)),
        )
        lines = [
            self.problem.title,
            f"Yields in %, on {episodes:,} fresh episodes. "
            f"SAA solved for N = {self.plan.samples:,}.",
            f"\n{table}\n",
            f"The best policy that picks lambda yields from {low:.2%} ({self._best})",
            f"to {high:.2%} ({CLAIRVOYANT}). The last rows act by bus and may pass it.",
        ]
        if self.cut_short:
            lines.append(
                "* Cut short by --time-limit: a plan may not be the best, and the bound is looser."
            )
        if self.skipped:
            lines.append(f"Too slow for --time-limit, and left out: {', '.join(self.skipped)}.")
        losses = {name: score.termination for name, score in self.scores.items()}
        return "\n".join(lines + summarise_losses(losses))
