"""The results of a risk study over several snapshots or load factors."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from baselines._reports.tables import text_table
from baselines._risk.tables import Columns, as_rows
from cascade_env._support import short_list

_CAVEATS = {
    "old_collapse_rule": "the losses are those of release 0.3.0, by its old rule for voltage "
    "collapse; for today's rule in all, use a new folder",
    "last_resort": "load was shed as a last resort against voltage collapse",
    "ignored_min_mvar": "a flow was solved only by ignoring generators' lower reactive limits",
    "redispatch": "the generators were redispatched before the study",
    "earlier_rules": "the rules of the release that started the study differ from today's",
    "shared_surplus": "all generators gave up a surplus that would turn the slack into a load",
    "slack_limits": "a slack is outside its limits",
    "solved_state": "the DC flows are far from the solved state in the file",
    "overloads": "lines are overloaded before any outage",
    "intact_loss": "lines trip or load is lost with no outage at all",
    "insecure_redispatch": "the redispatch could not make the grid secure in AC",
    "voltages": "voltages are outside their limits before any outage",
}


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios:
    """The figures of each scenario, and the worst that each outage does in any of them.

    A scenario is one snapshot at one load factor. `Risk.to_frame` gives both tables as DataFrames.

    Attributes:
        each: The columns of scenarios.csv by name, with a row for each scenario. One that
            could not be studied has an `error`, and None for its figures.
        worst: The columns of worst.csv by name, with a row for each outage that is harmful in some
            scenario, worst first, for up to 100,000 outages.
        shown: The scenario with the highest expected loss, which the rest of the `Risk` describes.
    """

    each: Columns
    worst: Columns
    shown: str

    def __len__(self) -> int:
        return len(self.each["scenario"])

    @property
    def errors(self) -> dict[str, str]:
        """Why each scenario that could not be studied failed, by its label."""
        pairs = zip(self.each["scenario"], self.each.get("error", ()), strict=False)
        return {scenario: error for scenario, error in pairs if error}

    def cautions(self) -> list[str]:
        """A sentence for each reason why some scenarios' figures could mislead."""
        kinds = Counter(kind for kinds in self.each["caveats"] for kind in kinds.split())
        counts = {text: kinds[kind] for kind, text in _CAVEATS.items()}
        for column, text in (
            ("failures", "the power flow of an outage cannot be solved, which counts as no loss"),
            ("unfinished", "a line is still overloaded at the end of some cascade"),
            ("skipped", "listed outages are skipped, as an element of theirs is not in service"),
        ):
            counts[text] = sum(map(bool, self.each[column]))
        found = [f"In {n:,} of {len(self):,} scenarios, {text}." for text, n in counts.items() if n]
        if errors := self.errors:
            first, cause = next(iter(errors.items()))
            found.insert(
                0,
                f"{len(errors):,} of {len(self):,} scenarios could not be studied, and may be "
                f"worse than any that is shown. {'The first' if len(errors) > 1 else 'It'} is "
                f"{first} ({cause}).",
            )
        return found

    def to_dict(self, top: int) -> dict[str, Any]:
        """Every scenario and the `top` worst outages, ready for JSON."""
        worst = as_rows({key: column[:top] for key, column in self.worst.items()})
        return {"shown": self.shown, "each": as_rows(self.each), "worst": worst}

    def summary(self, top: int) -> str:
        """The `top` worst scenarios and outages, as text."""
        data = self.to_dict(top)
        studied = [row for row in data["each"] if not row.get("error")]
        ranked = sorted(studied, key=lambda row: -row["expected_loss_mw"])[:top]
        each = [
            [
                row["scenario"],
                f"{row['demand_mw']:,.0f}",
                f"{row['cascades']:,}",
                f"{row['expected_loss_mw']:,.2f}",
                f"{row['largest_loss_mw']:,.1f}",
            ]
            for row in ranked
        ]
        worst = [
            [
                f"{row['name']} ({row['outage']})" if row["name"] else row["outage"],
                f"{row['lost_mw']:,.1f}",
                row["scenario"],
                f"{row['harmful_in']:,} of {len(studied):,}",
            ]
            for row in data["worst"]
        ]
        heading = ["Scenario", "Demand, MW", "Cascades", "Expected loss, MW", "Largest loss, MW"]
        return "\n\n".join(
            [
                *[f"The worst of {len(studied):,} scenarios:\n{text_table(heading, each)}"]
                * bool(each),
                *[text_table(["Outage", "Most lost, MW", "In", "Harmful in"], worst)] * bool(worst),
                f"What follows is of the scenario with the highest expected loss: {self.shown}.",
            ]
        )

    def __repr__(self) -> str:
        return f"<Scenarios: {short_list(self.each['scenario'], 3)}>"
