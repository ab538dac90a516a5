"""Upper estimates of the true optimum, from trees with a few sampled outcomes for each action.

A tree's best policy is fitted to its samples, so on average its value is too high.
"""

import math

import numpy as np

from baselines._search.bellman import (
    ALL_ACTIONS,
    PRIMITIVE_POLYNOMIALS,
    BellmanSolver,
    compile_values,
)
from baselines._search.nodes import first_node
from baselines._search.supervision import Supervisor
from cascade_env._engine import Cascade
from cascade_env._support import Floats

LEAST_TREES = 6  # six trees all fall under their median with a probability of only 1.6%
MOST_TREES = 40
FIRST_DRAWS, MOST_DRAWS = 2, 1 << max(PRIMITIVE_POLYNOMIALS)
POOL, POOL_VALUES = 256, 2_000_000  # the most rows and values in a pool of noise to sample from
SIGNIFICANT = 6.0  # standard errors, for a correlation between steps


def sample_trees(
    cascade: Cascade, threshold: float, seed: int, supervisor: Supervisor
) -> tuple[int, Floats]:
    """Return the most outcomes per action that time allows, and the values of such trees.

    A value under `threshold` counts as `threshold`, which saves work and can only raise the mean.
    """
    compile_values()
    rng = np.random.default_rng([seed, 1])
    found: list[tuple[int, list[float]]] = [(0, [])]

    def solve_tree(tree: BellmanSolver) -> float:
        rows = max(MOST_DRAWS, min(POOL, POOL_VALUES // math.prod(cascade.sampler.shape)))
        key, *pool = rng.integers(2**64, size=1 + rows, dtype=np.uint64)
        tree.use_pool(np.array(pool))
        return max(
            tree.solve(first_node(cascade, key), ALL_ACTIONS, supervisor.stop, threshold)[0],
            threshold,
        )

    def solve_trees() -> None:
        growth = (
            3.0 if cascade.sampler.two_point_chance is not None else 2.0 * min(cascade.steps, 4)
        )
        draws = FIRST_DRAWS
        while True:
            start, tree = supervisor.elapsed, BellmanSolver(cascade, draws)
            values = [solve_tree(tree) for _ in range(LEAST_TREES)]
            found.append((draws, values))
            if draws == MOST_DRAWS or growth * (supervisor.elapsed - start) > supervisor.left:
                break
            draws *= 2
        while len(values) < MOST_TREES:
            values.append(solve_tree(tree))

    def status() -> str:
        draws, values = found[-1]
        return f"{len(values)} sampled trees of {draws or FIRST_DRAWS} outcomes (Ctrl-C stops here)"

    supervisor.run(solve_trees, status)
    return found[-1][0], np.array(found[-1][1])


def require_independent_steps(cascade: Cascade) -> None:
    """Refuse noise that is clearly correlated between steps, as the recursion would not hold."""
    rows = max(8, min(POOL, POOL_VALUES // math.prod(cascade.sampler.shape)))
    table = cascade.sampler.table(np.arange(2 * rows, dtype=np.uint64))
    for measure in (table, np.abs(table)):
        changes = measure[::2] - measure[1::2]  # their mean is 0, whatever the noise's
        products = (changes[:, 1:] * changes[:, :-1]).mean(axis=(1, 2))
        if abs(products.mean()) > SIGNIFICANT * products.std(ddof=1) / math.sqrt(rows):
            raise ValueError(
                "sampled trees need noise that is independent from step to step, and "
                f"{type(cascade.noise).__name__}'s is not; clairvoyant_bound holds for any noise"
            )
