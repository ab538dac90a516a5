"""Branch and bound for the one plan that is best over all realizations.

Let each realization pick its own best path within a box of plans. The mean of their yields bounds
the box. If some plan takes all those paths, it is the box's best. If not, two realizations want
different scales at some step, and the box is cut between them.
"""

import heapq
from collections.abc import Iterable
from itertools import count

import numpy as np

from baselines._search.margins import NO_MARGIN
from baselines._search.tree import NO_PATH, Box, Forest
from cascade_env._support import Floats

TIE = 1e-11  # yields this close are equal
DESCENT = 0.02  # a bound falls at most this far at a time; proving more may be work for nothing


class Search:
    """Finds the best plan that keeps a margin, in boxes that come with bounds.

    `value`, `scales` and `upper_bound` are valid at any time.
    """

    def __init__(self, forest: Forest, boxes: Iterable[tuple[Box, float]], margin: float) -> None:
        self.forest, self._margin = forest, margin
        self.value, self.scales = -np.inf, np.zeros(forest.cascade.steps)
        self._ticket = count()
        self._open: list[tuple[float, int, Box]] = []  # a heap, highest bound first
        for box, bound in boxes:
            self._push(box, min(bound, forest.served * box.high[-1]))

    @property
    def upper_bound(self) -> float:
        return max([self.value] + [-entry[0] for entry in self._open[:1]])

    @property
    def finished(self) -> bool:
        return not self._open

    def offer(self, scales: Floats, value: float) -> None:
        """Keep the better plan; of equal ones, that which sheds latest."""
        if self._beats(scales, value):
            self.value, self.scales = value, scales

    def run(self) -> None:
        while not self.finished:
            self.step()

    def step(self) -> None:
        """Work on the most promising box. If that is interrupted, the box stays open."""
        bound, box = -self._open[0][0], self._open[0][2]
        parts = self._examine(box, bound) if self._beats(box.high, bound) else []
        for part, part_bound in parts:
            self._push(part, min(bound, part_bound))
        heapq.heappop(self._open)

    def _beats(self, scales: Floats, value: float) -> bool:
        if abs(value - self.value) <= TIE:
            return scales.tolist() > self.scales.tolist()
        return value > self.value

    def _push(self, box: Box, bound: float) -> None:
        if not box.is_empty:
            heapq.heappush(self._open, (-bound, next(self._ticket), box))

    def _examine(self, box: Box, bound: float) -> list[tuple[Box, float]]:
        """What is left to search of the box, with bounds."""
        target = max(bound - DESCENT, self.value - 2 * TIE)
        bound, exact = bound_box(self.forest, box, target, self._margin)
        if not exact:
            return [(box, bound)] if bound >= 0 else []
        low, high = self.forest.paths.low.copy(), self.forest.paths.high
        low[:, -1] = np.maximum(low[:, -1], self.forest.paths.enough)
        common = high.min(axis=0)
        if (low <= common).all():
            self.offer(common, bound)
            return [(part, bound) for part in self._rest_of(box, common)]
        step, cut = _cut(low, high)
        return [(box.at_most(step, cut), bound), (box.above(step, cut), bound)]

    def _rest_of(self, box: Box, best: Floats) -> list[Box]:
        """The plans of the box that would win a tie against its best."""
        parts = []
        for step, scale in enumerate(best):
            parts.append(box.above(step, scale))
            box = box.exactly(step, scale)
        return parts


class Bounding(Search):
    """Finds the least bound on all plans, which takes no margin. It discards none of them."""

    def __init__(self, forest: Forest) -> None:
        super().__init__(forest, [(Box.everything(forest.cascade.steps), 1.0)], NO_MARGIN)

    @property
    def finished(self) -> bool:
        return self.upper_bound <= self.value + TIE

    def with_margin(self, margin: float) -> Search:
        """A search that starts from all that this one has proven."""
        return Search(self.forest, [(box, -bound) for bound, _, box in self._open], margin)

    def _rest_of(self, box: Box, best: Floats) -> list[Box]:
        return [box]


def bound_box(forest: Forest, box: Box, target: float, margin: float) -> tuple[float, bool]:
    """The mean of the best yields, and True; or a bound on it of at most `target`, and False.

    Proving that a realization stays under a floor is far cheaper than finding its yield.
    The floor falls only as far as the realizations above it make necessary.
    """
    size = forest.size
    unknown, known_sum = np.arange(size), 0.0
    while len(unknown):
        floor = (size * target - known_sum) / len(unknown)
        floor = floor if floor >= 0 else NO_PATH
        values = forest.find(box, unknown, floor, margin)
        above = values > floor
        if floor == NO_PATH and not above.all():
            return NO_PATH, False  # the box lies in the margin under a critical point
        if not above.any():
            return target, False
        known_sum += values[above].sum()
        unknown = unknown[~above]
    return known_sum / size, True


def _cut(low: Floats, high: Floats) -> tuple[int, float]:
    """The step and scale that part the most pairs of realizations."""
    best = (0, 0, 0.0)
    for step, (lows, highs) in enumerate(zip(np.sort(low.T), np.sort(high.T), strict=True)):
        pairs = np.arange(1, len(lows) + 1) * (len(lows) - lows.searchsorted(highs, "right"))
        at = pairs.argmax()
        best = max(best, (pairs[at], -step, highs[at]))
    return -best[1], best[2]
