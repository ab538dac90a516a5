"""The search for the best plan: exact, with a heuristic beside it."""

import math
from threading import Event

import numpy as np

from baselines._search.branching import Bounding
from baselines._search.heuristic import Race
from baselines._search.margins import MARGIN, MARGINS, TOLERANCE
from baselines._search.scales import lambdas_of, safe_scales, trivial_bound
from baselines._search.supervision import Supervisor
from baselines._search.tree import Forest, compile_search
from cascade_env._engine import Cascade, Noise, play
from cascade_env._support import Floats

FIRST_TURN_SECONDS = 8.0  # most searches end sooner, and need no heuristic
FAR_SHARE = 0.15  # of the time, for an exact search whose bound is far from the plan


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
        self.supervisor = Supervisor(limit, progress, cancel)
        self.bounding: Bounding | None = None
        self._race = Race(cascade, sample, self.supervisor.stop)
        self._settled: tuple[Floats, float] | None = None  # the plan of a search that ended
        safe, idle = safe_scales(cascade), np.ones(cascade.steps)
        self._safe = safe, self._value_of(lambdas_of(safe))
        self._race.offer(idle, self._value_of(idle))
        self._race.offer(lambdas_of(safe), self._safe[1])
        # Playing the last plan will take about as long.
        self.supervisor.limit -= min(self.supervisor.elapsed, limit / 2)
        if cascade.is_linear:
            self._prove()
        else:
            self.supervisor.run([self._race.run_until_stalled], self._status)
        self.lambdas, self.value = self._best

    @property
    def upper_bound(self) -> float:
        bound = self.bounding.upper_bound if self.bounding else trivial_bound(self.cascade)
        return float(max(bound, self._best[1]))

    @property
    def optimal(self) -> bool:
        return self.bounding is not None and self.upper_bound <= self._best[1] + TOLERANCE

    @property
    def _best(self) -> tuple[Floats, float]:
        """The exact plan wins a near tie, so that the result does not depend on the clock."""
        if self._settled and self._settled[1] >= self._race.value - TOLERANCE / 2:
            return self._settled
        return self._race.lambdas, self._race.value

    def _prove(self) -> None:
        bounding = self.bounding = Bounding(Forest(self.cascade, self.sample, self.supervisor.stop))
        self._take_turns(bounding)
        # Seldom, the best plan lies between critical points that are closer than the usual margin.
        for margin in MARGINS:
            search = bounding.with_margin(margin)
            search.offer(*self._safe)
            if not self.supervisor.run([search.run], self._status):
                self._offer_with_margin(bounding)
                return
            lambdas = lambdas_of(search.scales)
            value = self._value_of(lambdas)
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
            if supervisor.run([bounding.run], self._status, seconds) or supervisor.is_over:
                return
            self._offer_with_margin(bounding)
            turn = min(2 * turn, max(supervisor.left, supervisor.limit / 10))
            supervisor.run([race.run], self._status, turn * (1 - self._exact_share()))
            seconds = turn * self._exact_share() if supervisor.limit < math.inf else math.inf

    def _offer_with_margin(self, bounding: Bounding) -> None:
        if bounding.value > self._race.value + TOLERANCE:
            lambdas = lambdas_of(np.where(bounding.scales < 1, bounding.scales * (1 - MARGIN), 1))
            self._race.offer(lambdas, self._value_of(lambdas))

    def _exact_share(self) -> float:
        """Time goes where it may pay: a search that has closed half of its gap may well end."""
        left, whole = (end - self._race.value for end in (self.upper_bound, self._trivial))
        if self._race.has_stalled:
            return 1 - FAR_SHARE if left < whole / 2 else 0.5
        return 0.5 if left < whole / 2 or self.cascade.steps < 3 else FAR_SHARE

    def _value_of(self, lambdas: Floats) -> float:
        return float(play(self.cascade, lambdas.reshape(-1, 1), self.sample).mean())

    @property
    def _trivial(self) -> float:
        return trivial_bound(self.cascade)

    @property
    def bound_is_trivial(self) -> bool:
        return not self.optimal and self.upper_bound > self._trivial - TOLERANCE

    def _status(self) -> str:
        bound = "no bound" if self.bound_is_trivial else f"bound {self.upper_bound:.2%}"
        return f"best plan {self._best[1]:.2%}, {bound} (Ctrl-C stops here)"
