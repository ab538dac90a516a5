"""What all pictures of a grid share."""

from typing import Any

import numpy as np

from cascade_env._drawing.layout import bus_positions
from cascade_env._grid import Grid
from cascade_env._support import Floats

PIXELS_PER_LABEL = 1500  # with less room than this for each bus, their numbers would overlap


def mark_size(grid: Grid, ax: Any) -> float:
    by_buses = np.clip((150 / grid.n_buses) ** 0.3, 0.15, 1.6)
    return float(by_buses * min(1, ax.bbox.width / 600) ** 0.5)


def short_label(name: object, letters: int) -> str:
    """A long name loses its middle, because parallel circuits differ only at the end."""
    text, tail = str(name), letters // 2
    return text if len(text) <= letters else f"{text[: letters - tail - 1]}…{text[-tail:]}"


def label_buses(ax: Any, grid: Grid) -> bool:
    """Write the buses' numbers if there is room, and return whether there was."""
    from matplotlib.patheffects import withStroke

    room = ax.bbox.width * ax.bbox.height / grid.n_buses
    if room >= PIXELS_PER_LABEL:
        look = {
            "fontsize": 8 if room > 2.5 * PIXELS_PER_LABEL else 6,
            "color": "#333333",
            "zorder": 5,
            "path_effects": [withStroke(linewidth=2, foreground="white")],
        }
        for name, place in zip(grid.bus_ids.tolist(), bus_positions(grid), strict=True):
            ax.annotate(
                short_label(name, 20),
                place,
                (3, 3),
                textcoords="offset points",
                parse_math=False,
                annotation_clip=False,
                **look,
            ).set_in_layout(False)
    return room >= PIXELS_PER_LABEL


def line_paths(grid: Grid, positions: Floats) -> Floats:
    """`(lines, 3, 2)`. Later parallel circuits bend aside, so that each can be seen."""
    ends = np.sort([grid.from_bus, grid.to_bus], axis=0)
    pair = ends[0] * grid.n_buses + ends[1]
    order = np.argsort(pair, kind="stable")
    circuit = np.empty(grid.n_lines)
    circuit[order] = np.arange(grid.n_lines) - np.searchsorted(pair[order], pair[order])
    start, end = positions[ends]
    aside = (
        (end - start)[:, ::-1] * [0.15, -0.15] * (np.ceil(circuit / 2) * (-1) ** circuit)[:, None]
    )
    return np.stack((start, (start + end) / 2 + aside, end), axis=1)
