"""Pictures of the distribution of blackout sizes."""

from typing import Any

import numpy as np

from cascade_env._support import Floats

POINTS = 400
LEAST_MW = 0.1


def draw_tail(ax: Any, values: Any, weights: Floats, **look: Any) -> None:
    """Draw the probability of reaching each value, on scales that show rare large ones."""
    keep = (values >= LEAST_MW) & (weights > 0)
    if not keep.any():
        return
    sizes, groups = np.unique(values[keep], return_inverse=True)
    chances = np.bincount(groups, weights[keep])[::-1].cumsum()[::-1]
    # Thin the points evenly along both axes, so that the curve keeps its shape.
    by_size = np.searchsorted(sizes, np.geomspace(sizes[0], sizes[-1], POINTS)[:-1])
    by_rank = len(sizes) - np.geomspace(1, len(sizes), POINTS).round().astype(int)
    shown = np.union1d(by_size.clip(max=len(sizes) - 1), by_rank)
    marker = "o" if len(shown) < 40 else ""
    ax.loglog(
        sizes[shown], chances[shown], drawstyle="steps-pre", marker=marker, markersize=3, **look
    )


def finish_tail(ax: Any, label: str) -> None:
    from matplotlib.ticker import FuncFormatter

    if not ax.lines:
        ax.text(0.5, 0.5, "none", ha="center", transform=ax.transAxes)
        ax.set(xlabel=label, xticks=[], yticks=[])
        return
    ax.set(xlabel=label, ylabel="chance of at least this, for an outage")
    for axis, limits, scale, unit in (
        (ax.xaxis, ax.get_xlim(), 1, ""),
        (ax.yaxis, ax.get_ylim(), 100, "%"),
    ):
        is_narrow = limits[1] < 30 * limits[0]
        axis.get_major_locator().set_params(subs=(1, 2, 5) if is_narrow else (1,))
        axis.set_major_formatter(
            FuncFormatter(lambda value, _, s=scale, u=unit: f"{s * value:,.10g}{u}")
        )
        axis.set_minor_formatter("")
    ax.grid(alpha=0.3)
