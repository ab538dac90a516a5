"""The baselines by name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines._controllers.beam import BeamSearch
from baselines._controllers.optimal import solve_optimal_or_raise
from baselines._controllers.optimal_operator import solve_operator_or_raise
from baselines._controllers.receding import RecedingHorizon
from baselines._controllers.shedding_lp import LeastShedding, Redispatch, free_share
from baselines._controllers.simple import RandomController, SafeShedding
from baselines._solvers.islands import solve_per_island
from baselines._solvers.saa import solve_or_raise, without_noise
from cascade_env import Problem

SAA, OPTIMAL = "SAA plan", "optimal policy"


@dataclass(frozen=True)
class Recipe:
    """The arguments from which any baseline is made."""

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
    "optimal": (OPTIMAL, lambda r: solve_optimal_or_raise(r.problem, r.time_limit)),
    "per-island": ("per-island deterministic", lambda r: solve_per_island(r.problem, r.time_limit)),
    "lp": ("least shedding (LP)", lambda r: LeastShedding(r.problem, free_share(r.problem))),
    "redispatch": ("redispatch (LP)", lambda r: Redispatch(r.problem)),
    "operator-greedy": ("greedy operator", lambda r: BeamSearch(r.problem, 1, seed=r.seed)),
    "operator-beam": ("beam search operator", lambda r: BeamSearch(r.problem, seed=r.seed)),
    "operator-optimal": (
        "optimal operator",
        lambda r: solve_operator_or_raise(r.problem, r.time_limit),
    ),
}
BASELINE_NAMES = tuple(BASELINES)


def make_baseline(
    name: str, problem: Problem, samples: int = 120, seed: int = 0, time_limit: float | None = None
) -> Any:
    """Make a baseline policy by name, as `compare` does.

    The names are in `BASELINE_NAMES`:

    - "none": no control;
    - "random": `RandomController`;
    - "safe": `SafeShedding`;
    - "deterministic": the plan of `solve_deterministic`;
    - "saa": the plan of `solve_saa`, by sample average approximation;
    - "receding": `RecedingHorizon`;
    - "optimal": the policy of `solve_optimal`;
    - "per-island": the plan of `solve_per_island`;
    - "lp": `LeastShedding`, with the loading that `Redispatch` aims for;
    - "redispatch": `Redispatch`;
    - "operator-greedy" and "operator-beam": `BeamSearch` with the widths 1 and 10;
    - "operator-optimal": the policy of `solve_optimal` for `actions="operator"`.

    The last three play the operator's task, and `compare` leaves them out.

    Args:
        name: One of those names.
        problem: The problem that the policy is for.
        samples: The number of noise realizations for "saa" and "receding".
        seed: The seed of that sample, and of "random" and the beam search.
        time_limit: The seconds that each search may take.

    Returns:
        A policy that `evaluate` takes.

    Example:
        >>> from baselines import evaluate, make_baseline
        >>> from cascade_env import Problem
        >>> problem = Problem(horizon=3)
        >>> round(evaluate(make_baseline("safe", problem), problem, episodes=100).mean, 2)
        0.47
    """
    if name not in BASELINES:
        raise ValueError(f"unknown baseline {name!r}; choose from {', '.join(BASELINES)}")
    return BASELINES[name][1](Recipe(problem, samples, seed, time_limit))
