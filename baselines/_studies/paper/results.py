"""Computing the paper's tables and curves."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

from baselines._scoring.evaluate import evaluate
from baselines._scoring.sample_size import estimate_optimum
from baselines._solvers.curve import YieldCurve, yield_curve
from baselines._solvers.islands import solve_per_island
from baselines._solvers.saa import solve_or_raise, without_noise
from cascade_env import Problem
from cascade_env._support import choices

SAMPLES = 120
HORIZONS = (2, 3, 4, 5)
TERMINATIONS: tuple[choices.Termination, ...] = ("noisy", "worst_case")

# The paper's figures, in %. Its non-robust solution is the per-island one.
_NOISELESS, _NOISY = (65.46, 65.46, 74.44, 86.84), (31.92, 30.46, 47.75, 23.07)
PAPER_TABLE1 = {
    "deterministic, no noise": _NOISELESS,
    "per-island, no noise": _NOISELESS,
    "deterministic, under noise": _NOISY,
    "per-island, under noise": _NOISY,
    "SAA, under noise": (62.19, 62.19, 70.73, 78.36),
}
PAPER_TABLE2 = {  # by N and T
    (5, 2): (62.39, 63.19),
    (5, 5): (83.02, 84.87),
    (60, 2): (62.7, 63.08),
    (60, 5): (83.84, 84.62),
    (120, 2): (62.79, 63.04),
    (120, 5): (84.05, 84.64),
}
PANELS = {  # T, N and the step
    "1a": (3, 5, 1),
    "1b": (3, 120, 1),
    "2a": (3, 120, 2),
    "2b": (2, 120, 1),
    "3a": (5, 120, 1),
    "3b": (5, 120, 2),
}


class YieldCell(NamedTuple):
    termination: str
    controller: str
    horizon: int
    mean: float
    low: float
    high: float
    paper: float


class IntervalCell(NamedTuple):
    samples: int
    horizon: int
    low: float
    high: float
    lower_estimate: float
    upper_estimate: float
    gap_at_most: float
    paper_low: float
    paper_high: float


class Panel(NamedTuple):
    name: str
    horizon: int
    samples: int
    step: int
    curve: YieldCurve
    best: tuple[float, float]  # the SAA plan's λ at this step, and its value


class Results(NamedTuple):
    table1: list[YieldCell]
    table2: list[IntervalCell]
    panels: list[Panel]
    episodes: int
    replications: int
    seed: int


def compute_results(
    episodes: int, replications: int, seed: int, announce: Callable[[str], None]
) -> Results:
    table1, table2, panels = list[YieldCell](), [], []
    for termination, horizon in product(TERMINATIONS, HORIZONS):
        announce(f"Table I, T = {horizon}")
        table1 += _yield_cells(Problem(horizon=horizon, termination=termination), episodes, seed)
    for (samples, horizon), (paper_low, paper_high) in PAPER_TABLE2.items():
        announce(f"Table II, N = {samples}, T = {horizon}")
        found = estimate_optimum(Problem(horizon=horizon), samples, replications, episodes, seed)
        estimates = found.lower.mean, found.upper.mean, found.gap.interval[1]
        paper = _fraction(paper_low), _fraction(paper_high)
        table2.append(IntervalCell(samples, horizon, *found.interval, *estimates, *paper))
    for name, (horizon, samples, step) in PANELS.items():
        announce(f"Figure {name}")
        problem = Problem(horizon=horizon)
        noise = problem.sample_noise(samples, seed)
        plan = solve_or_raise(problem, noise, None)
        curve = yield_curve(problem, noise, plan.lambdas[: step - 1])
        panels.append(
            Panel(name, horizon, samples, step, curve, (plan.lambdas[step - 1], plan.value))
        )
    return Results(table1, table2, panels, episodes, replications, seed)


def _yield_cells(problem: Problem, episodes: int, seed: int) -> Iterator[YieldCell]:
    deterministic, per_island = (
        solve_or_raise(*without_noise(problem), None),
        solve_per_island(problem),
    )
    saa = solve_or_raise(problem, problem.sample_noise(SAMPLES, seed), None)
    ours = [(plan.value,) * 3 for plan in (deterministic, per_island)]
    for policy in (deterministic, per_island, saa):
        score = evaluate(policy, problem, episodes, seed)
        ours.append((score.mean, *score.interval))
    for (controller, paper), (mean, low, high) in zip(PAPER_TABLE1.items(), ours, strict=True):
        printed = _fraction(paper[HORIZONS.index(problem.horizon)])
        yield YieldCell(problem.termination, controller, problem.horizon, mean, low, high, printed)


def _fraction(percent: float) -> float:
    return round(percent / 100, 4)
