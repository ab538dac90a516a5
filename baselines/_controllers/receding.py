"""Receding-horizon SAA."""

import time

import numpy as np

from baselines._controllers.solving import SolvingController
from baselines._search.branching import Search, bound_box
from baselines._search.plans import search_plans
from baselines._search.scales import lambdas_of
from baselines._search.supervision import check_time_limit
from baselines._search.tree import Box
from baselines._search.tree_kernels import MARGIN
from cascade_env import Problem, State
from cascade_env._engine import (
    Cascade,
    Episodes,
    Noise,
    cascade_of,
)
from cascade_env._support import Floats, whole_number

RIVALS = 4  # first moves, besides the plan's own, that the lookahead tries
WORTHWHILE = 0.002  # the least gain that a rival must promise


class RecedingHorizon(SolvingController):
    """Solve SAA again from each state, on a sample of its own that no episode draws from.

    Args:
        problem: The problem.
        samples: N, for each solve.
        seed: Picks the sample.
        time_limit: Seconds for each decision, roughly.
        lookahead: A fixed plan avoids moves whose outcomes would each need another sequel, though
            this controller could play them well. With lookahead it also tries the most promising
            of those, solving again after each outcome. Without, it plays the plan's first λ.
    """

    def __init__(
        self,
        problem: Problem,
        samples: int = 120,
        seed: int = 0,
        time_limit: float | None = None,
        *,
        lookahead: bool = True,
    ) -> None:
        super().__init__(problem)
        self._sample = problem.sample_noise(samples, seed, stream="planning")
        self._limit, self._lookahead = check_time_limit(time_limit), lookahead

    def _solve(self, state: State) -> Floats:
        whole_number("the number of steps left", state.steps_left, 1, self._problem.horizon - 1)
        self._deadline = time.monotonic() + self._limit
        search = self._plan(cascade_of(self._problem).resumed(state))
        first = lambdas_of(search.scales)[0]
        if not (self._lookahead and state.steps_left > 1 and search.finished):
            return np.array([first])
        rivals = [(bound, move) for bound, move in self._rivals(search) if move != search.scales[0]]
        best = self._replanned_value(search, first) if rivals else search.value
        for bound, move in sorted(rivals, reverse=True)[:RIVALS]:
            if bound > best + WORTHWHILE and (value := self._replanned_value(search, move)) > best:
                first, best = move, value
        return np.array([first])

    def _noise_for(self, rest: Cascade) -> Noise:
        return rest.trusted_noise(self._sample[:, -rest.model.horizon :].copy())

    def _plan(self, rest: Cascade) -> Search:
        limit = max(self._deadline - time.monotonic(), 0.0)
        search, interrupted = search_plans(rest, self._noise_for(rest), limit, progress=False)
        if interrupted:
            raise KeyboardInterrupt
        return search

    def _rivals(self, search: Search) -> list[tuple[float, float]]:
        """The first moves whose clairvoyant bound passes the plan's value, with that bound."""
        forest, target = search.forest, search.value + WORTHWHILE
        moves = np.unique(np.minimum(_begun(search).critical_points() * (1 - MARGIN), 1.0))
        rivals = []
        forest.resume()
        for move in moves[moves * forest.served > target]:
            if time.monotonic() > self._deadline:
                break
            bound, passes = bound_box(
                forest, Box.everything(forest.cascade.steps).exactly(0, move), target
            )
            if passes:
                rivals.append((bound, move))
        return rivals

    def _replanned_value(self, search: Search, move: float) -> float:
        """The mean yield of `move`, if each of its outcomes gets a plan of its own."""
        rest, episodes = search.forest.cascade, _begun(search)
        _, tripped = episodes.advance(np.full((episodes.size, 1), move))
        _, examples, counts = np.unique(tripped, axis=0, return_index=True, return_counts=True)
        values = [self._plan(rest.resumed(episodes.state(at))).value for at in examples]
        return float(np.average(values, weights=counts))


def _begun(search: Search) -> Episodes:
    """The search's realizations at its start."""
    forest = search.forest
    episodes = Episodes(forest.cascade, forest.size)
    episodes.begin(np.zeros(forest.size, np.uint64), forest.noise)
    return episodes
