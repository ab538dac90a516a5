"""How near a sample's optimum is to the true one (Mak, Morton and Wood, 1999)."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from baselines._scoring.evaluate import evaluate
from baselines._scoring.statistics import Estimate, check_confidence, estimate_mean
from baselines._solvers.plan import Plan
from baselines._solvers.saa import solve_or_raise
from cascade_env import Problem, simulate
from cascade_env._support import whole_number

FIRST_SAMPLES = 5


class OptimumEstimate(NamedTuple):
    """Bounds on the highest expected yield of any fixed plan."""

    plan: Plan  # the candidate, from a sample of its own
    lower: Estimate  # the candidate's yield on fresh noise
    upper: Estimate  # the mean optimum of independent samples, which errs upwards
    gap: Estimate  # how far the candidate falls short; the interval starts at 0

    @property
    def interval(self) -> tuple[float, float]:
        """Holds the optimal expected yield; each end errs with half the allowed chance."""
        low, high = self.lower.interval[0], self.upper.interval[1]
        return min(low, high), max(low, high)


def estimate_optimum(
    problem: Problem,
    samples: int,
    replications: int = 30,
    episodes: int = 10_000,
    seed: int = 0,
    *,
    confidence: float = 0.95,
    time_limit: float | None = None,
) -> OptimumEstimate:
    """Confidence intervals for the optimal expected yield and for a plan's optimality gap.

    Args:
        problem: The problem.
        samples: N, for each solve.
        replications: How many independent solves give the upper estimate.
        episodes: How many fresh episodes give the lower one.
        seed: Picks all the draws.
        confidence: Of each interval.
        time_limit: Seconds for each solve. One cut short adds its upper bound, which stays valid.
    """
    check_confidence(confidence)
    if confidence <= 0.5:
        raise ValueError(f"the confidence must be above 0.5, not {confidence}")
    replications = whole_number("replications", replications, 2)
    seeds = np.random.default_rng(whole_number("the seed", seed, 0)).integers(
        2**62, size=replications + 1
    )
    plan = solve_or_raise(problem, problem.sample_noise(samples, seeds[0]), time_limit)
    (optima, gaps), unproven = np.empty((2, replications)), 0
    for at, sample_seed in enumerate(seeds[1:]):
        noise = problem.sample_noise(samples, sample_seed)
        solved = solve_or_raise(problem, noise, time_limit)
        optima[at], unproven = solved.upper_bound, unproven + solved.bound_is_trivial
        gaps[at] = max(optima[at] - simulate(problem, plan.lambdas, noise).mean(), 0.0)
    if unproven:
        warnings.warn(
            f"{unproven} of {replications} solves proved no bound, and count as losing nothing. "
            "So the upper estimate and the gap say little.",
            stacklevel=2,
        )
    gap = estimate_mean(gaps, 2 * confidence - 1)  # one-sided
    return OptimumEstimate(
        plan=plan,
        lower=estimate_mean(evaluate(plan, problem, episodes, seed).yields, confidence),
        upper=estimate_mean(optima, confidence),
        gap=Estimate(gap.mean, (0.0, gap.interval[1])),
    )


def choose_samples(
    problem: Problem, error: float, confidence: float = 0.95, seed: int = 0, *, most: int = 20_000
) -> int:
    """An N at which a plan is within `error` of the optimum, and its `value` of its true yield.

    N grows from 5 until `estimate_optimum`, with 10 replications, shows both at this confidence.
    """
    if not 0 < error < 1:
        raise ValueError(f"the error must be a yield between 0 and 1, not {error}")
    samples = FIRST_SAMPLES
    while samples <= most:
        found = estimate_optimum(problem, samples, 10, seed=seed + samples, confidence=confidence)
        deviation = evaluate(found.plan, problem, seed=seed).yields.std()
        for_value = math.ceil((ndtri((1 + confidence) / 2) * deviation / error) ** 2)
        if samples >= for_value and found.gap.interval[1] <= error:
            return samples
        # A plan from a small sample may vary far more than the best one, so do not leap.
        samples = min(for_value, 4 * samples) if samples < for_value else 2 * samples
    raise ValueError(f"an error of {error} needs more than {most:,} samples; raise `most`")
