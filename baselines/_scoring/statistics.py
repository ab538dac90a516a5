"""Means with intervals."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from cascade_env._support import Floats, as_floats

TAIL = 0.05
RESAMPLES = 10_000


class Estimate(NamedTuple):
    mean: float
    interval: tuple[float, float]


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise ValueError(f"the confidence must be between 0 and 1, not {confidence}")


def estimate_mean(values: Floats, confidence: float = 0.95, least: float = 0.0) -> Estimate:
    """Student's interval for values from `least` to 1."""
    mean, half_width = float(values.mean()), math.inf
    if len(values) > 1:
        error = values.std(ddof=1) / math.sqrt(len(values))
        half_width = float(stdtrit(len(values) - 1, (1 + confidence) / 2) * error)
    return Estimate(mean, (max(least, mean - half_width), min(1.0, mean + half_width)))


def interquartile_mean(values: ArrayLike, confidence: float = 0.95, seed: int = 0) -> Estimate:
    """The mean of the middle half of training seeds' scores, with a percentile bootstrap interval.

    Never use it on episodes: the rare blackouts are the point.
    """
    from scipy.stats import trim_mean

    check_confidence(confidence)
    scores = as_floats("values", values)
    if scores.ndim != 1 or not len(scores):
        raise ValueError(f"values must be one score for each seed, not of shape {scores.shape}")
    resampled = np.random.default_rng(seed).choice(scores, (RESAMPLES, len(scores)))
    tails = (1 - confidence) / 2, (1 + confidence) / 2
    low, high = np.quantile(trim_mean(resampled, 0.25, axis=1), tails)
    return Estimate(float(trim_mean(scores, 0.25)), (float(low), float(high)))


@dataclass(frozen=True, eq=False)
class Score:
    """A policy's yields on the evaluation draws of one seed."""

    yields: Floats  # (episodes,)
    seed: int
    picks_lambda: bool = True  # else it acts by bus, and the clairvoyant bound does not bind it

    @cached_property
    def mean(self) -> float:
        return float(self.yields.mean())

    @cached_property
    def interval(self) -> tuple[float, float]:
        """95%, for the expected yield."""
        return estimate_mean(self.yields).interval

    @cached_property
    def tail_mean(self) -> float:
        """The mean of the worst 5% of the episodes."""
        return float(np.sort(self.yields)[: math.ceil(TAIL * len(self.yields))].mean())

    def gap(self, other: "Score") -> Estimate:
        """This policy's yield minus the other's, with a 95% interval paired by episode."""
        if (self.seed, len(self.yields)) != (other.seed, len(other.yields)):
            raise ValueError("a paired gap needs two scores with the same seed and episodes")
        return estimate_mean(self.yields - other.yields, least=-1.0)

    def __repr__(self) -> str:
        low, high = self.interval
        return f"<Score {self.mean:.2%} [{low:.2%}, {high:.2%}] over {len(self.yields):,} episodes>"
