"""The permanent and temporary limits of a network's branches."""

from typing import Any

import numpy as np

from cascade_env._readers.common.case import Remarks
from cascade_env._readers.common.text import count, listing
from cascade_env._support import Floats

_PERMANENT = -1  # as an acceptable duration
_EMERGENCY_SECONDS = 15 * 60
_NO_LIMIT = 1e100
# PowSyBl's types of limit, each with its `rating_kind`.
_KINDS = {"CURRENT": "current", "APPARENT_POWER": "mva", "ACTIVE_POWER": "mw"}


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
        """`(rows, kinds, ratings)`, in MW. Currents count at the nominal voltage.

        Infinite stands for no limit.
        """
        limits = np.full((len(table), len(_KINDS), len(self._highest)), np.inf)
        for rating, highest in enumerate(self._highest):
            for at, kind in enumerate(_KINDS):
                if (rows := highest.get((side, kind))) is not None:
                    value = rows.value.reindex(table.index).to_numpy(float)
                    value = value * 3**0.5 * kv / 1000 if kind == "CURRENT" else value
                    limits[:, at, rating] = np.fmin(value, np.inf)
        return limits


def measure_columns(limits: Floats) -> dict[str, Any]:
    """How AC flows measure each branch, from its `(ends, kinds)` of permanent limits."""
    by_end, lowest = limits.min(axis=2).T, limits.min(axis=(1, 2))
    is_rated = np.isfinite(lowest)
    kind = np.array(list(_KINDS.values()), object)[limits.min(axis=1).argmin(axis=1)]
    at_from, at_to = np.divide(by_end, lowest, out=np.ones(by_end.shape), where=is_rated)
    return {
        "rating_kind": np.where(is_rated, kind, "mva"),
        "from_rating_factor": at_from,
        "to_rating_factor": at_to,
    }


def report_mixed_kinds(ids: Any, limits: Floats, remarks: Remarks) -> None:
    if len(mixed := ids[np.isfinite(limits).any(axis=1).sum(axis=1) > 1]):
        remarks.warn(
            f"AC flows check one kind of limit on a branch: current, MVA or MW. On "
            f"{listing(mixed, 4)}, that is the kind whose limit is lowest at the nominal voltage."
        )


def _highest(limits: Any) -> Any:
    """By element, side and type. Where several groups of limits are selected, all apply."""
    keys = ["element_id", "side", "type"]
    in_each_group = limits.groupby([*keys, "group_name"], dropna=False).value.max()
    return in_each_group.groupby(keys).min().reset_index(keys[1:])
