"""The findings of a whole study with AC flows, as tables and figures."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines._risk.ac.findings import DIFFERENCES, FINDING, SINCE_NEW_RULE, differences
from baselines._risk.ac.voltages import VIOLATION, VoltageLimits, new_violations
from baselines._risk.labels import Labels
from baselines._risk.outages import PADDING, OutageSet
from baselines._risk.tables import Columns, as_rows, outage_columns
from cascade_env import Problem
from cascade_env._engine import cascade_of, elements_of, names_of
from cascade_env._support import Floats, Ints

TABLES = ("voltages", "disagreements")
MOST_VOLTAGES = 1_000_000  # rows, which a spreadsheet can still open


class AcResults:
    """`findings` are rows of `FINDING`, in the order of the outages.

    With `has_old_rule`, their losses are by the rule for voltage collapse of release 0.3.0.
    """

    is_after_shedding = False  # whether the voltages and loadings are, as in a pickle of 0.3.0

    def __init__(
        self, problem: Problem, outages: OutageSet, findings: NDArray[np.void], has_old_rule: bool
    ) -> None:
        self.problem, self.outages, self._findings = problem, outages, findings
        self.has_old_rule = has_old_rule

    @cached_property
    def limits(self) -> VoltageLimits:
        return VoltageLimits(self.problem.grid)

    def field(self, name: str, numbers: Ints) -> Any:
        """A field of the findings for the outages with these indices. It is 0 without a finding."""
        known = np.append(self._findings["number"], self.outages.size)
        at = np.searchsorted(known, numbers)
        values = np.append(self._findings[name], np.zeros(1, FINDING[name]))
        return values[np.where(known[at] == numbers, at, -1)]

    def flagged(self, name: str) -> Ints:
        """The indices of the outages for which this field of the findings is true."""
        return self._findings["number"][self._findings[name]]

    def shedding_columns(self, numbers: Ints) -> Columns:
        """What was done for voltage after these outages. The old rule kept no record of it."""
        if self.has_old_rule:
            return {}
        columns = {name: self.field(name, numbers) for name, _ in SINCE_NEW_RULE}
        buses = np.where(columns["shed_buses"] > 0, columns["most_shed_bus"], -1)
        return columns | {"most_shed_bus": self._ids(buses)}

    @cached_property
    def violating(self) -> NDArray[np.void]:
        """The findings with no solution, then those with a new violation, the worst first."""
        found = self._findings[self._findings["voltage"] != 0]
        least, most = self.limits.least[found["bus"]], self.limits.most[found["bus"]]
        excess = np.maximum(least - found["voltage"], found["voltage"] - most)
        excess = np.where(found["no_solution"], found["shed_at_once_mw"], excess)
        return found[np.lexsort((-excess, ~found["no_solution"]))]

    @cached_property
    def disagreeing(self) -> NDArray[np.void]:
        """The findings on which AC and DC disagree, the furthest apart in their loss first."""
        found = self._findings[differences(self._findings) > 0]
        apart = (np.abs(found[f"ac_{key}"] - found[f"dc_{key}"]) for key in ("loading", "lost_mw"))
        return found[np.lexsort([-each for each in apart])]

    def counts_by_difference(self) -> dict[str, int]:
        counts = np.bincount(differences(self.disagreeing), minlength=len(DIFFERENCES))
        return dict(zip(DIFFERENCES[1:], counts[1:].tolist(), strict=True))

    def disagreement_columns(self, top: int | None) -> Columns:
        found, text = self.disagreeing[:top], names_of(self.problem.grid).text
        figures: Columns = {"difference": [DIFFERENCES[at] for at in differences(found)]}
        for key in ("lost_mw", "trips", "loading"):
            figures |= {f"{flow}_{key}": found[f"{flow}_{key}"] for flow in ("ac", "dc")}
        for key in ("ac_line", "dc_line"):
            figures[key] = [text(line) if line >= 0 else "" for line in found[key].tolist()]
        figures |= {key: found[key] for key in ("low_voltage_mw", "collapse_mw")}
        return self._of_outages(found["number"], figures)

    def violation_columns(self, top: int | None) -> Columns:
        """A row for each outage with new violations, which names its worst."""
        found = self.violating[:top]
        figures = {"buses_too_low": found["too_low"], "buses_too_high": found["too_high"]}
        figures |= self._of_buses(
            np.where(found["no_solution"], -1, found["bus"]), found["voltage"]
        )
        figures |= {"shed_mw": found["shed_at_once_mw"], "no_solution": found["no_solution"]}
        return self._of_outages(found["number"], figures)

    def voltage_columns(self) -> Columns:
        """A row for each violation: those of the intact grid, then each outage's new ones.

        An outage without a solution has a row that says so, and names no bus.
        """
        limits, found = self.limits, self.violating
        intact = np.zeros(len(buses := limits.violated_when_intact()), VIOLATION)
        intact["outage"], intact["bus"], intact["voltage"] = -1, buses, limits.intact[buses]
        violations = found["too_low"] + found["too_high"]
        sizes = len(intact) + np.cumsum(violations + found["no_solution"], dtype=np.int64)
        if (covered := np.count_nonzero(sizes <= MOST_VOLTAGES)) < len(found):
            warnings.warn(
                f"The table of voltages is limited to {MOST_VOLTAGES:,} rows, so it covers only "
                f"the worst {covered:,} of the {len(found):,} outages that violate a limit.",
                stacklevel=4,
            )
        found = found[:covered]
        elements = self.outages.elements(found["number"])
        unsolved = np.zeros(np.count_nonzero(found["no_solution"]), VIOLATION)
        unsolved["outage"], unsolved["bus"], unsolved["voltage"] = range(len(unsolved)), -1, np.nan
        cascade, listed = cascade_of(self.problem), np.flatnonzero(violations[:covered])
        cascade = cascade if self.is_after_shedding else cascade.without_shedding()
        solved = np.concatenate([intact[:0], *new_violations(cascade, elements[listed])])
        solved["outage"] = listed[solved["outage"]]
        rows = np.concatenate([intact, unsolved, solved])
        rows = rows[np.argsort(rows["outage"], kind="stable")]
        # The intact grid is the last of each list, as its rows have the index -1.
        no_outage = np.full((1, elements.shape[1]), PADDING)
        labels = Labels(self.problem.grid).of_outages(np.vstack([elements, no_outage]))
        each = {
            "outage": [label.text for label in labels],
            "name": [*self.outages.names_at(found["number"]), ""],
            "outage_source_ids": [label.source_id for label in labels],
        }
        of_outages = {key: np.array(column, object)[rows["outage"]] for key, column in each.items()}
        shed = np.append(found["shed_at_once_mw"], 0.0)[rows["outage"]]
        of_buses = self._of_buses(rows["bus"], rows["voltage"]) | {"shed_mw": shed}
        return (
            {"outage": of_outages.pop("outage")}
            | of_buses
            | of_outages
            | {"no_solution": rows["bus"] < 0}
        )

    def to_dict(self, top: int) -> dict[str, Any]:
        buses = self.limits.violated_when_intact()
        flags = () if self.has_old_rule else ("used_last_resort", "ignored_min_mvar")
        return {
            "intact_voltages": _json_rows(self._of_buses(buses, self.limits.intact[buses])),
            "voltage_outages": len(self.violating),  # with those that have no solution
            "voltages": _json_rows(self.violation_columns(top)),
            "disagreeing_outages": self.counts_by_difference(),
            "disagreements": _json_rows(self.disagreement_columns(top)),
            "has_old_collapse_rule": self.has_old_rule,
            "no_solution_outages": len(self.flagged("no_solution")),
            **{f"{flag}_outages": len(self.flagged(flag)) for flag in flags},
        }

    def _of_outages(self, numbers: Ints, figures: Columns) -> Columns:
        labels = Labels(self.problem.grid).of_outages(self.outages.elements(numbers))
        return outage_columns(labels, self.outages.names_at(numbers), figures)

    def _of_buses(self, buses: Ints, voltage: Floats) -> Columns:
        """The position -1 stands for no bus."""
        names = elements_of(self.problem.grid).equipment.buses["name"]
        return {
            "bus": self._ids(buses),
            "voltage_pu": voltage,
            "min_voltage_pu": np.append(self.limits.least, np.nan)[buses],
            "max_voltage_pu": np.append(self.limits.most, np.nan)[buses],
            "intact_voltage_pu": np.append(self.limits.intact, np.nan)[buses],
            "bus_name": np.append(names, "")[buses].tolist(),
        }

    def _ids(self, buses: Ints) -> list[Any]:
        ids = [*self.problem.grid.bus_ids.tolist(), None]
        return [ids[bus] for bus in buses.tolist()]


def _json_rows(columns: Columns) -> list[dict[str, Any]]:
    """JSON has no NaN and no infinity."""
    return [
        {key: None if isinstance(v, float) and not np.isfinite(v) else v for key, v in row.items()}
        for row in as_rows(columns)
    ]
