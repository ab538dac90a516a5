"""The clairvoyant bound."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from baselines._search.branching import DESCENT
from baselines._search.scales import trivial_bound
from baselines._search.supervision import Supervisor, check_time_limit
from baselines._search.tree import NO_PATH, Box, Forest, compile_search
from cascade_env import Problem
from cascade_env._engine import Cascade, cascade_of
from cascade_env._support import Bools, Floats, thread_count

CHUNK = 256  # the most realizations in the forest at once, for each thread
CHUNK_NOISE = 2_000_000  # and the most values of noise


def clairvoyant_bound(
    problem: Problem, noise: ArrayLike, time_limit: float | None = None, *, progress: bool = True
) -> Floats:
    """Each realization's own best yield, of shape `(N,)`. No controller that picks λ earns more.

    After `time_limit` seconds, realizations not yet solved get a valid but looser bound. With a
    timed relay or ramping, each gets only the share of demand that the outage leaves served.
    """
    table = cascade_of(problem).given_noise(noise).table
    return bound_yields(
        cascade_of(problem), len(table), lambda a, b: table[a:b], time_limit, progress
    )[0]


def bound_yields(
    cascade: Cascade,
    size: int,
    noise_between: Callable[[int, int], Floats],
    time_limit: float | None,
    progress: bool,
) -> tuple[Floats, bool]:
    """The bounds, and whether all are exact. The noise is asked for a chunk at a time."""
    limit = check_time_limit(time_limit)
    bounds = np.full(size, trivial_bound(cascade))
    if not cascade.is_linear:
        return bounds, False
    compile_search(cascade)
    supervisor = Supervisor(limit, progress)
    exact = np.zeros(size, np.bool_)
    chunk = thread_count(None) * max(1, min(CHUNK, CHUNK_NOISE // math.prod(cascade.noise_shape)))

    def work() -> None:
        forest, floor = None, trivial_bound(cascade) - DESCENT
        for first in range(0, size, chunk):
            end = min(first + chunk, size)
            noise = cascade.trusted_noise(noise_between(first, end))
            if forest is None:
                forest = Forest(cascade, noise, supervisor.stop)
            else:
                forest.replant(noise)
            _descend(forest, floor, bounds[first:end], exact[first:end])
            floor = float(bounds[first:end].max()) - DESCENT  # the next will be much alike

    supervisor.run(work, lambda: f"clairvoyant bound, {exact.sum():,} of {size:,} solved")
    supervisor.raise_if_interrupted()
    return bounds, bool(exact.all())


def _descend(forest: Forest, floor: float, bounds: Floats, exact: Bools) -> None:
    """Lower a floor until every realization has a path above it; high floors prune the most."""
    box = Box.everything(forest.cascade.steps)
    while not exact.all():
        floor = floor if floor > 0 else NO_PATH
        unknown = np.flatnonzero(~exact)
        bounds[unknown] = forest.find(box, unknown, floor)
        exact[unknown] = bounds[unknown] > floor
        floor -= DESCENT
