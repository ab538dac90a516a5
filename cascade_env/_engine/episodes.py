"""A batch of running episodes: what the envs and the scoring of policies are built on."""

from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cascade_env._engine.cascade import Cascade
from cascade_env._engine.controls import ONE_LAMBDA
from cascade_env._engine.observations import Observer
from cascade_env._engine.rows import Rows, one_state, snapshot
from cascade_env._engine.stepper import NO_ACTIONS, kernel_for, mark_openings, threads_for
from cascade_env._engine.thread_pool import thread_pool
from cascade_env._engine.threads import run_in_parts
from cascade_env._grid import elements_of
from cascade_env._jit.simd import LANES
from cascade_env._kernels.ac_arrays import COUNTS, LAST_RESORTS, MIN_MVAR_IGNORED
from cascade_env._kernels.episode import BEGIN, LOSSES, SOLVE, WHOLE_STEP, Start, Step
from cascade_env._kernels.noise import TABLE, Noise
from cascade_env._kernels.observe import Output
from cascade_env._kernels.rulebook import critical_points
from cascade_env._kernels.rules.control import OPERATOR, Control
from cascade_env._kernels.rules.operator import action_masks
from cascade_env._kernels.rules.outages import NO_CHANGES, NO_LINE
from cascade_env._noise import resumed_keys
from cascade_env._rules import STATE_FIELDS, Trait
from cascade_env._state import State
from cascade_env._support import Bools, Floats, Ints, thread_count
from cascade_env._support.arguments import owned

CHUNK_BYTES = 16_000_000  # of episodes in memory at once
CACHED_BYTES = 2_000_000  # for each thread, where a smaller batch costs nothing
LEAST_CHUNK = 16
AC_CHUNKS = 4  # AC flows differ much in length, so it takes more of them to fill the lanes

_BEGINNING = Step(0, ONE_LAMBDA, NO_ACTIONS, BEGIN | SOLVE)
# A single env's step takes a few microseconds, so it pays to look these up only once.
_KEY, _FACTOR, _SEEN, _MASK = map(np.dtype, ("u8", "f8", "f4", "?"))
_make: Any = tuple.__new__  # makes a named tuple without the cost of its constructor


class Shedding(NamedTuple):
    """What has been done for voltage in each episode so far. Buses are in the grid's order."""

    shed_mw: Floats  # (episodes, buses) of demand, for low voltage and for collapse
    turned_down_mw: Floats  # (episodes, buses) of supply, to mend a collapse
    used_last_resort: Bools
    ignored_min_mvar: Bools


