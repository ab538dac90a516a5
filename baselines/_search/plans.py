"""The search for the best plan: exact, with a heuristic beside it."""

import math
from threading import Event

import numpy as np

from baselines._search.branching import Bounding, Search
from baselines._search.heuristic import Race
from baselines._search.margins import MARGIN, MARGINS, TOLERANCE
from baselines._search.scales import lambdas_of, safe_scales, trivial_bound
from baselines._search.supervision import Supervisor
from baselines._search.tree import Forest, compile_search
from cascade_env._engine import Cascade, Noise, play
from cascade_env._support import Floats

FIRST_TURN_SECONDS = 8.0  # most searches end sooner, and need no heuristic
IDLE_SECONDS = 1.0  # doing nothing is tried for this long, however short the limit
SMALL_SHARE = 0.15  # of the time, for whichever of the two searches is unlikely to gain


class PlanSearch:
    """`lambdas`, their `value` on the sample, and an `upper_bound` for every plan."""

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
        self._threads = 1 if cancel else None  # what can be cancelled is one of a study's workers
        self.bounding: Bounding | None = None
        self._race = race = Race(cascade, sample, supervisor.stop)
        self._settled: tuple[Floats, float] | None = None  # the plan of a search that ended
        race.try_plan(lambdas_of(safe_scales(cascade)))
        self._safe_value, start = race.value, supervisor.elapsed
        supervisor.run(lambda: race.try_plan(np.ones(cascade.steps)), self._status)
        supervisor.limit, self._playing_seconds = limit, supervisor.elapsed - start
        if cascade.is_linear:
            self._prove()
        else:
            supervisor.run(race.run_until_stalled, self._status)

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
        if self._settled and self._settled[1] >= self._race.value - TOLERANCE / 2:
            return self._settled
        return self._race.lambdas, self._race.value

    def _prove(self) -> None:
        forest = Forest(self.cascade, self.sample, self.supervisor.stop, threads=self._threads)
        bounding = self.bounding = Bounding(forest)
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
            if self._settled is None or value > self._settled[1] + TOLERANCE / 2:
                self._settled = lambdas, value
            if self.upper_bound <= value + TOLERANCE:
                return

    def _take_turns(self, bounding: Bounding) -> None:
        """With no time limit the heuristic gets one turn, so that Ctrl-C finds a good plan."""
        supervisor, race = self.supervisor, self._race
        turn = seconds = min(FIRST_TURN_SECONDS, supervisor.limit / 10)
        while not supervisor.is_over:
            bounding.offer(race.lambdas.cumprod(), race.value)
            if self._run_exact(bounding, seconds) or supervisor.interrupted:
                return
            self._offer_with_margin(bounding)
            turn = min(2 * turn, max(supervisor.left, supervisor.limit / 10))
            job = race.run if race.has_stalled else race.run_until_stalled
            supervisor.run(job, self._status, turn * (1 - self._exact_share()))
            seconds = turn * self._exact_share() if supervisor.limit < math.inf else math.inf

    def _run_exact(self, search: Search, seconds: float) -> bool:
        """It leaves the time to play what it finds."""
        seconds = min(seconds, self.supervisor.left - self._playing_seconds)
        return seconds > 0 and self.supervisor.run(search.run, self._status, seconds)

    def _exact_share(self) -> float:
        """A search that has closed half of its gap, or has few steps, may well end."""
        gap, first_gap = self.upper_bound - self.value, trivial_bound(self.cascade) - self.value
        may_end = gap < first_gap / 2 or self.cascade.steps < 3
        if may_end == self._race.has_stalled:
            return 1 - SMALL_SHARE if may_end else SMALL_SHARE
        return 0.5

    def _offer_with_margin(self, bounding: Bounding) -> None:
        if bounding.value > self._race.value + TOLERANCE:
            scales = np.where(bounding.scales < 1, bounding.scales * (1 - MARGIN), 1)
            self._race.try_plan(lambdas_of(scales))

    def _status(self) -> str:
        bound = "no bound" if self.bound_is_trivial else f"bound {self.upper_bound:.2%}"
        return f"best plan {self.value:.2%}, {bound} (Ctrl-C stops here)"
