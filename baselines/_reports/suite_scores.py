"""The suite's picture."""

import os
from typing import Any

import numpy as np

from cascade_env._support import Floats, style


def plot_suite_scores(
    panels: list[tuple[str, dict[str, Floats]]], path: str | os.PathLike[str]
) -> None:
    """A panel for each policy, from its title and its scores by grid, all on one scale."""
    heights = [1 + 0.55 * len(groups) for _, groups in panels]
    figure = style.new_figure(9, 0.7 + sum(heights))
    axes = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for ax, (title, groups) in zip(axes, panels, strict=True):
        _draw_panel(ax, groups)
        ax.set_title(title, parse_math=False)  # it holds the user's name for the policy
    axes[-1].set_xlabel("score")
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    style.save_figure(figure, path)


def _draw_panel(ax: Any, groups: dict[str, Floats]) -> None:
    """A row for each grid, with a dot for each of its problems."""
    for at, scores in enumerate(groups.values()):
        heights = np.linspace(-0.25, 0.25, len(scores)) - at
        ax.plot(
            scores,
            heights,
            "o",
            color=style.BLUE,
            markersize=4,
            alpha=0.7,
            label="a problem" if not at else None,
        )
    ax.plot(
        [each.mean() for each in groups.values()], -np.arange(len(groups)) - 0.4, "k^", label="mean"
    )
    for place, name, dashes in ((0, "no control", ":"), (1, "the reference", "--")):
        ax.axvline(place, color=style.GREY, linestyle=dashes, label=name, zorder=0)
    ax.set_yticks(-np.arange(len(groups)), list(groups))
    ax.set_ylim(0.35 - len(groups), 0.5)
