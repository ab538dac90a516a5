"""Observations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._kernels.flow import LIVE, Network, Power
from cascade_env._kernels.jit import inner
from cascade_env._support import Bools

NOTHING, FLAT, SUMMARY = range(3)
MAX_LOADING = 10.0  # observed loadings stop here
TOP_LOADINGS = 16  # how many of the highest the summary lists
SUMMARY_SIZE = TOP_LOADINGS + 5


class Output(NamedTuple):
    """What a batch of episodes shows after a step."""

    kind: int
    observation: NDArray[np.float32]  # (episodes, size), ending with served and steps left
    tripped: Bools  # (episodes, lines)


@inner
def observe_lines(network: Network, power: Power, scale: float, out: NDArray[np.float32]) -> None:
    lines = len(power.flow)
    for line in range(lines):
        loading = scale * abs(power.flow[line]) / network.limit[line]
        out[line] = loading if loading < MAX_LOADING else MAX_LOADING
    status = out[lines:]
    for line in range(lines):
        status[line] = power.tripped_at[line] == LIVE


@inner
def summarise_lines(
    network: Network, power: Power, scale: float, bound: float, out: NDArray[np.float32]
) -> None:
    lines, overloaded, at_risk, dead = len(power.flow), 0, 0, 0
    for rank in range(TOP_LOADINGS):
        out[rank] = 0.0
    for line in range(lines):
        loading = min(scale * abs(power.flow[line]) / network.limit[line], MAX_LOADING)
        overloaded += loading >= 1.0
        at_risk += loading * (1.0 + bound) >= 1.0
        dead += power.tripped_at[line] != LIVE
        rank = TOP_LOADINGS - 1
        if loading > out[rank]:
            while rank > 0 and loading > out[rank - 1]:
                out[rank] = out[rank - 1]
                rank -= 1
            out[rank] = loading
    out[TOP_LOADINGS] = overloaded / lines
    out[TOP_LOADINGS + 1] = at_risk / lines
    out[TOP_LOADINGS + 2] = dead / lines
