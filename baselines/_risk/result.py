"""The result of a risk study."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from baselines._reports.tables import text_table
from baselines._risk import tables, text
from baselines._risk.ac import results as ac_results
from baselines._risk.caveats import (
    EARLIER_RULES,
    Caveat,
    capacity_caveats,
    caveats_of,
    rules_kept_from_0_3,
)
from baselines._risk.labels import Labels
from baselines._risk.outages import NamedOutages, OutageSet
from baselines._risk.remedy import WorstOutage
from baselines._risk.scenarios import Scenarios
from baselines._scoring.statistics import UNSEEN, Estimate, estimate_mean
from cascade_env import Events, Grid, Problem
from cascade_env._engine import elements_of
from cascade_env._support import Bools, Floats, Ints, Outage, outage_text, short_list

if TYPE_CHECKING:
    import pandas

TABLE_ROWS = 100_000  # of risk.csv; a spreadsheet has room for about ten times this
LISTED = 10  # outages and lines shown by default
UNEVEN = 10  # a design effect above this gets a caution
MUCH_COLLAPSE = 0.25  # and so does voltage collapse, above this share of the expected loss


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
    out, if it cuts off no demand and leaves no line tripped or overloaded. Means are taken over all
    the outages that were run, harmless ones included, and are weighted by any failure rates. If the
    outages are a sample, each mean has a 95% confidence interval.

    Attributes:
        problem: The grid and the rules, with any load factor and upgrades, and with no outage.
        lines: The positions of the lines that each outage removes, a row each, padded with -1.
            A generator removes none, and a bus or a three-winding transformer several.
        lost_mw: All the load that each outage loses. `lost_load` says what counts as load.
        cut_off_mw: The part of that loss which the outage causes before any line trips. With AC
            flows, this includes what is shed at once for low voltage or collapse.
        trips: The number of lines that trip after each outage.
        unfinished: Whether a line is still overloaded when the horizon ends.
        weights: Each outage's weight in the means. With the harmless outages, they sum to 1.
        starters: The lines that start cascades by being part of the outage. The loss from an outage
            of several lines counts in full for each of them.
        spreaders: The lines that spread cascades by tripping later.
        worst: Up to five outages in detail: first those whose cascades lose the most, then those
            that leave a line overloaded. Load shed for voltage counts here as lost to a cascade.
        intact: What happens with no outage, or None if that power flow cannot be solved.
        failures: The outages whose power flow cannot be solved. They count as no loss.
        resumed: The number of outages that were read from the journal of an earlier run.
        weighted: Whether failure rates were given.
        rate: The expected number of outages in the failure rates' unit of time. It is None without
            rates, and for outages of several elements.
        today: The same study without the upgrades, or None if there are no upgrades.
        lost_load: "customers" if only customers' load counts as lost, or "all" for all demand.
        scenarios: With several snapshots or load factors, the results of each and the worst over
            all. The other attributes then describe the one with the highest expected loss.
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
    # The defaults also complete the results that release 0.2.0 pickled.
    lost_load: str = field(default="all", kw_only=True)
    scenarios: Scenarios | None = field(default=None, kw_only=True)
    _other_mw: Floats | None = field(default=None, kw_only=True)
    _has_earlier_rules: bool = field(default=False, kw_only=True)
    _is_of_release_0_3: bool = field(default=False, kw_only=True)
    _ac: ac_results.AcResults | None = field(default=None, kw_only=True)

    @property
    def outages(self) -> Sequence[Outage]:
        """The harmful outages, worst first, in the form that `Problem` takes."""
        return NamedOutages(self.problem.grid, self._elements)

    @property
    def names(self) -> list[str]:
        """The name that the list of outages gives each harmful one. It is empty for none."""
        return self._outages.names_at(self._numbers)

    @property
    def other_lost_mw(self) -> Floats:
        """The demand that each outage loses and that is no customer's load, such as exports.

        It is 0 where `lost_load` is "all", as `lost_mw` then includes it.
        """
        return np.zeros(len(self.lost_mw)) if self._other_mw is None else self._other_mw

    @property
    def low_voltage_mw(self) -> Floats:
        """The part of `lost_mw` that is shed for low voltage. It is 0 with DC flows."""
        return self._found_in_ac("low_voltage_mw")

    @property
    def collapse_mw(self) -> Floats:
        """The part of `lost_mw` that is shed because an AC flow has no solution."""
        return self._found_in_ac("collapse_mw")

    def _found_in_ac(self, name: str) -> Floats:
        return self._ac.mw(name, self._numbers) if self._ac else np.zeros(len(self.lost_mw))

    def _means_in_ac(self) -> list[Estimate]:
        """The expected load shed for low voltage, and for collapse."""
        shed = self.low_voltage_mw, self.collapse_mw
        return [self._mean(self._numbers, mw, self._demand) for mw in shed]

    @property
    def left_out(self) -> str:
        """A sentence on the elements whose outages were not run. It is empty for a list."""
        return self._outages.left_out(self.problem.grid)

    @cached_property
    def caveats(self) -> list[Caveat]:
        """What changes the answer, such as a redispatch. It comes first in the summary."""
        today = (self.today or self).problem.grid
        found = caveats_of(self.problem.grid, today.limit, self.intact)
        capacity = capacity_caveats(self.problem.grid, self._elements[self.lost_mw > 0])
        earlier = [EARLIER_RULES] * self._has_earlier_rules
        earlier += rules_kept_from_0_3(self.problem.grid) if self._is_of_release_0_3 else []
        of_list = [Caveat(kind, text) for kind, text in self._outages.list_caveats]
        return [*earlier, *of_list, *found, *capacity]

    @cached_property
    def _elements(self) -> Ints:
        return self._outages.elements(self._numbers)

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
    def expected_other_loss_mw(self) -> Estimate:
        """The mean of `other_lost_mw`. It is no part of the expected loss."""
        return self._mean(self._numbers, self.other_lost_mw, self._demand)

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
        has_other = any(side.other_lost_mw.any() for side in sides)
        figures = [_figures(side, has_other) for side in sides]
        return [[name, *(each[name] for each in figures)] for name in figures[-1]]

    def cautions(self) -> list[str]:
        """A sentence for each reason why these figures could mislead, the `caveats` first."""
        found = [caveat.text for caveat in self.caveats]
        if unfinished := int(self.unfinished.sum()):
            found.append(
                f"After {unfinished:,} of the outages a line is still overloaded at the end, so "
                "more could trip: try a longer --horizon."
            )
        collapsed, lost = self.weights @ self.collapse_mw, self.weights @ self.lost_mw
        if collapsed > MUCH_COLLAPSE * lost:
            found.append(
                f"Voltage collapse accounts for {collapsed / lost:.0%} of the expected loss. The "
                "MW that a collapse costs come from a simple rule for shedding load, and are rough."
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
        return found + (self.scenarios.cautions() if self.scenarios else [])

    def to_frame(self, table: str = "outages", *, threshold: float = 1.0) -> "pandas.DataFrame":
        """One of the study's tables as a pandas DataFrame, with the columns of its CSV file.

        Args:
            table: "outages" (risk.csv, but with every harmful outage), "lines" or "loadings". With
                several snapshots or load factors, there are also "scenarios" and "worst". With AC
                flows, there are "voltages" and "disagreements".
            threshold: For "loadings": the loading above which a line is listed, where 1 is its
                limit. They are computed anew, and a warning says if they pass 1,000,000 rows.

        Example:
            >>> from baselines import assess_risk
            >>> frame = assess_risk("case9", progress=False).to_frame()
            >>> frame.loc[0, "outage"], round(float(frame.loc[0, "lost_mw"]), 1)
            ('8-2', 137.0)
        """
        return tables.as_frame(columns_of(self, table, threshold=threshold))

    def to_dict(self, top: int = LISTED) -> dict[str, Any]:
        """The figures and the `top` worst outages and lines, ready for JSON."""
        means = (
            "cascade_share",
            "expected_loss_mw",
            "expected_cut_off_mw",
            "expected_cascade_loss_mw",
            "expected_other_loss_mw",
            "change_mw",
        )
        data = {"problem": self.problem.describe(), "tried": self.tried, "sampled": self.sampled}
        data |= {
            "resumed": self.resumed,
            "cascades": self.cascades,
            "weighted": self.weighted,
            "rate": self.rate,
        }
        data |= {name: (mean := getattr(self, name)) and mean._asdict() for name in means}
        rows = tables.as_rows(columns_of(self, "outages", top))
        data["outages"] = [
            row | {"outage": outage, "text": row["outage"]}
            for row, outage in zip(rows, self.outages[:top], strict=True)
        ]
        grid = self.problem.grid
        for name, roles in (("starters", self.starters), ("spreaders", self.spreaders)):
            data[name] = _ranked_rows(grid, roles, top, "line")
        if self._ac:
            keys = "expected_low_voltage_mw", "expected_collapse_mw"
            shed = zip(keys, self._means_in_ac(), strict=True)
            data["ac"] = {key: mean._asdict() for key, mean in shed} | self._ac.to_dict(top)
        return data | {
            "other_starters": _ranked_rows(grid, self._other_starters(), top, "element"),
            "lost_load": self.lost_load,
            "left_out": self.left_out,
            "caveats": [caveat._asdict() for caveat in self.caveats],
            "scenarios": self.scenarios and self.scenarios.to_dict(top),
            "worst": [each.to_dict() for each in self.worst],
            "failures": self.failures,
            "cautions": self.cautions(),
            "today": self.today and self.today.to_dict(top),
        }

    def _other_starters(self) -> LineRoles:
        """Like `starters`, but by element number, and for all elements other than lines."""
        grid, started = self.problem.grid, self.trips > 0
        rows = self._elements[started]
        mw = (self.weights * (self.lost_mw - self.cut_off_mw))[started]
        return roles_in(np.where(rows < grid.n_lines, -1, rows), mw, elements_of(grid).size)

    def outage_rows(self, top: int) -> list[list[str]]:
        """The `top` worst outages as rows of text.

        The columns are the outage, the MW lost in all, the MW cut off, the MW lost to the cascade,
        and the number of trips.
        """
        return text.outage_rows(columns_of(self, "outages", top))

    def summary(self, top: int = LISTED) -> str:
        """The text that `cascade risk` prints, with the `top` worst outages."""
        heading, cautions = ["", "Today", "Upgraded"] if self.today else [], self.cautions()
        of_all = self.scenarios.cautions() if self.scenarios else []
        parts = [
            "\n".join(of_all),
            self.scenarios.summary(top) if self.scenarios else "",
            "\n".join(cautions[: len(self.caveats)]),
            f"{self.problem.title}\nFor {self.scope}:",
            text_table(heading, self.headlines()),
        ]
        if self.change_mw:
            parts.append(
                f"The upgrades change the expected loss by {figure(self.change_mw, ' MW', '+')}."
            )
        parts.append(text.outage_table(columns_of(self, "outages", top)))
        if self._ac:
            parts.append(text.violation_table(self._ac.violation_columns(top)))
            parts.append(text.disagreement_table(self._ac.disagreement_columns(top)))
        blamed = {
            "Lines that start cascades: ": self.starters.ranked(),
            "Others that start cascades:": self._other_starters().ranked(),
            "Lines that spread cascades:": self.spreaders.ranked(),
        }
        parts.append(text.rankings(self.problem.grid, blamed))
        others = cautions[len(self.caveats) : len(cautions) - len(of_all)]
        parts.append("\n".join(filter(None, [*others, self.left_out])))
        return "\n\n".join(filter(None, parts))

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        loss = figure(self.expected_loss_mw, " MW")
        return (
            f"<Risk of {self.problem.grid.name}: {self.scope}, {self.cascades:,} cascades, {loss}>"
        )


def roles_in(rows: Ints, mw: Floats, size: int) -> LineRoles:
    """For each of `size` elements, the number of padded rows that hold it, and their summed MW."""
    places = (rows % (size + 1)).ravel()  # the padding goes to an extra bin, which is then dropped
    sums: list[Any] = [
        np.bincount(places, w, size + 1)[:-1] for w in (None, mw.repeat(rows.shape[1]))
    ]
    return LineRoles(*sums)


def harmful_elements(risk: Risk) -> Ints:
    """A padded row of element numbers for each harmful outage."""
    return risk._elements  # noqa: SLF001


def ac_results_of(risk: Risk) -> ac_results.AcResults | None:
    """None with DC flows."""
    return risk._ac  # noqa: SLF001


def shed_at_once_mw(risk: Risk) -> Floats:
    """The part of each `cut_off_mw` that is shed for low voltage or collapse."""
    return risk._found_in_ac("shed_at_once_mw")  # noqa: SLF001


def columns_of(
    risk: Risk, table: str, top: int | None = None, threshold: float = 1.0
) -> tables.Columns:
    """One of the tables that `Risk.to_frame` names. `top` limits a ranking of outages."""
    grid, ac, figures = risk.problem.grid, ac_results_of(risk), dict[str, Any]()
    if table == "outages":
        figures = {
            "lost_mw": risk.lost_mw[:top],
            "cut_off_mw": risk.cut_off_mw[:top],
            "cascade_mw": (risk.lost_mw[:top] - risk.cut_off_mw[:top]).round(6),
            "trips": risk.trips[:top],
            "unfinished": risk.unfinished[:top],
            "weight": risk.weights[:top],
            "other_lost_mw": risk.other_lost_mw[:top],
        }
        if ac:
            figures["low_voltage_mw"] = risk.low_voltage_mw[:top]
            figures["collapse_mw"] = risk.collapse_mw[:top]
        labels = Labels(grid).of_outages(harmful_elements(risk)[:top])
        names = risk._outages.names_at(risk._numbers[:top])  # noqa: SLF001
        return tables.outage_columns(labels, names, figures)
    if table == "lines":
        headings = "limit_mw", "starts", "start_expected_mw", "spreads", "spread_expected_mw"
        figures = dict(zip(headings, (grid.limit, *risk.starters, *risk.spreaders), strict=True))
        return tables.line_columns(grid, range(grid.n_lines), figures)
    if table == "loadings":
        return tables.loading_columns(risk.problem, risk._outages, threshold)  # noqa: SLF001
    if risk.scenarios and table in ("scenarios", "worst"):
        return risk.scenarios.each if table == "scenarios" else risk.scenarios.worst
    if ac and table in ac_results.TABLES:
        return ac.voltage_columns() if table == "voltages" else ac.disagreement_columns(top)
    choices = "outages, lines, loadings" + ", scenarios, worst" * bool(risk.scenarios)
    choices += ", voltages, disagreements" * bool(ac)
    raise ValueError(f"this study has no table {table!r}; choose from {choices}")


def _ranked_rows(grid: Grid, roles: LineRoles, top: int, key: str) -> list[dict[str, Any]]:
    ranked = roles.ranked()[:top]
    figures = {"cascades": roles.cascades[ranked], "expected_mw": roles.expected_mw[ranked]}
    columns = tables.line_columns(grid, ranked.tolist(), figures)
    return tables.as_rows({key: columns.pop("line")} | columns)


def figure(estimate: Estimate, unit: str, sign: str = "") -> str:
    scale, (low, high) = 100 if unit == "%" else 1, estimate.interval
    mean = f"{scale * estimate.mean:{sign},.2f}{unit}"
    return (
        mean if low == high else f"{mean} ({scale * low:{sign},.2f} to {scale * high:{sign},.2f})"
    )


def _figures(risk: Risk, has_other: bool) -> dict[str, str]:
    rows = {
        "Outages that start a cascade": f"{risk.cascades:,}",
        "Chance that an outage does": figure(risk.cascade_share, "%"),
        "Expected loss of an outage": figure(risk.expected_loss_mw, " MW"),
        "  cut off by the outage itself": figure(risk.expected_cut_off_mw, " MW"),
        "  lost to the cascade": figure(risk.expected_cascade_loss_mw, " MW"),
        "Largest loss": f"{risk.lost_mw.max(initial=0):,.1f} MW",
    }
    if ac := ac_results_of(risk):
        low_voltage, collapse = risk._means_in_ac()  # noqa: SLF001
        violating = f"{len(ac.violating):,}" if ac.limits.are_given else "not checked"
        rows |= {
            "Expected load shed for low voltage": figure(low_voltage, " MW"),
            "Expected load shed for voltage collapse": figure(collapse, " MW"),
            "Outages that violate a voltage limit": violating,
            "Outages on which AC and DC disagree": f"{len(ac.disagreeing):,}",
        }
    if has_other:
        rows["Expected loss of other demand, such as exports"] = figure(
            risk.expected_other_loss_mw, " MW"
        )
    if risk.rate is not None:
        mean, (low, high) = risk.expected_loss_mw
        in_all = Estimate(risk.rate * mean, (risk.rate * low, risk.rate * high))
        rows["Summed loss in the rates' unit of time"] = figure(in_all, " MW")
    return rows
