"""A batch of running episodes: what the envs and the scoring of policies are built on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._engine.cascade import ONE_LAMBDA, Cascade
from cascade_env._engine.observations import Observer
from cascade_env._engine.threads import parts_for, run_in_parts
from cascade_env._kernels.episode import Start, Step, step_batch
from cascade_env._kernels.flow import Power
from cascade_env._kernels.jit import direct
from cascade_env._kernels.noise import Noise
from cascade_env._kernels.observe import Output
from cascade_env._kernels.rulebook import critical_points
from cascade_env._kernels.rules import Control
from cascade_env._state import State
from cascade_env._support import Bools, Floats, Ints

CHUNK_BYTES = 16_000_000  # of episodes in memory at once
LEAST_CHUNK = 16

_BEGINNING = Step(0, ONE_LAMBDA, np.zeros((0, 1)))
_step_batch = direct(step_batch)


class Episodes:
    """Episodes of one cascade that step together. Its arguments are already checked."""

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
        self._no_outages = np.zeros((size, 0), np.int64)
        parts = parts_for(size, cascade.grid.n_lines, threads)
        self._work = [cascade.new_work() for _ in range(parts)]

    @property
    def ended(self) -> bool:
        return self.step == self.cascade.steps

    def begin(
        self, keys: Ints, noise: Noise | None = None, outages: Ints | None = None
    ) -> tuple[Any, Bools]:
        """Start over. Return the observations and the masks of the lines that are out."""
        cascade, noise = self.cascade, noise or self.cascade.noise_of(keys)
        if outages is None:
            self._start = Start(cascade.origin, self._no_outages, noise, keys)
        else:
            self._start = Start(
                cascade.intact, np.ascontiguousarray(outages, np.int64), noise, keys
            )
        return self._run(_BEGINNING)

    def advance(self, actions: Floats, control: Control | None = None) -> tuple[Any, Bools]:
        """Take one step. Return the observations and the masks of the lines that tripped."""
        assert self.step is not None
        factors = np.ascontiguousarray(actions, np.float64)
        return self._run(Step(self.step + 1, control or ONE_LAMBDA, factors))

    def _run(self, step: Step) -> tuple[Any, Bools]:
        observation: NDArray[np.float32] = np.empty((self.size, self.observer.width), np.float32)
        tripped = np.empty((self.size, self.cascade.grid.n_lines), np.bool_)
        model, output = self.cascade.model, Output(self.observer.kind, observation, tripped)

        def job(part: int, first: int, end: int) -> None:
            _step_batch(model, self._start, step, self.batch, output, self._work[part], first, end)

        self.step = None  # stays so if a power flow fails halfway
        run_in_parts(job, self.size, len(self._work))
        self.step = step.number
        return self.observer.finish(observation, self.batch), tripped

    def served_mw(self) -> Floats:
        return self.batch.ledgers["scale"] * self.batch.ledgers["served"]

    def yields(self) -> Floats:
        return self.served_mw() / self.cascade.model.demand

    def state(self, at: int) -> State:
        assert self.step is not None
        return self.cascade.snapshot(self._power(at), self.batch.ledgers["scale"][at], self.step)

    def critical_points(self) -> Floats:
        """The scale at which each line of each episode would trip next, given a table of noise."""
        assert self.step is not None
        points = np.empty((self.size, self.cascade.grid.n_lines))
        for at, row in enumerate(points):
            noise = self._start.noise._replace(table=self._start.noise.table[at : at + 1])
            critical_points(self.cascade.model, noise, self._power(at), self.step + 1, row)
        return points

    def _power(self, at: int) -> Power:
        return Power(*(array[at] for array in self.batch.powers))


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
