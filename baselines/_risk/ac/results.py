"""The findings of a whole study with AC flows, as tables and figures."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines._risk.ac.findings import DIFFERENCES, differences
from baselines._risk.ac.voltages import VIOLATION, VoltageLimits, new_violations
from baselines._risk.labels import Labels
from baselines._risk.outages import PADDING, OutageSet
from baselines._risk.tables import Columns, as_rows, outage_columns
from cascade_env import Problem
from cascade_env._engine import elements_of, names_of
from cascade_env._support import Floats, Ints

TABLES = ("voltages", "disagreements")
MOST_VOLTAGES = 1_000_000  # rows, which a spreadsheet can still open


class AcResults:
    """`findings` are rows of `FINDING`, in the order of the outages."""

    def __init__(self, problem: Problem, outages: OutageSet, findings: NDArray[np.void]) -> None:
        self.problem, self.outages, self._findings = problem, outages, findings

    @cached_property
    def limits(self) -> VoltageLimits:
        return VoltageLimits(self.problem.grid)

    def mw(self, field: str, numbers: Ints) -> Floats:
        """A field of the findings for the outages with these indices. It is 0 without a finding."""
        known = np.append(self._findings["number"], self.outages.size)
        at = np.searchsorted(known, numbers)
        return np.append(self._findings[field], 0.0)[at] * (known[at] == numbers)

    @cached_property
    def violating(self) -> NDArray[np.void]:
        """The findings with a new violation of a voltage limit, the furthest outside first."""
        found = self._findings[self._findings["voltage"] > 0]
        least, most = self.limits.least[found["bus"]], self.limits.most[found["bus"]]
        excess = np.maximum(least - found["voltage"], found["voltage"] - most)
        return found[np.argsort(-excess, kind="stable")]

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
        figures |= self._of_buses(found["bus"], found["voltage"])
        return self._of_outages(found["number"], figures | {"shed_mw": found["shed_at_once_mw"]})

    def voltage_columns(self) -> Columns:
        """A row for each violation: those of the intact grid, then each outage's new ones."""
        limits, found = self.limits, self.violating
        intact = np.zeros(len(buses := limits.violated_when_intact()), VIOLATION)
        intact["outage"], intact["bus"], intact["voltage"] = -1, buses, limits.intact[buses]
        sizes = len(intact) + np.cumsum(found["too_low"] + found["too_high"], dtype=np.int64)
        if (covered := np.count_nonzero(sizes <= MOST_VOLTAGES)) < len(found):
            warnings.warn(
                f"The table of voltages is limited to {MOST_VOLTAGES:,} rows, so it covers only "
                f"the worst {covered:,} of the {len(found):,} outages that violate a limit.",
                stacklevel=4,
            )
        found = found[:covered]
        elements = self.outages.elements(found["number"])
        rows = np.concatenate([intact, *new_violations(self.problem, elements)])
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
        return {"outage": of_outages.pop("outage")} | of_buses | of_outages

    def to_dict(self, top: int) -> dict[str, Any]:
        buses = self.limits.violated_when_intact()
        disagreements = [
            {
                key: None if value != value else value for key, value in row.items()
            }  # JSON has no NaN
            for row in as_rows(self.disagreement_columns(top))
        ]
        return {
            "intact_voltages": _with_missing_limits(
                self._of_buses(buses, self.limits.intact[buses])
            ),
            "voltage_outages": len(self.violating),
            "voltages": _with_missing_limits(self.violation_columns(top)),
            "disagreeing_outages": self.counts_by_difference(),
            "disagreements": disagreements,
        }

    def _of_outages(self, numbers: Ints, figures: Columns) -> Columns:
        labels = Labels(self.problem.grid).of_outages(self.outages.elements(numbers))
        return outage_columns(labels, self.outages.names_at(numbers), figures)

    def _of_buses(self, buses: Ints, voltage: Floats) -> Columns:
        grid = self.problem.grid
        return {
            "bus": grid.bus_ids[buses].tolist(),
            "voltage_pu": voltage,
            "min_voltage_pu": self.limits.least[buses],
            "max_voltage_pu": self.limits.most[buses],
            "intact_voltage_pu": self.limits.intact[buses],
            "bus_name": elements_of(grid).equipment.buses["name"][buses].tolist(),
        }


def _with_missing_limits(columns: Columns) -> list[dict[str, Any]]:
    """As rows for JSON, which has no infinity."""
    return [
        row | {key: None for key in ("min_voltage_pu", "max_voltage_pu") if np.isinf(row[key])}
        for row in as_rows(columns)
    ]
