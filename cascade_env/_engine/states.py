"""A batch of states."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._engine.cascade import Cascade
from cascade_env._engine.fingerprint import describe_grid, require_same_grid
from cascade_env._engine.rows import (
    Rows,
    failed_elements,
    joined,
    numbered_islands,
    require_room,
    snapshot,
)
from cascade_env._engine.state_checks import ARRAYS
from cascade_env._grid import Grid, names_of
from cascade_env._kernels.arrays import GridState
from cascade_env._state import State
from cascade_env._support import Bools, Floats, Ints, read_only


def column(function: Any) -> Any:
    """An attribute that is computed when it is first read, and cannot be changed."""

    def compute(self: "States") -> Any:
        return read_only(function(self).view())

    compute.__doc__ = function.__doc__
    return cached_property(compute)


class States:
    """A batch of states, held as arrays. A `Simulator` makes them, and they never change.

    They have the attributes of `State`, each as an array with a row for each state. The states may
    be at different steps. `states[3]` is a `State`. A slice, a list of rows or a boolean mask gives
    another `States`, in which rows may repeat.

    Example:
        >>> from cascade_env import Problem, Simulator, States
        >>> simulator = Simulator(Problem())
        >>> after = simulator.step(simulator.start(3), [0.4, 0.45, 1.0], noise=0)
        >>> after.loading.shape, after[1].step
        ((3, 186), 1)
        >>> States.concatenate([after[:2], simulator.start()]).served.round(2)
        array([0.4 , 0.45, 1.  ])
    """

    _cascade: Cascade
    _rows: Rows

    def __init__(self) -> None:
        raise TypeError("States come from a Simulator: call its start or resume")

    @staticmethod
    def concatenate(parts: Iterable["States"]) -> "States":
        """One batch with the states of all parts, which must have the same grid and rules."""
        parts = list(parts)
        if not (parts and all(isinstance(part, States) for part in parts)):
            raise TypeError("concatenate takes one or more States; for State objects, use resume")
        for part in parts:
            require_fit(parts[0]._cascade, part)
        return parts[0]._joined(parts)

    def _joined(self, parts: list["States"]) -> "States":
        require_room(self._cascade, sum(map(len, parts)))
        return states_of(self._cascade, joined([part._rows for part in parts]))

    def __len__(self) -> int:
        return len(self._rows.step)

    @overload
    def __getitem__(self, rows: int | np.integer[Any]) -> State: ...

    @overload
    def __getitem__(self, rows: slice | list[Any] | Ints | Bools) -> "States": ...

    def __getitem__(self, rows: ArrayLike | slice) -> Any:
        chosen = self._chosen(rows)
        require_room(self._cascade, chosen.size)
        taken = self._take(chosen.ravel())
        if chosen.ndim:
            return taken
        state = snapshot(
            self._cascade, taken._rows.batch, 0, *(each[0] for each in taken._rows[1:])
        )
        for name in ARRAYS:  # so that it stays equal to the row, from which a simulator goes on
            vars(state)[name] = read_only(getattr(state, name).view())
        vars(state)["_as_batch"] = taken
        return state

    def _chosen(self, rows: Any) -> Ints:
        if isinstance(rows, slice):
            return np.arange(*rows.indices(len(self)))
        chosen, size = np.asarray(rows), len(self)
        if chosen.dtype == np.bool_ and chosen.shape == (size,):
            return np.flatnonzero(chosen)
        if (
            isinstance(rows, tuple)
            or chosen.ndim > 1
            or (chosen.size and chosen.dtype.kind not in "iu")
        ):
            raise IndexError(
                f"States take a row, a slice, a list of rows or a mask of shape ({size},), not "
                f"{rows!r:.200}"
            )
        if chosen.size and not -size <= chosen.min() <= chosen.max() < size:
            raise IndexError(f"there are only {size:,} states")
        return chosen.astype(np.int64) % max(size, 1)

    def _take(self, rows: Ints) -> "States":
        return states_of(self._cascade, self._rows.take(rows))

    def __iter__(self) -> Iterator[State]:
        return (self[at] for at in range(len(self)))

    def __repr__(self) -> str:
        return f"<States: {len(self):,} of {self.grid.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return states_of, (self._cascade, self._rows)

    @property
    def grid(self) -> Grid:
        """The grid, which all the states share."""
        return self._cascade.grid

    @property
    def has_termination(self) -> bool:
        """Whether the last step is followed by a termination."""
        return self._cascade.termination != "none"

    @column
    def step(self) -> Ints:
        """How many steps have been taken."""
        return self._rows.step

    @column
    def steps_left(self) -> Ints:
        """How many are still to come."""
        return self._cascade.steps - self.step

    @column
    def served_mw(self) -> Floats:
        """The demand that is served now."""
        return self._rows.batch.ledgers["scale"] * self._rows.batch.ledgers["served"]

    @column
    def served(self) -> Floats:
        """The share of the demand before the outage that is served now."""
        return self.served_mw / self._cascade.model.demand

    @column
    def flow(self) -> Floats:
        """For each line, in MW; or in MVA with AC flows."""
        return self._scale * self._grid_states.flow

    @column
    def loading(self) -> Floats:
        """Each line's flow over its limit."""
        loading = np.abs(self._grid_states.flow)
        if (self._scale != 1).any():
            loading *= self._scale
        return np.divide(loading, self.grid.limit, out=loading)

    @column
    def max_loading(self) -> Floats:
        """The highest loading of any line."""
        return self.loading.max(axis=1)

    @column
    def tripped_at(self) -> Ints:
        """For each line, the step at which it tripped, 0 for the outage, or -1 in service."""
        return self._grid_states.tripped_at

    @column
    def in_service(self) -> Bools:
        """For each line, whether it is still in service."""
        return self.tripped_at < 0

    @column
    def opened(self) -> Bools:
        """For each line, whether an operator opened it."""
        return self._rows.opened

    @column
    def just_tripped(self) -> Bools:
        """For each line, whether it tripped in the last step, or at step 0 was in the outage."""
        return (self.tripped_at == self.step[:, None]) & ~self.opened

    @column
    def just_opened(self) -> Bools:
        """For each line, whether an operator opened it in the last step."""
        return (self.tripped_at == self.step[:, None]) & self.opened

    @column
    def supply(self) -> Floats:
        """For each bus, in MW."""
        return self._scale * self._grid_states.supply[:, self._cascade.place]

    @column
    def demand(self) -> Floats:
        """For each bus, the MW that are still served."""
        return self._scale * self._grid_states.demand[:, self._cascade.place]

    @column
    def island(self) -> Ints:
        """For each bus, the number of its island, from 0."""
        return numbered_islands(self._grid_states.island)[:, self._cascade.place]

    @column
    def islands(self) -> Ints:
        """The number of islands."""
        return self._rows.batch.ledgers["islands"].copy()

    @column
    def heat(self) -> Floats:
        """For each line, the heat of its timed relay in seconds; 0 without such relays."""
        return self._of_rule("heat", np.zeros(self.grid.n_lines))

    @column
    def voltage(self) -> Floats:
        """For each bus, in per unit; 1 everywhere with DC flows."""
        return self._of_rule("voltage", np.ones(self.grid.n_buses))

    @column
    def max_supply(self) -> Floats:
        """For each bus, in MW."""
        if self._rows.batch.memory.max_supply.shape[1] or not any(self.failed):
            return self._of_rule("max_supply", self.grid.max_supply)
        outages, kind = np.unique(self._rows.outages, axis=0, return_inverse=True)
        left = [self._cascade.memory_after(outage).max_supply for outage in outages.tolist()]
        return np.array(left)[:, self._cascade.place][kind]

    @column
    def times_resumed(self) -> Ints:
        """How often an env has continued its history from a state."""
        return self._rows.times_resumed

    @property
    def failed(self) -> list[tuple[str, ...]]:
        """For each state, the names of the outage's elements other than lines."""
        elements = (failed_elements(self._cascade, outage) for outage in self._rows.outages)
        return [tuple(map(names_of(self.grid).text, each)) for each in elements]

    @property
    def _grid_states(self) -> GridState:
        return self._rows.batch.grid_states

    @property
    def _scale(self) -> Floats:
        return self._rows.batch.ledgers["scale"][:, None]

    def _of_rule(self, name: str, where_off: Floats) -> Floats:
        values = getattr(self._rows.batch.memory, name)
        if not values.shape[1]:
            return np.broadcast_to(where_off, (len(self), len(where_off)))
        return values[:, self._cascade.place] if ARRAYS[name] == "bus" else values


def states_of(cascade: Cascade, rows: Rows) -> States:
    states = object.__new__(States)
    states._cascade, states._rows = cascade, rows
    return states


def grid_states_of(states: States) -> GridState:
    """For compiled searches, which must not change them. They are at scale 1."""
    return states._grid_states


def fits(cascade: Cascade, states: States) -> bool:
    """Whether the arrays of the states mean the same in this cascade, if the grid is the same."""
    theirs = states._cascade
    return theirs is cascade or (
        (theirs.steps, theirs.options) == (cascade.steps, cascade.options)
        and theirs.field_sizes == cascade.field_sizes
        and np.array_equal(theirs.order, cascade.order)
    )


def require_fit(cascade: Cascade, states: States) -> None:
    if states.grid is not cascade.grid:
        require_same_grid("this", describe_grid(cascade.grid), describe_grid(states.grid))
    if not fits(cascade, states):
        raise ValueError("these states are of a problem with another horizon or other rules")
