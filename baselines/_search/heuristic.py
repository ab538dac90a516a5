"""Good plans from playing episodes alone, for any rules and any size of grid.

The yield has many peaks, and an episode on a large grid is dear. So each round races many plans on
the same realizations: the worse ones drop out after a few, and only the last play them all. The
next round varies those that did best, and adds fresh ones.
"""

import numpy as np

from baselines._search.scales import safe_scales, trivial_bound
from baselines._search.supervision import raise_if
from cascade_env._engine import Cascade, Episodes, Noise, chunks
from cascade_env._support import Bools, Floats, Ints

ENTRANTS = 64  # of a race
FIRST_LAP = 2  # realizations
THINNING = 3  # each lap is this much longer, with this much fewer plans
PARENTS = 12
FIRST_ROUNDS = 2  # of fresh plans only
FRESH_SHARE = 0.35  # of later rounds
PATIENCE = 25  # rounds with no gain, after which more are unlikely to bring any
WORTHWHILE = 1e-4  # the least gain that counts as one
LEAST_LAMBDA = 0.01
TIMED_WORK = 20_000_000  # episodes side by side, times the square of the lines


class Race:
    """`lambdas` and `value` are the best plan that has played the whole sample, at any time."""

    def __init__(self, cascade: Cascade, sample: Noise, stop: Bools) -> None:
        self._cascade, self._sample, self._stop = cascade, sample, stop
        self._rng = np.random.default_rng(0)
        self._parents: list[tuple[float, Floats]] = []
        self._rounds = self._last_gain = 0
        self._safe = safe_scales(cascade)[0]
        self._lap: tuple[Floats, Floats] | None = None  # the plans in the race, and their yields
        self.lambdas, self.value = np.ones(cascade.steps), -np.inf

    @property
    def has_stalled(self) -> bool:
        is_perfect = self.value >= trivial_bound(self._cascade) - WORTHWHILE / 100
        return is_perfect or self._rounds - self._last_gain >= PATIENCE

    def offer(self, lambdas: Floats, value: float) -> None:
        if value > self.value + WORTHWHILE:
            self._last_gain = self._rounds
        if value > self.value:
            self.lambdas, self.value = lambdas, value
        self._remember(lambdas, value)

    def try_plan(self, lambdas: Floats) -> None:
        yields = self._play(lambdas[None], np.arange(len(self._sample.table)))
        self.offer(lambdas, float(yields.mean()))

    def run(self) -> None:
        """Go on until stopped."""
        while True:
            self._run_lap()

    def run_until_stalled(self) -> None:
        while not self.has_stalled:
            self._run_lap()

    def _run_lap(self) -> None:
        plans, yields = self._lap = self._lap or (self._entrants(), np.zeros((ENTRANTS, 0)))
        size, done = len(self._sample.table), yields.shape[1]
        # Each round starts elsewhere in the sample, so that no realization decides them all.
        order = np.roll(np.arange(size), -FIRST_LAP * THINNING * self._rounds)
        yields = np.hstack((yields, self._play(plans, order[done : THINNING * done or FIRST_LAP])))
        means, done = yields.mean(axis=1), yields.shape[1]
        kept = np.argsort(-means, kind="stable")[: max(len(plans) // THINNING, 1)]
        if done == size:
            for at in kept:  # summed in the sample's order, as `simulate` would be
                self.offer(plans[at], float(yields[at, np.argsort(order)].mean()))
        elif len(kept) == 1 and _hope(yields[kept[0]]) < self.value:
            self._remember(plans[kept[0]], float(means[kept[0]]))
        else:
            self._lap = plans[kept], yields[kept]
            return
        self._lap, self._rounds = None, self._rounds + 1

    def _remember(self, lambdas: Floats, value: float) -> None:
        """Keep one parent of each kind, so that the search stays on several peaks."""
        others = [parent for parent in self._parents if not _alike(parent[1], lambdas)]
        rivals = [parent for parent in self._parents if _alike(parent[1], lambdas)]
        best = max([*rivals, (value, lambdas)], key=lambda parent: parent[0])
        self._parents = sorted([*others, best], key=lambda parent: -parent[0])[:PARENTS]

    def _entrants(self) -> Floats:
        share = FRESH_SHARE if self._rounds >= FIRST_ROUNDS and self._parents else 1.0
        plans = [
            self._fresh() if self._rng.random() < share else self._varied() for _ in range(ENTRANTS)
        ]
        # In float32, as agents' actions are, so that they need no margin.
        return np.clip(plans, LEAST_LAMBDA, 1).astype(np.float32).astype(np.float64)

    def _fresh(self) -> Floats:
        """A last scale that could beat the best plan, and the shedding dealt out over the steps."""
        rng, steps = self._rng, self._cascade.steps
        served = trivial_bound(self._cascade)
        least = max(self.value / served if served else 0.0, self._safe, LEAST_LAMBDA)
        shares = rng.exponential(size=steps) * (rng.random(steps) < min(0.7, 3 / steps))
        shares[0] += rng.exponential() * (rng.random() < 0.5 or not shares.any())
        return rng.uniform(min(least, 1.0), 1.0) ** (shares / shares.sum())

    def _varied(self) -> Floats:
        """A good plan, changed from some step on, or at that step alone."""
        rng, steps = self._rng, self._cascade.steps
        lambdas = self._parents[min(rng.geometric(0.35), len(self._parents)) - 1][1].copy()
        for step in rng.integers(steps, size=rng.geometric(0.6)):
            factor = np.exp(rng.normal() * 10 ** rng.uniform(-2.7, -0.7))
            factor = (
                min(factor, 1 / lambdas[step]) if lambdas[step] < 1 else min(factor, 1 / factor)
            )
            lambdas[step] *= factor
            if step + 1 < steps and rng.random() < 0.5:
                lambdas[step + 1] = min(lambdas[step + 1] / factor, 1.0)
        return lambdas

    def _play(self, plans: Floats, realizations: Ints) -> Floats:
        """The yield of each plan on each realization."""
        which, rows = np.divmod(np.arange(len(plans) * len(realizations)), len(realizations))
        yields = np.empty(len(rows))
        for chunk in self._chunks(len(rows)):
            size = chunk.stop - chunk.start
            episodes = Episodes(self._cascade, size)
            noise = self._cascade.trusted_noise(self._sample.table[realizations[rows[chunk]]])
            episodes.begin(np.zeros(size, np.uint64), noise)
            for lambdas in plans[which[chunk]].T:
                raise_if(self._stop)
                episodes.advance(lambdas[:, None])
            yields[chunk] = episodes.yields()
        return yields.reshape(len(plans), -1)

    def _chunks(self, episodes: int) -> list[slice]:
        """A timed step solves the grid after each trip, and cannot be stopped halfway."""
        if not self._cascade.is_timed:
            return chunks(self._cascade, episodes)
        size = max(TIMED_WORK // self._cascade.grid.n_lines**2, 1)
        size = min(size, chunks(self._cascade, episodes)[0].stop)
        return [slice(first, min(first + size, episodes)) for first in range(0, episodes, size)]


def _hope(yields: Floats) -> float:
    """What the mean of these might still rise to on the whole sample."""
    return float(yields.mean() + 1.5 * yields.std() / np.sqrt(len(yields)))


def _alike(one: Floats, other: Floats) -> bool:
    return bool(np.abs(one.cumprod() - other.cumprod()).max() < 0.02)
