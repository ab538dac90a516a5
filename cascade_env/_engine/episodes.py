"""A batch of running episodes: what the envs and the scoring of policies are built on."""

from collections.abc import Sequence
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._engine.cascade import ONE_LAMBDA, Cascade
from cascade_env._engine.observations import Observer
from cascade_env._engine.threads import parts_for, run_in_parts
from cascade_env._kernels.episode import NO_LINE, Batch, Start, Step, step_batch
from cascade_env._kernels.flow import Power
from cascade_env._kernels.jit import direct
from cascade_env._kernels.noise import TABLE, Noise
from cascade_env._kernels.observe import Output
from cascade_env._kernels.rulebook import critical_points
from cascade_env._kernels.rules import Control, Memory
from cascade_env._state import State
from cascade_env._support import Bools, Floats, Ints
from cascade_env._support.arguments import owned

CHUNK_BYTES = 16_000_000  # of episodes in memory at once
LEAST_CHUNK = 16

_BEGINNING = Step(0, ONE_LAMBDA, np.zeros((0, 1)))
_step_batch = direct(step_batch)


class Episodes:
    """Episodes of one cascade that step together.

    The kernel checks no index, so every size that it relies on is checked here.
    """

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
        parts = parts_for(size, cascade.grid.n_lines, threads)
        self._work, self._busy = [cascade.new_work() for _ in range(parts)], Lock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_work": [None] * len(self._work), "_busy": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(owned(state))
        self._work, self._busy = [self.cascade.new_work() for _ in self._work], Lock()
        stored, self.batch = self.batch, self.cascade.new_batch(self.size)
        for name in stored.ledgers.dtype.names or ():  # a released ledger has fewer
            self.batch.ledgers[name] = stored.ledgers[name]
        memory = self.batch.memory if self.cascade.is_linear else stored.memory
        self.batch = Batch(stored.powers, self.batch.ledgers, memory)

    @property
    def ended(self) -> bool:
        return self.step == self.cascade.model.horizon - 1

    def begin(
        self, keys: Ints, noise: Noise | None = None, outages: Ints | None = None
    ) -> tuple[Any, Bools]:
        """Start over. Return the observations and the masks of the lines that are out."""
        cascade, (keys, noise) = self.cascade, self._checked(keys, noise)
        if outages is None:
            return self._run(Start(cascade.origin, self._no_outages, noise, keys), _BEGINNING)
        outages = np.require(outages, np.int64, ["C", "A", "W"])
        _require_shape("outages", outages, (self.size, outages.shape[-1]))
        if outages.min(initial=0) < NO_LINE or outages.max(initial=0) >= cascade.grid.n_lines:
            raise ValueError(f"an outage names a line that {cascade.grid.name} does not have")
        return self._run(Start(cascade.intact, outages, noise, keys), _BEGINNING)

    def resume(self, keys: Ints, noise: Noise | None, states: Sequence[State]) -> tuple[Any, Bools]:
        """Go on from one state, or from one for each episode, as `begin` starts over."""
        cascade, (keys, noise) = self.cascade, self._checked(keys, noise)
        cascade.check_states(states, self.size)
        origins = [cascade.resumed(state).origin for state in states]
        step, (powers, ledgers, memory) = cascade.steps - int(states[0].steps_left), self.batch
        with self._busy:
            for at, (state, origin) in enumerate(zip(states, origins, strict=True)):
                rows = slice(None) if len(states) == 1 else at
                for batch, one in zip(powers, origin.power, strict=True):
                    batch[rows] = one
                powers.tripped_at[rows] = state.tripped_at.clip(-1, step)
                memory.heat[rows], memory.max_supply[rows] = (
                    origin.memory.heat,
                    origin.memory.max_supply,
                )
                ledgers[rows] = np.zeros((), ledgers.dtype)
                ledgers["served"][rows], ledgers["islands"][rows] = origin.served, origin.islands
            ledgers["scale"], ledgers["before"] = 1.0, cascade.model.demand
        start = Start(cascade.origin, self._no_outages, noise, keys)
        return self._run(start, _BEGINNING._replace(number=step, is_taken=True))

    def _checked(self, keys: Ints, noise: Noise | None) -> tuple[Ints, Noise]:
        _require_shape("keys", keys := np.ascontiguousarray(keys, np.uint64), (self.size,))
        noise = noise or self.cascade.noise_of(keys)
        if noise.kind == TABLE:
            table = np.require(noise.table, np.float64, ["C", "A", "W"])
            _require_shape("noise", table, (self.size, *self.cascade.noise_shape))
            noise = noise._replace(table=table)
        return keys, noise

    def advance(self, actions: Floats, control: Control | None = None) -> tuple[Any, Bools]:
        """Take one step. Return the observations and the masks of the lines that tripped."""
        taken, control = self.step, control or ONE_LAMBDA
        if taken is None or taken >= self.cascade.model.horizon - 1:
            raise RuntimeError("no episode is under way, or another thread is stepping it")
        factors = np.ascontiguousarray(actions, np.float64)
        is_shared = control.demands is control.supplies
        width = len(control.demands) + (0 if is_shared else len(control.supplies)) or 1
        _require_shape("actions", factors, (self.size, width))
        return self._run(self._start, Step(taken + 1, control, factors))

    def _run(self, start: Start, step: Step) -> tuple[Any, Bools]:
        model, size, work = self.cascade.model, self.size, self._work
        observation: NDArray[np.float32] = np.empty((size, self.observer.width), np.float32)
        tripped = np.empty((size, len(model.network.limit)), np.bool_)
        shared = model, start, step, self.batch, Output(self.observer.kind, observation, tripped)
        with self._busy:  # two threads would share the scratch space
            self._start, self.step = start, None  # stays None if a power flow fails halfway
            if len(work) == 1:
                _step_batch(*shared, work[0], 0, size)
            else:
                run_in_parts(
                    lambda part, *ends: _step_batch(*shared, work[part], *ends), size, len(work)
                )
            self.step = step.number
        return self.observer.finish(observation, self.batch), tripped

    @property
    def ledgers(self) -> NDArray[np.void]:
        return self.batch.ledgers

    def loadings(self) -> Floats:
        """`(episodes, lines)`, exact and with no cap."""
        flows = self.batch.ledgers["scale"][:, None] * np.abs(self.batch.powers.flow)
        return flows / self.cascade.grid.limit

    def served_mw(self) -> Floats:
        return self.batch.ledgers["scale"] * self.batch.ledgers["served"]

    def yields(self) -> Floats:
        return self.served_mw() / self.cascade.model.demand

    def state(self, at: int) -> State:
        assert self.step is not None
        memory = Memory(*(array[at] for array in self.batch.memory))
        return self.cascade.snapshot(
            self._power(at), memory, self.batch.ledgers["scale"][at], self.step
        )

    def first_alike(self) -> list[int]:
        """For each episode, the first one whose state is the same to the bit."""
        powers, ledgers, memory = self.batch
        parts = (
            powers.tripped_at,
            powers.flow,
            powers.supply,
            powers.demand,
            memory.heat,
            memory.max_supply,
        )
        rows = np.hstack(
            [np.array(part).view(np.uint8) for part in (*parts, ledgers["scale"][:, None])]
        )
        firsts: dict[bytes, int] = {}
        return [firsts.setdefault(row.tobytes(), at) for at, row in enumerate(rows)]

    def critical_points(self) -> Floats:
        """The scale at which each line of each episode would trip next; no noise or a table."""
        assert self.step is not None
        points = np.empty((self.size, self.cascade.grid.n_lines))
        for at, row in enumerate(points):
            noise = self._start.noise._replace(table=self._start.noise.table[at : at + 1])
            critical_points(self.cascade.model, noise, self._power(at), self.step + 1, row)
        return points

    def _power(self, at: int) -> Power:
        return Power(*(array[at] for array in self.batch.powers))


def _require_shape(name: str, array: NDArray[Any], shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise ValueError(f"the {name} must have shape {shape}, not {array.shape}")


def chunks(cascade: Cascade, episodes: int) -> list[slice]:
    size = max(LEAST_CHUNK, CHUNK_BYTES // cascade.episode_bytes)
    return [slice(first, min(first + size, episodes)) for first in range(0, episodes, size)]


def play(
    cascade: Cascade,
    actions: Floats,
    noise: Noise,
    *,
    outages: Ints | None = None,
    control: Control | None = None,
) -> Floats:
    """The yields of fixed `actions`, a row a step: on each row of noise's table, or each outage."""
    yields = np.empty(len(noise.table if outages is None else outages))
    for chunk in chunks(cascade, len(yields)):
        size = chunk.stop - chunk.start
        episodes = Episodes(cascade, size)
        own_noise = noise._replace(table=noise.table[chunk])
        episodes.begin(
            np.zeros(size, np.uint64), own_noise, None if outages is None else outages[chunk]
        )
        for action in actions:
            episodes.advance(np.tile(action, (size, 1)), control)
        yields[chunk] = episodes.yields()
    return yields
