"""The search for the best operator's policy, with a policy and a bound at hand at any time.

The policy is the best of those that choose among the b most promising actions of each state, for a
growing b (iterative broadening). That finds the optimum long before it is proven. Then searches
over all actions lower the upper bound, until it meets the policy's value.
"""

from functools import cache

import numpy as np

from baselines._search.margins import NO_THRESHOLD, TIE, TOLERANCE
from baselines._search.operator.bellman import OperatorSolver, Values
from baselines._search.scales import trivial_bound
from baselines._search.supervision import Supervisor
from cascade_env import Grid, Problem
from cascade_env._engine import Cascade, GridState, cascade_of, compile_batches
from cascade_env._support import Bools

BREADTHS = (1, 3, 9, 27)
ALL_ACTIONS = 1 << 62  # as a breadth
GAP_SHARES = (1 / 2, 1 / 4)  # of the first gap between value and bound, which are proven first


class OperatorSearch:
    """From the cascade's origin. Call `run`, which may be stopped at any time.

    Attributes:
        breadth: The policy is the best of this breadth. At 0 it does nothing.
        action: The policy's first action.
        value: Its expected yield; at breadth 0, only a lower bound of 0.
        upper_bound: For any policy.
    """

    def __init__(self, cascade: Cascade, stop: Bools) -> None:
        self._cascade, self._stop = cascade, stop
        self.breadth, self.action, self.value = 0, 0, 0.0
        self.upper_bound = trivial_bound(cascade)

    @property
    def optimal(self) -> bool:
        return self.breadth > 0 and self.upper_bound <= self.value + TOLERANCE

    @property
    def bound_is_trivial(self) -> bool:
        return not self.optimal and self.upper_bound > trivial_bound(self._cascade) - TOLERANCE

    def run(self, breadth: int = ALL_ACTIONS, wants_bounds: bool = True) -> None:
        for each in (each for each in BREADTHS if each <= breadth):
            threshold = self.value + TIE if self.breadth else NO_THRESHOLD
            self._take_up(
                self._solve(OperatorSolver(self._cascade, self._stop, each), threshold), each
            )
        if breadth < ALL_ACTIONS:
            return
        solver, gap = OperatorSolver(self._cascade, self._stop), self.upper_bound - self.value
        for share in (*GAP_SHARES, 0) if wants_bounds else (0,):
            threshold = self.value + share * gap + TIE
            if self.upper_bound > threshold:
                found = self._solve(solver, threshold)
                self.upper_bound = min(self.upper_bound, max(float(found.high[0]), self.value))
                if found.low[0] > threshold:
                    self._take_up(found, ALL_ACTIONS)

    def _solve(self, solver: OperatorSolver, threshold: float) -> Values:
        root = GridState._make(array[None] for array in self._cascade.origin.grid_state)
        return solver.solve(root, np.array([threshold]), self._cascade.steps)

    def _take_up(self, found: Values, breadth: int) -> None:
        if found.low[0] > self.value + TIE or not self.breadth:
            self.breadth, self.action, self.value = (
                breadth,
                int(found.action[0]),
                float(found.low[0]),
            )


def search_operator(
    cascade: Cascade, limit: float, progress: bool
) -> tuple[OperatorSearch, Supervisor]:
    compile_operator_search(cascade)
    supervisor = Supervisor(limit, progress)
    search = OperatorSearch(cascade, supervisor.stop)

    def status() -> str:
        bound = "no bound" if search.bound_is_trivial else f"bound {search.upper_bound:.2%}"
        return f"best policy {search.value:.2%}, {bound} (Ctrl-C stops here)"

    supervisor.run(search.run, status)
    return search, supervisor


def compile_operator_search(cascade: Cascade) -> None:
    """Compile or load the kernels now, so that no time limit is spent on it."""
    compile_batches(cascade)
    _compile(cascade.has_shifters)


@cache
def _compile(has_shifters: bool) -> None:
    grid = Grid([0], [1], [1], [2], [1, 0], [0, 1], phase_shift=[has_shifters])
    OperatorSearch(cascade_of(Problem(grid, [], 3)), np.zeros(1, np.bool_)).run(breadth=1)
