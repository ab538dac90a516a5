"""Where a policy loses against the true optimum.

A step's regret is V(state) - Q(state, λ): the optimal value of its state, less the optimal value
after the λ that was picked. The expected regrets add up to the policy's gap to the optimum. Q
already averages over the step's noise, so regrets vary far less between episodes than yields do.
"""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from baselines._controllers.deadline import seconds_left, within
from baselines._controllers.optimal import OptimalPolicy, solve_optimal_or_raise
from baselines._reports.action_values import Panel, plot_action_values
from baselines._reports.tables import text_table
from baselines._scoring.action_curves import action_curves, lines_left_to_chance
from baselines._scoring.evaluate import check_episodes
from baselines._scoring.player import History, Player
from baselines._scoring.statistics import UNSEEN, Estimate, Score, estimate_mean
from baselines._search.bellman import compile_values
from baselines._search.supervision import Deadline, check_time_limit
from cascade_env import Problem, State
from cascade_env._engine import evaluation_keys
from cascade_env._support import Floats, Ints, read_only, style, whole_number

BATCH = 200  # episodes played at a time
MOST_PANELS = 6
EFFORT = 8  # Q is solved exactly once an action has at most this many outcomes per visit
LAST_STEP_COST = 1 / 64  # the cost of solving a last step's outcome, relative to an earlier one


@dataclass(frozen=True, eq=False)
class Regret:
    """How much a policy loses against the true optimum at each step, from `measure_regret`.

    A step's regret is the expected yield that the policy gives up by its action there, if all later
    actions are optimal. Estimates have 95% confidence intervals. It prints as a table.

    Attributes:
        problem: The problem that was played.
        best: The optimal policy.
        regrets: The regrets, with a row for each episode and a column for each step.
        score: The policy's yields in the same episodes.
        costliest: For each step, the state in which the policy lost the most over all episodes, and
            the λ that it picked there.
    """

    problem: Problem
    best: OptimalPolicy
    regrets: Floats = field(repr=False)
    score: Score
    costliest: list[tuple[State, float]] = field(repr=False)

    @property
    def by_step(self) -> list[Estimate]:
        """The expected regret of each step."""
        return [self._estimate(column) for column in self.regrets.T]

    @property
    def total(self) -> Estimate:
        """How far the policy's expected yield is under the optimum."""
        return self._estimate(self.regrets.sum(axis=1))

    @property
    def value(self) -> Estimate:
        """The policy's expected yield, as the optimum less `total`.

        This is usually more precise than `score.mean`.
        """
        mean, (low, high) = self.total
        return Estimate(self.best.value - mean, (self.best.value - high, self.best.value - low))

    def _estimate(self, regrets: Floats) -> Estimate:
        """The mean regret, with an interval that allows for rare mistakes.

        A mistake that did not occur in n episodes can still have a probability of up to 3/n (the
        rule of three). The interval includes that possibility.
        """
        if self.score.certain:
            return Estimate(float(regrets.mean()), (float(regrets.mean()),) * 2)
        mean, (low, high) = estimate_mean(regrets, least=self.best.value - self.best.upper_bound)
        room = min(UNSEEN / len(regrets), 1.0)
        low, high = min(low, mean - room * abs(mean)), max(high, mean + room * self.best.value)
        return Estimate(mean, (low, max(min(high, self.best.value), mean)))

    def to_dict(self) -> dict[str, Any]:
        """The optimum, the regrets and the policy's yield, ready for JSON."""

        def entry(estimate: Estimate) -> dict[str, Any]:
            return {"mean": estimate.mean, "interval": list(estimate.interval)}

        return {
            "problem": self.problem.describe(),
            "episodes": len(self.regrets),
            "seed": self.score.seed,
            "optimum": self.best.value,
            "by_step": [entry(estimate) for estimate in self.by_step],
            "total": entry(self.total),
            "value": entry(self.value),
            "raw_value": entry(Estimate(self.score.mean, self.score.interval)),
        }

    def plot(self, path: str | os.PathLike[str], time_limit: float | None = 60.0) -> None:
        """Draw the value of each λ at each step, in the state where the policy loses the most.

        Values that are not solved within `time_limit` seconds are marked so.
        """
        style.check_picture_path(path)
        means = self.regrets.mean(axis=0)
        steps = np.sort(np.argsort(-means, kind="stable")[:MOST_PANELS])
        states = [self.costliest[step][0] for step in steps]
        curves = action_curves(self.best, states, self.problem.noise.bound, time_limit)
        panels = []
        for step, state, curve in zip(steps, states, curves, strict=True):
            pick = self.best.act(state).item()
            best = pick, self.best.action_value(state, pick)
            panels.append(Panel(step + 1, means[step], curve, self.costliest[step][1], best))
        plot_action_values(panels, self.problem.title, path)

    def __str__(self) -> str:
        def row(name: str, estimate: Estimate) -> list[str]:
            mean, *ends = (_percent(share) for share in (estimate.mean, *estimate.interval))
            return [name, mean, " to ".join(ends)]

        steps = [row(f"regret of step {at}", each) for at, each in enumerate(self.by_step, 1)]
        table = text_table(
            ["In %", "Mean", "95% interval"],
            [["true optimum", _percent(self.best.value), "proven"]],
            [*steps, row("regret in all", self.total)],
            [
                row("yield, from the regrets", self.value),
                row("yield, from the episodes", Estimate(self.score.mean, self.score.interval)),
            ],
        )
        heading = f"The policy's figures are estimated from {len(self.regrets):,} fresh episodes."
        return f"{self.problem.title}\n{heading}\n\n{table}"


