"""A picture of a state."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._drawing.layout import bus_positions
from cascade_env._drawing.marks import label_buses, line_paths, mark_size
from cascade_env._drawing.text import headline, voltage_range
from cascade_env._grid import elements_of, names_of
from cascade_env._state import State
from cascade_env._support import Floats, short_list
from cascade_env._support.figures import (
    GREEN,
    GREY,
    ORANGE,
    PINK,
    SKY,
    VERMILION,
    YELLOW,
    new_figure,
)

LOADING_COLOURS = ("#DCE9F5", "#9DC3E0", "#08407A")  # light to dark, from 0 to the limit
ISLAND_COLOURS = (GREEN, PINK, YELLOW, SKY, ORANGE)  # in turn; the main island is white
VOLTAGE_COLOURS = {0.9: ORANGE, 1.0: "white", 1.1: SKY}  # per unit, blended in between
FAILURE_MARKS = {  # by kind of element: the legend's label, and the outline drawn around the bus
    "gen": ("failed generator", "^"),
    "bus": ("failed bus", "s"),
    "dc": ("end of a failed DC line", "D"),
    "load": ("removed load", "v"),
}
NAMED_FAILURES = 4  # in the title
OPENED: dict[str, Any] = {"color": GREEN, "linestyle": "-."}  # a line that an operator opened


def draw(state: State, ax: Any = None, *, legend: bool | None = None) -> Any:
    """Draw the grid in one state, with its loadings, tripped lines and islands.

    Failed generators, buses and DC lines are outlined at their buses, and named in the title. With
    AC flows, a bus's colour shows its voltage, and the ring around it shows its island.

    Args:
        state: The state, such as `env.unwrapped.state`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        legend: Whether to add a legend to the figure. By default only a new figure gets one.

    Returns:
        The matplotlib figure.

    Example:
        >>> import gymnasium as gym
        >>> from cascade_env import draw
        >>> env = gym.make("CascadeControl-v0")
        >>> observation, info = env.reset(seed=0)
        >>> draw(env.unwrapped.state).savefig("outage.png")
    """
    legend = ax is None if legend is None else legend
    if ax is None:
        ax = new_figure(8, 6.4).subplots()
    failures = _failed_buses(state)
    if legend:
        _add_legend(ax.figure, failures, bool(state.opened.any()), state.grid.flow == "ac")
    grid, positions = state.grid, bus_positions(state.grid)
    size = mark_size(grid, ax)
    _draw_lines(ax, state, line_paths(grid, positions), size)
    _draw_buses(ax, state, positions, size)
    for kind, buses in failures.items():
        label, marker = FAILURE_MARKS[kind]
        look = {"facecolors": "none", "edgecolors": VERMILION, "linewidths": 1.8, "clip_on": False}
        ax.scatter(
            *positions[buses].T,
            240 * max(size, 0.6) ** 2,
            marker=marker,
            label=label,
            zorder=4,
            **look,
        )
    label_buses(ax, grid)
    failed = f"\nFailed: {short_list(state.failed, NAMED_FAILURES)}" if state.failed else ""
    voltages = f"\nVoltages: {voltage_range(state)}" if grid.flow == "ac" else ""
    ax.set_title(headline(state) + failed + voltages, parse_math=False)
    ax.margins(0.03)
    ax.set_axis_off()
    return ax.figure


def frame(state: State) -> NDArray[np.uint8]:
    """The picture as `(height, width, 3)` pixels."""
    canvas = draw(state).canvas
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _failed_buses(state: State) -> dict[str, list[int]]:
    """By kind, where the failed elements are. A failed transformer shows as its tripped legs."""
    buses: dict[str, list[int]] = {}
    for element in names_of(state.grid).outage(state.failed) if state.failed else ():
        elements = elements_of(state.grid)
        kind, at = elements.kind(element)
        if kind == "dc":
            buses.setdefault(kind, []).extend(elements.dc_ends.bus[elements.dc_line_ends[at]])
        elif kind in FAILURE_MARKS:
            buses.setdefault(kind, []).append(elements.bus_of(element))
    return buses


def _add_legend(figure: Any, failures: Iterable[str], has_opened: bool, is_ac: bool) -> None:
    from matplotlib.lines import Line2D

    def line(label: str, **style: Any) -> Any:
        return Line2D([], [], label=label, **style)

    def bus(label: str, colour: str) -> Any:
        return line(label, linestyle="", marker="o", color=colour, markeredgecolor="black")

    fills = [bus("main island", "white"), bus("other islands", ISLAND_COLOURS[0])]
    if is_ac:
        fills = [bus(f"{voltage:.1f} per unit", fill) for voltage, fill in VOLTAGE_COLOURS.items()]
        ring = {"color": ISLAND_COLOURS[0], "fillstyle": "none", "markeredgewidth": 2}
        fills.append(line("other islands", linestyle="", marker="o", **ring))
    handles = [
        line("half loaded", color=LOADING_COLOURS[1], linewidth=2),
        line("near its limit", color=LOADING_COLOURS[2], linewidth=2),
        line("overloaded", color=VERMILION, linewidth=4),
        line("just tripped", color="black", linestyle="--", marker="x"),
        line("tripped", color=GREY, linestyle=":"),
        *fills,
        bus("dark bus", "black"),
        line("bus size: its demand", linestyle=""),
    ]
    for label, marker in map(FAILURE_MARKS.__getitem__, failures):
        handles.append(line(label, linestyle="", marker=marker, color=VERMILION, fillstyle="none"))
    handles += [line("opened", linewidth=2, **OPENED)] * has_opened
    columns = 5 if len(handles) <= 10 else 4
    figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )


def _draw_lines(ax: Any, state: State, paths: Floats, size: float) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LinearSegmentedColormap

    def add(chosen: Any, width: float, **style: Any) -> None:
        ax.add_collection(LineCollection(list(paths[chosen]), linewidths=width * size, **style))

    loading, fresh = state.loading, state.just_tripped
    calm = state.in_service & (loading < 1)
    shades = LinearSegmentedColormap.from_list("loading", LOADING_COLOURS)
    add(~state.in_service & ~fresh & ~state.opened, 1.0, colors=GREY, linestyles=":")
    add(state.opened, 2.4, **OPENED)
    add(calm, 1.8, colors=shades(loading[calm]))
    add(loading >= 1, 3.6, colors=VERMILION)
    add(fresh, 1.2, colors="black", linestyles="--")
    cross = max(size, 1 / (1 + fresh.sum() / 20))  # a few must stand out on the largest grid
    ax.scatter(
        *paths[fresh, 1].T, 45 * cross**2, "black", marker="x", linewidths=1.5 * cross, zorder=4
    )


def _draw_buses(ax: Any, state: State, positions: Floats, size: float) -> None:
    from matplotlib.colors import LinearSegmentedColormap, to_rgba_array

    lit = np.bincount(state.island, state.demand) > 0
    by_size = np.argsort(-np.bincount(state.island) * lit, kind="stable")
    colours = to_rgba_array(ISLAND_COLOURS)[(np.argsort(by_size) - 1) % len(ISLAND_COLOURS)]
    colours[by_size[0]] = (1, 1, 1, 1)
    colours[~lit] = (0, 0, 0, 1)
    demand = state.grid.demand
    areas = size**2 * (14 + 110 * demand / max(demand.max(), 1e-9))
    fills, is_main = colours[state.island], state.island == by_size[0]
    if state.grid.flow == "ac":
        ringed, (low, _, high) = lit[state.island] & ~is_main, VOLTAGE_COLOURS
        rings = (np.sqrt(areas[ringed]) + 5 * size) ** 2
        ax.scatter(*positions[ringed].T, rings, fills[ringed], linewidths=0, zorder=3)
        shades = LinearSegmentedColormap.from_list("voltage", list(VOLTAGE_COLOURS.values()))
        by_voltage = shades((state.voltage - low) / (high - low))
        fills = np.where(lit[state.island, None], by_voltage, fills)
    ax.scatter(*positions.T, areas, fills, edgecolors="#333333", linewidths=0.6 * size, zorder=3)
