"""The true optimum between two figures, where it cannot be solved for."""

import math
from dataclasses import dataclass, replace
from typing import Any

from baselines._controllers.optimal import OptimalPolicy, has_exact_optimum
from baselines._reports.tables import text_table
from baselines._scoring.comparison import usual_episodes
from baselines._scoring.evaluate import evaluate
from baselines._scoring.statistics import Estimate, estimate_mean
from baselines._search.margins import TOLERANCE
from baselines._search.policies import PolicySearch
from baselines._search.sampled_trees import require_independent_steps, sample_trees
from baselines._search.scales import require_linear, trivial_bound
from baselines._search.supervision import Deadline, Supervisor, check_time_limit
from baselines._search.tree import compile_search
from baselines._search.values import compile_values
from baselines._solvers.plan import Plan
from baselines._solvers.saa import solve_until_interrupted
from cascade_env import Problem
from cascade_env._engine import cascade_of
from cascade_env._support import whole_number

EXACT_SHARE, PLAN_SHARE = 0.5, 0.3  # of the time that is left
WIDE_CHOICE = 2  # a policy that may leave fewer lines to chance has a plan as its rival
SAMPLES = (120, 480, 1920)  # for that plan, each tried if the one before is solved


@dataclass(frozen=True, eq=False)
class Bracket:
    """Two figures around the highest expected yield of any policy that picks λ.

    An estimate has a 95% interval. A proven figure's interval is the figure itself.
    """

    problem: Problem
    policy: OptimalPolicy | Plan  # which earns `lower`
    lower: Estimate  # proven for an OptimalPolicy; for a plan, from fresh episodes
    upper: Estimate | None  # None if the time was too short for any
    trees: int = 0  # sampled for `upper`; 0 if that is proven
    outcomes: int = 0  # of a move in those trees, at most

    @property
    def interval(self) -> tuple[float, float]:
        """Holds the optimum, with a chance of 95% unless `proven`."""
        high = self.upper.interval[1] if self.upper else trivial_bound(cascade_of(self.problem))
        return self.lower.interval[0], high

    @property
    def proven(self) -> bool:
        return isinstance(self.policy, OptimalPolicy) and not self.trees

    @property
    def optimal(self) -> bool:
        """Whether `policy` is proven to be the best."""
        return isinstance(self.policy, OptimalPolicy) and self.policy.optimal

    def to_dict(self) -> dict[str, Any]:
        def side(estimate: Estimate, is_proven: bool) -> dict[str, Any]:
            return {"mean": estimate.mean, "interval": list(estimate.interval), "proven": is_proven}

        return {
            "problem": self.problem.describe(),
            "interval": list(self.interval),
            "proven": self.proven,
            "optimal": self.optimal,
            "lower": side(self.lower, isinstance(self.policy, OptimalPolicy)),
            "upper": self.upper and side(self.upper, not self.trees),
            "trees": self.trees,
            "outcomes": self.outcomes,
            "first_lambda": self._first_lambda,
        }

    @property
    def _first_lambda(self) -> float:
        if isinstance(self.policy, Plan):
            return float(self.policy.lambdas[0])
        cascade = cascade_of(self.problem)
        start = cascade.snapshot(cascade.origin.grid_state, cascade.origin.memory, 1.0, 0)
        return float(self.policy.act(start)[0])

    def __str__(self) -> str:
        # Rounded down, since a lambda copied from here must not pass its critical point.
        first = f"The policy's first lambda is {int(self._first_lambda * 1e8) / 1e8:.8f}."
        if self.optimal:
            found = f"The true optimum is {self.lower.mean:.3%}, proven."
            return f"{self.problem.title}\n\n{found} {first}"
        is_plan, (low, high) = isinstance(self.policy, Plan), self.interval
        rows = [_row("SAA plan" if is_plan else "best policy found", self.lower, not is_plan)]
        verdict = f"at least {low:.3%}; no upper bound was found in the time"
        if self.upper:
            trees = f"{self.trees} trees of {self.outcomes} outcomes a move"
            rows.append(_row(trees if self.trees else "bound", self.upper, not self.trees))
            verdict = f"from {low:.3%} to {high:.3%}"
        table = text_table(["Expected yield, %", "Mean", "95% interval"], rows)
        kind = "Proven" if self.proven else "Estimated, with 95% confidence"
        return f"{self.problem.title}\n\n{table}\n\n{kind}: the true optimum is {verdict}.\n{first}"


