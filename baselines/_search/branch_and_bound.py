"""Branch and bound for the plan with the highest mean yield on a sample (the SAA problem).

Letting each realization pick its own best path within a box Z of plans gives an upper bound:

    max over z in Z of mean Y(z, ε)  ≤  U(Z) = mean of (max over z in Z of Y(z, ε)).

If one plan follows all those paths, it earns U(Z) and is the best in the box. Otherwise two
realizations need different scales at some step, and the box is split between those scales.
"""

import heapq
from collections.abc import Iterable
from itertools import count

import numpy as np

from baselines._search.margins import NO_MARGIN, NO_THRESHOLD, THRESHOLD_STEP, TIE
from baselines._search.scenario_trees import Box, ScenarioTrees
from cascade_env._support import Floats

EMPTY = -1.0  # the bound of a box that holds no plan


class BranchAndBound:
    """Finds the best plan that keeps `margin` under all critical points, in the given boxes.

    Each box comes with an upper bound. `value`, `scales` and `upper_bound` are valid at any time.
    """

    def __init__(
        self, trees: ScenarioTrees, boxes: Iterable[tuple[Box, float]], margin: float
    ) -> None:
        self.trees, self._margin = trees, margin
        self.value, self.scales = -np.inf, np.zeros(trees.cascade.steps)
        self._order = count()
        self._open: list[tuple[float, int, Box]] = []  # a heap, highest bound first
        for box, bound in boxes:
            self._push(box, min(bound, trees.served * box.high[-1]))

    @property
    def upper_bound(self) -> float:
        return max([self.value] + [-entry[0] for entry in self._open[:1]])

    @property
    def finished(self) -> bool:
        return not self._open

    def offer(self, scales: Floats, value: float) -> None:
        """Keep this plan if it is the best so far. Ties go to the plan that sheds latest."""
        if self._beats(scales, value):
            self.value, self.scales = value, scales

    def run(self) -> None:
        while not self.finished:
            self.step()

    def step(self) -> None:
        """Work on the most promising box. If that is interrupted, the box stays open."""
        bound, box = -self._open[0][0], self._open[0][2]
        parts = self._branch(box, bound) if self._beats(box.high, bound) else []
        for part, part_bound in parts:
            self._push(part, min(bound, part_bound))
        heapq.heappop(self._open)

    def _beats(self, scales: Floats, value: float) -> bool:
        if abs(value - self.value) <= TIE:
            return scales.tolist() > self.scales.tolist()
        return value > self.value

    def _push(self, box: Box, bound: float) -> None:
        if not box.is_empty:
            heapq.heappush(self._open, (-bound, next(self._order), box))

    def _branch(self, box: Box, bound: float) -> list[tuple[Box, float]]:
        """The parts of the box that are still to be searched, each with its upper bound."""
        target = max(bound - THRESHOLD_STEP, self.value - 2 * TIE)
        bound, exact = bound_box(self.trees, box, target, self._margin)
        if not exact:
            return [(box, bound)] if bound != EMPTY else []
        low, high = self.trees.paths.low.copy(), self.trees.paths.high
        low[:, -1] = np.maximum(low[:, -1], self.trees.paths.least_final_scale)
        common = high.min(axis=0)
        if (low <= common).all():
            self.offer(common, bound)
            return [(part, bound) for part in self._remainder(box, common)]
        step, cut = _branching_point(low, high)
        return [(box.at_most(step, cut), bound), (box.above(step, cut), bound)]

    def _remainder(self, box: Box, best: Floats) -> list[Box]:
        """The plans of the box that shed later than its best plan, and so would win a tie."""
        parts = []
        for step, scale in enumerate(best):
            parts.append(box.above(step, scale))
            box = box.exactly(step, scale)
        return parts


class UpperBoundSearch(BranchAndBound):
    """Finds the least upper bound on all plans, with no margin.

    It discards no box, so that `with_margin` can go on from its boxes.
    """

    def __init__(self, trees: ScenarioTrees) -> None:
        super().__init__(trees, [(Box.everything(trees.cascade.steps), 1.0)], NO_MARGIN)

    @property
    def finished(self) -> bool:
        return self.upper_bound <= self.value + TIE

    def with_margin(self, margin: float) -> BranchAndBound:
        """A search that starts from all that this one has proven."""
        return BranchAndBound(self.trees, [(box, -bound) for bound, _, box in self._open], margin)

    def _remainder(self, box: Box, best: Floats) -> list[Box]:
        return [box]


def bound_box(trees: ScenarioTrees, box: Box, target: float, margin: float) -> tuple[float, bool]:
    """Return U(box) and True, or an upper bound on it of at most `target` and False.

    Proving that a realization stays under a threshold is far cheaper than finding its yield. So the
    threshold starts at `target`, and falls only enough to offset the realizations that beat it.
    """
    size = trees.size
    unknown, known_sum = np.arange(size), 0.0
    while len(unknown):
        threshold = (size * target - known_sum) / len(unknown)
        threshold = threshold if threshold >= 0 else NO_THRESHOLD
        values = trees.find(box, unknown, threshold, margin)
        above = values > threshold
        if threshold == NO_THRESHOLD and not above.all():
            return EMPTY, False  # the box lies in the margin under a critical point
        if not above.any():
            return target, False
        known_sum += values[above].sum()
        unknown = unknown[~above]
    return known_sum / size, True


def _branching_point(low: Floats, high: Floats) -> tuple[int, float]:
    """The step and the scale at which a split separates the most pairs of realizations."""
    best = (0, 0, 0.0)
    for step, (lows, highs) in enumerate(zip(np.sort(low.T), np.sort(high.T), strict=True)):
        pairs = np.arange(1, len(lows) + 1) * (len(lows) - lows.searchsorted(highs, "right"))
        at = pairs.argmax()
        best = max(best, (pairs[at], -step, highs[at]))
    return -best[1], best[2]
