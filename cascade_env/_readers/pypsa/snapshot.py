"""A network's tables as they are at one snapshot."""

import copy
from numbers import Integral
from typing import Any

import numpy as np

from cascade_env._readers.common import frames
from cascade_env._readers.common.case import Place, Remarks
from cascade_env._readers.common.text import count, listing
from cascade_env._readers.pypsa.piecewise import Curve
from cascade_env._support import Bools, Floats


class Component:
    """The active rows of one of the network's tables."""

    def __init__(self, network: Any, name: str, at: int, origin: str) -> None:
        whole = network.components[name]
        self._name, self._at, self._origin, self._series = name, at, origin, whole.dynamic
        self.rows, self._curves = whole.static, getattr(whole, "piecewise", {})
        if self.rows.index.has_duplicates:
            raise ValueError(
                f"{name} has {self.rows.index[self.rows.index.duplicated()][0]!r} twice"
            )
        if len(self.rows) and "active" in self.rows:
            period = network.snapshots[at][0] if network.has_periods else None
            self.rows = self.rows[whole.get_active_assets(period)]

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, rows: Bools) -> "Component":
        part = copy.copy(self)
        part.rows = self.rows[rows]
        return part

    @property
    def place(self) -> Place:
        return lambda row: f"{self._origin}, {self._name} {self.rows.index[row]!r}"

    def names(self, attribute: str) -> Any:
        return self.rows[attribute].to_numpy(str)

    def numbers(self, attribute: str, static: Floats | None = None) -> Floats:
        """An attribute of each row, from its time series if it has one. NaN if unset.

        `static` takes the place of the table's own column.
        """
        values = np.full(len(self), np.nan if static is None else static)
        if static is None and attribute in self.rows:
            values = self.rows[attribute].to_numpy(float, copy=True)
        if (series := self._series.get(attribute)) is not None and not series.empty:
            varying = self.rows.index.isin(series.columns)
            values[varying] = series.iloc[self._at][self.rows.index[varying]].to_numpy(float)
        return values

    def optional_numbers(self, attribute: str, default: Any = np.nan) -> Floats:
        """As `numbers`, with `default` for any value that is not a finite number."""
        values = frames.numbers(self.rows, attribute)
        if (series := self._series.get(attribute)) is not None and not series.empty:
            now = series.iloc[self._at].to_frame(attribute)
            now = now[~now.index.duplicated()]
            varying = self.rows.index.isin(now.index)
            values[varying] = frames.numbers(now.loc[self.rows.index[varying]], attribute)
        return np.where(np.isnan(values), default, values)

    def curves(self, attribute: str) -> dict[int, Curve]:
        """By row, where the attribute is piecewise. Its column then holds only the default."""
        if (points := self._curves.get(attribute)) is None or points.empty:
            return {}
        names = points.dropna(how="all", axis=1).columns.unique("name")
        rows = zip(self.rows.index.get_indexer(names).tolist(), names, strict=True)
        return {row: Curve.of(points[name], attribute) for row, name in rows if row >= 0}

    def ids(self) -> frames.Texts:
        return np.array([str(name).strip() for name in self.rows.index], object)

    def power(self, result: str = "p") -> Floats:
        """The set power, else that of the last optimisation or power flow."""
        wanted = self.numbers("p_set")
        return np.where(np.isnan(wanted), self.numbers(result), wanted)

    def size(self, attribute: str, optimised: bool) -> Floats:
        built = optimised & (self.numbers(f"{attribute}_extendable") > 0)
        return np.where(built, self.numbers(f"{attribute}_opt"), self.numbers(attribute))

    def available(self, optimised: bool) -> Floats:
        """The part of `p_nom` that is committed, and not in maintenance.

        A file leaves out every column that has only its default.
        """
        size, module = self.size("p_nom", optimised), self.optional_numbers("p_nom_mod", 0)
        committed = np.where(self.numbers("committable") > 0, self.numbers("status"), np.nan)
        size = np.where(committed == 0, 0, size)
        size = np.where(optimised & (module > 0) & (committed > 0), committed * module, size)
        is_maintained = self.optional_numbers("maintainable", 0) > 0
        out = self.optional_numbers("maintenance", 0).round(6) * is_maintained
        share = 1 - out * self.optional_numbers("maintenance_pu", 1)
        return np.where(share > 0, size * share, 0)


def labels_of(network: Any) -> list[str]:
    return [_label(snapshot) for snapshot in network.snapshots]


def snapshot_position(network: Any, wanted: Any, origin: str, remarks: Remarks) -> int:
    labels = labels_of(network)
    if wanted is None:
        at = 0
    elif _label(wanted) in labels:
        at = labels.index(_label(wanted))
    elif len(timed := _same_time(network.snapshots, wanted)) == 1:
        at = timed[0]
    elif _is_whole(wanted) and -len(labels) <= int(wanted) < len(labels):
        at = int(wanted) % len(labels)
    else:
        raise ValueError(
            f"{origin}: there is no snapshot {wanted!r}; give a position from 0 to "
            f"{len(labels) - 1}, or one of {listing(labels, 4)}"
        )
    if len(labels) > 1:
        hint = "; snapshot= (--snapshot) chooses another" if wanted is None else ""
        of = count(len(labels), "snapshot")
        remarks.say(f"This is the network at {labels[at]}, of {of}{hint}.", wanted is None)
    return at


def _label(snapshot: Any) -> str:
    return ",".join(map(str, snapshot)) if isinstance(snapshot, tuple) else str(snapshot)


def _is_whole(wanted: Any) -> bool:
    return isinstance(wanted, Integral | str) and str(wanted).removeprefix("-").isdecimal()


def _same_time(snapshots: Any, wanted: Any) -> list[int]:
    """For a time in another spelling, such as one without its seconds."""
    import pandas as pd

    if _is_whole(wanted):
        return []
    periods = snapshots.nlevels > 1
    period, _, time = _label(wanted).partition(",") if periods else ("", "", _label(wanted))
    try:
        found = _label((period, pd.Timestamp(time)) if periods else pd.Timestamp(time))
    except (ValueError, OverflowError):
        return []
    return [at for at, snapshot in enumerate(snapshots) if _label(snapshot) == found]
