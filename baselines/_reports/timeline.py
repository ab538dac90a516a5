"""The picture of one cascade over time: some lines' loadings, and the load lost."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cascade_env._support import Floats, style

COLOURS = (style.VERMILION, style.BLUE, style.GREEN, style.PINK, style.ORANGE, "#555555")
LEAST_MW = 0.05


class Course(NamedTuple):
    """One line's loading, which holds from each of `times` until the next."""

    times: Floats  # one more than the loadings
    loadings: Floats
    before: float  # the outage
    mark: str  # its number in the order of trips; empty if it does not trip


def plot_timeline(
    courses: Sequence[Course], times: Floats, lost_mw: Floats, cut_off_mw: float, unit: str
) -> Any:
    """The load lost at `times` gets a panel only if there is any. It holds no user's text."""
    has_losses = bool(lost_mw.sum() >= LEAST_MW)
    figure = style.new_figure(9.8, height := 4.6 if has_losses else 2.9)
    figure.set_layout_engine("none")  # fixed margins halve the time to draw
    margins = {"left": 0.09, "right": 0.99, "top": 0.98, "bottom": 0.5 / height, "hspace": 0.35}
    heights = [2, 1][: 1 + has_losses]
    axes = figure.subplots(len(heights), squeeze=False, height_ratios=heights, gridspec_kw=margins)
    own_end = max(course.times[-1] for course in courses) or 1.0
    end = max(own_end, times[lost_mw >= LEAST_MW].max(initial=0))
    # If the losses go on for much longer, the loadings keep a time scale of their own.
    start = _time_axis(top := axes[0, 0], end if own_end > end / 2 else own_end, unit)
    # The first to trip is drawn last and thinnest, so that it shows on top of a parallel circuit.
    for at, course in reversed(list(enumerate(courses))):
        _draw_course(top, course, start, COLOURS[at], 1.4 + 0.25 * at)
    top.axhline(1, color="black", linestyle=":", linewidth=1)
    top.set_ylabel("loading, % of the limit")
    top.margins(y=0.12)
    style.percent_axis(top.yaxis)
    if has_losses:
        start = _time_axis(bottom := axes[1, 0], end, unit)
        so_far = np.r_[0, cut_off_mw, cut_off_mw + lost_mw.cumsum()]
        edges = np.r_[start, 0, times, 2 * max(end, times[-1])]
        bottom.stairs(so_far, edges, fill=True, color="#08407A", alpha=0.75)
        bottom.set_ylabel("load lost, MW")
        bottom.yaxis.set_major_formatter("{x:,.10g}")
        bottom.grid(axis="y", alpha=0.3)
    return figure


def _time_axis(ax: Any, end: float, unit: str) -> float:
    """Leave a little room before the outage, and return where the axis starts."""
    from matplotlib.ticker import MaxNLocator

    ticks = MaxNLocator(integer=unit == "steps", steps=[1, 2, 5, 10]).tick_values(0, end)
    ax.set_xticks([tick for tick in ticks if 0 <= tick <= end])
    ax.set(xlabel=f"{unit} after the outage", xlim=(-0.05 * end, 1.04 * end))
    return -0.05 * end


def _draw_course(ax: Any, course: Course, start: float, colour: str, width: float) -> None:
    loadings = np.r_[course.before, course.loadings, course.loadings[-1]]
    ax.step(np.r_[start, course.times], loadings, where="post", color=colour, linewidth=width)
    if course.mark:
        circle = {"boxstyle": "circle,pad=0.2", "color": colour}
        look = {"color": "white", "fontsize": 8, "weight": "bold", "ha": "center", "va": "center"}
        ax.text(course.times[-1], loadings[-1], course.mark, bbox=circle, **look)


def course_sample(at: int) -> str:
    """SVG for a legend."""
    return f'<path d="M0 9H26" stroke-width="3" stroke="{COLOURS[at]}"/>'