def _percent(share: float) -> str:
    return f"{round(100 * share, 3) + 0.0:.3f}"


def measure_regret(
    policy: Any,
    problem: Problem,
    episodes: int = 10_000,
    seed: int = 1,
    *,
    best: OptimalPolicy | None = None,
    time_limit: float | None = None,
) -> Regret:
    """Find the steps at which a policy loses yield against the true optimum.

    A step's regret is the expected yield that the policy gives up by its action there, if all later
    actions are optimal. The expected regrets add up to the policy's gap to the optimum.

    Args:
        policy: Anything that `evaluate` takes, if it picks λ and does not act by bus.
        problem: A problem that `solve_optimal` can solve.
        episodes: The number of episodes.
        seed: The seed of the noise. It gives the same episodes as in `evaluate`.
        best: The result of `solve_optimal`, to save solving the problem again.
        time_limit: The time in seconds, after which the episodes finished so far are used.

    Raises:
        TimeoutError: If the optimum is not proven, or no episode is finished, in time.

    Example:
        >>> from baselines import measure_regret
        >>> from cascade_env import Problem
        >>> regret = measure_regret([0.5, 1.0], Problem(horizon=3), episodes=100)
        >>> [round(step.mean, 2) for step in regret.by_step]
        [0.08, 0.0]
    """
    limit = check_time_limit(time_limit)
    episodes, seed = check_episodes(episodes), whole_number("the seed", seed, 0)
    player = Player(policy, problem)
    compile_values()
    deadline = Deadline(limit)
    best = best or solve_optimal_or_raise(problem, limit)
    best.check(problem)
    if not best.optimal:
        raise TimeoutError(
            "regret needs the true optimum, which has not been proven; allow more time"
        )

    estimator, rows = _RegretEstimator(best, problem.noise.bound), []
    with suppress(TimeoutError), within(deadline.left):
        for history in _histories(player, evaluation_keys(seed, 0, episodes)):
            rows.append([*estimator.regrets(history), history.yield_])
            seconds_left()
    if not rows:
        raise TimeoutError("no episode's regret was found within the time limit")
    table = read_only(np.array(rows))
    is_same = not np.ptp(table, axis=0).any() and (len(rows) > 1 or not player.reacts)
    score = Score(table[:, -1], seed, certain=problem.noise.bound == 0 and is_same)
    return Regret(problem, best, table[:, :-1], score, estimator.costliest())


def _histories(player: Player, keys: Ints) -> Iterator[History]:
    for first in range(0, len(keys), BATCH):
        for history in player.histories(keys[first : first + BATCH]):
            if not player.picks_lambda:
                raise ValueError("regret is for policies that pick lambda; this one acts by bus")
            yield history


@dataclass
class _Decision:
    """A state and the λ that the policy picked there, over all the episodes that met them."""

    state_value: float
    outcomes: float  # the cost of solving Q exactly, as a number of states
    action_value: float | None = None
    visits: int = 0
    regret: float = 0.0  # summed over the visits


class _RegretEstimator:
    """Computes regrets, and caches V and Q by the actions and trips that led to a state.

    If an action has too many outcomes to solve, its Q is replaced by V of the outcome that
    occurred, which is an unbiased estimate.
    """

    def __init__(self, best: OptimalPolicy, bound: float) -> None:
        self._best, self._bound = best, bound
        self._decisions: dict[tuple[Any, ...], _Decision] = {}
        self._costliest: dict[int, tuple[tuple[float, int], State, float]] = {}

    def regrets(self, history: History) -> list[float]:
        picks = tuple(action.item() for action in history.actions)
        found, followed = [], history.yield_
        for step, state in reversed(list(enumerate(history.states[:-1]))):
            decision = self._decision(state, picks[: step + 1])
            decision.visits += 1
            if decision.action_value is None and decision.outcomes <= EFFORT * decision.visits:
                decision.action_value = self._best.action_value(state, picks[step])
            value = followed if decision.action_value is None else decision.action_value
            found.append(decision.state_value - value)
            decision.regret, followed = decision.regret + found[-1], decision.state_value
            cost = round(decision.regret, 9), decision.visits
            if step not in self._costliest or cost > self._costliest[step][0]:
                self._costliest[step] = cost, state, picks[step]
        return found[::-1]

    def costliest(self) -> list[tuple[State, float]]:
        return [self._costliest[step][1:] for step in sorted(self._costliest)]

    def _decision(self, state: State, picks: tuple[float, ...]) -> _Decision:
        key = (hashlib.sha256(state.tripped_at.tobytes()).digest(), *picks)
        if key not in self._decisions:
            outcomes = 2.0 ** min(lines_left_to_chance(state, self._bound, picks[-1]), 99)
            cost = LAST_STEP_COST if state.steps_left == 1 else 1.0
            value = self._best.action_value(state, self._best.act(state))
            self._decisions[key] = _Decision(value, cost * outcomes)
        return self._decisions[key]