class Episodes:
    """Episodes of one cascade that step together and in place, which spares envs a copy a step.

    The kernel checks no index, so every size that it relies on is checked here.
    """

    _outages: Ints | None = None  # each episode's elements, unless all have the cascade's own
    _opened: Bools | None = None  # (episodes, lines), once an operator has acted
    _times_resumed: Ints | None = None  # (episodes,), unless they began at the outage

    def __init__(
        self,
        cascade: Cascade,
        size: int,
        observer: Observer | None = None,
        threads: int | None = None,
    ) -> None:
        self.cascade, self.size, self.observer = cascade, size, observer or Observer(cascade)
        self.batch = cascade.new_batch(size)
        self.step: int | None = None  # steps taken; None while there is no episode
        self._start: Start
        self._no_outages = np.zeros((size, 0), np.int64)
        self._equip(threads_for(cascade, size, threads))

    def _equip(self, threads: int) -> None:
        """Make the parts that are not pickled or copied."""
        cascade, size = self.cascade, self.size
        self._work, self._busy = [cascade.new_work(size) for _ in range(threads)], Lock()
        self._kernel = kernel_for(cascade)
        self._shapes = (size, self.observer.width), (size, cascade.grid.n_lines)
        self._last_step = cascade.steps

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_work": [None] * len(self._work), "_busy": None, "_kernel": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(owned(state))
        self._equip(len(self._work))

    @property
    def ended(self) -> bool:
        return self.step == self._last_step

    def begin(
        self, keys: Ints, noise: Noise | None = None, outages: Ints | None = None
    ) -> tuple[Any, Bools]:
        """Start over. Return the observations and the masks of the lines that are out.

        `outages` has a padded row of elements for each episode, in place of the cascade's outage.
        """
        cascade, (keys, noise) = self.cascade, self._checked(keys, noise)
        self._opened = self._times_resumed = None
        if outages is None:
            self._outages = None
            start = cascade.origin, self._no_outages, noise, keys, NO_CHANGES, cascade.shed
            return self._run(_make(Start, start), _BEGINNING)
        outages = np.require(outages, np.int64, ["C", "A", "W"])
        _require_shape("outages", outages, (self.size, outages.shape[-1]))
        if (
            outages.min(initial=0) < NO_LINE
            or outages.max(initial=0) >= elements_of(cascade.grid).size
        ):
            raise ValueError(f"an outage names an element that {cascade.grid.name} does not have")
        self._outages, (effects, changes) = outages, cascade.effects_of(outages)
        return self._run(Start(cascade.intact, effects, noise, keys, changes), _BEGINNING)

    def resume(self, keys: Ints, noise: Noise | None, rows: Rows) -> tuple[Any, Bools]:
        """Go on from one state, or from one for each episode, which are all at the same step."""
        rows = rows.take(np.arange(self.size) % len(rows.step))
        keys, noise = self._checked(resumed_keys(keys, rows.times_resumed), noise)
        ledgers = rows.batch.ledgers  # all that was lost so far will count as lost to islanding
        ledgers[LOSSES], ledgers["before"] = 0.0, self.cascade.model.demand
        ledgers["needs_solve"] = ledgers["islands"] == 0  # a solved state has at least one
        with self._busy:
            self.batch, self._outages, self._opened = rows.batch, rows.outages, rows.opened
            self._times_resumed = rows.times_resumed + 1
        start = Start(self.cascade.origin, self._no_outages, noise, keys)
        seen, tripped = self._run(start, Step(int(rows.step[0]), ONE_LAMBDA, NO_ACTIONS, SOLVE))
        return seen, tripped & ~rows.opened

    def _checked(self, keys: Ints, noise: Noise | None) -> tuple[Ints, Noise]:
        _require_shape("keys", keys := np.ascontiguousarray(keys, _KEY), (self.size,))
        noise = noise or self.cascade.sampler.for_keys(keys)
        if noise.kind == TABLE:
            table = np.require(noise.table, np.float64, ["C", "A", "W"])
            _require_shape("noise", table, (self.size, *self.cascade.sampler.shape))
            noise = noise._replace(table=table)
        return keys, noise

    def advance(self, actions: ArrayLike, control: Control = ONE_LAMBDA) -> tuple[Any, Bools]:
        """Take one step. Return the observations and the masks of the lines that tripped."""
        taken, width = self.step, 1 if control is ONE_LAMBDA else control.width
        if taken is None or taken >= self._last_step:
            raise RuntimeError("no episode is under way, or another thread is stepping it")
        numbers = np.ascontiguousarray(actions, _FACTOR)
        _require_shape("actions", numbers, (self.size, width))
        step = _make(Step, (taken + 1, control, numbers, WHOLE_STEP))
        if control.kind != OPERATOR:
            return self._run(self._start, step)
        if self._opened is None:
            self._opened = np.zeros(self._shapes[1], np.bool_)
        mark_openings(control, numbers, self.batch, self._opened)
        observations, tripped = self._run(self._start, step)
        return observations, tripped & ~self._opened

    def operator_masks(self) -> Bools:
        """`(episodes, actions)`: whether each of the operator's actions would change anything."""
        return action_masks(self.cascade.controls["operator"], self.batch.grid_states)

    def _run(self, start: Start, step: Step) -> tuple[Any, Bools]:
        model, observer, batch, work = self.cascade.model, self.observer, self.batch, self._work
        rows, tripped = np.empty(self._shapes[0], _SEEN), np.empty(self._shapes[1], _MASK)
        output = _make(Output, (observer.kind, rows, tripped))
        with self._busy:  # two threads would share the scratch space
            self._start, self.step = start, None  # stays None if a power flow fails halfway
            if len(work) == 1:
                self._kernel(model, start, step, batch, output, work[0], 0, self.size)
            else:
                self._run_in_threads(model, start, step, batch, output)
            self.step = step.number
        return observer.finish(rows, batch), tripped

    def _run_in_threads(self, *shared: Any) -> None:
        def job(part: int, first: int, end: int) -> None:
            self._kernel(*shared, self._work[part], first, end)

        run_in_parts(job, self.size, len(self._work))

    @property
    def ledgers(self) -> NDArray[np.void]:
        return self.batch.ledgers

    def loadings(self) -> Floats:
        """`(episodes, lines)`, exact and with no cap."""
        flows = self.batch.ledgers["scale"][:, None] * np.abs(self.batch.grid_states.flow)
        return flows / self.cascade.grid.limit

    def voltages(self) -> Floats:
        """`(episodes, buses)` in per unit and in the grid's order, for AC flows; 0 where dark."""
        return self.batch.memory.voltage[:, self.cascade.place]

    def min_voltages(self) -> Floats:
        """For each episode, of the buses that are not dark; 0 if all are."""
        voltage = self.batch.memory.voltage
        lowest = np.where(voltage > 0, voltage, np.inf).min(axis=1)
        return np.where(lowest < np.inf, lowest, 0.0)

    def collapse_info(self) -> dict[str, Any]:
        """The entries of an AC env's last `info` that are not in the ledgers."""
        _, turned_down, last_resort, ignored = self.shedding()
        return {
            "turned_down_mw": turned_down.sum(axis=1),
            "used_last_resort": last_resort,
            "ignored_min_mvar": ignored,
        }

    def shedding(self) -> Shedding:
        """For AC flows."""
        record, place = self.batch.memory.shedding, self.cascade.place
        shed, turned_down = (record[:, COUNTS + place + half * len(place)] for half in (0, 1))
        return Shedding(shed, turned_down, *(record[:, [LAST_RESORTS, MIN_MVAR_IGNORED]] > 0).T)

    def lost_to_cascade(self) -> Floats:
        """The MW lost to islanding, low voltage and collapse together."""
        ledgers = self.batch.ledgers
        for_voltage = ledgers["lost_to_low_voltage"] + ledgers["lost_to_collapse"]
        return ledgers["lost_to_islanding"] + for_voltage

    def served_mw(self) -> Floats:
        return self.batch.ledgers["scale"] * self.batch.ledgers["served"]

    def yields(self) -> Floats:
        return self.served_mw() / self.cascade.model.demand

    def state(self, at: int) -> State:
        assert self.step is not None
        return snapshot(
            self.cascade,
            self.batch,
            at,
            self.step,
            0 if self._times_resumed is None else self._times_resumed[at],
            None if self._opened is None else self._opened[at],
            self.cascade.outage if self._outages is None else self._outages[at].tolist(),
        )

    def distinct(self) -> tuple[Ints, Ints]:
        """The first episode with each state, to the bit; and for each episode, which of those.

        All must have begun alike, and equal states must have had equal actions. Then the trips tell
        them apart, if lines trip at once. Otherwise the noise may leave other traces, such as heat.
        """
        grid_states, _, memory = self.batch
        parts: list[Any] = [grid_states.tripped_at]
        if not self.cascade.has(Trait.TRIPS_AT_ONCE):
            parts += [grid_states.flow, grid_states.supply, grid_states.demand]
            parts += [getattr(memory, field.name) for field in STATE_FIELDS]
        rows = np.hstack([part.view(np.uint8) for part in parts])
        firsts: dict[bytes, int] = {}
        keys = rows.view(f"V{rows.shape[1]}").ravel().tolist()
        alike = [firsts.setdefault(key, at) for at, key in enumerate(keys)]
        return np.unique(alike, return_inverse=True)

    def critical_points(self) -> Floats:
        """The scale at which each line of each episode would trip next; no noise or a table."""
        assert self.step is not None
        points = np.empty((self.size, self.cascade.grid.n_lines))
        for at, row in enumerate(points):
            noise = self._start.noise._replace(table=self._start.noise.table[at : at + 1])
            state, _ = one_state(self.batch, at)
            critical_points(self.cascade.model, noise, state, self.step + 1, row)
        return points


