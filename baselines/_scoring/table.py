"""The result of the benchmark."""

import os
from dataclasses import dataclass
from typing import Any

from baselines._reports.distributions import plot_distributions
from baselines._reports.tables import percent, percent_range, text_table
from baselines._scoring.catalogue import OPTIMAL, SAA
from baselines._scoring.statistics import Score
from baselines._scoring.termination import summarise_losses
from baselines._solvers.plan import Plan
from cascade_env import Problem
from cascade_env._engine import cascade_of

CLAIRVOYANT = "clairvoyant bound"


@dataclass(frozen=True)
class Comparison:
    """Policies scored on the same draws. It prints as the table of `cascade benchmark`."""

    problem: Problem
    scores: dict[str, Score]  # those that pick λ, the clairvoyant bound, those that act by bus
    plan: Plan  # of SAA
    cut_short: list[str]  # rows whose search the time limit ended
    skipped: list[str]  # controllers too slow for the time limit
    optimum: tuple[float, float] | None = None  # proven ends of the true optimum's expected yield
    bound_is_trivial: bool = False  # the clairvoyant bound proves nothing, and is not shown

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
                **self._gap_to_optimal(score),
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
            "bound_is_trivial": self.bound_is_trivial,
            "proven_optimum_between": self.optimum and list(self.optimum),
            "skipped": self.skipped,
            "plan": self.plan.to_dict(),
        }

    def _gap_to_optimal(self, score: Score) -> dict[str, Any]:
        gap = score.gap(self.scores[OPTIMAL]) if OPTIMAL in self._rivals else None
        return {
            "gap_to_optimal": gap and gap.mean,
            "gap_to_optimal_interval": gap and list(gap.interval),
        }

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw each row's distribution of yields."""
        kinds = {
            name: "bound" if name == CLAIRVOYANT else "lambda" if score.picks_lambda else "bus"
            for name, score in self.scores.items()
        }
        rows = [(name, score.yields, kinds[name]) for name, score in self._shown.items()]
        plot_distributions(rows, self.scores[SAA].mean, self.problem.title, path)

    @property
    def _best(self) -> str:
        """The best policy that picks λ."""
        names = [name for name in self._names(picks_lambda=True) if name != CLAIRVOYANT]
        return max(names, key=lambda name: self.scores[name].mean)

    def _names(self, picks_lambda: bool) -> list[str]:
        return [name for name, score in self._shown.items() if score.picks_lambda == picks_lambda]

    @property
    def _rivals(self) -> list[str]:
        """The rows that gaps are taken to."""
        return [SAA] + [OPTIMAL] * (OPTIMAL in self.scores and OPTIMAL not in self.cut_short)

    @property
    def _shown(self) -> dict[str, Score]:
        hidden = CLAIRVOYANT if self.bound_is_trivial else None
        return {name: score for name, score in self.scores.items() if name != hidden}

    def _cells(self, name: str) -> list[str]:
        score = self.scores[name]
        cells = [name + " *" * (name in self.cut_short), percent(score.mean)]
        cells += [percent_range(score.interval), percent(score.tail_mean)]
        for rival in self._rivals:
            gap = score.gap(self.scores[rival])
            reach = max(abs(end - gap.mean) for end in gap.interval)
            cells += ["", ""] if name == rival else [percent(gap.mean, "+"), percent(reach)]
        return cells

    def _verdict(self) -> str:
        subject = "The true optimum, the best of all policies that pick lambda, is"
        if self.optimum and OPTIMAL in self._rivals:
            return f"{subject} {self.optimum[0]:.3%} (proven)."
        if self.optimum:
            return f"{subject} from {self.optimum[0]:.2%} to {self.optimum[1]:.2%} (proven)."
        low, high = (f"{self.scores[name].mean:.2%} ({name})" for name in (self._best, CLAIRVOYANT))
        if self.bound_is_trivial:
            return f"{subject} by estimate\nat least {low}. No upper bound was found."
        return f"{subject} by estimate\nfrom {low} to {high}."

    def __str__(self) -> str:
        columns = ["Policy", "Mean", "95% interval", "Worst\n5%"]
        for rival in self._rivals:
            columns += ["Gap to\nSAA" if rival == SAA else "Gap to\noptimal", "+/-"]
        table = text_table(
            columns,
            *(map(self._cells, self._names(picks_lambda)) for picks_lambda in (True, False)),
        )
        lines = [
            self.problem.title,
            f"Yields in %, estimated on {len(self.scores[SAA].yields):,} fresh episodes. "
            f"SAA solved for N = {self.plan.samples:,}.",
            f"\n{table}\n",
            self._verdict(),
            "The last rows act by bus and may pass it. Gaps are paired by episode, +/- at 95%.",
        ]
        if not cascade_of(self.problem).is_linear:
            lines.append(
                "* The best plan found: with a timed relay or ramping, none can be proven."
            )
        elif self._shown.keys() & self.cut_short:
            lines.append(
                "* Cut short by --time-limit: a policy may not be the best, and a bound is looser."
            )
        if self.skipped:
            lines.append(f"Too slow for --time-limit, and left out: {', '.join(self.skipped)}.")
        losses = {name: score.termination for name, score in self.scores.items()}
        return "\n".join(lines + summarise_losses(losses))
