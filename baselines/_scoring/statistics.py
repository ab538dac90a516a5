"""Means with confidence intervals."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from baselines._scoring.termination import TerminationLoss
from cascade_env._support import Floats, as_floats

TAIL = 0.05  # the level of the conditional value at risk (CVaR)
RESAMPLES = 10_000
FEW_SEEDS = 10
COCHRAN = 25  # Cochran's rule: Student's interval needs n > 25 * skewness²
UNSEEN = 3.0  # the rule of three: an event unseen in n trials may have a probability of 3/n


class Estimate(NamedTuple):
    """An estimated mean with its confidence interval.

    Attributes:
        mean: The estimate.
        interval: The low and high ends, at 95% confidence unless another level was asked for. Both
            equal the mean if that is exact.
    """

    mean: float
    interval: tuple[float, float]


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise ValueError(f"the confidence must be between 0 and 1, not {confidence}")


def estimate_mean(
    values: Floats, confidence: float = 0.95, least: float = 0.0, most: float = 1.0
) -> Estimate:
    """The mean of values from `least` to `most`, with Student's t interval.

    If the values are too skewed for that interval, it is widened on the side of the long tail.
    """
    mean, (below, above) = float(values.mean()), _interval_widths(values, confidence)
    return Estimate(mean, (min(mean, max(least, mean - below)), max(mean, min(most, mean + above))))


def _interval_widths(values: Floats, confidence: float) -> tuple[float, float]:
    """How far under and over the mean an interval goes."""
    size = len(values)
    if size < 2:
        return math.inf, math.inf
    deviation, quantile = float(values.std(ddof=1)), float(stdtrit(size - 1, (1 + confidence) / 2))
    half_width = quantile * deviation / math.sqrt(size)
    skew = float(np.mean(((values - values.mean()) / deviation) ** 3)) if deviation > 1e-14 else 0.0
    if size > COCHRAN * skew**2:
        return half_width, half_width
    # As in Wilson's interval: a mean further along the tail would come with a greater variance.
    shift = quantile**2 * abs(skew) * deviation / (2 * size)
    stretched = shift + math.hypot(half_width, shift)
    return (half_width, stretched) if skew > 0 else (stretched, half_width)


def interquartile_mean(values: ArrayLike, confidence: float = 0.95, seed: int = 0) -> Estimate:
    """Summarize the scores of several training seeds by the mean of their middle half.

    Do not use this on the yields of episodes: it would discard the rare blackouts, which matter
    most.

    Args:
        values: One score for each training seed.
        confidence: The confidence level of the interval.
        seed: The seed of the bootstrap.

    Returns:
        The interquartile mean. Its interval covers Tukey and McLaughlin's interval for a trimmed
        mean, the bootstrap interval, and for fewer than ten scores Student's interval. For a single
        score it is infinite.

    Example:
        >>> from baselines import interquartile_mean
        >>> round(interquartile_mean([0.20, 0.80, 0.82, 0.84, 0.85]).mean, 2)
        0.82
    """
    from scipy.stats import trim_mean

    check_confidence(confidence)
    scores = np.sort(as_floats("values", values), axis=None)
    if np.ndim(values) != 1 or not len(scores) or not np.isfinite(scores).all():
        raise ValueError(
            f"values must be one finite score for each seed, not of shape {np.shape(values)}"
        )
    size, cut, middle = len(scores), len(scores) // 4, float(trim_mean(scores, 0.25))
    if size == 1:
        return Estimate(middle, (-math.inf, math.inf))
    kept, tail = size - 2 * cut, (1 + confidence) / 2
    squares = size * scores.clip(scores[cut], scores[-1 - cut]).var()
    half_width = stdtrit(kept - 1, tail) * math.sqrt(squares / (kept * (kept - 1)))
    resampled = np.random.default_rng(seed).choice(scores, (RESAMPLES, size))
    ends = [middle - half_width, middle + half_width]
    ends += list(np.quantile(trim_mean(resampled, 0.25, axis=1), (1 - tail, tail)))
    if size < FEW_SEEDS:  # the middle of so few often agrees by chance
        below, above = _interval_widths(scores, confidence)
        ends += [scores.mean() - below, scores.mean() + above]
    return Estimate(middle, (float(min(ends)), float(max(ends))))


@dataclass(frozen=True, eq=False)
class Score:
    """A policy's yields in the episodes that `evaluate` played.

    A yield is the share of the original demand that is still served at the end of an episode.

    Attributes:
        yields: The yield of each episode.
        seed: The seed of the episodes' noise.
        picks_lambda: Whether each action was one factor λ for the whole grid. A policy that acts by
            bus instead can beat the true optimum and the clairvoyant bound.
        termination: What the final shedding cost, or None unless it is much of the loss.
        certain: Whether the mean is exact, as there is no noise and all episodes are the same.
        is_operator: Whether the actions were those of `CascadeControlOperator-v0`.
    """

    yields: Floats
    seed: int
    picks_lambda: bool = True
    termination: TerminationLoss | None = None
    certain: bool = False
    is_operator: bool = False

    @cached_property
    def mean(self) -> float:
        """The mean yield."""
        return float(self.yields.mean())

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval for the expected yield.

        A blackout that did not occur in n episodes can still have a probability of up to 3/n (the
        rule of three). The interval includes that possibility.
        """
        if self.certain:
            return self.mean, self.mean
        low, high = estimate_mean(self.yields).interval
        return min(low, self.mean - _unseen_loss(self)), high

    @cached_property
    def tail_mean(self) -> float:
        """The mean yield of the worst 5% of the episodes: the conditional value at risk (CVaR)."""
        return float(np.sort(self.yields)[: math.ceil(TAIL * len(self.yields))].mean())

    def gap(self, other: "Score") -> Estimate:
        """This policy's mean yield minus the other's, with a 95% confidence interval.

        The difference is paired by episode, so both scores need the same seed and number of
        episodes.
        """
        if (self.seed, len(self.yields)) != (other.seed, len(other.yields)):
            raise ValueError(
                "a paired gap needs two scores with the same seed and episodes, not "
                f"{len(self.yields):,} of seed {self.seed} and {len(other.yields):,} of seed "
                f"{other.seed}; the default seed is 1 in evaluate, and 0 in compare"
            )
        mean, (low, high) = estimate_mean(self.yields - other.yields, least=-1.0)
        if other is self or (self.certain and other.certain):
            return Estimate(mean, (mean, mean))
        lowest, highest = mean - _unseen_loss(self), mean + _unseen_loss(other)
        return Estimate(mean, (min(low, lowest), max(high, highest)))

    def __repr__(self) -> str:
        low, high = self.interval
        figures = f"{self.mean:.2%} [{low:.2%}, {high:.2%}] over {len(self.yields):,} episodes"
        return f"<Score {figures}{f'. {self.termination}' if self.termination else ''}>"


def _unseen_loss(score: Score) -> float:
    """What a total blackout with the rule of three's probability would take off the mean."""
    return 0.0 if score.certain else score.mean * min(UNSEEN / len(score.yields), 1.0)
