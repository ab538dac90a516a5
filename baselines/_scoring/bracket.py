"""Lower and upper estimates of the true optimum, for problems too hard to solve exactly."""

import math
from dataclasses import dataclass, replace
from typing import Any

from baselines._controllers.optimal import OptimalPolicy, has_exact_optimum
from baselines._reports.tables import text_table
from baselines._scoring.comparison import usual_episodes
from baselines._scoring.evaluate import evaluate
from baselines._scoring.statistics import Estimate, estimate_mean
from baselines._search.bellman import compile_values
from baselines._search.margins import TOLERANCE
from baselines._search.policies import PolicySearch
from baselines._search.sampled_trees import require_independent_steps, sample_trees
from baselines._search.scales import require_linear, trivial_bound
from baselines._search.scenario_trees import compile_search
from baselines._search.supervision import Deadline, Supervisor, check_time_limit
from baselines._solvers.plan import Plan
from baselines._solvers.saa import solve_until_interrupted
from cascade_env import Problem, Simulator
from cascade_env._engine import cascade_of
from cascade_env._support import whole_number

EXACT_SHARE, PLAN_SHARE = 0.5, 0.3  # shares of the remaining time for the exact search and SAA
# If the exact search allowed fewer uncertain trips per action than this, an SAA plan is tried too.
WIDE_CHOICE = 2
SAMPLES = (120, 480, 1920)  # that plan's sample sizes, each tried if the one before is solved


@dataclass(frozen=True, eq=False)
class Bracket:
    """A lower and an upper figure for the true optimum, from `bracket_optimum`.

    The true optimum is the highest expected yield of any policy that picks λ. An estimated figure
    has a 95% confidence interval, and a proven figure's interval is the figure itself.

    Attributes:
        problem: The problem.
        policy: The best policy that was found.
        lower: That policy's expected yield. It is exact for an `OptimalPolicy`, and is estimated
            from fresh episodes for a `Plan`.
        upper: A proven bound or a statistical upper estimate, or None if time ran out first.
        trees: The number of sampled scenario trees behind `upper`, or 0 if that is proven.
        outcomes: The most outcomes that an action has in those trees.
    """

    problem: Problem
    policy: OptimalPolicy | Plan
    lower: Estimate
    upper: Estimate | None
    trees: int = 0
    outcomes: int = 0

    @property
    def interval(self) -> tuple[float, float]:
        """A range that contains the optimum: for certain if `proven`, else with 95% confidence."""
        high = self.upper.interval[1] if self.upper else trivial_bound(cascade_of(self.problem))
        return self.lower.interval[0], high

    @property
    def proven(self) -> bool:
        """Whether both ends are proven, with no statistical estimate."""
        return isinstance(self.policy, OptimalPolicy) and not self.trees

    @property
    def optimal(self) -> bool:
        """Whether `policy` is proven to be the best."""
        return isinstance(self.policy, OptimalPolicy) and self.policy.optimal

    def to_dict(self) -> dict[str, Any]:
        """The figures and the policy's first λ, ready for JSON."""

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
        return float(self.policy.act(Simulator(self.problem).start()[0])[0])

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
    """Find the true optimum, or else a lower and an upper figure for it, in a given time.

    The true optimum is the highest expected yield of any policy that picks λ. Where the exact
    search of `solve_optimal` applies, it gets half of the time. If it does not finish, the lower
    figure is the value of the best policy found, and the upper one is estimated from sampled
    scenario trees.

    Args:
        problem: A problem whose noise is independent from step to step, with no timed relay and no
            ramping.
        time_limit: The time in seconds. Ctrl-C also ends the work and returns what was found.
        seed: The seed of all the random draws.
        progress: Whether to report progress on standard error.

    Example:
        >>> from baselines import bracket_optimum
        >>> from cascade_env import Problem
        >>> bracket = bracket_optimum(Problem(horizon=3), progress=False)
        >>> bracket.optimal, round(bracket.lower.mean, 3)
        (True, 0.574)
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
    needs_plan = not (exact and exact.action_set and exact.action_set.most_by_chance >= WIDE_CHOICE)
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
    """Add the upper estimate from sampled trees, if it is tighter than the proven bound."""
    outcomes, values = sample_trees(cascade_of(found.problem), found.lower.mean, seed, supervisor)
    if len(values) and (upper := estimate_mean(values)).interval[1] < found.interval[1] - TOLERANCE:
        return replace(found, upper=upper, trees=len(values), outcomes=outcomes)
    return found
