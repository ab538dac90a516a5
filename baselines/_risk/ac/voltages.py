"""The voltages that are outside the source's limits, before any outage and right after each."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cascade_env import Grid
from cascade_env._engine import Cascade, Episodes, ac_of, chunks, elements_of
from cascade_env._support import Bools, Floats, Ints

WORSENING = 0.01  # per unit, by which an outage must worsen a violation of the intact grid
VIOLATION = np.dtype(
    [
        ("outage", "<i8"),  # the index of its row among the outages
        ("bus", "<i4"),
        ("voltage", "<f8"),
    ]
)


class VoltageLimits:
    """By bus and in per unit. A bus with no limit has an infinite one."""

    def __init__(self, grid: Grid) -> None:
        ac, is_real = ac_of(grid), ~elements_of(grid).equipment.buses["is_star_point"]
        self.least, self.most = ac.circuit.voltage_limits()
        self.intact, self.excess = np.abs(ac.solution.voltage), ac.circuit.voltage_excess
        self.unlimited = int((is_real & np.isinf(self.least) & np.isinf(self.most)).sum())
        self.are_given = self.unlimited < is_real.sum()

    def violated_when_intact(self) -> Ints:
        """The buses, the furthest outside first."""
        excess = self.excess(self.intact)
        return np.argsort(-excess, kind="stable")[: np.count_nonzero(excess)]

    def are_new(self, voltage: Floats) -> Bools:
        """Which violations the intact grid does not have, or has by `WORSENING` less."""
        before, after = self.excess(self.intact), self.excess(voltage)
        has_changed_side = (voltage < self.least) != (self.intact < self.least)
        return (after > 0) & ((before == 0) | has_changed_side | (after > before + WORSENING))


def new_violations(cascade: Cascade, outages: Ints) -> Iterator[Any]:
    """Rows of `VIOLATION` in batches, in the order of the outages and then of the buses.

    An island without a solution gives none.
    """
    limits = VoltageLimits(cascade.grid)
    for chunk in chunks(cascade, len(outages)):
        episodes = Episodes(cascade, chunk.stop - chunk.start)
        episodes.begin(np.zeros(episodes.size, np.uint64), outages=outages[chunk])
        voltage = episodes.voltages()
        which, buses = np.nonzero(limits.are_new(voltage))
        rows = np.empty(len(buses), VIOLATION)
        rows["outage"], rows["bus"] = chunk.start + which, buses
        rows["voltage"] = voltage[which, buses]
        yield rows
