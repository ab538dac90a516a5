"""The piecewise linear efficiencies and costs that PyPSA has from version 1.3 on."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cascade_env._readers.common.case import Remarks
from cascade_env._support import Floats


class Curve(NamedTuple):
    """An attribute's values at rising shares of `p_nom`."""

    share: Floats
    value: Floats

    @classmethod
    def of(cls, points: Any, attribute: str) -> "Curve":
        points = points.dropna()
        share = points.drop(columns=attribute).iloc[:, 0]
        return cls(share.to_numpy(float), points[attribute].to_numpy(float))

    def efficiency(self, share: float) -> float:
        """It is the output that is linear between the points. Past the ends, the ratio stays."""
        share = np.clip(share, self.share[0], self.share[-1])
        return np.interp(share, self.share, self.share * self.value) / share if share else 0.0

    def most_output(self, share: float) -> float:
        """As a share of `p_nom`, with an input of up to `share`."""
        return max([share * self.efficiency(share), *(self.share * self.value)[self.share < share]])

    def blocks(self, share: float) -> tuple[Floats, Floats]:
        """The widths and the prices of a cost curve's steps, up to `share`.

        A value is the price of the step that ends there. No step comes before an earlier one.
        """
        return np.diff(self.share.clip(0, share)), np.maximum.accumulate(self.value[1:])


def report_unread(
    curves: Iterable[Sequence[str]], path: Path, version: str, remarks: Remarks
) -> None:
    """An older PyPSA takes its defaults in place of a file's (table, attribute) curves."""
    for table, attribute, *_ in curves:
        if table in ("links", "processes") and not attribute.endswith("_cost"):
            raise ValueError(
                f"{path}: its {table} have a piecewise {attribute}, which PyPSA {version} cannot "
                'read: pip install "pypsa>=1.3"'
            )
        if (table, attribute) == ("generators", "marginal_cost"):
            remarks.warn(f"PyPSA {version} cannot read piecewise marginal costs, which count as 0.")


def reads_curves(components: Any) -> bool:
    return hasattr(components["links"], "piecewise")
