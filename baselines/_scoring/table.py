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
from cascade_env._engine import Trait, cascade_of

CLAIRVOYANT = "clairvoyant bound"


@dataclass(frozen=True)
class Comparison:
    """Policies scored on the same episodes by `compare`. It prints as `cascade benchmark` does.

    Attributes:
        problem: The problem that was played.
        scores: Each row's score, by name. First come the policies that pick λ, then the clairvoyant
            bound (the yield with all the noise known in advance), and then the policies that act by
            bus.
        plan: The plan from sample average approximation (SAA).
        cut_short: The rows whose search ended without proving its result optimal.
        skipped: The policies that were too slow for the time limit, and have no row.
        optimum: Proven lower and upper bounds on the true optimum, or None if there are none.
        bound_is_trivial: Whether the clairvoyant bound is only the demand served just after the
            outage. It then says nothing, and is not printed.
    """

    problem: Problem
    scores: dict[str, Score]
    plan: Plan
    cut_short: list[str]
    skipped: list[str]
    optimum: tuple[float, float] | None = None
    bound_is_trivial: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Each row's figures, the bounds on the optimum and the SAA plan, ready for JSON."""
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
        gap = score.gap(self.scores[OPTIMAL]) if OPTIMAL in self._references else None
        return {
            "gap_to_optimal": gap and gap.mean,
            "gap_to_optimal_interval": gap and list(gap.interval),
        }

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Save a picture of each row's distribution of yields."""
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
    def _references(self) -> list[str]:
        """The rows that each policy's gap is measured against."""
        return [SAA] + [OPTIMAL] * (OPTIMAL in self.scores and OPTIMAL not in self.cut_short)

    @property
    def _shown(self) -> dict[str, Score]:
        hidden = CLAIRVOYANT if self.bound_is_trivial else None
        return {name: score for name, score in self.scores.items() if name != hidden}

    def _cells(self, name: str) -> list[str]:
        score = self.scores[name]
        cells = [name + " *" * (name in self.cut_short), percent(score.mean)]
        cells += [percent_range(score.interval), percent(score.tail_mean)]
        for reference in self._references:
            gap = score.gap(self.scores[reference])
            reach = max(abs(end - gap.mean) for end in gap.interval)
            cells += ["", ""] if name == reference else [percent(gap.mean, "+"), percent(reach)]
        return cells

    def _verdict(self) -> str:
        subject = "The true optimum, the best of all policies that pick lambda, is"
        if self.optimum and OPTIMAL in self._references:
            return f"{subject} {self.optimum[0]:.3%} (proven)."
        if self.optimum:
            return f"{subject} from {self.optimum[0]:.2%} to {self.optimum[1]:.2%} (proven)."
        low, high = (f"{self.scores[name].mean:.2%} ({name})" for name in (self._best, CLAIRVOYANT))
        if self.bound_is_trivial:
            return f"{subject} by estimate\nat least {low}. No upper bound was found."
        return f"{subject} by estimate\nfrom {low} to {high}."

    def __str__(self) -> str:
        columns = ["Policy", "Mean", "95% interval", "Worst\n5%"]
        for reference in self._references:
            columns += ["Gap to\nSAA" if reference == SAA else "Gap to\noptimal", "+/-"]
        table = text_table(
            columns,
            *(map(self._cells, self._names(picks_lambda)) for picks_lambda in (True, False)),
        )
        means = "bus or line" if any(each.is_operator for each in self.scores.values()) else "bus"
        lines = [
            self.problem.title,
            f"Yields in %, estimated on {len(self.scores[SAA].yields):,} fresh episodes of seed "
            f"{self.scores[SAA].seed}. SAA solved for N = {self.plan.samples:,}.",
            f"\n{table}\n",
            self._verdict(),
            f"The last rows act by {means} and may pass it. "
            "Gaps are paired by episode, +/- at 95%.",
        ]
        if obstacles := cascade_of(self.problem).obstacles(Trait.LINEAR):
            lines.append(f"* The best plan found: with {obstacles}, none can be proven.")
        elif self._shown.keys() & self.cut_short:
            lines.append(
                "* Cut short by --time-limit: a policy may not be the best, and a bound is looser."
            )
        if self.skipped:
            lines.append(f"Too slow for --time-limit, and left out: {', '.join(self.skipped)}.")
        losses = {name: score.termination for name, score in self.scores.items()}
        return "\n".join(lines + summarise_losses(losses))
