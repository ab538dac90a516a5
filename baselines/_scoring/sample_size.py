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
    """Statistical bounds on the highest expected yield of any open-loop plan.

    Attributes:
        plan: A candidate plan, solved on a sample of its own.
        lower: The candidate's expected yield, estimated on fresh episodes.
        upper: The mean of the optima of independent samples, which is too high on average.
        gap: The candidate's optimality gap: how far it falls short of the best plan. Its interval
            is one-sided, and starts at 0.
    """

    plan: Plan
    lower: Estimate
    upper: Estimate
    gap: Estimate

    @property
    def interval(self) -> tuple[float, float]:
        """A confidence interval for the best plan's expected yield.

        It runs from the low end of `lower` to the high end of `upper`.
        """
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
    """Estimate how close a plan from sample average approximation (SAA) is to the best plan.

    A plan's yield on fresh noise is a lower bound on the best expected yield. The mean optimum of
    independent samples is an upper bound, as each plan is fitted to its own sample (Mak, Morton and
    Wood, 1999). This concerns open-loop plans. For policies that react, see `bracket_optimum`.

    Args:
        problem: The problem.
        samples: The number N of noise realizations in each sample.
        replications: The number of independent samples that are solved for the upper estimate.
        episodes: The number of fresh episodes for the lower estimate.
        seed: The seed of all the random draws.
        confidence: The confidence level of each interval.
        time_limit: The seconds for each solve. One that is cut short contributes its upper bound,
            so the estimate stays valid.

    Example:
        >>> from baselines import estimate_optimum
        >>> from cascade_env import Problem
        >>> found = estimate_optimum(Problem(horizon=2), samples=60, replications=10)
        >>> [round(end, 3) for end in found.interval]
        [0.574, 0.576]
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
    """Find a sample size N that is large enough for `solve_saa`.

    N grows from 5 until two things hold: the plan's expected yield is within `error` of the best
    plan's, and its `value` on the sample is within `error` of its expected yield. Each N is tested
    by `estimate_optimum` with 10 replications.

    Args:
        problem: The problem.
        error: The error allowed in the yield. 0.01 is one percentage point.
        confidence: The confidence with which each condition must hold.
        seed: The seed of all the random draws.
        most: The largest N to try, before a `ValueError`.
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
        # A small sample's plan can overstate the variance, so N grows at most fourfold at a time.
        samples = min(for_value, 4 * samples) if samples < for_value else 2 * samples
    raise ValueError(f"an error of {error} needs more than {most:,} samples; raise `most`")
