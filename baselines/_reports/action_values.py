"""The picture of a policy's regret."""

import math
import os
from typing import Any, NamedTuple

from cascade_env._support import style

SHOWN = 0.12  # the picture starts where values come this near the best

Point = tuple[float, float]  # a λ and its value
Stretch = tuple[float, float]  # of λ, between critical points


class Curve(NamedTuple):
    stretches: list[Stretch]
    points: dict[Stretch, list[Point]]  # of those that are solved


class Panel(NamedTuple):
    step: int
    regret: float  # the step's, over all of its states
    curve: Curve
    played: float  # λ
    best: Point


def plot_action_values(panels: list[Panel], title: str, path: str | os.PathLike[str]) -> None:
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    figure = style.new_figure(9, 1.2 + 2.7 * rows)
    keys: dict[str, Any] = {}
    for at, panel in enumerate(panels, 1):
        ax = figure.add_subplot(rows, columns, at)
        _draw(ax, panel)
        handles, labels = ax.get_legend_handles_labels()
        keys |= dict(zip(labels, handles, strict=True))
    subtitle = "each step in the state where the policy loses the most"
    figure.suptitle(f"{title}\n{subtitle}", parse_math=False, fontsize=11)
    figure.supylabel("expected yield", fontsize=10)
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=4, frameon=False)
    style.save_figure(figure, path)


def _draw(ax: Any, panel: Panel) -> None:
    stretches, points = panel.curve
    good = [x for line in points.values() for x, y in line if y >= panel.best[1] - SHOWN]
    left = max(min(*good, panel.played, panel.best[0]) - 0.05, 0.0)
    for stretch in stretches:
        shown = [point for point in points.get(stretch, ()) if point[0] >= left]
        if shown:
            line = list(zip(*shown, strict=True))
            ax.plot(
                *line,
                color=style.BLUE,
                linewidth=2,
                solid_capstyle="round",
                label="λ, then optimal play",
            )
        elif stretch not in points:
            ax.axvspan(*stretch, color="#DDDDDD", linewidth=0, label="not solved in time")
    ax.plot(*panel.best, "o", color=style.GREEN, fillstyle="none", ms=12, mew=2, label="optimal")
    ax.axvline(panel.played, color=style.VERMILION, linestyle="--", label="the policy's choice")
    regret = round(100 * panel.regret, 2) + 0.0
    ax.set_title(f"step {panel.step}: mean regret {regret:.2f} points", fontsize=10)
    ax.set(xlim=(left, 1 + 0.03 * (1 - left)), xlabel="λ")
    ax.margins(y=0.1)
    style.percent_axis(ax.yaxis)
