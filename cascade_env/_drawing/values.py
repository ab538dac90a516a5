"""A picture of one value for each line."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._drawing.layout import bus_positions
from cascade_env._drawing.marks import label_buses, line_paths, mark_size, short_label
from cascade_env._grid import Grid
from cascade_env._support import as_floats, style

COLOURS = ("#F3DFA2", style.ORANGE, style.VERMILION, "#6B1D00")
NAMED = 5  # of the highest lines, where the buses are too many to number


def draw_grid(grid: Grid, values: ArrayLike, ax: Any = None, *, label: str = "") -> Any:
    """Draw a map of one value for each line. Higher values are thicker and darker.

    Args:
        grid: The grid.
        values: A number of at least 0 for each line.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        label: The caption of the colour bar.

    Returns:
        The matplotlib figure.

    Example:
        >>> from cascade_env import draw_grid, load_grid
        >>> grid = load_grid("case9")
        >>> draw_grid(grid, abs(grid.flows()), label="Flow, MW").savefig("flows.png")
    """
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    values = as_floats("values", values)
    if values.shape != (grid.n_lines,) or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(
            f"values must be {grid.n_lines} finite numbers, one for each line, at least 0"
        )
    ax = style.new_figure(8, 6.4).subplots() if ax is None else ax
    positions, size, top = bus_positions(grid), mark_size(grid, ax), values.max() or 1.0
    paths, rising = line_paths(grid, positions), np.argsort(values)[np.count_nonzero(values == 0) :]
    ax.add_collection(LineCollection(list(paths), colors="#C8C8C8", linewidths=size))
    ax.scatter(*positions.T, 9 * size**2, "#555555", linewidths=0, zorder=3 if size > 0.6 else 1)
    marked = LineCollection(
        list(paths[rising]),
        array=values[rising],
        cmap=LinearSegmentedColormap.from_list("value", COLOURS),
        norm=Normalize(0, top),
        linewidths=1.2 * size + 4.5 * values[rising] / top,
        capstyle="round",
    )
    ax.add_collection(marked)
    if not label_buses(ax, grid):
        _name_lines(ax, grid.line_names[rising[-NAMED:]], paths[rising[-NAMED:], 1], positions)
    bar = ax.figure.colorbar(marked, ax=ax, location="bottom", shrink=0.6, aspect=30, pad=0.01)
    bar.set_label(label, parse_math=False)
    ax.margins(0.04)
    ax.set_axis_off()
    return ax.figure


def _name_lines(ax: Any, names: Any, middles: Any, positions: Any) -> None:
    """Label lines from the margins, at different heights, as they are often neighbours."""
    centre = (positions[:, 0].min() + positions[:, 0].max()) / 2
    for rank, at in enumerate(np.argsort(-middles[:, 1], kind="stable")):
        is_right = bool(middles[at, 0] > centre)
        ax.annotate(
            short_label(names[at], 30),
            middles[at],
            (float(is_right), 0.9 - 0.8 * rank / NAMED),
            textcoords="axes fraction",
            ha="right" if is_right else "left",
            fontsize=8,
            parse_math=False,
            bbox={"color": "white", "alpha": 0.8, "pad": 1},
            arrowprops={"arrowstyle": "-", "linewidth": 0.5},
        )
