"""The best mean yield as an exact function of one step's λ."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from baselines._search.branch_and_bound import BranchAndBound
from baselines._search.margins import LEAST_MARGIN, NO_THRESHOLD
from baselines._search.scales import lambdas_of, require_linear
from baselines._search.scenario_trees import Box, ScenarioTrees
from cascade_env import Problem
from cascade_env._engine import Episodes, cascade_of, rulebook
from cascade_env._support import Floats, as_floats, check_lambdas, read_only

Point = tuple[float, float]  # a scale and a yield
NEAR_ZERO = 1e-9  # a scale at which nothing trips or is cut by termination
STRAIGHT = 1e-12  # a vertex this near the line through its neighbours is dropped


@dataclass(frozen=True, eq=False)
class YieldCurve:
    """The best mean yield as a piecewise linear function of one λ. Call it to get its values.

    The yield jumps at critical points, the values of λ at which a line trips. A jump is stored as a
    steep segment over the last relative 1e-12 under the point. To play the λ of a peak, reduce it
    by a relative 1e-6, as plans do.

    Attributes:
        lambdas: The λ of the vertices, rising from 0 to 1.
        yields: The mean yield at each vertex.
    """

    lambdas: Floats
    yields: Floats

    def __call__(self, lambdas: ArrayLike) -> Floats:
        return np.interp(as_floats("lambdas", lambdas), self.lambdas, self.yields)


def yield_curve(problem: Problem, noise: ArrayLike, earlier: ArrayLike = ()) -> YieldCurve:
    """The best mean yield on a sample, as an exact function of one step's λ.

    For each value of that λ, the later steps follow the best plan for the sample.

    Args:
        problem: The problem. It may have neither a timed relay nor ramping.
        noise: A sample of shape `(N, T, lines)`, as from `Problem.sample_noise`.
        earlier: The λ already played. The curve is that of the next one.

    Example:
        >>> from baselines import yield_curve
        >>> from cascade_env import Problem
        >>> problem = Problem(horizon=2)
        >>> curve = yield_curve(problem, problem.sample_noise(5, seed=0))
        >>> curve([0.5, 0.8, 1.0]).round(3)
        array([0.491, 0.118, 0.039])
    """
    cascade = cascade_of(problem)
    require_linear("the exact curve", cascade)
    played = as_floats("earlier", earlier).reshape(-1)
    if len(played) >= cascade.steps or not check_lambdas(played, len(played)).all():
        raise ValueError(f"earlier must hold at most {cascade.steps - 1} lambdas, all above 0")
    trees = ScenarioTrees(cascade, cascade.sampler.given(noise), np.zeros(1, np.bool_))
    tracer = _Tracer(trees, played)
    scales, yields = np.array(_corners(list(tracer.points())[::-1])).T
    return YieldCurve(read_only(scales / tracer.top), read_only(yields.copy()))


class _Tracer:
    """Finds the curve's vertices, from the highest scale down.

    At any scale, the best plan does one of two things. If it sheds again later, its yield stays the
    same as this scale falls a little. If it holds this scale to the end, its yield is concave in
    the scale.
    """

    def __init__(self, trees: ScenarioTrees, played: Floats) -> None:
        self._trees, self._step = trees, len(played)
        self._played: list[float] = []  # as scales
        self._episodes = Episodes(trees.cascade, trees.size)
        self._box, self.top = Box.everything(trees.cascade.steps), 1.0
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
            lowest, last = self._lowest_with_same_trips(best.scales), best.scales[-1]
            if last < scale:
                yield from ((scale, best.value), (max(lowest, last), best.value))
            else:
                yield from self._curve_if_held(max(lowest, NEAR_ZERO), scale)
            scale = last if lowest < last < scale else np.nextafter(lowest, 0)
        yield 0.0, 0.0

    def _out_of_margins(self, scale: float) -> float:
        edges = rulebook.just_under(self._points, LEAST_MARGIN)
        while (inside := (edges < scale) & (scale < self._points)).any():
            scale = edges[inside].min()
        return scale

    def _best(self, scale: float) -> BranchAndBound:
        search = BranchAndBound(
            self._trees, [(self._box.exactly(self._step, scale), 1.0)], LEAST_MARGIN
        )
        search.run()
        return search

    def _lowest_with_same_trips(self, scales: Floats) -> float:
        self._trees.find(
            Box(scales, scales), np.arange(self._trees.size), NO_THRESHOLD, LEAST_MARGIN
        )
        return float(self._trees.paths.low[:, self._step :].max())

    def _play(self, scales: list[float]) -> Episodes:
        episodes = self._episodes
        episodes.begin(np.zeros(episodes.size, np.uint64), self._trees.noise)
        for factor in lambdas_of(np.array(scales)) if scales else ():
            episodes.advance(np.full((episodes.size, 1), factor))
        return episodes

    def _final_demand(self, held: float) -> Floats:
        """What each bus of each realization adds to the mean yield, if this scale is held."""
        cascade = self._trees.cascade
        batch = self._play(self._played + [held] * (cascade.steps - self._step)).batch
        demand = batch.grid_states.demand * batch.ledgers["scale"][:, None]
        return demand.ravel() / (cascade.model.demand * len(demand))

    def _curve_if_held(self, lowest: float, top: float) -> list[Point]:
        """The curve between two scales that trip the same lines if they are held to the end.

        Each bus's final demand rises with the scale, until the termination caps it.
        """
        inside = min(lowest * (1 + 1e-13), top)  # so that rounding keeps it in the range
        slopes, caps = self._final_demand(inside) / inside, self._final_demand(top)
        slopes, caps = slopes[slopes > 0], caps[slopes > 0]
        kinks = np.unique((caps / slopes).round(13))
        scales = np.array([lowest, *kinks[(kinks > lowest + 1e-12) & (kinks < top - 1e-12)], top])
        yields = np.array([np.minimum(slopes * scale, caps).sum() for scale in scales])
        # Any plan that sheds again later earns the same all along this stretch.
        shedding = self._best(lowest).value
        if yields[0] < shedding < yields[-1]:
            at = np.searchsorted(yields, shedding)
            scales = np.insert(scales, at, np.interp(shedding, yields, scales))
            yields = np.insert(yields, at, shedding)
        return list(zip(scales, np.maximum(yields, shedding), strict=True))[::-1]


def _corners(points: list[Point]) -> list[Point]:
    """The vertices among points of rising scale: no repeats, and none on a straight segment."""
    kept = points[:1]
    for (x, y), (next_x, next_y) in pairwise(points[1:]):
        last_x, last_y = kept[-1]
        if x > last_x and abs(np.interp(x, (last_x, next_x), (last_y, next_y)) - y) > STRAIGHT:
            kept.append((x, y))
    return kept + points[-1:]
