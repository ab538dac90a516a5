"""What a controller may know in mid-episode."""

from dataclasses import dataclass

from cascade_env._grid import Grid
from cascade_env._support import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class State:
    """An exact snapshot of an episode, in the grid's order. It holds nothing of the noise."""

    grid: Grid
    step: int  # steps taken
    steps_left: int
    flow: Floats  # (lines,) MW
    tripped_at: Ints  # (lines,) the step at which it tripped, 0 for the outage, -1 if in service
    supply: Floats  # (buses,) MW
    demand: Floats  # (buses,) MW
    island: Ints  # (buses,) numbered from 0

    @property
    def in_service(self) -> Bools:
        return self.tripped_at < 0

    @property
    def loading(self) -> Floats:
        """Each line's flow over its limit."""
        return abs(self.flow) / self.grid.limit

    @property
    def islands(self) -> int:
        return int(self.island.max()) + 1

    @property
    def served_mw(self) -> float:
        return float(self.demand.sum())

    @property
    def served(self) -> float:
        """The share of the demand before the outage that is served now."""
        return self.served_mw / float(self.grid.demand.sum())
