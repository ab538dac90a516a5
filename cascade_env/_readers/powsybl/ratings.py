"""The permanent and temporary limits of a network's branches."""

from typing import Any

import numpy as np

from cascade_env._readers.common.case import Remarks
from cascade_env._readers.common.text import count
from cascade_env._support import Floats

_PERMANENT = -1  # as an acceptable duration
_EMERGENCY_SECONDS = 15 * 60
_NO_LIMIT = 1e100


class Ratings:
    """The normal, the emergency and the short-term ratings."""

    def __init__(self, network: Any, remarks: Remarks) -> None:
        limits = network.get_loading_limits(all_attributes=True).reset_index()
        # A temporary limit without a value does not say how much the branch can carry.
        limits = limits[limits.value < _NO_LIMIT]
        seconds = limits.acceptable_duration
        if zeros := limits.element_id[(seconds == _PERMANENT) & (limits.value == 0)].nunique():
            remarks.warn(
                f"A permanent limit of 0 is ignored on {count(zeros, 'branch')}, as no flow could "
                "meet it. Any other permanent limit there still counts."
            )
        permanent = (seconds == _PERMANENT) & (limits.value != 0)
        temporary = (seconds > 0) & (limits.value > 0) & ~limits.fictitious
        lasting = temporary & (seconds >= _EMERGENCY_SECONDS)
        self._highest = [
            dict(list(_highest(limits[rows]).groupby(["side", "type"])))
            for rows in (permanent, permanent | lasting, permanent | temporary)
        ]

    def at_side(self, table: Any, side: str, kv: Floats) -> Floats:
        """A column for each rating: the MW at which the first type of limit is reached.

        Currents count at the nominal voltage. Infinite stands for no limit.
        """
        ratings = np.full((len(self._highest), len(table)), np.inf)
        for rating, highest in zip(ratings, self._highest, strict=True):
            for (own_side, kind), rows in highest.items():
                if own_side == side:
                    value = rows.value.reindex(table.index).to_numpy(float)
                    value = value * 3**0.5 * kv / 1000 if kind == "CURRENT" else value
                    np.fmin(rating, value, out=rating)
        return ratings.T


def _highest(limits: Any) -> Any:
    """By element, side and type. Where several groups of limits are selected, all apply."""
    keys = ["element_id", "side", "type"]
    in_each_group = limits.groupby([*keys, "group_name"], dropna=False).value.max()
    return in_each_group.groupby(keys).min().reset_index(keys[1:])
