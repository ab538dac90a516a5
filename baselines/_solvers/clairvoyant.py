"""The clairvoyant bound: what a controller would earn if it knew all the noise in advance."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from baselines._search.margins import NO_THRESHOLD, THRESHOLD_STEP
from baselines._search.scales import trivial_bound
from baselines._search.scenario_trees import Box, ScenarioTrees, compile_search
from baselines._search.supervision import Supervisor, check_time_limit
from cascade_env import Problem
from cascade_env._engine import Cascade, Trait, cascade_of
from cascade_env._support import Bools, Floats, thread_count

CHUNK = 256  # the most realizations that are searched at once, for each thread
CHUNK_NOISE = 2_000_000  # and the most values of noise


def clairvoyant_bound(
    problem: Problem, noise: ArrayLike, time_limit: float | None = None, *, progress: bool = True
) -> Floats:
    """The best yield of each realization of the noise, if that noise were known in advance.

    No controller that picks λ earns more in the same episode, so the mean is an upper bound on them
    all. With a timed relay, ramping, phase shifts or AC flows, each bound is only the share of the
    demand that is still served just after the outage.

    Args:
        problem: The problem.
        noise: A sample of shape `(N, T, lines)`, as from `Problem.sample_noise`.
        time_limit: Seconds. Realizations that are not solved by then get a valid but looser bound.
        progress: Whether a long solve reports on standard error.

    Returns:
        The bounds, of shape `(N,)`.

    Example:
        >>> from baselines import clairvoyant_bound
        >>> from cascade_env import Problem
        >>> problem = Problem(horizon=3)
        >>> clairvoyant_bound(problem, problem.sample_noise(3, seed=0)).round(3)
        array([0.559, 0.588, 0.559])
    """
    table = cascade_of(problem).sampler.given(noise).table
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
    if not cascade.has(Trait.LINEAR):
        return bounds, False
    compile_search(cascade)
    supervisor = Supervisor(limit, progress)
    exact = np.zeros(size, np.bool_)
    chunk = thread_count(None) * max(1, min(CHUNK, CHUNK_NOISE // math.prod(cascade.sampler.shape)))

    def work() -> None:
        trees, threshold = None, trivial_bound(cascade) - THRESHOLD_STEP
        for first in range(0, size, chunk):
            end = min(first + chunk, size)
            noise = cascade.sampler.trusted(noise_between(first, end))
            if trees is None:
                trees = ScenarioTrees(cascade, noise, supervisor.stop)
            else:
                trees.use_noise(noise)
            _lower_threshold(trees, threshold, bounds[first:end], exact[first:end])
            threshold = (
                float(bounds[first:end].max()) - THRESHOLD_STEP
            )  # the next chunk is likely similar

    supervisor.run(work, lambda: f"clairvoyant bound, {exact.sum():,} of {size:,} solved")
    supervisor.raise_if_interrupted()
    return bounds, bool(exact.all())


def _lower_threshold(trees: ScenarioTrees, threshold: float, bounds: Floats, exact: Bools) -> None:
    """Lower the threshold in steps until each realization beats it. A high one prunes the most."""
    box = Box.everything(trees.cascade.steps)
    while not exact.all():
        threshold = threshold if threshold > 0 else NO_THRESHOLD
        unknown = np.flatnonzero(~exact)
        bounds[unknown] = trees.find(box, unknown, threshold)
        exact[unknown] = bounds[unknown] > threshold
        threshold -= THRESHOLD_STEP
