"""A cascade made ready for the kernels."""

from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._engine.fingerprint import describe_grid, require_same_grid
from cascade_env._grid import Grid
from cascade_env._kernels.episode import LEDGER, NO_LINE, Batch, Origin
from cascade_env._kernels.flow import LIVE, Power, Work, settle
from cascade_env._kernels.layout import new_powers, new_work, unsolved_power
from cascade_env._kernels.noise import Noise, fill_table
from cascade_env._kernels.rules import TERMINATIONS, Control, Model
from cascade_env._noise import (
    NoiseModel,
    check_table,
    compiled_source,
    episode_keys,
    stream_key,
    table_source,
)
from cascade_env._state import State
from cascade_env._support import Floats, Ints, require_memory, whole_number

ONE_LAMBDA = Control(np.zeros(0, np.uint32), False)


class Cascade:
    """A problem's data in the kernels' types. Its arguments are already checked."""

    def __init__(
        self, grid: Grid, outage: Sequence[int], horizon: int, noise: NoiseModel, termination: str
    ) -> None:
        self.grid, self.noise, self.termination = grid, noise, termination
        network, self.order, self.place = grid._layout
        # Summed in the kernels' order, so that losing nothing gives a yield of exactly 1.
        demand = float(np.cumsum(grid.demand[self.order[::-1]])[-1])
        self.model = Model(network, horizon, TERMINATIONS.index(termination), demand)
        intact, power = (unsolved_power(grid._layout, grid.supply, grid.demand) for _ in range(2))
        self.intact = Origin(intact, 0.0, 0)  # for episodes with their own outage
        power.tripped_at[list(outage)] = 0
        self.origin = Origin(power, *settle(network, power, new_work(network)))
        self._compiled_noise = compiled_source(noise)

    @property
    def steps(self) -> int:
        return self.model.horizon - 1

    @property
    def noise_shape(self) -> tuple[int, int]:
        return self.model.horizon, self.grid.n_lines

    def check_state(self, state: State) -> None:
        """Raise unless the cascade can go on from `state`, which users may have made."""
        if not isinstance(state, State):
            raise TypeError(
                f"this takes a State, such as env.unwrapped.state, not {type(state).__name__}"
            )
        if state.grid is not self.grid:
            require_same_grid("this", describe_grid(self.grid), describe_grid(state.grid))
        whole_number("the state's number of steps left", state.steps_left, 1, self.steps)
        lines, buses = self.grid.n_lines, self.grid.n_buses
        sizes = {
            "flow": lines,
            "tripped_at": lines,
            "supply": buses,
            "demand": buses,
            "island": buses,
        }
        for name, size in sizes.items():
            values = getattr(state, name)
            if not (isinstance(values, np.ndarray) and values.shape == (size,)):
                raise ValueError(f"the state's {name} must be an array of shape ({size},)")
            least = -np.inf if name in ("flow", "tripped_at") else 0
            if not (least <= values.min() and np.isfinite(values.sum())):
                raise ValueError(f"the state's {name} holds a negative or endless value, or NaN")

    def resumed(self, state: State) -> Self:
        """What is left of the cascade from `state` on."""
        self.check_state(state)
        power = Power(
            tripped_at=np.where(state.in_service, LIVE, 0).astype(np.int16),
            flow=np.zeros(self.grid.n_lines),
            supply=state.supply[self.order].astype(float),
            demand=state.demand[self.order].astype(float),
            island=np.zeros(self.grid.n_buses, np.uint32),
        )
        rest, network = copy(self), self.model.network
        rest.model = self.model._replace(horizon=int(state.steps_left) + 1)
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

    def new_work(self) -> Work:
        return new_work(self.model.network)

    def new_powers(self, states: int) -> Power:
        return new_powers(self.model.network, states)

    def new_batch(self, episodes: int) -> Batch:
        require_memory(f"{episodes:,} episodes side by side", episodes * self.episode_bytes)
        return Batch(self.new_powers(episodes), np.zeros(episodes, LEDGER))

    @property
    def episode_bytes(self) -> int:
        """The memory of one running episode, with its observation and any table of noise."""
        table = 0 if self._compiled_noise else 8 * self.model.horizon
        return (19 + table) * self.grid.n_lines + 20 * self.grid.n_buses

    def load_control(self) -> Control:
        """A factor for each bus with demand; supply follows by rebalancing."""
        return Control(self.place[self.grid.demand > 0].astype(np.uint32), with_supply=False)

    def control_for(self, factors: int) -> Control | None:
        """What an action of this size applies to; None for λ."""
        if factors == 1:
            return None
        by_load = self.load_control()
        if factors != len(by_load.buses):
            raise ValueError(
                f"the policy gave {factors} numbers; an action is one λ, or a factor for each of "
                f"the {len(by_load.buses)} buses with demand"
            )
        return by_load

    def bus_control(self) -> Control:
        """A factor for each bus, on its supply and its demand."""
        return Control(self.place.astype(np.uint32), with_supply=True)

    @staticmethod
    def evaluation_keys(seed: int, first: int, end: int) -> Ints:
        """The keys of these episodes of `evaluate`."""
        return episode_keys(stream_key(seed, "evaluation"), first, end)

    def noise_of(self, keys: Ints) -> Noise:
        """The noise of the episodes with these keys."""
        return self._compiled_noise or self.trusted_noise(self.noise_table(keys))

    def given_noise(self, table: ArrayLike) -> Noise:
        return self.trusted_noise(check_table(table, self.noise_shape, self.noise.bound))

    def trusted_noise(self, table: Floats) -> Noise:
        """For a part of a table that has been checked."""
        return table_source(table, self.noise.bound)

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


def cascade_of(problem: Any) -> Cascade:
    """The cascade that a `Problem` keeps."""
    if not hasattr(type(problem), "_cascade"):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    return problem._cascade


def outage_table(outages: Sequence[Sequence[int]]) -> Ints:
    """Outages as the padded rows of one array."""
    table = np.full((len(outages), max(1, *map(len, outages))), NO_LINE, np.int64)
    for at, lines in enumerate(outages):
        table[at, : len(lines)] = lines
    return table
