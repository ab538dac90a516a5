"""The benchmark: all baselines, and any other policies, on the same draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines._clairvoyant import bound_yields
from baselines._controllers import RandomController, SafeShedding
from baselines._evaluate import check_episodes, evaluate, evaluate_within
from baselines._islands import solve_per_island
from baselines._plan import Plan
from baselines._receding import RecedingHorizon
from baselines._saa import solve_or_raise, without_noise
from baselines._shedding_lp import LeastShedding
from baselines._statistics import Score
from baselines._supervision import check_time_limit
from cascade_env import Problem
from cascade_env._noise import episode_keys, stream_key

SAA, CLAIRVOYANT = "SAA plan", "clairvoyant bound"


@dataclass(frozen=True)
class Recipe:
    """What baselines are made from."""

    problem: Problem
    samples: int
    seed: int
    time_limit: float | None
    own_noise: Any = None  # for SAA, in place of a sample

    def noise(self) -> Any:
        if self.own_noise is not None:
            return self.own_noise
        return self.problem.sample_noise(self.samples, self.seed)


# By the name that the command line takes: the table's label, and how to make the policy.
BASELINES: dict[str, tuple[str, Callable[[Recipe], Any]]] = {
    "none": ("no control", lambda r: np.ones(r.problem.horizon - 1)),
    "random": ("random", lambda r: RandomController(r.seed)),
    "safe": ("shed until safe", lambda r: SafeShedding(r.problem)),
    "deterministic": (
        "deterministic",
        lambda r: solve_or_raise(*without_noise(r.problem), r.time_limit),
    ),
    "saa": (SAA, lambda r: solve_or_raise(r.problem, r.noise(), r.time_limit)),
    "receding": (
        "receding-horizon SAA",
        lambda r: RecedingHorizon(r.problem, r.samples, r.seed, r.time_limit),
    ),
    "per-island": ("per-island deterministic", lambda r: solve_per_island(r.problem, r.time_limit)),
    "lp": ("least shedding (LP)", lambda r: LeastShedding(r.problem)),
}


@dataclass(frozen=True)
class Row:
    name: str
    score: Score
    exact: bool = True  # False where the time limit cut a search short


@dataclass(frozen=True)
class Comparison:
    rows: list[Row]  # those that pick λ, then the clairvoyant bound, then finer controllers
    plan: Plan
    skipped: list[str]  # controllers too slow for the time limit

    def row(self, name: str) -> Row:
        return next(row for row in self.rows if row.name == name)

    @property
    def best(self) -> Row:
        """The best policy that picks λ."""
        rows = [row for row in self.rows if row.score.picks_lambda and row.name != CLAIRVOYANT]
        return max(rows, key=lambda row: row.score.mean)

    @property
    def bracket(self) -> tuple[float, float]:
        return self.best.score.mean, self.row(CLAIRVOYANT).score.mean


def usual_episodes(problem: Problem) -> int:
    """10,000 up to 200 lines, and fewer on larger grids."""
    return min(max(2_000_000 // problem.grid.n_lines, 100), 10_000)


def compare(
    recipe: Recipe, episodes: int, policies: Mapping[str, Any], announce: Callable[[str], None]
) -> Comparison:
    problem, seed, limit = recipe.problem, recipe.seed, check_time_limit(recipe.time_limit)
    check_episodes(episodes)
    recipe.noise()  # refuses a bad size before any long work
    given = []
    for name, policy in policies.items():
        announce(name)
        given.append(Row(name, evaluate(policy, problem, episodes, seed)))

    rows, skipped = [], []
    made: dict[str, Any] = {}
    for key, (name, make) in BASELINES.items():
        announce(name)
        if key == "receding" and not made["saa"].optimal:  # it would solve many such problems
            skipped.append(name)
            continue
        made[key] = policy = make(recipe)
        try:
            score = evaluate_within(policy, problem, episodes, seed, None, limit)
            rows.append(Row(name, score, getattr(policy, "optimal", True)))
        except TimeoutError:
            skipped.append(name)

    announce(CLAIRVOYANT)
    rows += [*given, _clairvoyant_row(recipe, episodes)]
    return Comparison(
        sorted(rows, key=lambda row: not row.score.picks_lambda), made["saa"], skipped
    )


def _clairvoyant_row(recipe: Recipe, episodes: int) -> Row:
    cascade, stream = recipe.problem._cascade, stream_key(recipe.seed, "evaluation")
    bounds, exact = bound_yields(
        cascade,
        episodes,
        lambda first, end: cascade.noise_table(episode_keys(stream, first, end)),
        recipe.time_limit,
        progress=True,
    )
    return Row(CLAIRVOYANT, Score(bounds, recipe.seed), exact)
