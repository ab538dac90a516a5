"""Screening out harmless outages with line outage distribution factors (LODF).

Let f be the flows of the intact grid, and Φ[l, o] the flow on line l when 1 MW is sent from the
first bus of line o to its second (the PTDF from line to line). Removing the lines O has the same
effect as keeping them, and sending across each a transfer equal to its own resulting flow. Those
transfers y, and the flows f' after the outage, are

    (I - Φ[O, O]) y = f[O]
    f' = f + Φ[:, O] y

For a single line o, this is the usual LODF, Φ[l, o] / (1 - Φ[o, o]). The system is singular exactly
when the outage splits an island. An outage is harmless if it splits no island and every remaining
line stays under its limit. Phase shifts are part of f, and change nothing else. An outage of any
element other than a line is always simulated.
"""

import numpy as np

from cascade_env import Grid
from cascade_env._engine import Circuit, kernel
from cascade_env._support import Bools, Floats, Ints

MAX_BYTES = 330_000_000  # for the dense matrix Φ, which allows up to 6,400 lines
# An outage near either threshold is simulated in full, so rounding here cannot change a result.
LEAST_DETERMINANT, HIGHEST_LOADING = 1e-4, 0.999


def pays_off(grid: Grid, outages: int) -> bool:
    """Whether screening saves time, given that Φ costs a few power flows per line."""
    return outages > 8 * grid.n_lines and 8 * grid.n_lines**2 <= MAX_BYTES


class Screen:
    """Holds Φ for one grid, and tests outages against it."""

    def __init__(self, grid: Grid) -> None:
        circuit = Circuit(grid.from_bus, grid.to_bus, grid.reactance, grid.n_buses)
        self._flow, self._allowed = grid.flows(), HIGHEST_LOADING * grid.limit
        self._ptdf = np.empty((grid.n_lines, grid.n_lines))  # Φ transposed
        for row, start, end in zip(self._ptdf, grid.from_bus, grid.to_bus, strict=True):
            transfer = np.zeros(grid.n_buses)
            transfer[start] += 1
            transfer[end] -= 1
            row[:] = circuit.flows(transfer)

    def harmless(self, outages: Ints) -> Bools:
        """For each row of elements, whether it surely splits and overloads nothing."""
        harmless = np.asarray(((outages >= 0) & (outages < len(self._flow))).all(axis=1))
        lines = outages * harmless[:, None]
        systems = np.eye(lines.shape[1]) - self._ptdf[lines[:, None, :], lines[:, :, None]]
        harmless &= np.abs(np.linalg.det(systems)) > LEAST_DETERMINANT
        connected = outages[harmless].astype(np.int64)
        flows = self._flow[connected][..., None]
        transfers = np.array(
            np.linalg.solve(systems[harmless], flows)[..., 0], np.float64, order="C"
        )
        within, scratch = np.empty(len(connected), np.bool_), np.empty(len(self._flow))
        _within_limits(self._ptdf, self._flow, self._allowed, connected, transfers, scratch, within)
        harmless[harmless] = within
        return harmless


@kernel
def _within_limits(
    ptdf: Floats,
    flow: Floats,
    allowed: Floats,
    outages: Ints,
    transfers: Floats,
    after: Floats,
    within: Bools,
) -> None:
    """Set `within` for each outage to whether |f'| < `allowed`. `after` is scratch space."""
    for at in range(len(outages)):
        for line in range(len(flow)):
            after[line] = flow[line]
        for place in range(outages.shape[1]):
            row, transfer = ptdf[outages[at, place]], transfers[at, place]
            for line in range(len(flow)):
                after[line] += transfer * row[line]
        for out in outages[at]:
            after[out] = 0.0
        over = 0
        for line in range(len(flow)):
            over += not abs(after[line]) < allowed[line]
        within[at] = over == 0
