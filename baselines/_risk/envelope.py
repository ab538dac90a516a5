"""The worst that each outage does in any scenario.

Each scenario is merged in as it ends, so memory grows with the outages and not with the scenarios.
"""

import numpy as np

from baselines._risk.labels import Label, Labels, joined
from baselines._risk.matching import Key
from baselines._risk.outages import PADDING
from baselines._risk.result import Risk
from baselines._risk.result.columns import TABLE_ROWS
from baselines._risk.result.statistics import harmful_elements
from baselines._risk.tables import Columns, outage_columns
from cascade_env._support import Ints

FIGURES = ("lost_mw", "cut_off_mw", "trips", "other_lost_mw")
RECORD = np.dtype(
    [
        *((name, "i4" if name == "trips" else "f8") for name in FIGURES),
        ("scenario", "i4"),  # the first in which the outage is at its worst
        ("harmful_in", "i4"),  # a number of scenarios, like the next
        ("cascades_in", "i4"),
        ("name", "O"),
    ]
)


class Envelope:
    def __init__(self) -> None:
        self._ids: dict[Key, int] = {}  # a number for each element that holds in every scenario
        self._outages: Ints = np.zeros((0, 1), np.int32)  # sorted rows of those, the padding first
        self._records = np.zeros(0, RECORD)
        self._labels: list[dict[int, Label]] = []  # for each set of elements in service, by ID
        self._keys: list[list[Key]] = []  # of the same sets
        self._scenarios: list[tuple[str, int]] = []  # each one's label, and which set it has

    def add(self, scenario: str, keys: list[Key], risk: Risk) -> None:
        ids = [self._ids.setdefault(key, len(self._ids)) for key in keys]
        if keys not in self._keys:
            labels = map(Labels(risk.problem.grid).of_element, range(len(keys)))
            self._keys.append(keys)
            self._labels.append(dict(zip(ids, labels, strict=True)))
        records = np.zeros(len(risk.lost_mw), RECORD)
        for name in FIGURES:
            records[name] = getattr(risk, name)
        records["scenario"], records["name"] = len(self._scenarios), risk.names
        records["harmful_in"], records["cascades_in"] = 1, risk.trips > 0
        self._scenarios.append((scenario, self._keys.index(keys)))
        self._merge(np.sort(np.array([*ids, PADDING], np.int32)[harmful_elements(risk)]), records)

    def columns(self) -> Columns:
        """Those of worst.csv. An outage is written as in the scenario in which it is worst."""
        order = np.lexsort(_by_harm(self._records))[:TABLE_ROWS]
        records, labels, scenarios = self._records[order], [], []
        for row, at in zip(
            self._outages[order].tolist(), records["scenario"].tolist(), strict=True
        ):
            scenario, which = self._scenarios[at]
            labels.append(joined([self._labels[which][each] for each in row if each != PADDING]))
            scenarios.append(scenario)
        figures = {
            "lost_mw": records["lost_mw"],
            "cut_off_mw": records["cut_off_mw"],
            "cascade_mw": (records["lost_mw"] - records["cut_off_mw"]).round(6),
            "trips": records["trips"],
            "other_lost_mw": records["other_lost_mw"],
            "scenario": scenarios,
            "harmful_in": records["harmful_in"],
            "cascades_in": records["cascades_in"],
        }
        return outage_columns(labels, records["name"].tolist(), figures)

    def _merge(self, outages: Ints, records: np.ndarray) -> None:
        width = max(self._outages.shape[1], outages.shape[1])
        outages = np.vstack([_widened(rows, width) for rows in (self._outages, outages)])
        records = np.concatenate([self._records, records])
        order = np.lexsort((*_by_harm(records), *outages.T))
        outages, records = outages[order], records[order]
        firsts = np.flatnonzero(np.diff(outages, axis=0, prepend=PADDING - 1).any(axis=1))
        self._outages, self._records = outages[firsts], records[firsts]
        for name in ("harmful_in", "cascades_in"):
            self._records[name] = np.add.reduceat(records[name], firsts)


def _by_harm(records: np.ndarray) -> tuple[np.ndarray, ...]:
    """The keys with which `np.lexsort` puts the worst first."""
    return -records["other_lost_mw"], -records["trips"], -records["lost_mw"]


def _widened(rows: Ints, width: int) -> Ints:
    return np.pad(rows, ((0, 0), (width - rows.shape[1], 0)), constant_values=PADDING)
