"""The search for the best plan: branch and bound, taking turns with a heuristic if it is slow."""

import math
from threading import Event

import numpy as np

from baselines._search.branch_and_bound import BranchAndBound, UpperBoundSearch
from baselines._search.heuristic import SuccessiveHalving
from baselines._search.margins import MARGIN, MARGINS, TOLERANCE
from baselines._search.scales import lambdas_of, safe_scales, trivial_bound
from baselines._search.scenario_trees import ScenarioTrees, compile_search
from baselines._search.supervision import Supervisor
from cascade_env._engine import Cascade, Noise, Trait, play, rulebook
from cascade_env._support import Floats

FIRST_TURN_SECONDS = 8.0  # most searches end sooner, and need no heuristic
IDLE_SECONDS = 1.0  # the plan that sheds nothing gets this long, however short the limit
SMALL_SHARE = 0.15  # of the time, for whichever of the two searches is unlikely to gain


class PlanSearch:
    """Runs when it is made. Gives `lambdas`, their `value`, and an `upper_bound` on all plans."""

    def __init__(
        self,
        cascade: Cascade,
        sample: Noise,
        limit: float,
        progress: bool = False,
        cancel: Event | None = None,
    ) -> None:
        compile_search(cascade)
        self.cascade, self.sample = cascade, sample
        self.supervisor = supervisor = Supervisor(max(limit, IDLE_SECONDS), progress, cancel)
        self._threads = 1 if cancel else None  # a study's worker, which keeps to one core
        self.bounding: UpperBoundSearch | None = None
        self._heuristic = heuristic = SuccessiveHalving(cascade, sample, supervisor.stop)
        self._exact_plan: tuple[Floats, float] | None = None  # from a search that ended
        heuristic.try_plan(lambdas_of(safe_scales(cascade)))
        self._safe_value, start = heuristic.value, supervisor.elapsed
        supervisor.run(lambda: heuristic.try_plan(np.ones(cascade.steps)), self._status)
        supervisor.limit, self._playing_seconds = limit, supervisor.elapsed - start
        if cascade.has(Trait.LINEAR):
            self._prove()
        else:
            supervisor.run(heuristic.run_until_stalled, self._status)

    @property
    def lambdas(self) -> Floats:
        return self._best[0]

    @property
    def value(self) -> float:
        return self._best[1]

    @property
    def upper_bound(self) -> float:
        bound = self.bounding.upper_bound if self.bounding else trivial_bound(self.cascade)
        return float(max(bound, self.value))

    @property
    def optimal(self) -> bool:
        return self.bounding is not None and self.upper_bound <= self.value + TOLERANCE

    @property
    def bound_is_trivial(self) -> bool:
        return not self.optimal and self.upper_bound > trivial_bound(self.cascade) - TOLERANCE

    @property
    def _best(self) -> tuple[Floats, float]:
        """The exact plan wins a near tie, so that the result does not depend on the clock."""
        if self._exact_plan and self._exact_plan[1] >= self._heuristic.value - TOLERANCE / 2:
            return self._exact_plan
        return self._heuristic.lambdas, self._heuristic.value

    def _prove(self) -> None:
        """Find the least upper bound, and then a plan with a margin that comes close to it."""
        trees = ScenarioTrees(
            self.cascade, self.sample, self.supervisor.stop, threads=self._threads
        )
        bounding = self.bounding = UpperBoundSearch(trees)
        self._take_turns(bounding)
        # Seldom, the best plan lies between critical points that are closer than the usual margin.
        for margin in MARGINS:
            search = bounding.with_margin(margin)
            search.offer(safe_scales(self.cascade), self._safe_value)
            if not (bounding.finished and self._run_exact(search, math.inf)):
                self._offer_with_margin(bounding)
                return
            lambdas = lambdas_of(search.scales)
            value = float(play(self.cascade, lambdas.reshape(-1, 1), self.sample).mean())
            if self._exact_plan is None or value > self._exact_plan[1] + TOLERANCE / 2:
                self._exact_plan = lambdas, value
            if self.upper_bound <= value + TOLERANCE:
                return

    def _take_turns(self, bounding: UpperBoundSearch) -> None:
        """Alternate between the exact search and the heuristic, in turns that grow longer.

        With no time limit the heuristic gets only one turn, so that Ctrl-C finds a good plan.
        """
        supervisor, heuristic = self.supervisor, self._heuristic
        turn = seconds = min(FIRST_TURN_SECONDS, supervisor.limit / 10)
        while not supervisor.is_over:
            bounding.offer(heuristic.lambdas.cumprod(), heuristic.value)
            if self._run_exact(bounding, seconds) or supervisor.interrupted:
                return
            self._offer_with_margin(bounding)
            turn = min(2 * turn, max(supervisor.left, supervisor.limit / 10))
            job = heuristic.run if heuristic.has_stalled else heuristic.run_until_stalled
            supervisor.run(job, self._status, turn * (1 - self._exact_share()))
            seconds = turn * self._exact_share() if supervisor.limit < math.inf else math.inf

    def _run_exact(self, search: BranchAndBound, seconds: float) -> bool:
        """Return whether the search ended. It stops early enough to leave time to play its plan."""
        seconds = min(seconds, self.supervisor.left - self._playing_seconds)
        return seconds > 0 and self.supervisor.run(search.run, self._status, seconds)

    def _exact_share(self) -> float:
        """The share of a turn that goes to the exact search.

        It is likely to end if it has closed half of its gap, or if there are few steps.
        """
        gap, first_gap = self.upper_bound - self.value, trivial_bound(self.cascade) - self.value
        may_end = gap < first_gap / 2 or self.cascade.steps < 3
        if may_end == self._heuristic.has_stalled:
            return 1 - SMALL_SHARE if may_end else SMALL_SHARE
        return 0.5

    def _offer_with_margin(self, bounding: UpperBoundSearch) -> None:
        """Give the heuristic the best plan of the exact search, moved to a playable margin."""
        if bounding.value > self._heuristic.value + TOLERANCE:
            scales = np.where(bounding.scales < 1, rulebook.just_under(bounding.scales, MARGIN), 1)
            self._heuristic.try_plan(lambdas_of(scales))

    def _status(self) -> str:
        bound = "no bound" if self.bound_is_trivial else f"bound {self.upper_bound:.2%}"
        return f"best plan {self.value:.2%}, {bound} (Ctrl-C stops here)"
