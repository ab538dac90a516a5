"""What results call an element: its printed name, and the source's own ID and name, its unit."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from cascade_env import Grid
from cascade_env._engine import elements_of, names_of
from cascade_env._support import Ints

BETWEEN = "; "  # between the IDs or names of an outage's elements
UNITS = {"mva": "MVA", "current": "MVA at nominal voltage", "mw": "MW"}  # by the kind of rating


def rating_kinds(grid: Grid) -> Any:
    """For each line, the key in `UNITS` of its flow and its limit."""
    if grid.flow != "ac":
        return np.full(grid.n_lines, "mw")
    return elements_of(grid).equipment.branches["rating_kind"]


class Label(NamedTuple):
    text: str  # as `--outage` takes it
    source_id: str  # empty where the source gives none, like the name
    source_name: str


class Labels:
    """The labels of one grid's elements, each worked out once."""

    def __init__(self, grid: Grid) -> None:
        self._elements, self._names = elements_of(grid), names_of(grid)
        self.of_element = cache(self._label)

    def of_outages(self, rows: Ints) -> list[Label]:
        """For padded rows of element numbers."""
        return [joined([self.of_element(e) for e in row if e >= 0]) for row in rows.tolist()]

    def _label(self, element: int) -> Label:
        elements, (kind, at) = self._elements, self._elements.kind(element)
        tables = {
            "line": elements.equipment.branches,
            "gen": elements.generator_table,
            "bus": elements.equipment.buses,
        }
        name = str(tables[kind]["name"][at]) if kind in tables else ""
        return Label(self._names.text(element), self._names.source_id(element), name)


def joined(labels: list[Label]) -> Label:
    """The label of an outage, from those of its elements."""
    if not labels:
        return Label("none", "", "")
    texts, ids, names = zip(*labels, strict=True)
    return Label(",".join(texts), *(BETWEEN.join(each) * any(each) for each in (ids, names)))
