"""The best mean yield as an exact function of one step's λ."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from baselines._search.branching import Search
from baselines._search.margins import LEAST_MARGIN
from baselines._search.scales import lambdas_of, require_linear
from baselines._search.tree import NO_PATH, Box, Forest
from cascade_env import Problem
from cascade_env._engine import Episodes, cascade_of
from cascade_env._support import Floats, as_floats, check_lambdas, read_only

Point = tuple[float, float]  # a scale and a yield
NEAR_ZERO = 1e-9  # a scale at which nothing trips or is cut by termination
STRAIGHT = 1e-12  # a vertex this near the line through its neighbours is dropped


@dataclass(frozen=True, eq=False)
class YieldCurve:
    """A piecewise-linear function of λ, by its vertices. Call it to get its values.

    A jump takes up the relative 1e-12 under a critical point. To play the λ of a peak, take a
    relative 1e-6 off it, as plans do.
    """

    lambdas: Floats  # rising from 0 to 1
    yields: Floats

    def __call__(self, lambdas: ArrayLike) -> Floats:
        return np.interp(as_floats("lambdas", lambdas), self.lambdas, self.yields)


def yield_curve(problem: Problem, noise: ArrayLike, earlier: ArrayLike = ()) -> YieldCurve:
    """The best mean yield on `noise` as a function of one λ, with the later ones chosen best.

    Args:
        problem: The problem.
        noise: A sample of shape `(N, T, lines)`.
        earlier: The λ already played. The curve is that of the next one.
    """
    cascade = cascade_of(problem)
    require_linear("the exact curve", cascade)
    played = as_floats("earlier", earlier).reshape(-1)
    if len(played) >= cascade.steps or not check_lambdas(played, len(played)).all():
        raise ValueError(f"earlier must hold at most {cascade.steps - 1} lambdas, all above 0")
    forest = Forest(cascade, cascade.given_noise(noise), np.zeros(1, np.bool_))
    tracer = _Tracer(forest, played)
    scales, yields = np.array(_corners(list(tracer.points())[::-1])).T
    return YieldCurve(read_only(scales / tracer.top), read_only(yields.copy()))


class _Tracer:
    """Walks the scale down from its top.

    The best plan either sheds again later, and then its yield does not change as this scale
    falls a little, or it holds this scale to the end, and then its yield is concave in it.
    """

    def __init__(self, forest: Forest, played: Floats) -> None:
        self._forest, self._step = forest, len(played)
        self._played: list[float] = []  # as scales
        self._episodes = Episodes(forest.cascade, forest.size)
        self._box, self.top = Box.everything(forest.cascade.steps), 1.0
        self._points = self._play([]).critical_points()
        for step, factor in enumerate(played):
            self.top = self._out_of_margins(self.top * factor)
            self._played.append(self.top)
            self._box = self._box.exactly(step, self.top)
            self._points = self._play(self._played).critical_points()

    def points(self) -> Iterator[Point]:
        scale = self.top
        while scale > NEAR_ZERO:
            scale = self._out_of_margins(scale)
            best = self._best(scale)
            floor, last = self._lowest_with_same_trips(best.scales), best.scales[-1]
            if last < scale:
                yield from ((scale, best.value), (max(floor, last), best.value))
            else:
                yield from self._held(max(floor, NEAR_ZERO), scale)
            scale = last if floor < last < scale else np.nextafter(floor, 0)
        yield 0.0, 0.0

    def _out_of_margins(self, scale: float) -> float:
        edges = self._points * (1 - LEAST_MARGIN)
        while (inside := (edges < scale) & (scale < self._points)).any():
            scale = edges[inside].min()
        return scale

    def _best(self, scale: float) -> Search:
        search = Search(self._forest, [(self._box.exactly(self._step, scale), 1.0)], LEAST_MARGIN)
        search.run()
        return search

    def _lowest_with_same_trips(self, scales: Floats) -> float:
        self._forest.find(Box(scales, scales), np.arange(self._forest.size), NO_PATH, LEAST_MARGIN)
        return float(self._forest.paths.low[:, self._step :].max())

    def _play(self, scales: list[float]) -> Episodes:
        episodes = self._episodes
        episodes.begin(np.zeros(episodes.size, np.uint64), self._forest.noise)
        for factor in lambdas_of(np.array(scales)) if scales else ():
            episodes.advance(np.full((episodes.size, 1), factor))
        return episodes

    def _final_demand(self, held: float) -> Floats:
        """What each bus of each realization adds to the mean yield, if this scale is held."""
        cascade = self._forest.cascade
        batch = self._play(self._played + [held] * (cascade.steps - self._step)).batch
        demand = batch.grid_states.demand * batch.ledgers["scale"][:, None]
        return demand.ravel() / (cascade.model.demand * len(demand))

    def _held(self, floor: float, top: float) -> list[Point]:
        """The curve where holding trips the same lines: each bus's demand rises, then is capped."""
        inside = min(floor * (1 + 1e-13), top)  # so that rounding cannot take it under the floor
        slopes, caps = self._final_demand(inside) / inside, self._final_demand(top)
        slopes, caps = slopes[slopes > 0], caps[slopes > 0]
        kinks = np.unique((caps / slopes).round(13))
        scales = np.array([floor, *kinks[(kinks > floor + 1e-12) & (kinks < top - 1e-12)], top])
        yields = np.array([np.minimum(slopes * scale, caps).sum() for scale in scales])
        # Any plan that sheds again later earns the same all along this stretch.
        shedding = self._best(floor).value
        if yields[0] < shedding < yields[-1]:
            at = np.searchsorted(yields, shedding)
            scales = np.insert(scales, at, np.interp(shedding, yields, scales))
            yields = np.insert(yields, at, shedding)
        return list(zip(scales, np.maximum(yields, shedding), strict=True))[::-1]


def _corners(points: list[Point]) -> list[Point]:
    """Rising points without those that repeat or lie on a straight stretch."""
    kept = points[:1]
    for (x, y), (next_x, next_y) in pairwise(points[1:]):
        last_x, last_y = kept[-1]
        if x > last_x and abs(np.interp(x, (last_x, next_x), (last_y, next_y)) - y) > STRAIGHT:
            kept.append((x, y))
    return kept + points[-1:]
