"""A cascade made ready for the kernels."""

from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._arrays import Floats, Ints, require_memory
from cascade_env._grid import Grid
from cascade_env._kernels.episode import LEDGER, NO_LINE, Batch, Origin
from cascade_env._kernels.flow import LIVE, Power, settle
from cascade_env._kernels.noise import Noise, fill_table
from cascade_env._kernels.rules import TERMINATIONS, Control, Model
from cascade_env._noise import NoiseModel, check_table, compiled_source, table_source
from cascade_env._powerflow import layout_of, new_powers, new_work, unsolved_power
from cascade_env._state import State

ONE_LAMBDA = Control(np.zeros(0, np.uint32), False)


class Cascade:
    """A problem's data in the kernels' types. Its arguments are already checked."""

    def __init__(
        self, grid: Grid, outage: Sequence[int], horizon: int, noise: NoiseModel, termination: str
    ) -> None:
        self.grid, self.noise = grid, noise
        network, self.order, self.place = layout_of(grid)
        # Summed in the kernels' order, so that losing nothing gives a yield of exactly 1.
        demand = float(np.cumsum(grid.demand[self.order[::-1]])[-1])
        self.model = Model(network, horizon, TERMINATIONS.index(termination), demand)
        self.intact = Origin(unsolved_power(grid), 0.0, 0)  # for episodes with their own outage
        power = unsolved_power(grid)
        power.tripped_at[list(outage)] = 0
        self.origin = Origin(power, *settle(network, power, new_work(network)))
        self._compiled_noise = compiled_source(noise)

    @property
    def steps(self) -> int:
        return self.model.horizon - 1

    @property
    def noise_shape(self) -> tuple[int, int]:
        return self.model.horizon, self.grid.n_lines

    def resumed(self, state: State) -> Self:
        """What is left of the cascade from `state` on."""
        power = Power(
            tripped_at=np.where(state.in_service, LIVE, 0).astype(np.int16),
            flow=state.flow.copy(),
            supply=state.supply[self.order],
            demand=state.demand[self.order],
            island=np.zeros(self.grid.n_buses, np.uint32),
        )
        rest, network = copy(self), self.model.network
        rest.model = self.model._replace(horizon=state.steps_left + 1)
        rest.origin = Origin(power, *settle(network, power, new_work(network)))
        return rest

    def snapshot(self, power: Power, scale: float, step: int) -> State:
        return State(
            grid=self.grid,
            step=step,
            steps_left=self.steps - step,
            flow=scale * power.flow,
            tripped_at=power.tripped_at.copy(),
            supply=scale * power.supply[self.place],
            demand=scale * power.demand[self.place],
            island=np.unique(power.island[self.place], return_inverse=True)[1],
        )

    def new_batch(self, episodes: int) -> Batch:
        require_memory(f"{episodes:,} episodes side by side", episodes * self.episode_bytes)
        return Batch(new_powers(self.model.network, episodes), np.zeros(episodes, LEDGER))

    @property
    def episode_bytes(self) -> int:
        """The memory of one running episode, with its observation and any table of noise."""
        table = 0 if self._compiled_noise else 8 * self.model.horizon
        return (19 + table) * self.grid.n_lines + 20 * self.grid.n_buses

    def load_control(self) -> Control:
        """A factor for each bus with demand; supply follows by rebalancing."""
        return Control(self.place[self.grid.demand > 0].astype(np.uint32), with_supply=False)

    def bus_control(self) -> Control:
        """A factor for each bus, on its supply and its demand."""
        return Control(self.place.astype(np.uint32), with_supply=True)

    def noise_of(self, keys: Ints) -> Noise:
        """The noise of the episodes with these keys."""
        return self._compiled_noise or table_source(self.noise_table(keys), self.noise.bound)

    def given_noise(self, table: ArrayLike) -> Noise:
        bound = self.noise.bound
        return table_source(check_table(table, self.noise_shape, bound), bound)

    def check_sample_size(self, samples: int) -> None:
        size = 8 * samples * self.model.horizon * self.grid.n_lines
        require_memory(f"{samples:,} samples of noise", size)

    def noise_table(self, keys: Ints) -> Floats:
        self.check_sample_size(len(keys))
        table = np.empty((len(keys), *self.noise_shape))
        if self._compiled_noise:
            fill_table(self._compiled_noise, keys, table)
            return table
        for episode, key in enumerate(keys):
            drawn = self.noise.sample(np.random.default_rng(key), self.noise_shape)
            table[episode] = self.given_noise(drawn).table
        return table

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def outage_table(outages: Sequence[Sequence[int]]) -> Ints:
    """Outages as the padded rows of one array."""
    table = np.full((len(outages), max(1, *map(len, outages))), NO_LINE, np.int64)
    for at, lines in enumerate(outages):
        table[at, : len(lines)] = lines
    return table
