"""The suite's picture."""

import os

import numpy as np

from cascade_env._support import Floats, style


def plot_suite_scores(groups: dict[str, Floats], title: str, path: str | os.PathLike[str]) -> None:
    """A row for each grid, with a dot for each of its problems."""
    figure = style.new_figure(9, 1.7 + 0.55 * len(groups))
    ax = figure.subplots()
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
    ax.set(title=title, xlabel="score", ylim=(0.35 - len(groups), 0.5))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    style.save_figure(figure, path)
