"""Switching devices between buses, and the switches that bypass branches."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from cascade_env._readers.common.case import Remarks
from cascade_env._readers.common.text import excerpt, listing
from cascade_env._readers.psse.records import Record

JUMPER_REACTANCE = 1e-4  # per unit; PSS/E's default for a switch
_BYPASS_AT = 24
_IN_AMPERES = 1


class Ratings(NamedTuple):
    """Where a branch's normal, emergency and short-term ratings are written."""

    record: Record
    at: int  # the field of the first
    to_mva: tuple[float, ...] = (1, 1, 1)

    @property
    def normal(self) -> float:
        return self.record.number(self.at, 0) * self.to_mva[0]


class RatingSets:
    """From revision 36 on, a switching device names a set of ratings, in MVA or in amperes."""

    def __init__(self, sets: Iterable[Record], settings: Iterable[Record]) -> None:
        self._sets = {each.label(0): each for each in sets}
        units = {each.number(1): each.number(3, 0) for each in settings if _is_unit(each)}
        self._in_amperes = [units.get(rating) == _IN_AMPERES for rating in (1, 2, 3)]

    def of(self, switch: Record, kv: float) -> Ratings:
        if not (name := switch.label(4, "")):
            return Ratings(switch, len(switch.fields))  # empty fields, and so no limit
        if name not in self._sets:
            raise switch.error(f"no rating set of switching devices is named {excerpt(name)}")
        if any(self._in_amperes) and kv <= 0:
            raise switch.error("the ratings are in amperes, but the bus has no base voltage")
        per_ampere = math.sqrt(3) * kv / 1000
        return Ratings(self._sets[name], 2, tuple(per_ampere if a else 1 for a in self._in_amperes))


def _is_unit(setting: Record) -> bool:
    return setting.label(0) == "SWDRATNAM"


def bypassed_lines(branches: Iterable[Record]) -> set[int]:
    """The lines of a file of revision 36 whose branches have the flag BP.

    Some writers keep the layout of revision 35, which has the metered end, 1 or 2, in that field.
    """
    flags = {each.line: each.number(_BYPASS_AT, 0) for each in branches}
    is_flag = set(flags.values()) == {0, 1}
    return {line for line, flag in flags.items() if flag and is_flag}


def report_bypassed(branches: list[str], remarks: Remarks) -> None:
    if branches:
        names = listing(branches, 4)
        remarks.warn(f"Bypassed (BP is 1), and so given the impedance of a closed switch: {names}.")
