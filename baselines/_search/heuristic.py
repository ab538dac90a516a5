"""An evolutionary search for good plans. It only plays episodes, so it suits any rules and grid.

The yield has many local maxima, and an episode on a large grid is expensive. So each round compares
many plans by successive halving: all play a few realizations, the best third play three times as
many, and so on. The next round mutates the best plans, and adds random ones.
"""

import numpy as np

from baselines._search.scales import safe_scales, trivial_bound
from baselines._search.supervision import raise_if
from cascade_env._engine import Cascade, Episodes, Noise, chunks
from cascade_env._support import Bools, Floats, Ints

POPULATION = 64  # plans in a round
FIRST_STAGE = 2  # realizations that every plan plays
REDUCTION = 3  # each stage multiplies the realizations by this, and divides the plans by it
PARENTS = 12
RANDOM_ROUNDS = 2  # the first rounds have only random plans
RANDOM_SHARE = 0.35  # of the plans in later rounds
PATIENCE = 25  # rounds with no gain, after which more are unlikely to bring any
LEAST_GAIN = 1e-4  # the least gain that counts as one
LEAST_LAMBDA = 0.01
TIMED_WORK = 20_000_000  # the most episodes in a batch, times the square of the number of lines
AC_WORK = 4_000_000  # and with AC flows, times the number of lines to the power of 1.5


class SuccessiveHalving:
    """At any time, `lambdas` and `value` are of the best plan that has played the whole sample."""

    def __init__(self, cascade: Cascade, sample: Noise, stop: Bools) -> None:
        self._cascade, self._sample, self._stop = cascade, sample, stop
        self._rng = np.random.default_rng(0)
        self._parents: list[tuple[float, Floats]] = []
        self._rounds = self._last_gain = 0
        self._safe = safe_scales(cascade)[0]
        self._stage: tuple[Floats, Floats] | None = None  # the plans left, and their yields
        self.lambdas, self.value = np.ones(cascade.steps), -np.inf

    @property
    def has_stalled(self) -> bool:
        is_perfect = self.value >= trivial_bound(self._cascade) - LEAST_GAIN / 100
        return is_perfect or self._rounds - self._last_gain >= PATIENCE

    def offer(self, lambdas: Floats, value: float) -> None:
        if value > self.value + LEAST_GAIN:
            self._last_gain = self._rounds
        if value > self.value:
            self.lambdas, self.value = lambdas, value
        self._add_parent(lambdas, value)

    def try_plan(self, lambdas: Floats) -> None:
        yields = self._play(lambdas[None], np.arange(len(self._sample.table)))
        self.offer(lambdas, float(yields.mean()))

    def run(self) -> None:
        """Go on until stopped."""
        while True:
            self._run_stage()

    def run_until_stalled(self) -> None:
        while not self.has_stalled:
            self._run_stage()

    def _run_stage(self) -> None:
        plans, yields = self._stage = self._stage or (
            self._new_population(),
            np.zeros((POPULATION, 0)),
        )
        size, done = len(self._sample.table), yields.shape[1]
        # Each round starts elsewhere in the sample, so that no realization decides them all.
        order = np.roll(np.arange(size), -FIRST_STAGE * REDUCTION * self._rounds)
        yields = np.hstack(
            (yields, self._play(plans, order[done : REDUCTION * done or FIRST_STAGE]))
        )
        means, done = yields.mean(axis=1), yields.shape[1]
        kept = np.argsort(-means, kind="stable")[: max(len(plans) // REDUCTION, 1)]
        if done == size:
            for at in kept:  # summed in the sample's order, as `simulate` would be
                self.offer(plans[at], float(yields[at, np.argsort(order)].mean()))
        elif len(kept) == 1 and _optimistic_mean(yields[kept[0]]) < self.value:
            self._add_parent(plans[kept[0]], float(means[kept[0]]))
        else:
            self._stage = plans[kept], yields[kept]
            return
        self._stage, self._rounds = None, self._rounds + 1

    def _add_parent(self, lambdas: Floats, value: float) -> None:
        """Of similar plans only the best is a parent, so that several local maxima are explored."""
        others = [parent for parent in self._parents if not _are_similar(parent[1], lambdas)]
        similar = [parent for parent in self._parents if _are_similar(parent[1], lambdas)]
        best = max([*similar, (value, lambdas)], key=lambda parent: parent[0])
        self._parents = sorted([*others, best], key=lambda parent: -parent[0])[:PARENTS]

    def _new_population(self) -> Floats:
        share = RANDOM_SHARE if self._rounds >= RANDOM_ROUNDS and self._parents else 1.0
        plans = [
            self._random_plan() if self._rng.random() < share else self._mutated_plan()
            for _ in range(POPULATION)
        ]
        # In float32, as agents' actions are, so that they need no margin.
        return np.clip(plans, LEAST_LAMBDA, 1).astype(np.float32).astype(np.float64)

    def _random_plan(self) -> Floats:
        """Draw a last scale that could beat the best plan, and split its shedding among steps."""
        rng, steps = self._rng, self._cascade.steps
        served = trivial_bound(self._cascade)
        least = max(self.value / served if served else 0.0, self._safe, LEAST_LAMBDA)
        shares = rng.exponential(size=steps) * (rng.random(steps) < min(0.7, 3 / steps))
        shares[0] += rng.exponential() * (rng.random() < 0.5 or not shares.any())
        return rng.uniform(min(least, 1.0), 1.0) ** (shares / shares.sum())

    def _mutated_plan(self) -> Floats:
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
            noise = self._cascade.sampler.trusted(self._sample.table[realizations[rows[chunk]]])
            episodes.begin(np.zeros(size, np.uint64), noise)
            for lambdas in plans[which[chunk]].T:
                raise_if(self._stop)
                episodes.advance(lambdas[:, None])
            yields[chunk] = episodes.yields()
        return yields.reshape(len(plans), -1)

    def _chunks(self, episodes: int) -> list[slice]:
        """A step cannot be interrupted, so batches are smaller under the rules that slow it."""
        size, lines = chunks(self._cascade, episodes)[0].stop, self._cascade.grid.n_lines
        if self._cascade.is_timed:
            size = min(size, max(TIMED_WORK // lines**2, 1))
        if self._cascade.is_ac:
            size = min(size, max(int(AC_WORK / lines**1.5), 1))
        return [slice(first, min(first + size, episodes)) for first in range(0, episodes, size)]


def _optimistic_mean(yields: Floats) -> float:
    """An upper confidence bound on the mean over the whole sample."""
    return float(yields.mean() + 1.5 * yields.std() / np.sqrt(len(yields)))


def _are_similar(one: Floats, other: Floats) -> bool:
    return bool(np.abs(one.cumprod() - other.cumprod()).max() < 0.02)
