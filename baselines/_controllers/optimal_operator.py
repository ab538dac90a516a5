"""The best of all policies for the operator's task."""

from typing import Any

import numpy as np

from baselines._controllers.deadline import seconds_left
from baselines._controllers.solving import SolvingController
from baselines._search.operator.policies import (
    OperatorSearch,
    compile_operator_search,
    search_operator,
)
from baselines._search.supervision import Supervisor, check_time_limit
from cascade_env import Problem, State
from cascade_env._engine import Trait, cascade_of, require_match, resumed


class OptimalOperator(SolvingController):
    """The controller that `solve_optimal(problem, actions="operator")` returns.

    `act(state)` gives the number of its action in `CascadeControlOperator-v0`. Its figures are
    proven, not estimated.

    Attributes:
        value: The expected yield of playing it. If the time limit ended the search before it had
            any policy, the controller does nothing and `value` is 0, which is only a lower bound.
        upper_bound: No operator's policy has a higher expected yield.
        optimal: Whether `value` is within 2e-6 of `upper_bound`.
        bound_is_trivial: Whether nothing was proven, so that `upper_bound` is only the share of
            the demand that is still served just after the outage.
    """

    memoryless = uses_simulator = True
    action_kind = "operator"

    def __init__(self, problem: Problem, search: OperatorSearch) -> None:
        super().__init__(problem)
        self.value, self.upper_bound = search.value, search.upper_bound
        self.optimal, self.bound_is_trivial = search.optimal, search.bound_is_trivial
        self._breadth, self._first_action = search.breadth, search.action

    def check(self, problem: Problem) -> None:
        """Raise unless this is the problem that it was solved for."""
        require_match("the optimal policy", self._problem.describe(), problem.describe())

    def act(self, state: State) -> Any:
        """The number of the action for this state."""
        return super().act(state).item()

    def _solve(self, state: State) -> Any:
        cascade = cascade_of(self._problem)
        rest = resumed(cascade, state)
        pairs = zip(rest.origin.grid_state[:4], cascade.origin.grid_state[:4], strict=True)
        if rest.steps == cascade.steps and all(np.allclose(*pair, 0, 1e-9) for pair in pairs):
            return np.array([self._first_action])
        compile_operator_search(cascade)
        supervisor = Supervisor(seconds_left(), progress=False)
        search = OperatorSearch(rest, supervisor.stop)
        has_ended = supervisor.run(lambda: search.run(self._breadth, wants_bounds=False))
        supervisor.raise_if_interrupted()
        if not has_ended:
            raise TimeoutError("the optimal policy did not finish within the time limit")
        return np.array([search.action])

    def __repr__(self) -> str:
        bound = "no bound" if self.bound_is_trivial else f"none passes {self.upper_bound:.3%}"
        return f"<OptimalOperator {self.value:.3%}, {'optimal' if self.optimal else bound}>"


def solve_operator(problem: Problem, time_limit: float | None, progress: bool) -> OptimalOperator:
    return OptimalOperator(problem, _search(problem, time_limit, progress)[0])


def solve_operator_or_raise(problem: Problem, time_limit: float | None) -> OptimalOperator:
    """For one solve among many, where Ctrl-C should end them all."""
    search, supervisor = _search(problem, time_limit, progress=True)
    supervisor.raise_if_interrupted()
    return OptimalOperator(problem, search)


def _search(
    problem: Problem, time_limit: float | None, progress: bool
) -> tuple[OperatorSearch, Supervisor]:
    cascade, limit = cascade_of(problem), check_time_limit(time_limit)
    advice = "BeamSearch works under any rules and noise"
    cascade.require(Trait.PLAIN_STEP, "the operator's optimum", advice)
    if cascade.sampler.two_point_chance is None:
        raise ValueError(f"the operator's optimum needs two-point noise or none; {advice}")
    return search_operator(cascade, limit, progress)
