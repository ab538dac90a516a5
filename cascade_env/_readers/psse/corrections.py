"""Impedance correction tables, which scale a winding's impedance by its ratio or its angle."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from cascade_env._readers.psse.records import Record

_RATIOS = 0.5, 1.5  # a table that reaches beyond these is one of angles


class CorrectionTables:
    def __init__(self, records: Iterable[Record], revision: int) -> None:
        self._tables: dict[float, tuple[Any, Any]] = {}
        width, rest = 3 if revision >= 34 else 2, iter(records)
        try:
            for first in rest:
                numbers = _numbers(first)[1:]
                # From revision 34 on, factors are complex, and lines follow until a point of zeros.
                while width == 3 and any(numbers[-3:]) and (more := next(rest, None)):
                    numbers += _numbers(more)
                self._add(first.number(0), numbers, width)
        except ValueError:
            pass  # a transformer that needs one of the remaining tables is warned of

    def _add(self, number: float, numbers: list[float], width: int) -> None:
        points = np.array(numbers + [0] * (-len(numbers) % width)).reshape(-1, width)
        factors = points[:, 1] + 1j * points[:, 2:].sum(axis=1)
        at, factors = points[factors != 0, 0], factors[factors != 0]
        if len(at) and (np.diff(at) >= 0).all():
            self._tables[number] = at, factors

    def lacks(self, table: float) -> bool:
        return bool(table) and table not in self._tables

    def factor(self, table: float, ratio: float, degrees: float) -> complex:
        """Linear between the table's points and constant beyond them. It is 1 without a table."""
        if not table or self.lacks(table):
            return 1
        at, factors = self._tables[table]
        is_of_ratios = _RATIOS[0] <= at[0] and at[-1] <= _RATIOS[1]
        return complex(np.interp(ratio if is_of_ratios else degrees, at, factors))


def _numbers(record: Record) -> list[float]:
    return [record.number(at, 0) for at in range(len(record.fields))]
