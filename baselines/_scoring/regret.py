"""Where a policy loses against the true optimum.

A step's regret is the optimal value of its state less the value of the λ that was picked. The
expected regrets add up to the policy's gap. They hold little of an episode's luck, so their mean
varies far less than that of the yields.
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
from baselines._search.supervision import Deadline, check_time_limit
from baselines._search.values import compile_values
from cascade_env import Problem, State
from cascade_env._engine import cascade_of
from cascade_env._support import Floats, Ints, read_only, style, whole_number

BATCH = 200  # episodes played at a time
MOST_PANELS = 6
EFFORT = 8  # outcomes that may be solved for each visit to a state
LAST_STEP_COST = 1 / 64  # of an outcome, beside one that has steps left


@dataclass(frozen=True, eq=False)
class Regret:
    """A policy's expected losses against the optimum, with 95% intervals."""

    problem: Problem
    best: OptimalPolicy
    regrets: Floats = field(repr=False)  # (episodes, T - 1)
    score: Score  # the raw yields of the same episodes
    costliest: list[tuple[State, float]] = field(repr=False)  # at each step, a state and its λ

    @property
    def by_step(self) -> list[Estimate]:
        return [self._estimate(column) for column in self.regrets.T]

    @property
    def total(self) -> Estimate:
        """How far the policy's expected yield is under the optimum."""
        return self._estimate(self.regrets.sum(axis=1))

    @property
    def value(self) -> Estimate:
        """The policy's expected yield, as the optimum less `total`."""
        mean, (low, high) = self.total
        return Estimate(self.best.value - mean, (self.best.value - high, self.best.value - low))

    def _estimate(self, regrets: Floats) -> Estimate:
        """As a score's does, the interval leaves room for a state too rare to have been seen."""
        if self.score.certain:
            return Estimate(float(regrets.mean()), (float(regrets.mean()),) * 2)
        mean, (low, high) = estimate_mean(regrets, least=self.best.value - self.best.upper_bound)
        room = min(UNSEEN / len(regrets), 1.0)
        low, high = min(low, mean - room * abs(mean)), max(high, mean + room * self.best.value)
        return Estimate(mean, (low, max(min(high, self.best.value), mean)))

    def to_dict(self) -> dict[str, Any]:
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
    """The expected regret of each of a policy's steps, on the episodes that `evaluate` plays.

    Args:
        policy: Anything that `evaluate` takes, if it picks λ.
        problem: One that `solve_optimal` can solve.
        episodes: How many.
        seed: Picks the draws.
        best: The result of `solve_optimal`, if you have it.
        time_limit: Seconds. After them, the episodes so far are used; TimeoutError if none are.
    """
    cascade, limit = cascade_of(problem), check_time_limit(time_limit)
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

    ledger, rows = _Ledger(best, problem.noise.bound), []
    with suppress(TimeoutError), within(deadline.left):
        for history in _histories(player, cascade.evaluation_keys(seed, 0, episodes)):
            rows.append([*ledger.regrets(history), history.yield_])
            seconds_left()
    if not rows:
        raise TimeoutError("no episode's regret was found within the time limit")
    table = read_only(np.array(rows))
    is_same = not np.ptp(table, axis=0).any() and (len(rows) > 1 or not player.reacts)
    score = Score(table[:, -1], seed, certain=problem.noise.bound == 0 and is_same)
    return Regret(problem, best, table[:, :-1], score, ledger.costliest())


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
    outcomes: float  # as a number of states to solve
    action_value: float | None = None
    visits: int = 0
    regret: float = 0.0  # summed over the visits


class _Ledger:
    """The decisions met so far, by the actions and trips that led to each.

    A λ with too many outcomes is valued by the one that followed, which is right on average.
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
