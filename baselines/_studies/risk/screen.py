"""Showing without a power flow that an outage is harmless, by outage distribution factors.

Taking lines out is like keeping them, with a transfer across each that equals its flow.
Those transfers solve a small system, which is singular exactly when the outage splits an island.
"""

import numpy as np

from cascade_env import Grid
from cascade_env._engine import Circuit, kernel
from cascade_env._support import Bools, Floats, Ints

MAX_BYTES = 330_000_000  # of factors: up to 6,400 lines
# Whatever is near to splitting or to a limit goes to the cascade, so rounding here decides nothing.
LEAST_DETERMINANT, HIGHEST_LOADING = 1e-4, 0.999


def pays_off(grid: Grid, outages: int) -> bool:
    """The factors cost about as much as a few power flows for each line."""
    return outages > 8 * grid.n_lines and 8 * grid.n_lines**2 <= MAX_BYTES


class Screen:
    def __init__(self, grid: Grid) -> None:
        circuit = Circuit(grid.from_bus, grid.to_bus, grid.reactance, grid.n_buses)
        self._flow, self._allowed = grid.flows(), HIGHEST_LOADING * grid.limit
        self._factors = np.empty((grid.n_lines, grid.n_lines))  # flows for 1 MW across each line
        for row, start, end in zip(self._factors, grid.from_bus, grid.to_bus, strict=True):
            transfer = np.zeros(grid.n_buses)
            transfer[start] += 1
            transfer[end] -= 1
            row[:] = circuit.flows(transfer)

    def harmless(self, outages: Ints) -> Bools:
        """True where an outage surely splits nothing and overloads nothing."""
        systems = np.eye(outages.shape[1]) - self._factors[outages[:, None, :], outages[:, :, None]]
        harmless = (np.abs(np.linalg.det(systems)) > LEAST_DETERMINANT) & (outages >= 0).all(axis=1)
        whole = outages[harmless].astype(np.int64)
        transfers = np.linalg.solve(systems[harmless], self._flow[whole][..., None])[..., 0]
        within, scratch = np.empty(len(whole), np.bool_), np.empty(len(self._flow))
        _within_limits(
            self._factors, self._flow, self._allowed, whole, transfers.copy(), scratch, within
        )
        harmless[harmless] = within
        return harmless


@kernel
def _within_limits(
    factors: Floats,
    flow: Floats,
    allowed: Floats,
    outages: Ints,
    transfers: Floats,
    after: Floats,
    within: Bools,
) -> None:
    for at in range(len(outages)):
        for line in range(len(flow)):
            after[line] = flow[line]
        for place in range(outages.shape[1]):
            row, transfer = factors[outages[at, place]], transfers[at, place]
            for line in range(len(flow)):
                after[line] += transfer * row[line]
        for out in outages[at]:
            after[out] = 0.0
        over = 0
        for line in range(len(flow)):
            over += not abs(after[line]) < allowed[line]
        within[at] = over == 0
