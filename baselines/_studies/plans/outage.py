"""The work of a study on one outage."""

from dataclasses import dataclass
from threading import Event
from typing import NamedTuple

import numpy as np

from baselines._scoring.evaluate import evaluate
from baselines._scoring.termination import TerminationLoss
from baselines._solvers.saa import solve_or_raise, without_noise
from cascade_env import Problem
from cascade_env._support import Outage


class Method(NamedTuple):
    samples: int
    episodes: int
    seed: int
    time_limit: float | None


@dataclass(frozen=True)
class OutageResult:
    """Mean yields on the evaluation draws, which are the same for every outage."""

    outage: Outage
    uncontrolled: float
    deterministic: float
    saa: float
    saa_interval: tuple[float, float]
    saa_tail_mean: float
    lambdas: tuple[float, ...]  # the SAA plan
    optimal: bool
    uncontrolled_termination: TerminationLoss | None = None  # where it takes much
    saa_termination: TerminationLoss | None = None

    @property
    def risk(self) -> float:
        """The share of demand that is lost, on average, even under the SAA plan."""
        return 1 - self.saa


def study_outage(
    shared: tuple[Problem, Method], outage: Outage, cancel: Event | None
) -> OutageResult:
    base, (samples, episodes, seed, time_limit) = shared
    problem = base.replace(outage=outage)
    plan = solve_or_raise(problem, problem.sample_noise(samples, seed), time_limit, cancel)
    deterministic = solve_or_raise(*without_noise(problem), time_limit, cancel)
    score = evaluate(plan, problem, episodes, seed)
    uncontrolled = evaluate(np.ones(problem.horizon - 1), problem, episodes, seed)
    return OutageResult(
        outage=outage,
        uncontrolled=uncontrolled.mean,
        deterministic=evaluate(deterministic, problem, episodes, seed).mean,
        saa=score.mean,
        saa_interval=score.interval,
        saa_tail_mean=score.tail_mean,
        lambdas=tuple(plan.lambdas.tolist()),
        optimal=plan.optimal and deterministic.optimal,
        uncontrolled_termination=uncontrolled.termination,
        saa_termination=score.termination,
    )
