"""States as rows of the kernels' arrays, and the way from a `State` to a row and back."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cascade_env._engine.cascade import Cascade, outage_table
from cascade_env._engine.state_checks import ARRAYS, stacked_arrays
from cascade_env._grid import names_of
from cascade_env._kernels.arrays import LIVE, GridState
from cascade_env._kernels.episode import Batch
from cascade_env._kernels.rules.model import RuleState
from cascade_env._kernels.rules.outages import NO_LINE
from cascade_env._rules import STATE_FIELDS
from cascade_env._state import State
from cascade_env._support import Bools, Ints, require_memory, whole_number

_make: Any = tuple.__new__  # makes a named tuple without the cost of its constructor


class Rows(NamedTuple):
    """A batch, with what the kernels do not keep of its states."""

    batch: Batch
    step: Ints  # (states,) the steps taken
    times_resumed: Ints
    opened: Bools  # (states, lines) by an operator
    outages: Ints  # (states, k) padded rows of elements; the lines among them may be left out

    @property
    def arrays(self) -> tuple[Any, ...]:
        grid_states, ledgers, memory = self.batch
        return *grid_states, ledgers, *memory, *self[1:]

    def map(self, function: Callable[..., Any], *others: "Rows") -> "Rows":
        """The rows whose arrays are the function of those of these rows and of the others."""
        arrays = list(map(function, self.arrays, *(other.arrays for other in others)))
        ledgers, end = len(GridState._fields), 1 - len(self)
        grid_states, memory = arrays[:ledgers], arrays[ledgers + 1 : end]
        batch = _make(GridState, grid_states), arrays[ledgers], _make(RuleState, memory)
        return _make(Rows, (_make(Batch, batch), *arrays[end:]))

    def take(self, rows: Ints) -> "Rows":
        """Copies of these rows, which are known to exist."""
        return self.map(lambda array: array.take(rows, 0, mode="clip"))


def joined(parts: Sequence[Rows]) -> Rows:
    width = max(part.outages.shape[1] for part in parts)
    first, *others = (part._replace(outages=_padded(part.outages, width)) for part in parts)
    return first.map(lambda *arrays: np.concatenate(arrays), *others)


def _padded(outages: Ints, width: int) -> Ints:
    return np.hstack((outages, np.full((len(outages), width - outages.shape[1]), NO_LINE)))


def one_state(batch: Batch, at: int) -> tuple[GridState, RuleState]:
    """Views of one row."""
    grid_state = GridState._make(array[at] for array in batch.grid_states)
    return grid_state, RuleState._make(array[at] for array in batch.memory)


def require_room(cascade: Cascade, states: int) -> None:
    require_memory(f"{states:,} states of {cascade.grid.name}", states * cascade.episode_bytes)


def check_steps_left(cascade: Cascade, states: Sequence[State]) -> None:
    for steps_left in {state.steps_left for state in states}:
        whole_number("the state's number of steps left", steps_left, 1, cascade.steps)


def unsolved_rows(cascade: Cascade, states: Sequence[State]) -> Rows:
    """For at least one state. Their flows are still to be solved."""
    given, size = stacked_arrays(states, cascade.grid), len(states)
    check_steps_left(cascade, states)
    for name in (name for name, per in ARRAYS.items() if per == "bus"):
        given[name] = given[name].take(cascade.order, 1)
    step = cascade.steps - np.array([state.steps_left for state in states])
    grid_states, ledgers, memory = batch = cascade.new_batch(size)
    grid_states.tripped_at[:] = np.minimum(given["tripped_at"], step[:, None]).clip(LIVE)
    grid_states.supply[:], grid_states.demand[:] = given["supply"], given["demand"]
    ledgers["scale"], ledgers["before"], ledgers["needs_solve"] = 1.0, cascade.model.demand, True

    kinds: dict[tuple[str, ...], int] = {}  # states of a batch mostly share their outage
    kind = [kinds.setdefault(tuple(state.failed), len(kinds)) for state in states]
    outages = [names_of(cascade.grid).outage(failed) if failed else () for failed in kinds]
    if any(rule.fields for rule in cascade.rules):
        left = zip(*map(cascade.memory_after, outages), strict=True)
        after_outage = RuleState._make(np.array(rows)[kind] for rows in left)._asdict()
        for rule in cascade.rules:
            values = after_outage | rule.resumed_values(cascade.model, given, after_outage)
            for name in rule.first_values(cascade.grid):
                getattr(memory, name)[:] = values[name]
    times = np.array([state.times_resumed for state in states], np.int64)
    return Rows(batch, step, times, given["opened"] != 0, outage_table(outages)[kind])


def unsolved(cascade: Cascade, state: State) -> GridState:
    """A checked state's lines and buses, for code that needs nothing else of it."""
    return GridState(
        tripped_at=np.where(state.in_service, LIVE, 0).astype(np.int16),
        flow=np.zeros(cascade.grid.n_lines),
        supply=state.supply[cascade.order].astype(float),
        demand=state.demand[cascade.order].astype(float),
        island=np.zeros(cascade.grid.n_buses, np.uint32),
    )


def resumed(cascade: Cascade, state: State) -> Cascade:
    """What is left of the cascade from `state` on. Its steps count from 0 again."""
    rows = unsolved_rows(cascade, [state])
    names = [name for rule in cascade.rules for name in rule.first_values(cascade.grid)]
    memory = RuleState(**{name: getattr(rows.batch.memory, name)[0] for name in names})
    outage = rows.outages[rows.outages != NO_LINE].tolist()
    return cascade.from_state(unsolved(cascade, state), memory, outage, int(state.steps_left))


def failed_elements(cascade: Cascade, outage: Iterable[int]) -> list[int]:
    """Those other than lines."""
    return [int(element) for element in outage if element >= cascade.grid.n_lines]


def snapshot(
    cascade: Cascade,
    batch: Batch,
    at: int,
    step: int,
    times_resumed: Any,
    opened: Bools | None,
    outage: Sequence[int],
) -> State:
    """Of row `at` of the batch. The arguments after it are that row's items of `Rows`."""
    (grid_states, ledgers, memory), place, step = batch, cascade.place, int(step)
    scale = ledgers["scale"][at]
    shown: dict[str, Any] = {} if opened is None else {"opened": opened.copy()}
    for name, per, _ in STATE_FIELDS:
        if (values := getattr(memory, name)[at]).size:
            shown[name] = values[place] if per == "bus" else values.copy()
    failed = failed_elements(cascade, outage)
    if failed and "max_supply" not in shown:
        shown["max_supply"] = cascade.memory_after(failed).max_supply[place]
    return State(
        grid=cascade.grid,
        step=step,
        steps_left=cascade.steps - step,
        flow=scale * grid_states.flow[at],
        tripped_at=grid_states.tripped_at[at].copy(),
        supply=scale * grid_states.supply[at][place],
        demand=scale * grid_states.demand[at][place],
        island=numbered_islands(grid_states.island[at])[place],
        failed=tuple(map(names_of(cascade.grid).text, failed)),
        has_termination=cascade.termination != "none",
        times_resumed=int(times_resumed),
        **shown,
    )


def numbered_islands(roots: Ints) -> Ints:
    """From 0, in the order of their roots. The buses are the last axis."""
    numbers = (roots == np.arange(roots.shape[-1])).cumsum(axis=-1) - 1
    return numbers[roots] if roots.ndim == 1 else np.take_along_axis(numbers, roots, -1)
