"""New grids to train on: connected pieces of a few real ones, with their powers drawn afresh."""

from functools import cache

import numpy as np

from cascade_env import Grid, load_grid, split_outages
from cascade_env._support import Ints

SMALLEST, LARGEST = 18, 110  # buses
SPREAD = 0.4  # of the logarithm of the factor on each power and reactance


class Pieces:
    """Of one grid. No outage of a piece is one of that grid's validation or test outages."""

    def __init__(self, grid: Grid, rng: np.random.Generator) -> None:
        if grid.phase_shift.any():
            grid = grid.replace(phase_shift=None)
        self.grid, self._rng, self._flows = grid, rng, grid.flows()
        held_out = [*split_outages(grid, "validation"), *split_outages(grid, "test")]
        line_index = cache(grid.line_index)
        self._held_out = {frozenset(map(line_index, outage)) for outage in held_out}

    def whole(self, outages: int) -> tuple[Grid, Ints]:
        """The grid itself, with some random outages of two lines or of one line twice."""
        return self.grid, self._outages(np.arange(self.grid.n_lines), outages)

    def piece(self, outages: int) -> tuple[Grid, Ints]:
        """A piece with margin limits, and some such outages of it."""
        grid, rng = self.grid, self._rng
        is_kept = self._region(int(np.exp(rng.uniform(np.log(SMALLEST), np.log(LARGEST)))))
        starts, ends = is_kept[grid.from_bus], is_kept[grid.to_bus]
        lines, position = np.flatnonzero(starts & ends), is_kept.cumsum() - 1
        # What flowed over the border becomes supply or demand at the bus inside.
        crossing = self._flows * (ends.astype(int) - starts)
        imports = np.bincount(np.where(starts, grid.from_bus, grid.to_bus), crossing, grid.n_buses)
        spread = SPREAD * rng.random()
        supply, demand, reactance = (
            values * rng.lognormal(0, spread, len(values))
            for values in (
                (grid.supply + imports.clip(min=0))[is_kept],
                (grid.demand - imports.clip(max=0))[is_kept],
                np.abs(grid.reactance[lines]),
            )
        )
        if not (len(lines) and supply.any() and demand.any()):
            return self.whole(outages)
        total = rng.lognormal(np.log(40.0 * len(supply)), 0.7)  # MW; limits have a fixed part
        piece = Grid(
            position[grid.from_bus[lines]],
            position[grid.to_bus[lines]],
            reactance,
            np.full(len(lines), np.inf),
            total * supply / supply.sum(),
            total * demand / demand.sum(),
        )
        return load_grid(piece, limits="margin"), self._outages(lines, outages)

    def _region(self, size: int) -> np.ndarray:
        """Grow from a random bus. A neighbour with more lines into the region is likelier."""
        grid, is_kept = self.grid, np.zeros(self.grid.n_buses, bool)
        is_kept[self._rng.integers(grid.n_buses)] = True
        while is_kept.sum() < size:
            border = np.flatnonzero(is_kept[grid.from_bus] != is_kept[grid.to_bus])
            if not len(border):
                break
            taken = self._rng.choice(border, 1 + len(border) // 4)
            is_kept[grid.from_bus[taken]] = is_kept[grid.to_bus[taken]] = True
        return is_kept

    def _outages(self, lines: Ints, count: int) -> Ints:
        drawn = self._rng.integers(len(lines), size=(count, 2))
        return drawn[[frozenset(pair) not in self._held_out for pair in lines[drawn].tolist()]]
