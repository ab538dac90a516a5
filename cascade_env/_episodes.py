"""A batch of running episodes: what the envs and the scoring of policies are built on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._arrays import Bools, Floats, Ints
from cascade_env._cascade import Cascade
from cascade_env._kernels.episode import advance_batch, begin_batch
from cascade_env._kernels.flow import Power
from cascade_env._kernels.noise import Noise
from cascade_env._kernels.observe import Output
from cascade_env._kernels.rules import Control
from cascade_env._kernels.single import critical_points
from cascade_env._observations import Observer
from cascade_env._powerflow import new_work
from cascade_env._state import State
from cascade_env._threads import parts_for, run_in_parts


class Episodes:
    """Episodes of one cascade that step together. Its arguments are already checked."""

    def __init__(
        self, cascade: Cascade, size: int, observer: Observer, threads: int | None = None
    ) -> None:
        self.cascade, self.size, self.observer = cascade, size, observer
        self.batch = cascade.new_batch(size)
        self.step: int | None = None  # steps taken; None while there is no episode
        parts = parts_for(size, cascade.grid.n_lines, threads)
        self._work = [new_work(cascade.model.network) for _ in range(parts)]

    @property
    def ended(self) -> bool:
        return self.step == self.cascade.steps

    def begin(
        self, keys: Ints, noise: Noise | None = None, outages: Ints | None = None
    ) -> tuple[Any, Bools]:
        """Start over. Return the observations and the masks of the lines that are out."""
        cascade = self.cascade
        self._keys, self._noise = keys, noise or cascade.noise_of(keys)
        starts = cascade.starts(self.size, outages)
        return self._run(0, begin_batch, cascade.model, self._noise, *starts)

    def advance(self, control: Control, actions: Floats) -> tuple[Any, Bools]:
        """Take one step. Return the observations and the masks of the lines that tripped."""
        assert self.step is not None
        step, model = self.step + 1, self.cascade.model
        return self._run(
            step, advance_batch, model, self._noise, self._keys, control, actions, step
        )

    def _run(self, step: int, kernel: Any, *arguments: Any) -> tuple[Any, Bools]:
        observation: NDArray[np.float32] = np.empty((self.size, self.observer.width), np.float32)
        tripped = np.empty((self.size, self.cascade.grid.n_lines), np.bool_)
        output = Output(self.observer.kind, observation, tripped)

        def job(part: int, first: int, end: int) -> None:
            kernel(*arguments, self.batch, output, self._work[part], first, end)

        self.step = None  # stays so if a power flow fails halfway
        run_in_parts(job, self.size, len(self._work))
        self.step = step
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
            noise = self._noise._replace(table=self._noise.table[at : at + 1])
            critical_points(self.cascade.model, noise, self._power(at), self.step + 1, row)
        return points

    def _power(self, at: int) -> Power:
        return Power(*(array[at] for array in self.batch.powers))
