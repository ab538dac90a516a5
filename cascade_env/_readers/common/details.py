"""Rules for the equipment's columns that several formats share."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._readers.common.case import MATPOWER_UNRATED, Buses
from cascade_env._support import Bools, Floats


def further_rating(rating: Floats) -> Floats:
    """Most cases leave rates B and C at "no limit" where they have none, so it means not given."""
    return np.where((rating > 0) & (rating != MATPOWER_UNRATED), rating, np.nan)


def names_as_ids(names: NDArray[Any]) -> NDArray[Any]:
    """A name serves as an ID if no other row has it."""
    uses = Counter(names.tolist())
    return np.array([name if uses[name] == 1 else "" for name in names.tolist()], object)


def branch_kinds(buses: Buses, ends: Iterable[NDArray[Any]], has_ratio: Bools) -> NDArray[Any]:
    """A transformer has a ratio or a phase shift, or joins two voltage levels."""
    if "kv" in buses.details and len(buses.ids):
        order = np.argsort(buses.ids)
        rows = (np.searchsorted(buses.ids[order], end).clip(max=len(order) - 1) for end in ends)
        start, end = (buses.details["kv"][order[at]] for at in rows)
        has_ratio = has_ratio | (np.abs(start - end) > 0)
    return np.array(["line", "transformer"], object)[has_ratio.astype(int)]