def _row(name: str, estimate: Estimate, is_proven: bool) -> list[str]:
    interval = " to ".join(f"{100 * end:.3f}" for end in estimate.interval)
    return [name, f"{100 * estimate.mean:.3f}", "proven" if is_proven else interval]


def bracket_optimum(
    problem: Problem, time_limit: float = 60.0, seed: int = 0, *, progress: bool = True
) -> Bracket:
    """The true optimum if it is solved in half of the time, and else two figures around it.

    Args:
        problem: With any noise that is independent from step to step.
        time_limit: Seconds. Ctrl-C also ends the work, and gives what has been found.
        seed: Picks all the draws.
        progress: Whether to report on standard error.
    """
    cascade, limit = cascade_of(problem), check_time_limit(time_limit)
    seed = whole_number("the seed", seed, 0)
    require_linear("the true optimum", cascade)
    if limit == math.inf:
        raise ValueError("bracket_optimum needs a time limit; solve_optimal takes none")
    compile_values()
    exact, interrupted = None, False
    if has_exact_optimum(problem):
        exact = PolicySearch(cascade, EXACT_SHARE * limit, progress)
        policy, value = OptimalPolicy(problem, exact), _proven(exact.value)
        bound = None if exact.bound_is_trivial else _proven(exact.upper_bound)
        found, interrupted = Bracket(problem, policy, value, bound), exact.supervisor.interrupted
        if exact.finished or interrupted:
            return found
        limit = max(limit - exact.supervisor.elapsed, 0.0)
    needs_plan = not (exact and exact.choice and exact.choice.most_by_chance >= WIDE_CHOICE)
    if needs_plan:
        compile_search(cascade)
    deadline = Deadline(limit)
    if not exact:
        require_independent_steps(cascade)
    if needs_plan:
        planned, interrupted = _with_plan(problem, PLAN_SHARE * deadline.left, seed, progress)
        if not exact:
            found = planned
        elif planned.lower.interval[0] > found.lower.mean:
            found = replace(planned, upper=found.upper)
    return found if interrupted else _with_trees(found, seed, Supervisor(deadline.left, progress))


def _proven(value: float) -> Estimate:
    return Estimate(value, (value, value))


def _with_plan(problem: Problem, limit: float, seed: int, progress: bool) -> tuple[Bracket, bool]:
    """A plan's lower estimate, and whether Ctrl-C ended the search for it."""
    deadline = Deadline(limit)
    plans: list[Plan] = []
    for samples in SAMPLES:
        noise = problem.sample_noise(samples, seed)
        plan, interrupted = solve_until_interrupted(problem, noise, deadline.left, progress)
        plans += [plan] * (plan.optimal or not plans)
        if interrupted or not plan.optimal or deadline.left < deadline.elapsed:
            break
    plan = plans[-1]
    score = evaluate(plan, problem, usual_episodes(problem), seed)
    return Bracket(problem, plan, Estimate(score.mean, score.interval), None), interrupted


def _with_trees(found: Bracket, seed: int, supervisor: Supervisor) -> Bracket:
    """With the trees' upper estimate, if that says more than is proven."""
    outcomes, values = sample_trees(cascade_of(found.problem), found.lower.mean, seed, supervisor)
    if len(values) and (upper := estimate_mean(values)).interval[1] < found.interval[1] - TOLERANCE:
        return replace(found, upper=upper, trees=len(values), outcomes=outcomes)
    return found
