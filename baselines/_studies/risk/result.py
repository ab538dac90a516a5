"""The result of a risk study."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from baselines._reports.tables import text_table
from baselines._scoring.statistics import UNSEEN, Estimate, estimate_mean
from baselines._studies.risk.outages import NamedOutages, OutageSet
from baselines._studies.risk.remedy import WorstOutage
from cascade_env import Events, Problem
from cascade_env._support import Bools, Floats, Ints, Outage, outage_text, short_list

LISTED = 10  # outages and lines shown by default
UNEVEN = 10  # a design effect above this gets a caution


class LineRoles(NamedTuple):
    """How much each line contributes to cascades in one role: starting or spreading them.

    Attributes:
        cascades: For each line, the number of cascades in which it has the role.
        expected_mw: For each line, the expected loss to those cascades, without the load that the
            outages themselves cut off.
    """

    cascades: Ints
    expected_mw: Floats

    def ranked(self) -> Ints:
        """The positions of the lines that ever have the role, the most harmful first."""
        return np.lexsort((-self.cascades, -self.expected_mw))[: np.count_nonzero(self.cascades)]


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """The load that outages cost when nobody acts, as `assess_risk` finds it.

    It prints as `cascade risk` does. It differs from `OutageResult.risk`, which is the load that
    one outage costs even under a control plan.

    The arrays have one row for each harmful outage, worst first. An outage is harmless, and is left
    out, if it cuts off no load and leaves no line tripped or overloaded. Means are taken over all
    the outages that were run, harmless ones included, and are weighted by any failure rates. If the
    outages are a sample, each mean has a 95% confidence interval.

    Attributes:
        problem: The grid and the rules, with any load factor and upgrades, and with no outage.
        lines: The positions of each outage's lines, with shape (outages, k) and padded with -1.
        lost_mw: All the load that each outage loses.
        cut_off_mw: The part of that loss which the outage causes before any line trips.
        trips: The number of lines that trip after each outage.
        unfinished: Whether a line is still overloaded when the horizon ends.
        weights: Each outage's weight in the means. With the harmless outages, they sum to 1.
        starters: The lines that start cascades by being part of the outage. The loss from an outage
            of several lines counts in full for each of them.
        spreaders: The lines that spread cascades by tripping later.
        worst: Up to five outages in detail: first those whose cascades lose the most, then those
            that leave a line overloaded.
        intact: What happens with no outage, or None if that power flow cannot be solved.
        failures: The outages whose power flow cannot be solved. They count as no loss.
        resumed: The number of outages that were read from the journal of an earlier run.
        weighted: Whether failure rates were given.
        rate: The expected number of outages in the failure rates' unit of time. It is None without
            rates, and for outages of several lines.
        today: The same study without the upgrades, or None if there are no upgrades.
    """

    problem: Problem
    lines: Ints
    lost_mw: Floats
    cut_off_mw: Floats
    trips: Ints
    unfinished: Bools
    weights: Floats
    starters: LineRoles
    spreaders: LineRoles
    worst: list[WorstOutage]
    intact: Events | None
    failures: list[Outage]
    resumed: int
    weighted: bool
    rate: float | None
    today: "Risk | None"
    _outages: OutageSet = field(kw_only=True)
    _unevenness: float = field(kw_only=True)  # the design effect of the weights
    _numbers: Ints = field(kw_only=True)  # each row's index in `_outages`
    _all_weights: Floats | None = field(kw_only=True)  # of a whole sample, with mean 1

    @property
    def outages(self) -> Sequence[Outage]:
        """The harmful outages, worst first, in the form that `Problem` takes."""
        return NamedOutages(self.problem.grid, self.lines)

    @property
    def tried(self) -> int:
        """The number of outages that were run, harmless ones included."""
        return self._outages.size

    @property
    def sampled(self) -> bool:
        """Whether the outages that were run are a random sample of a larger set."""
        return self._outages.is_sampled

    @property
    def scope(self) -> str:
        """Which outages were run, in words."""
        return str(self._outages)

    @property
    def cascades(self) -> int:
        """How many outages make a further line trip."""
        return int(np.count_nonzero(self.trips))

    @cached_property
    def cascade_share(self) -> Estimate:
        """The probability that an outage makes a further line trip."""
        return self._mean(self._numbers, self.trips > 0, 1.0)

    @cached_property
    def expected_loss_mw(self) -> Estimate:
        """The mean load lost to an outage and its cascade. This is the main figure."""
        return self._mean(self._numbers, self.lost_mw, self._demand)

    @cached_property
    def expected_cut_off_mw(self) -> Estimate:
        """The part of the expected loss that occurs before any line trips."""
        return self._mean(self._numbers, self.cut_off_mw, self._demand)

    @cached_property
    def expected_cascade_loss_mw(self) -> Estimate:
        """The part of the expected loss that is caused by lines tripping."""
        return self._mean(self._numbers, self.lost_mw - self.cut_off_mw, self._demand)

    @cached_property
    def change_mw(self) -> Estimate | None:
        """The expected loss with the upgrades minus that without, or None if there are none.

        Both studies run the same outages, so the interval is that of a paired difference.
        """
        if self.today is None:
            return None
        change = self.expected_loss_mw.mean - self.today.expected_loss_mw.mean
        if not self.sampled:
            return Estimate(change, (change, change))
        numbers = np.append(self._numbers, self.today._numbers)  # noqa: SLF001
        return self._mean(numbers, np.append(self.lost_mw, -self.today.lost_mw), self._demand, -1.0)

    @property
    def _demand(self) -> float:
        return float(self.problem.grid.demand.sum())

    def _mean(self, numbers: Ints, values: Any, most: float, least: float = 0.0) -> Estimate:
        """The weighted mean of `values` at the outages `numbers`, with 0 for all others.

        Each value lies between `least * most` and `most`.
        """
        if self._all_weights is None:
            mean = float(self.weights @ values)
            return Estimate(mean, (mean, mean))
        shares, weights = np.bincount(numbers, values / most, self.tried), self._all_weights
        mean = float(np.mean(weights * shares))
        low, high = estimate_mean(mean + weights * (shares - mean), least=least).interval
        # Allow for a blackout that the sample missed: the rule of three, at its effective size.
        unseen = min(UNSEEN * self._unevenness / self.tried, 1.0)
        low, high = min(low, mean + unseen * (least - mean)), max(high, mean + unseen * (1 - mean))
        return Estimate(most * mean, (most * low, most * high))

    def headlines(self) -> list[list[str]]:
        """The main figures as rows of text: a name, today's figure if upgraded, and this one's."""
        sides = [self.today, self] if self.today else [self]
        figures = [_figures(side) for side in sides]
        return [[name, *(each[name] for each in figures)] for name in figures[-1]]

    def cautions(self) -> list[str]:
        """A sentence for each reason why these figures could mislead, if there is any."""
        found, intact, grid = [], self.intact, self.problem.grid
        if (
            overloaded := grid.line_names[np.abs(grid.flows()) >= grid.limit].tolist()
            if intact
            else []
        ):
            found.append(f"Overloaded before any outage: {short_list(overloaded, 5)}.")
        if intact and (len(intact.lines) or intact.lost_mw > 0.05):
            found.append(
                f"With no outage at all, {len(intact.lines):,} lines trip and "
                f"{intact.lost_mw:,.1f} MW "
                "are lost. Every outage's figures include that."
            )
        if not np.isfinite(grid.limit).any():
            found.append("No line has a limit, so none can trip.")
        if any(note.startswith("Limits are 1.2 times") for note in grid.notes):
            found.append("The limits are made up from the flows, and are not the lines' ratings.")
        if unfinished := int(self.unfinished.sum()):
            found.append(
                f"After {unfinished:,} of the outages a line is still overloaded at the end, so "
                "more "
                "could trip: try a longer --horizon."
            )
        if self.sampled and self._unevenness > UNEVEN:
            found.append(
                "The failure rates are so uneven that this sample counts as one of "
                f"{self.tried / self._unevenness:,.0f}."
            )
        if self.failures:
            names = short_list(list(map(outage_text, self.failures)), 5)
            found.append(
                f"The power flow cannot be solved after these, which count as no loss: {names}."
            )
        return found

    def to_dict(self, top: int = LISTED) -> dict[str, Any]:
        """The figures and the `top` worst outages and lines, ready for JSON."""
        names = self.problem.grid.line_names
        means = (
            "cascade_share",
            "expected_loss_mw",
            "expected_cut_off_mw",
            "expected_cascade_loss_mw",
            "change_mw",
        )
        columns = {
            name: getattr(self, name)[:top].tolist()
            for name in ("lost_mw", "cut_off_mw", "trips", "unfinished")
        }
        data = {"problem": self.problem.describe(), "tried": self.tried, "sampled": self.sampled}
        data |= {
            "resumed": self.resumed,
            "cascades": self.cascades,
            "weighted": self.weighted,
            "rate": self.rate,
        }
        data |= {name: (mean := getattr(self, name)) and mean._asdict() for name in means}
        data["outages"] = [
            {"outage": outage} | {name: column[at] for name, column in columns.items()}
            for at, outage in enumerate(self.outages[:top])
        ]
        for name, roles in (("starters", self.starters), ("spreaders", self.spreaders)):
            data[name] = [
                {
                    "line": str(names[line]),
                    "cascades": int(roles.cascades[line]),
                    "expected_mw": float(roles.expected_mw[line]),
                }
                for line in roles.ranked()[:top]
            ]
        return data | {
            "worst": [each.to_dict() for each in self.worst],
            "failures": self.failures,
            "cautions": self.cautions(),
            "today": self.today and self.today.to_dict(top),
        }

    def outage_rows(self, top: int) -> list[list[str]]:
        """The `top` worst outages as rows of text.

        The columns are the outage, the MW lost in all, the MW cut off, the MW lost to the cascade,
        and the number of trips.
        """
        return [
            [outage_text(outage), f"{lost:,.1f}", f"{cut:,.1f}", f"{lost - cut:,.1f}", f"{trips:,}"]
            for outage, lost, cut, trips in zip(
                self.outages[:top], self.lost_mw, self.cut_off_mw, self.trips, strict=False
            )
        ]

    def summary(self, top: int = LISTED) -> str:
        """The text that `cascade risk` prints, with the `top` worst outages."""
        heading = ["", "Today", "Upgraded"] if self.today else []
        parts = [f"{self.problem.title}\nFor {self.scope}:", text_table(heading, self.headlines())]
        if self.change_mw:
            parts.append(
                f"The upgrades change the expected loss by {figure(self.change_mw, ' MW', '+')}."
            )
        if rows := self.outage_rows(top):
            parts.append(text_table(OUTAGE_COLUMNS, rows))
        names = self.problem.grid.line_names
        if self.cascades:
            parts.append(
                "Lines that start cascades:  "
                f"{short_list(names[self.starters.ranked()].tolist(), 6)}\n"
                "Lines that spread cascades: "
                f"{short_list(names[self.spreaders.ranked()].tolist(), 6)}"
            )
        return "\n\n".join(parts + ["\n".join(self.cautions())] * bool(self.cautions()))

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        loss = figure(self.expected_loss_mw, " MW")
        return (
            f"<Risk of {self.problem.grid.name}: {self.scope}, {self.cascades:,} cascades, {loss}>"
        )


OUTAGE_COLUMNS = ["Outage", "Lost, MW", "Cut off", "To the cascade", "Trips"]


def figure(estimate: Estimate, unit: str, sign: str = "") -> str:
    scale, (low, high) = 100 if unit == "%" else 1, estimate.interval
    mean = f"{scale * estimate.mean:{sign},.2f}{unit}"
    return (
        mean if low == high else f"{mean} ({scale * low:{sign},.2f} to {scale * high:{sign},.2f})"
    )


def _figures(risk: Risk) -> dict[str, str]:
    rows = {
        "Outages that start a cascade": f"{risk.cascades:,}",
        "Chance that an outage does": figure(risk.cascade_share, "%"),
        "Expected loss of an outage": figure(risk.expected_loss_mw, " MW"),
        "  cut off by the outage itself": figure(risk.expected_cut_off_mw, " MW"),
        "  lost to the cascade": figure(risk.expected_cascade_loss_mw, " MW"),
        "Largest loss": f"{risk.lost_mw.max(initial=0):,.1f} MW",
    }
    if risk.rate is not None:
        mean, (low, high) = risk.expected_loss_mw
        in_all = Estimate(risk.rate * mean, (risk.rate * low, risk.rate * high))
        rows["Summed loss in the rates' unit of time"] = figure(in_all, " MW")
    return rows
