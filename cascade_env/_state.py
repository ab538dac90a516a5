"""What a controller may know in mid-episode."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cascade_env._grid import Grid
from cascade_env._support import Bools, Floats, Ints

UNSET = np.zeros(0)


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
    heat: Floats = field(default_factory=lambda: UNSET)  # (lines,) seconds; 0 with no timed relay
    max_supply: Floats = field(
        default_factory=lambda: UNSET
    )  # (buses,) MW; 0 once ramping has tripped it

    def __post_init__(self) -> None:
        if self.heat is UNSET:
            vars(self)["heat"] = np.zeros(self.grid.n_lines)
        if self.max_supply is UNSET:
            vars(self)["max_supply"] = self.grid.max_supply

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(State(**state)))  # a released pickle lacks the last two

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
