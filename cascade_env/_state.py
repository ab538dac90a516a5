"""What a controller may know in mid-episode."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from cascade_env._grid import Grid
from cascade_env._support import Bools, Floats, Ints

UNSET: Any = np.zeros(0)


@dataclass(frozen=True, eq=False)
class State:
    """An exact snapshot of an episode. It holds nothing of the coming noise.

    The arrays are in the grid's order of lines and buses.

    Attributes:
        grid: The grid.
        step: How many steps have been taken.
        steps_left: How many are still to come.
        flow: For each line, in MW. With AC flows, the MVA at its worse end, signed as its MW.
        tripped_at: For each line, the step at which it tripped, 0 if it went out with the outage,
            or -1 if it is in service.
        supply: For each bus, in MW.
        demand: For each bus, the MW that are still served.
        island: For each bus, the number of its island, from 0.
        heat: For each line, the heat of its timed relay in seconds; 0 without such relays.
        max_supply: For each bus, in MW. It falls with the outage of a generator, and to 0 when
            ramping trips the bus.
        failed: The names of the outage's elements other than lines, such as `"gen:30"`.
        has_termination: Whether the episode's last step is followed by a termination.
        opened: For each line, whether an operator opened it. Its `tripped_at` is then that step.
        voltage: For each bus, in per unit. With AC flows it is 0 at a dark bus, and with DC flows
            it is 1 everywhere.
        times_resumed: How often its history has been continued from a state. An env that continues
            from this one uses it to draw noise that none of those envs has, whatever their seeds.
    """

    grid: Grid
    step: int
    steps_left: int
    flow: Floats
    tripped_at: Ints
    supply: Floats
    demand: Floats
    island: Ints
    heat: Floats = field(default_factory=lambda: UNSET)
    max_supply: Floats = field(default_factory=lambda: UNSET)
    failed: tuple[str, ...] = field(default_factory=tuple)
    has_termination: bool = True
    opened: Bools = field(default_factory=lambda: UNSET)
    voltage: Floats = field(default_factory=lambda: UNSET)
    times_resumed: int = 0

    def __post_init__(self) -> None:
        if self.heat is UNSET:
            vars(self)["heat"] = np.zeros(self.grid.n_lines)
        if self.max_supply is UNSET:
            vars(self)["max_supply"] = self.grid.max_supply
        if self.opened is UNSET:
            vars(self)["opened"] = np.zeros(self.grid.n_lines, np.bool_)
        if self.voltage is UNSET:
            vars(self)["voltage"] = np.ones(self.grid.n_buses)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def in_service(self) -> Bools:
        """For each line, whether it is still in service."""
        return self.tripped_at < 0

    @property
    def just_tripped(self) -> Bools:
        """For each line, whether it tripped in the last step, or at step 0 was in the outage."""
        return (self.tripped_at == self.step) & ~self.opened

    @property
    def just_opened(self) -> Bools:
        """For each line, whether an operator opened it in the last step."""
        return (self.tripped_at == self.step) & self.opened

    @property
    def loading(self) -> Floats:
        """Each line's flow over its limit."""
        return abs(self.flow) / self.grid.limit

    @property
    def islands(self) -> int:
        """The number of islands."""
        return int(self.island.max()) + 1

    @property
    def served_mw(self) -> float:
        """The demand that is served now."""
        return float(self.demand.sum())

    @property
    def served(self) -> float:
        """The share of the demand before the outage that is served now."""
        return self.served_mw / float(self.grid.demand.sum())
