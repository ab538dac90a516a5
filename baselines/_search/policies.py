"""The search for the best policy, with a policy and a bound at hand at any time.

The bound falls as one floor after another is proven. The policy is the best of those whose moves
leave at most k lines to chance, for a growing k. Good moves seldom leave many, so this finds the
optimum long before it is proven.
"""

import math

import numpy as np

from baselines._search.margins import MARGIN, MARGINS, TOLERANCE
from baselines._search.nodes import first_node
from baselines._search.policy_kernels import DESCENT
from baselines._search.scales import safe_scales, trivial_bound
from baselines._search.supervision import Supervisor
from baselines._search.values import ANY_MOVE, JUST_UNDER, Choice, Values, compile_values
from cascade_env._engine import Cascade

FIRST_TURN_SECONDS = 1.0
POLICY_SHARE = 0.1  # of the time, where there is no limit and only Ctrl-C can call for a policy


class PolicySearch:
    """The policy is the best of a `choice` of moves, or with None sheds until safe."""

    def __init__(self, cascade: Cascade, limit: float, progress: bool) -> None:
        compile_values()
        self.supervisor = Supervisor(limit, progress)
        self.values, self._node = Values(cascade), first_node(cascade)
        self.choice: Choice | None = None
        self.first_move = float(safe_scales(cascade)[0])
        safe, never = self._node._replace(scale=self.first_move), np.zeros(1, np.bool_)
        self.value = self.values.ask(safe, Choice(MARGIN), never, holds=True).value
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
        supervisor, lines = self.supervisor, self.values.cascade.grid.n_lines
        turn = min(FIRST_TURN_SECONDS, supervisor.limit / 10)
        supervisor.run(lambda: self._widen(2), self._status, turn)
        while not (supervisor.run(self._prove, self._status, turn) or supervisor.is_over):
            turn = min(3 * turn, max(supervisor.left / 2, supervisor.limit / 4))
            share = 1.0 if supervisor.limit < math.inf else POLICY_SHARE
            supervisor.run(lambda: self._widen(lines), self._status, share * turn)

    def _widen(self, most_by_chance: int) -> None:
        first = self.choice.most_by_chance + 1 if self.choice else 0
        for by_chance in range(first, most_by_chance + 1):
            self._try(Choice(MARGIN, by_chance), -1.0)

    def _prove(self) -> None:
        while not self._bound_is_least:
            floor = max(self.upper_bound - DESCENT, self.value - JUST_UNDER)
            bound, self._bound_is_least, _ = self.values.ask(
                self._node, ANY_MOVE, self.supervisor.stop, floor, self.upper_bound
            )
            self.upper_bound = max(bound, self.value)
        self._try(Choice(MARGIN), -1.0)
        # Seldom, the best move lies between critical points that are closer than the usual margin.
        for margin in MARGINS[1:]:
            if self.upper_bound > self.value + TOLERANCE:
                self._try(Choice(margin), TOLERANCE / 2)
        self.finished = True

    def _try(self, choice: Choice, least_gain: float) -> None:
        """Take up the best policy of a wider choice than the last, if it gains enough."""
        stop = self.supervisor.stop
        floor = self.value - TOLERANCE
        value, is_exact, _ = self.values.ask(self._node, choice, stop, floor, self.upper_bound)
        if is_exact and value > self.value + least_gain:
            move = self.values.best_move(self._node, choice, stop, value)
            self.choice, self.value, self.first_move = choice, value, move

    def _status(self) -> str:
        bound = "no bound" if self.bound_is_trivial else f"bound {self.upper_bound:.2%}"
        return f"best policy {self.value:.2%}, {bound} (Ctrl-C stops here)"
