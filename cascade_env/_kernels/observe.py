"""The observations "flat" and "summary", from each line's loading, scale * |flow| / limit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._jit.decorators import inline, inner
from cascade_env._kernels.arrays import LIVE, GridState, Network
from cascade_env._support import Bools, Floats, Ints

NOTHING, FLAT, SUMMARY = range(3)
MAX_LOADING = 10.0  # observed loadings stop here
MAX_VOLTAGE = 2.0  # per unit, and so do voltages
TOP_LOADINGS = 16  # how many of the highest the summary lists
SUMMARY_SIZE = TOP_LOADINGS + 5


class Output(NamedTuple):
    """What a batch of episodes shows after a step."""

    kind: int
    observation: NDArray[np.float32]  # (episodes, size), ending with served and steps left
    tripped: Bools  # (episodes, lines)


@inline
def observe_lines(
    network: Network, state: GridState, scale: float, out: NDArray[np.float32]
) -> None:
    lines = len(state.flow)
    for line in range(lines):
        loading = scale * abs(state.flow[line]) / network.limit[line]
        out[line] = loading if loading < MAX_LOADING else MAX_LOADING
    status = out[lines:]
    for line in range(lines):
        status[line] = state.tripped_at[line] == LIVE


@inner
def summarise_lines(
    network: Network, state: GridState, scale: float, bound: float, out: NDArray[np.float32]
) -> None:
    lines, overloaded, at_risk, dead = len(state.flow), 0, 0, 0
    for rank in range(TOP_LOADINGS):
        out[rank] = 0.0
    for line in range(lines):
        loading = min(scale * abs(state.flow[line]) / network.limit[line], MAX_LOADING)
        overloaded += loading >= 1.0
        at_risk += loading * (1.0 + bound) >= 1.0
        dead += state.tripped_at[line] != LIVE
        _keep_highest(loading, out)
    out[TOP_LOADINGS] = overloaded / lines
    out[TOP_LOADINGS + 1] = at_risk / lines
    out[TOP_LOADINGS + 2] = dead / lines


@inner
def observe_heat(kind: int, heat: Floats, trip_heat: float, out: NDArray[np.float32]) -> None:
    """As shares of the heat that trips a line, after the numbers on loadings and trips."""
    if kind == FLAT:
        for line in range(len(heat)):
            out[2 * len(heat) + line] = min(heat[line] / trip_heat, 1.0)
    elif kind == SUMMARY:
        hottest = out[SUMMARY_SIZE - 2 :]
        for rank in range(TOP_LOADINGS):
            hottest[rank] = 0.0
        for line in range(len(heat)):
            _keep_highest(min(heat[line] / trip_heat, 1.0), hottest)


@inner
def observe_voltages(kind: int, voltage: Floats, place: Ints, out: NDArray[np.float32]) -> None:
    """Just before the last two numbers. The summary has the lowest, of buses that are not dark."""
    if kind == FLAT:
        shown = out[len(out) - 2 - len(place) :]
        for bus in range(len(place)):
            shown[bus] = min(voltage[place[bus]], MAX_VOLTAGE)
    elif kind == SUMMARY:
        shown = out[len(out) - 2 - TOP_LOADINGS :]
        for rank in range(TOP_LOADINGS):
            shown[rank] = -MAX_VOLTAGE
        for each in voltage:
            if each > 0.0:
                _keep_highest(-each, shown)
        for rank in range(TOP_LOADINGS):
            shown[rank] = -shown[rank]


@inline
def _keep_highest(value: float, falling: NDArray[np.float32]) -> None:
    rank = TOP_LOADINGS - 1
    if value > falling[rank]:
        while rank > 0 and value > falling[rank - 1]:
            falling[rank] = falling[rank - 1]
            rank -= 1
        falling[rank] = value
