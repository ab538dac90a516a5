"""Receding-horizon SAA."""

import numpy as np

from baselines._controllers.solving import SolvingController
from baselines._search.branching import bound_box
from baselines._search.margins import MARGIN
from baselines._search.plans import PlanSearch
from baselines._search.supervision import Deadline, Stopped, check_time_limit
from baselines._search.tree import Box, compile_search
from cascade_env import Problem, State
from cascade_env._engine import Cascade, Episodes, cascade_of
from cascade_env._support import Floats

RIVALS = 4  # first moves, besides the plan's own, that the lookahead tries
WORTHWHILE = 0.002  # the least gain that a rival must promise


class RecedingHorizon(SolvingController):
    """Solve SAA again from each state, on a sample of its own that no episode draws from.

    Args:
        problem: The problem.
        samples: N, for each solve.
        seed: Picks the sample.
        time_limit: Seconds for each decision.
        lookahead: A fixed plan avoids moves whose outcomes would each need another sequel, though
            this controller could play them well. With lookahead it also tries the most promising
            of those, solving again after each outcome. Without, it plays the plan's first λ.
    """

    memoryless = True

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
        self._limit, self._lookahead = check_time_limit(time_limit), lookahead
        self._sample = problem.sample_noise(samples, seed, stream="planning")

    def _solve(self, state: State) -> Floats:
        cascade = cascade_of(self._problem)
        compile_search(cascade)
        deadline = Deadline(self._limit)
        search = self._plan(cascade.resumed(state), deadline)
        first = search.lambdas[0]
        if not (self._lookahead and state.steps_left > 1 and search.optimal):
            return np.array([first])
        rivals = [rival for rival in _rivals(search) if not _is_same(rival[1], first)]
        try:
            best = self._replanned_value(search, first, deadline) if rivals else search.value
            for bound, move in sorted(rivals, reverse=True)[:RIVALS]:
                if bound > best + WORTHWHILE:
                    value = self._replanned_value(search, move, deadline)
                    first, best = (move, value) if value > best else (first, best)
        except Stopped:
            pass
        return np.array([first])

    def _plan(self, rest: Cascade, deadline: Deadline) -> PlanSearch:
        noise = rest.trusted_noise(self._sample[:, -rest.model.horizon :].copy())
        search = PlanSearch(rest, noise, deadline.left)
        search.supervisor.raise_if_interrupted()
        return search

    def _replanned_value(self, search: PlanSearch, move: float, deadline: Deadline) -> float:
        """The mean yield of `move`, if each of its outcomes gets a plan of its own."""
        episodes = _begun(search)
        _, tripped = episodes.advance(np.full((episodes.size, 1), move))
        _, examples, counts = np.unique(tripped, axis=0, return_index=True, return_counts=True)
        values = []
        for at in examples:
            values.append(self._plan(search.cascade.resumed(episodes.state(at)), deadline).value)
            if not deadline.left:
                raise Stopped
        return float(np.average(values, weights=counts))


def _rivals(search: PlanSearch) -> list[tuple[float, float]]:
    """The first moves whose clairvoyant bound passes the plan's value, with that bound."""
    assert search.bounding is not None
    forest = search.bounding.forest
    target, rivals = search.value + WORTHWHILE, []
    moves = np.unique(np.minimum(_begun(search).critical_points() * (1 - MARGIN), 1.0))

    def find_rivals() -> None:
        for move in moves[moves * forest.served > target]:
            box = Box.everything(forest.cascade.steps).exactly(0, move)
            bound, passes = bound_box(forest, box, target, MARGIN)
            if passes:
                rivals.append((bound, move))

    search.supervisor.run(find_rivals)
    search.supervisor.raise_if_interrupted()
    return [] if search.supervisor.is_over else rivals


def _is_same(move: float, other: float) -> bool:
    return abs(move - other) < 1e-12


def _begun(search: PlanSearch) -> Episodes:
    """The search's realizations at its start."""
    episodes = Episodes(search.cascade, len(search.sample.table))
    episodes.begin(np.zeros(episodes.size, np.uint64), search.sample)
    return episodes
