"""Limits on the memory and the arithmetic that reading one file may take."""

import weakref
from typing import Any

import numpy as np

MAX_HELD = 60_000_000  # numbers at one time
BASE_WORK, WORK_PER_CHARACTER = 100_000_000, 1_000  # numbers read and written in all
_SMALL = 32  # numbers; so few cost less than the text that makes them


class OverBudgetError(Exception):
    """Unlike other failures, this one ends the reading even if the value is never used."""


class Budget:
    def __init__(self, characters: int) -> None:
        self._most_work = BASE_WORK + WORK_PER_CHARACTER * characters
        self._work = self._held = 0
        self._watched: dict[int, Any] = {}

    def spend(self, work: int) -> None:
        self._work += work
        if self._work > self._most_work:
            raise OverBudgetError(
                f"the statements work through more than {self._most_work:,} numbers, "
                "which is the limit for a file of this size"
            )

    def made(self, result: Any, *operands: Any) -> Any:
        """Count the work of one operation, and its result for as long as that is in use."""
        self.spend(sum(getattr(value, "size", 1) for value in (result, *operands)))
        if isinstance(result, np.ndarray):
            self._hold(result.base if isinstance(result.base, np.ndarray) else result)
        return result

    def _hold(self, array: np.ndarray) -> None:
        key, size = id(array), array.size
        if size <= _SMALL or key in self._watched:
            return

        def release(_: Any) -> None:
            self._held -= size
            del self._watched[key]

        self._watched[key] = weakref.ref(array, release)
        self._held += size
        if self._held > MAX_HELD:
            raise OverBudgetError(
                f"the matrices hold more than {MAX_HELD:,} numbers in all, which is the limit"
            )
