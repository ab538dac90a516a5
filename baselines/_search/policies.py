"""The search for the optimal policy. It can be stopped at any time, with a policy and a bound.

The upper bound falls with each pruning threshold that no action beats. The policy is the best of
those whose actions leave at most m lines to chance, for m = 0, 1, 2 and so on. Good actions seldom
leave many lines to chance, so this finds the optimum long before it is proven.
"""

import math

import numpy as np

from baselines._search.bellman import (
    ALL_ACTIONS,
    JUST_UNDER,
    ActionSet,
    BellmanSolver,
    compile_values,
)
from baselines._search.margins import MARGIN, MARGINS, THRESHOLD_STEP, TOLERANCE
from baselines._search.nodes import first_node
from baselines._search.scales import safe_scales, trivial_bound
from baselines._search.supervision import Supervisor
from cascade_env._engine import Cascade

FIRST_TURN_SECONDS = 1.0
POLICY_SHARE = 0.1  # of the time, if there is no limit and so only Ctrl-C can end the proof


class PolicySearch:
    """Runs when it is made. Its policy is the best one that picks from `action_set`.

    While `action_set` is None, the policy sheds until no line can trip.
    """

    def __init__(self, cascade: Cascade, limit: float, progress: bool) -> None:
        compile_values()
        self.supervisor = Supervisor(limit, progress)
        self.solver, self._node = BellmanSolver(cascade), first_node(cascade)
        self.action_set: ActionSet | None = None
        self.first_action = float(safe_scales(cascade)[0])
        safe, never = self._node._replace(scale=self.first_action), np.zeros(1, np.bool_)
        self.value = self.solver.solve(safe, ActionSet(MARGIN), never, keeps_scale=True).value
        self.upper_bound, self.finished = trivial_bound(cascade), False
        self._bound_is_least = False
        self._take_turns()

    @property
    def optimal(self) -> bool:
        return self.finished and self.upper_bound <= self.value + TOLERANCE

    @property
    def bound_is_trivial(self) -> bool:
        return not self.optimal and self.upper_bound > self._node.served - TOLERANCE

    def _take_turns(self) -> None:
        supervisor, lines = self.supervisor, self.solver.cascade.grid.n_lines
        turn = min(FIRST_TURN_SECONDS, supervisor.limit / 10)
        supervisor.run(lambda: self._improve_policy(2), self._status, turn)
        while not (supervisor.run(self._prove, self._status, turn) or supervisor.is_over):
            turn = min(3 * turn, max(supervisor.left / 2, supervisor.limit / 4))
            share = 1.0 if supervisor.limit < math.inf else POLICY_SHARE
            supervisor.run(lambda: self._improve_policy(lines), self._status, share * turn)

    def _improve_policy(self, most_by_chance: int) -> None:
        first = self.action_set.most_by_chance + 1 if self.action_set else 0
        for by_chance in range(first, most_by_chance + 1):
            self._try_action_set(ActionSet(MARGIN, by_chance), -1.0)

    def _prove(self) -> None:
        while not self._bound_is_least:
            threshold = max(self.upper_bound - THRESHOLD_STEP, self.value - JUST_UNDER)
            bound, self._bound_is_least, _ = self.solver.solve(
                self._node, ALL_ACTIONS, self.supervisor.stop, threshold, self.upper_bound
            )
            self.upper_bound = max(bound, self.value)
        self._try_action_set(ActionSet(MARGIN), -1.0)
        # Seldom, the best action lies between critical points closer than the usual margin.
        for margin in MARGINS[1:]:
            if self.upper_bound > self.value + TOLERANCE:
                self._try_action_set(ActionSet(margin), TOLERANCE / 2)
        self.finished = True

    def _try_action_set(self, action_set: ActionSet, least_gain: float) -> None:
        """Adopt the best policy of a larger set of actions, if it gains more than `least_gain`."""
        stop = self.supervisor.stop
        threshold = self.value - TOLERANCE
        value, is_exact, _ = self.solver.solve(
            self._node, action_set, stop, threshold, self.upper_bound
        )
        if is_exact and value > self.value + least_gain:
            action = self.solver.best_action(self._node, action_set, stop, value)
            self.action_set, self.value, self.first_action = action_set, value, action

    def _status(self) -> str:
        bound = "no bound" if self.bound_is_trivial else f"bound {self.upper_bound:.2%}"
        return f"best policy {self.value:.2%}, {bound} (Ctrl-C stops here)"
