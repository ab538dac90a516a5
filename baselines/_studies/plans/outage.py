"""The work of a study on one outage."""

from dataclasses import dataclass
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from baselines._scoring.evaluate import evaluate
from baselines._scoring.statistics import Score
from baselines._scoring.termination import TerminationLoss
from baselines._solvers.saa import solve_or_raise, without_noise
from cascade_env import Problem
from cascade_env._support import Outage


class Method(NamedTuple):
    """The settings that are the same for every outage of a study."""

    samples: int
    episodes: int
    seed: int
    time_limit: float | None


@dataclass(frozen=True)
class OutageResult:
    """How well control copes with one outage of a `Study`.

    A yield is the share of the demand that is still served at the end. Every outage and policy is
    scored on the same realizations of the noise.

    Attributes:
        outage: The elements that fail: a line as its buses, and any other by name, as "gen:30".
        uncontrolled: The mean yield with no control.
        deterministic: The mean yield of the plan that would be best without noise.
        saa: The mean yield of the plan from sample average approximation (SAA).
        saa_interval: The 95% confidence interval for `saa`.
        saa_tail_mean: The SAA plan's mean yield in its worst 5% of episodes (the CVaR).
        lambdas: The SAA plan: the factor λ on all load at each step.
        optimal: Whether both plans are proven optimal, each for its own sample.
        uncontrolled_termination: What the final shedding costs with no control, or None unless it
            is much of the loss.
        saa_termination: The same under the SAA plan.
    """

    outage: Outage
    uncontrolled: float
    deterministic: float
    saa: float
    saa_interval: tuple[float, float]
    saa_tail_mean: float
    lambdas: tuple[float, ...]
    optimal: bool
    uncontrolled_termination: TerminationLoss | None = None
    saa_termination: TerminationLoss | None = None

    @property
    def risk(self) -> float:
        """The mean share of the demand that is lost even under the SAA plan: `1 - saa`.

        It does not include how likely the outage is. It differs from the `Risk` of `assess_risk`,
        which is the load that outages cost when nobody acts.
        """
        return 1 - self.saa


def study_outage(
    shared: tuple[Problem, Method], outage: Outage, cancel: Event | None
) -> OutageResult:
    base, (samples, episodes, seed, time_limit) = shared
    problem = base.replace(outage=outage)
    plan = solve_or_raise(problem, problem.sample_noise(samples, seed), time_limit, cancel)
    deterministic = solve_or_raise(*without_noise(problem), time_limit, cancel)

    def scored(policy: Any) -> Score:
        if cancel and cancel.is_set():
            raise InterruptedError
        return evaluate(policy, problem, episodes, seed)

    score, uncontrolled = scored(plan), scored(np.ones(problem.horizon - 1))
    return OutageResult(
        outage=outage,
        uncontrolled=uncontrolled.mean,
        deterministic=scored(deterministic).mean,
        saa=score.mean,
        saa_interval=score.interval,
        saa_tail_mean=score.tail_mean,
        lambdas=tuple(plan.lambdas.tolist()),
        optimal=plan.optimal and deterministic.optimal,
        uncontrolled_termination=uncontrolled.termination,
        saa_termination=score.termination,
    )
