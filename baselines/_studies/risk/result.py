"""What a study of risk finds."""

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

LISTED = 10
UNEVEN = 10


class LineRoles(NamedTuple):
    """By line: in how many cascades it has the role, and their part of the expected loss."""

    cascades: Ints
    expected_mw: Floats

    def ranked(self) -> Ints:
        """The positions of the lines that ever have the role, the most harmful first."""
        return np.lexsort((-self.cascades, -self.expected_mw))[: np.count_nonzero(self.cascades)]


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """The outages that do harm, side by side and worst first. It prints as `cascade risk` does.

    An outage is left out if it cuts nothing off, and leaves no line tripped or overloaded. Means
    are over all that were run, weighted by any failure rates. A sample's have 95% intervals.
    """

    problem: Problem  # with no outage, and with any load factor and upgrades
    lines: Ints  # (outages, k) positions, padded with -1
    lost_mw: Floats  # in all
    cut_off_mw: Floats  # the part that the outage itself cuts off
    trips: Ints  # lines that trip after the outage
    unfinished: Bools  # whether a line is still overloaded at the end
    weights: Floats  # each one's share of all that were run
    starters: LineRoles  # as part of the outage; a pair's loss counts for both
    spreaders: LineRoles  # by tripping later
    worst: list[WorstOutage]  # in detail: the cascades that lose most, then lasting overloads
    intact: Events | None  # what happens with no outage
    failures: list[Outage]  # whose power flow cannot be solved; they count as no loss
    resumed: int  # how many outages were already on disk
    weighted: bool  # whether there are failure rates
    rate: float | None  # single outages in a unit of time, by the failure rates
    today: "Risk | None"  # the same without the upgrades
    _outages: OutageSet = field(kw_only=True)
    _unevenness: float = field(kw_only=True)  # how many times smaller the weights make a sample
    _numbers: Ints = field(kw_only=True)  # of the rows, in `_outages`
    _all_weights: Floats | None = field(kw_only=True)  # of a sample, over their mean

    @property
    def outages(self) -> Sequence[Outage]:
        """In the grid's own bus numbers, as `Problem` takes them."""
        return NamedOutages(self.problem.grid, self.lines)

    @property
    def tried(self) -> int:
        return self._outages.size

    @property
    def sampled(self) -> bool:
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
        return self._mean(self._numbers, self.trips > 0, 1.0)

    @cached_property
    def expected_loss_mw(self) -> Estimate:
        return self._mean(self._numbers, self.lost_mw, self._demand)

    @cached_property
    def expected_cut_off_mw(self) -> Estimate:
        return self._mean(self._numbers, self.cut_off_mw, self._demand)

    @cached_property
    def expected_cascade_loss_mw(self) -> Estimate:
        return self._mean(self._numbers, self.lost_mw - self.cut_off_mw, self._demand)

    @cached_property
    def change_mw(self) -> Estimate | None:
        """The expected loss minus today's, paired by outage."""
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
        if self._all_weights is None:
            mean = float(self.weights @ values)
            return Estimate(mean, (mean, mean))
        shares, weights = np.bincount(numbers, values / most, self.tried), self._all_weights
        mean = float(np.mean(weights * shares))
        low, high = estimate_mean(mean + weights * (shares - mean), least=least).interval
        # The sample may have missed a rare blackout, and uneven weights make it a smaller one.
        unseen = min(UNSEEN * self._unevenness / self.tried, 1.0)
        low, high = min(low, mean + unseen * (least - mean)), max(high, mean + unseen * (1 - mean))
        return Estimate(most * mean, (most * low, most * high))

    def headlines(self) -> list[list[str]]:
        """Rows of a name and a figure; after upgrades, today's comes first."""
        sides = [self.today, self] if self.today else [self]
        figures = [_figures(side) for side in sides]
        return [[name, *(each[name] for each in figures)] for name in figures[-1]]

    def cautions(self) -> list[str]:
        """What makes these figures mislead, if anything does."""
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
        """The figures, and the `top` outages and lines."""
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
        return [
            [outage_text(outage), f"{lost:,.1f}", f"{cut:,.1f}", f"{lost - cut:,.1f}", f"{trips:,}"]
            for outage, lost, cut, trips in zip(
                self.outages[:top], self.lost_mw, self.cut_off_mw, self.trips, strict=False
            )
        ]

    def summary(self, top: int = LISTED) -> str:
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