def _require_shape(name: str, array: NDArray[Any], shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise ValueError(f"the {name} must have shape {shape}, not {array.shape}")


def compile_batches(cascade: Cascade) -> None:
    """Compile or load now what only batches need, so that no time limit is spent on it."""
    cascade.new_work(LANES)
    thread_pool()


def chunks(cascade: Cascade, episodes: int, most_bytes: int | None = None) -> list[slice]:
    room = min(CHUNK_BYTES, most_bytes or CHUNK_BYTES) * (AC_CHUNKS if cascade.is_ac else 1)
    size = max(LEAST_CHUNK, room // cascade.episode_bytes)
    return [slice(first, min(first + size, episodes)) for first in range(0, episodes, size)]


def play(
    cascade: Cascade,
    actions: Floats,
    noise: Noise,
    *,
    outages: Ints | None = None,
    control: Control = ONE_LAMBDA,
    is_checked: bool = True,
) -> Floats:
    """The yields of fixed `actions`, a row a step: on each row of noise's table, or each outage.

    A table that is not yet checked is checked a chunk at a time, which brings that into the cache.
    """
    yields = np.empty(len(noise.table if outages is None else outages))
    room = episodes = None
    if not (cascade.is_timed or cascade.is_ac):  # those need many episodes to fill the lanes
        room = thread_count(None) * max(CACHED_BYTES, 4 * LANES * cascade.episode_bytes)
    elif not is_checked:  # they also take long, so bad noise is refused before any is played
        noise, is_checked = cascade.sampler.given(noise.table), True
    for chunk in chunks(cascade, len(yields), room):
        size = chunk.stop - chunk.start
        if episodes is None or episodes.size != size:
            episodes = Episodes(cascade, size)
        table = noise.table[chunk]
        own_noise = noise._replace(table=table) if is_checked else cascade.sampler.given(table)
        episodes.begin(
            np.zeros(size, np.uint64), own_noise, None if outages is None else outages[chunk]
        )
        for action in actions:
            episodes.advance(np.tile(action, (size, 1)), control)
        yields[chunk] = episodes.yields()
    return yields
