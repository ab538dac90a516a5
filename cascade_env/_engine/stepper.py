"""Running phases of a step on any batch of a cascade."""

from threading import local
from typing import Any

import numpy as np

from cascade_env._engine.batch_noise import BatchNoise
from cascade_env._engine.cascade import Cascade
from cascade_env._engine.controls import ONE_LAMBDA
from cascade_env._engine.observations import Observer
from cascade_env._engine.threads import parts_for, run_in_parts
from cascade_env._jit.simd import LANES
from cascade_env._kernels.arrays import Workspace
from cascade_env._kernels.dc.flow import LEAST_IN_LANES
from cascade_env._kernels.episode import Batch, Start, Step, step_kernel
from cascade_env._kernels.noise import TWO_POINT, Noise
from cascade_env._kernels.observe import Output
from cascade_env._kernels.rules.control import Control
from cascade_env._kernels.rules.operator import opening_action
from cascade_env._kernels.rules.outages import NO_CHANGES
from cascade_env._support import Bools, Floats, Ints

AC_WORK = 20  # a step with AC flows takes about so many times as long
NO_ACTIONS = np.zeros((0, 1))


def kernel_for(cascade: Cascade) -> Any:
    return step_kernel(tuple(rule.name for rule in cascade.rules))


def threads_for(cascade: Cascade, size: int, threads: int | None) -> int:
    return parts_for(size, cascade.grid.n_lines * (AC_WORK if cascade.is_ac else 1), threads)


def mark_openings(control: Control, actions: Floats, batch: Batch, opened: Bools) -> None:
    """Before an operator's step, as the kernel marks an opened line just as a tripped one."""
    lines = actions[:, 0].astype(np.int64) - opening_action(control, 0)
    rows = np.flatnonzero((lines >= 0) & (lines < opened.shape[1]))
    opened[rows, lines[rows]] |= batch.grid_states.tripped_at[rows, lines[rows]] < 0


class Stepper:
    """Several threads may use one at once. It checks nothing: the sizes must fit the batch."""

    def __init__(self, cascade: Cascade, threads: int | None = None) -> None:
        self._cascade, self._threads, self._scratch = cascade, threads, local()
        self._kernel, self._blind = kernel_for(cascade), Observer(cascade)
        self._no_noise = Noise(TWO_POINT, float(cascade.noise.bound), 0.0, np.zeros((0, 0, 0)))

    def run(
        self,
        batch: Batch,
        number: int,
        phases: int,
        draws: BatchNoise | None = None,
        control: Control = ONE_LAMBDA,
        actions: Floats = NO_ACTIONS,
        *,
        rows: range | None = None,
        outages: Ints | None = None,
        observer: Observer | None = None,
    ) -> Any:
        """Change the batch, or these rows of it, in place. Return the rows that the observer sees.

        `outages` has a padded row of elements for each state that begins with one of its own.
        """
        cascade, size, observer = self._cascade, len(batch.ledgers), observer or self._blind
        noise, keys = draws or (self._no_noise, np.zeros(size, np.uint64))
        if outages is None:
            effects: Ints = np.zeros((size, 0), np.int64)
            start = Start(cascade.origin, effects, noise, keys, NO_CHANGES, cascade.shed)
        else:
            effects, changes = cascade.effects_of(outages)
            start = Start(cascade.intact, effects, noise, keys, changes)
        seen, no_masks = np.empty((size, observer.width), np.float32), np.empty((size, 0), np.bool_)
        step, output = Step(number, control, actions, phases), Output(observer.kind, seen, no_masks)
        rows = range(size) if rows is None else rows
        works = self._works(len(rows))

        def job(part: int, first: int, end: int) -> None:
            ends = rows.start + first, rows.start + end
            self._kernel(cascade.model, start, step, batch, output, works[part], *ends)

        if len(works) == 1:
            job(0, 0, len(rows))
        else:
            run_in_parts(job, len(rows), len(works))
        return seen

    def _works(self, size: int) -> list[Workspace]:
        """Of the calling thread. Those for one state at a time need fewer kernels."""
        states = LANES if size >= LEAST_IN_LANES else 1
        works = vars(self._scratch).setdefault(str(states), [])
        parts = threads_for(self._cascade, size, self._threads) if size > 1 else 1
        works += [self._cascade.new_work(states) for _ in range(parts - len(works))]
        return works[:parts]
