"""The benchmark's picture."""

import os

import numpy as np

from cascade_env._support import Floats, style

BINS = np.linspace(0, 1, 101)
COLOURS = {"lambda": style.BLUE, "bus": style.ORANGE, "bound": style.GREY}


def plot_distributions(
    rows: list[tuple[str, Floats, str]], saa: float, title: str, path: str | os.PathLike[str]
) -> None:
    """A histogram, scaled to its own peak, for each row of a name, yields and a key of COLOURS."""
    figure = style.new_figure(9, 1.4 + 0.5 * len(rows))
    ax = figure.subplots()
    for at, (_, yields, kind) in enumerate(rows):
        counts = np.histogram(yields.clip(0, 1), BINS)[0]
        heights = np.maximum(0.75 * counts / counts.max(), 0.04 * (counts > 0))  # rare bins show
        ax.stairs(heights - at, BINS, baseline=-at, fill=True, color=COLOURS[kind])
        ax.axhline(-at, color="#DDDDDD", linewidth=0.6, zorder=0)
    places = -np.arange(len(rows))
    ax.plot([yields.mean() for _, yields, _ in rows], places - 0.1, "k^", label="mean")
    ax.axvline(saa, color="black", linestyle=":", label="SAA's mean")
    ax.fill([], [], color=style.BLUE, label="picks λ")
    ax.fill([], [], color=style.ORANGE, label="acts by bus")
    ax.set_yticks(places, [name[-40:] for name, _, _ in rows], parse_math=False)
    ax.set(xlim=(0, 1), xlabel="yield of an episode")
    style.percent_axis(ax.xaxis)
    figure.suptitle(title, parse_math=False, fontsize=11)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    style.save_figure(figure, path)
