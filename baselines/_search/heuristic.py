"""Good plans by the cross-entropy method, for searches that may not finish."""

from collections.abc import Iterator

import numpy as np

from baselines._search.branching import Search
from baselines._search.scales import mean_yield
from baselines._search.tree import Box, Forest
from cascade_env._support import Floats

POPULATION, ELITE = 40, 8
GENERATIONS = 9
SNAP = 2e-5  # the relative reach of the exact search that moves a plan clear of all margins
LEAST_LAMBDA = 0.01


def improve(search: Search, rounds: Iterator[int]) -> None:
    """Offer `search` ever better plans, until its forest is stopped. `rounds` numbers the tries."""
    forest, steps = search.forest, search.forest.cascade.steps
    for round_ in rounds:
        rng = np.random.default_rng(round_)
        # Rounds take turns to explore around heavy shedding, light shedding and the best so far.
        if round_ % 3 == 2:
            centre, spread = search.scales / np.append(1.0, search.scales[:-1]), 0.05
        else:
            centre, spread = np.full(steps, (0.75, 0.95)[round_ % 3]), 0.25
        for scales in _evolve(forest, rng, centre, np.full(steps, spread), 2 + 2 * round_):
            if mean_yield(forest.cascade, forest.noise, scales) > search.value:
                nearby = Search(
                    forest, Box(scales * (1 - SNAP), np.minimum(scales * (1 + SNAP), 1))
                )
                nearby.run()
                search.offer(nearby.scales, nearby.value)
            forest.raise_if_stopped()


def _evolve(
    forest: Forest, rng: np.random.Generator, centre: Floats, spread: Floats, samples: int
) -> list[Floats]:
    """The scales of a few finalists. Each generation is judged on more realizations."""
    table = forest.noise.table
    for generation in range(GENERATIONS):
        chosen = rng.permutation(len(table))[: samples + generation]
        noise = forest.noise._replace(table=table[chosen])
        lambdas = np.clip(rng.normal(centre, spread, (POPULATION, len(centre))), LEAST_LAMBDA, 1)
        values = []
        for plan in lambdas:
            forest.raise_if_stopped()
            values.append(mean_yield(forest.cascade, noise, plan.cumprod()))
        elite = lambdas[np.argsort(values)[: -ELITE - 1 : -1]]
        centre, spread = elite.mean(axis=0), 0.7 * elite.std(axis=0) + 0.3 * spread
    return [plan.cumprod() for plan in (centre, *elite[:3])]
