"""Receding-horizon control, which solves the sample average approximation again at each step."""

import numpy as np

from baselines._controllers.solving import SolvingController
from baselines._search.branch_and_bound import bound_box
from baselines._search.margins import MARGIN
from baselines._search.plans import PlanSearch
from baselines._search.scenario_trees import Box, compile_search
from baselines._search.supervision import Deadline, Stopped, check_time_limit
from cascade_env import Problem, Simulator, State
from cascade_env._engine import Cascade, Episodes, cascade_of, resumed, rulebook
from cascade_env._support import Floats

ALTERNATIVES = 4  # first actions that the lookahead tries, besides the plan's own
LEAST_GAIN = 0.002  # by which an alternative's bound must exceed the best value so far


class RecedingHorizon(SolvingController):
    """A controller that solves for a new plan in each state, and plays only its first λ.

    Each plan comes from sample average approximation (SAA), as in `solve_saa`. The controller has
    its own sample of the noise, which shares no draws with any episode.

    Args:
        problem: The problem.
        samples: N, the size of the sample.
        seed: Seeds the sample.
        time_limit: Seconds for each decision.
        lookahead: An open-loop plan cannot react, so it avoids any λ whose outcomes would call for
            different later actions. With lookahead, the controller also tries the most promising
            such λ, and values each by solving a new plan after each of its outcomes.

    Example:
        >>> from baselines import RecedingHorizon, evaluate
        >>> from cascade_env import Problem
        >>> problem = Problem(horizon=3)
        >>> controller = RecedingHorizon(problem, samples=10)
        >>> print(f"{evaluate(controller, problem, 5).mean:.3f}")
        0.571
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
        search = self._plan(resumed(cascade, state), deadline)
        first = search.lambdas[0]
        if not (self._lookahead and state.steps_left > 1 and search.optimal):
            return np.array([first])
        alternatives = [each for each in _alternatives(search) if not _is_same(each[1], first)]
        try:
            best = self._replanned_value(state, first, deadline) if alternatives else search.value
            for bound, action in sorted(alternatives, reverse=True)[:ALTERNATIVES]:
                if bound > best + LEAST_GAIN:
                    value = self._replanned_value(state, action, deadline)
                    first, best = (action, value) if value > best else (first, best)
        except Stopped:
            pass
        return np.array([first])

    def _plan(self, rest: Cascade, deadline: Deadline) -> PlanSearch:
        noise = rest.sampler.trusted(self._sample[:, -rest.model.horizon :].copy())
        search = PlanSearch(rest, noise, deadline.left)
        search.supervisor.raise_if_interrupted()
        return search

    def _replanned_value(self, state: State, action: float, deadline: Deadline) -> float:
        """The mean yield of `action`, if each of its outcomes gets a plan of its own."""
        simulator, cascade = Simulator(self._problem), cascade_of(self._problem)
        after = simulator.step(simulator.resume(state, len(self._sample)), action, self._sample)
        _, examples, counts = np.unique(
            after.just_tripped, axis=0, return_index=True, return_counts=True
        )
        values = []
        for outcome in after[examples]:
            values.append(self._plan(resumed(cascade, outcome), deadline).value)
            if not deadline.left:
                raise Stopped
        return float(np.average(values, weights=counts))


def _alternatives(search: PlanSearch) -> list[tuple[float, float]]:
    """The first actions whose clairvoyant bound beats the plan's value, as (bound, action)."""
    assert search.bounding is not None
    trees = search.bounding.trees
    target, alternatives = search.value + LEAST_GAIN, []
    episodes = Episodes(search.cascade, len(search.sample.table))
    episodes.begin(np.zeros(episodes.size, np.uint64), search.sample)
    points = episodes.critical_points()
    candidates = np.unique(np.minimum(rulebook.just_under(points, MARGIN), 1.0))

    def find_alternatives() -> None:
        for action in candidates[candidates * trees.served > target]:
            box = Box.everything(trees.cascade.steps).exactly(0, action)
            bound, passes = bound_box(trees, box, target, MARGIN)
            if passes:
                alternatives.append((bound, action))

    search.supervisor.run(find_alternatives)
    search.supervisor.raise_if_interrupted()
    return [] if search.supervisor.is_over else alternatives


def _is_same(action: float, other: float) -> bool:
    return abs(action - other) < 1e-12
