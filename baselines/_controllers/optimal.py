"""The true optimum: the policy with the highest expected yield of all that pick λ."""

from collections.abc import Callable
from threading import Lock
from typing import Any, Literal

import numpy as np

from baselines._controllers.deadline import seconds_left
from baselines._controllers.optimal_operator import solve_operator
from baselines._controllers.solving import SolvingController
from baselines._search.bellman import ActionSet, BellmanSolver, compile_values
from baselines._search.margins import MARGIN
from baselines._search.nodes import Node, first_node, node_of
from baselines._search.policies import PolicySearch
from baselines._search.scales import require_linear, safe_factor
from baselines._search.supervision import Supervisor, check_time_limit
from cascade_env import Problem, State
from cascade_env._engine import Trait, cascade_of, require_match
from cascade_env._support import Bools, Floats, as_floats

SAME_SCALE = 1e-13  # relative; well under the least margin


class OptimalPolicy(SolvingController):
    """The controller that `solve_optimal` returns. Its figures are proven, not estimated.

    `act(state)` gives its λ. The yield is the share of the demand that is served at the end.

    Attributes:
        value: The expected yield of playing it.
        upper_bound: No policy that picks λ has a higher expected yield.
        optimal: Whether the search ended, with `value` within 2e-6 of `upper_bound`.
        bound_is_trivial: Whether nothing was proven, so that `upper_bound` is only the share of
            the demand that is still served just after the outage.
    """

    memoryless = True

    def __init__(self, problem: Problem, search: PolicySearch) -> None:
        super().__init__(problem)
        self.value, self.upper_bound = search.value, search.upper_bound
        self.optimal, self.bound_is_trivial = search.optimal, search.bound_is_trivial
        # Released pickles hold these attributes. They are plain numbers, so as to name no class.
        self._margin = search.action_set.margin if search.action_set else MARGIN
        self._most_by_chance = search.action_set.most_by_chance if search.action_set else None
        self._first_move = search.first_action
        self._solver, self._lock = search.solver, Lock()

    def check(self, problem: Problem) -> None:
        """Raise unless this is the problem that it was solved for."""
        require_match("the optimal policy", self._problem.describe(), problem.describe())

    def action_value(self, state: State, action: Any) -> float:
        """The expected yield of playing this λ in this state, and playing optimally afterwards.

        It is exact. It can take long for a λ at which many lines may or may not trip.
        """
        factor = as_floats("the action", action)
        if factor.size != 1 or not 0 <= factor.item() <= 1:
            raise ValueError(f"the action must be one lambda from 0 to 1, not {action!r}")
        node = node_of(cascade_of(self._problem), state)
        node, action_set = node._replace(scale=node.scale * factor.item()), ActionSet(self._margin)
        return self._search(
            lambda stop: self._solver.solve(node, action_set, stop, keeps_scale=True).value
        )

    def _solve(self, state: State) -> Floats:
        if self._most_by_chance is None:
            return np.array([safe_factor(state.loading, self._problem.noise.bound)])
        node = node_of(cascade_of(self._problem), state)
        action = self._best_action(node, ActionSet(self._margin, self._most_by_chance))
        return np.array([1.0 if action >= node.scale * (1 - SAME_SCALE) else action / node.scale])

    def _best_action(self, node: Node, action_set: ActionSet) -> float:
        if node[2:] == first_node(cascade_of(self._problem))[2:]:
            return self._first_move
        return self._search(lambda stop: self._solver.best_action(node, action_set, stop))

    def _search(self, job: Callable[[Bools], float]) -> float:
        """Run a search that Ctrl-C can stop, as can the time limit of whoever plays the policy."""
        compile_values()
        supervisor, found = Supervisor(seconds_left(), progress=False), []
        with self._lock:
            supervisor.run(lambda: found.append(job(supervisor.stop)))
        supervisor.raise_if_interrupted()
        if not found:
            raise TimeoutError("the optimal policy did not finish within the time limit")
        return found[0]

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name not in ("_solver", "_lock")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._solver, self._lock = BellmanSolver(cascade_of(self._problem)), Lock()

    def __repr__(self) -> str:
        bound = "no bound" if self.bound_is_trivial else f"none passes {self.upper_bound:.3%}"
        return f"<OptimalPolicy {self.value:.3%}, {'optimal' if self.optimal else bound}>"


def solve_optimal(
    problem: Problem,
    time_limit: float | None = None,
    *,
    progress: bool = True,
    actions: Literal["lambda", "operator"] = "lambda",
) -> Any:
    """Find the controller with the highest expected yield.

    Unlike a plan, it chooses each action after seeing which lines have tripped. It is found by
    dynamic programming over every outcome of the noise, with no sampling.

    Args:
        problem: Its noise must be two-point, or none. For other noise, see `bracket_optimum`.
        time_limit: Seconds. After them, or on Ctrl-C, the best policy so far is returned with its
            exact value and a proven bound.
        progress: Whether a long solve reports on standard error.
        actions: "lambda" for the best of all policies that pick λ, or "operator" for the best of
            those that play `CascadeControlOperator-v0`.

    Returns:
        An `OptimalPolicy`, or for the operator an `OptimalOperator`.

    Example:
        >>> from baselines import solve_optimal
        >>> from cascade_env import Problem
        >>> policy = solve_optimal(Problem(horizon=3))
        >>> print(f"{policy.value:.3f}", policy.optimal)
        0.574 True
    """
    if actions == "operator":
        return solve_operator(problem, time_limit, progress)
    if actions != "lambda":
        raise ValueError(f"actions must be 'lambda' or 'operator', not {actions!r}")
    return OptimalPolicy(problem, _search_policies(problem, time_limit, progress))


def solve_optimal_or_raise(problem: Problem, time_limit: float | None) -> OptimalPolicy:
    """For one solve among many, where Ctrl-C should end them all."""
    search = _search_policies(problem, time_limit, progress=True)
    search.supervisor.raise_if_interrupted()
    return OptimalPolicy(problem, search)


def has_exact_optimum(problem: Problem) -> bool:
    cascade = cascade_of(problem)
    return cascade.has(Trait.LINEAR) and cascade.sampler.two_point_chance is not None


def _search_policies(problem: Problem, time_limit: float | None, progress: bool) -> PolicySearch:
    cascade, limit = cascade_of(problem), check_time_limit(time_limit)
    require_linear("the true optimum", cascade)
    if not has_exact_optimum(problem):
        raise ValueError(
            "the true optimum is exact only for two-point noise or none; for other noise, "
            "bracket_optimum and `cascade solve --optimal` estimate it"
        )
    return PolicySearch(cascade, limit, progress)
