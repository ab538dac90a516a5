"""The benchmark's picture."""

from pathlib import Path

import numpy as np

from baselines._comparison import CLAIRVOYANT, SAA, Comparison
from cascade_env._drawing import style

BINS = np.linspace(0, 1, 101)


def plot_distributions(comparison: Comparison, title: str, path: Path) -> None:
    """One histogram of yields for each row, each scaled to its own peak."""
    rows = comparison.rows
    figure = style.new_figure(9, 1.4 + 0.5 * len(rows))
    ax = figure.subplots()
    for at, row in enumerate(rows):
        counts = np.histogram(row.score.yields.clip(0, 1), BINS)[0]
        colour = style.BLUE if row.score.picks_lambda else style.ORANGE
        colour = style.GREY if row.name == CLAIRVOYANT else colour
        heights = np.maximum(0.75 * counts / counts.max(), 0.04 * (counts > 0))  # rare, but there
        ax.stairs(heights - at, BINS, baseline=-at, fill=True, color=colour)
        ax.axhline(-at, color="#DDDDDD", linewidth=0.6, zorder=0)
    places = -np.arange(len(rows))
    ax.plot([row.score.mean for row in rows], places - 0.1, "k^", label="mean")
    ax.axvline(comparison.row(SAA).score.mean, color="black", linestyle=":", label="SAA's mean")
    ax.fill([], [], color=style.BLUE, label="picks λ")
    ax.fill([], [], color=style.ORANGE, label="acts by bus")
    ax.set_yticks(places, [row.name[-40:] for row in rows], parse_math=False)
    ax.set(xlim=(0, 1), xlabel="yield of an episode")
    style.percent_axis(ax.xaxis)
    figure.suptitle(title, parse_math=False, fontsize=11)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    style.save_figure(figure, path)
