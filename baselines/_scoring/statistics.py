"""Means with intervals."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from baselines._scoring.termination import TerminationLoss
from cascade_env._support import Floats, as_floats

TAIL = 0.05
RESAMPLES = 10_000
FEW_SEEDS = 10
COCHRAN = 25  # Student's interval needs this many values for each unit of squared skewness
UNSEEN = 3.0  # an event that n episodes never showed may still have this chance, over n


class Estimate(NamedTuple):
    mean: float
    interval: tuple[float, float]


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise ValueError(f"the confidence must be between 0 and 1, not {confidence}")


def estimate_mean(
    values: Floats, confidence: float = 0.95, least: float = 0.0, most: float = 1.0
) -> Estimate:
    """Student's interval for values from `least` to `most`, stretched along a skewed tail."""
    mean, (below, above) = float(values.mean()), _reach(values, confidence)
    return Estimate(mean, (min(mean, max(least, mean - below)), max(mean, min(most, mean + above))))


def _reach(values: Floats, confidence: float) -> tuple[float, float]:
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
    """The mean of the middle half of training seeds' scores, with an interval.

    The interval spans Tukey and McLaughlin's for a trimmed mean, the bootstrap's, and for fewer
    than ten seeds Student's. One seed gives an endless one. Never use this on episodes: the rare
    blackouts are the point.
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
        below, above = _reach(scores, confidence)
        ends += [scores.mean() - below, scores.mean() + above]
    return Estimate(middle, (float(min(ends)), float(max(ends))))


@dataclass(frozen=True, eq=False)
class Score:
    """A policy's yields on the evaluation draws of one seed."""

    yields: Floats  # (episodes,)
    seed: int
    picks_lambda: bool = True  # else it acts by bus, and the clairvoyant bound does not bind it
    termination: TerminationLoss | None = None  # if that is much of what the policy loses
    certain: bool = False  # there is no noise, and every episode is the same

    @cached_property
    def mean(self) -> float:
        return float(self.yields.mean())

    @cached_property
    def interval(self) -> tuple[float, float]:
        """95%, for the expected yield. It leaves room for a blackout too rare to have been seen."""
        if self.certain:
            return self.mean, self.mean
        low, high = estimate_mean(self.yields).interval
        return min(low, self.mean - _unseen_loss(self)), high

    @cached_property
    def tail_mean(self) -> float:
        """The mean of the worst 5% of the episodes."""
        return float(np.sort(self.yields)[: math.ceil(TAIL * len(self.yields))].mean())

    def gap(self, other: "Score") -> Estimate:
        """This policy's yield minus the other's, with a 95% interval paired by episode."""
        if (self.seed, len(self.yields)) != (other.seed, len(other.yields)):
            raise ValueError("a paired gap needs two scores with the same seed and episodes")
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
    return 0.0 if score.certain else score.mean * min(UNSEEN / len(score.yields), 1.0)
