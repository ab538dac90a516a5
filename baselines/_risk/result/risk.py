"""The public result of a risk study."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from baselines._risk.result import json_data, text
from baselines._risk.result.columns import columns_of
from baselines._risk.result.statistics import RiskStatistics
from baselines._risk.tables import as_frame

if TYPE_CHECKING:
    import pandas

LISTED = 10  # outages and lines shown by default

Table = Literal["outages", "lines", "loadings", "scenarios", "worst", "voltages", "disagreements"]


@dataclass(frozen=True, eq=False, repr=False)
class Risk(RiskStatistics):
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

    def headlines(self) -> list[list[str]]:
        """The main figures as rows of text: a name, today's figure if upgraded, and this one's."""
        return text.headlines(self)

    def cautions(self) -> list[str]:
        """A sentence for each reason why these figures could mislead, the `caveats` first."""
        return text.cautions(self)

    def to_frame(self, table: Table = "outages", *, threshold: float = 1.0) -> "pandas.DataFrame":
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
        return as_frame(columns_of(self, table, threshold=threshold))

    def to_dict(self, top: int = LISTED) -> dict[str, Any]:
        """The figures and the `top` worst outages and lines, ready for JSON."""
        return json_data.as_dict(self, top)

    def outage_rows(self, top: int) -> list[list[str]]:
        """The `top` worst outages as rows of text.

        The columns are the outage, the MW lost in all, the MW cut off, the MW lost to the cascade,
        and the number of trips.
        """
        return text.outage_rows(columns_of(self, "outages", top))

    def summary(self, top: int = LISTED) -> str:
        """The text that `cascade risk` prints, with the `top` worst outages."""
        return text.summary(self, top)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        loss = text.figure(self.expected_loss_mw, " MW")
        return (
            f"<Risk of {self.problem.grid.name}: {self.scope}, {self.cascades:,} cascades, {loss}>"
        )
