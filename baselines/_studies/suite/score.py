"""Scoring a policy on a track."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from baselines._reports.progress import announcing
from baselines._scoring.catalogue import BASELINE_NAMES, make_baseline
from baselines._scoring.evaluate import evaluate
from baselines._scoring.wrapping.wrapped import Wrapped
from baselines._studies.suite.operator_score import (
    OperatorSuiteScore,
    operator_details,
    time_decisions,
)
from baselines._studies.suite.overlap import grouped, overlap_kinds
from baselines._studies.suite.problems import GROUPS, SuiteProblem, suite_problems
from baselines._studies.suite.result import SuiteScore
from cascade_env import Problem
from cascade_env._engine import declared_kind
from cascade_env._support import choices, read_only, whole_number

EPISODES = 100
SOLVE_SECONDS = 60.0  # for a baseline that has to solve


def score_suite(
    policy: Any = None,
    track: choices.Track = "outages",
    *,
    make_policy: Callable[[Problem], Any] | None = None,
    observation: choices.Observation | None = None,
    episodes: int = EPISODES,
    seed: int = 1,
    version: int = 1,
    progress: bool = True,
    group: choices.TrackGroup | None = None,
    simulator: bool | None = None,
) -> SuiteScore:
    """Score a policy on a fixed set of problems, so that results can be compared across papers.

    The reference yields are stored with the package, so they need no solving.

    Args:
        policy: Anything that `evaluate` takes, or one of `BASELINE_NAMES`.
        track: "outages" (unseen outages of case118), "grids" (unseen grids), "buses" (control by
            bus) or "operator" (the operator's task). On the first two, the policy must pick one
            factor λ for the whole grid. "grids" and "buses" need the `cases` extra.
        make_policy: In place of `policy`, a function or class that makes one from each `Problem`.
        observation: The kind of observation that a function or model gets, as in `evaluate`.
        episodes: The number of episodes on each problem.
        seed: The seed of the episodes.
        version: The version of the suite. A track that came later takes its first version.
        progress: Whether to show progress on standard error.
        group: On the track "operator", "outages" or "grids" to play only the unseen outages or
            only the unseen grids.
        simulator: On the track "operator", whether the policy simulates actions before it picks
            one. It counts only for a policy that has no attribute `uses_simulator`.

    Returns:
        A `SuiteScore`. On the track "operator", it is an `OperatorSuiteScore`.

    Example:
        >>> from baselines import score_suite
        >>> result = score_suite("saa", "outages", episodes=10, progress=False)
        >>> round(result.score.mean, 1)
        1.0
    """
    if (policy is None) == (make_policy is None):
        raise ValueError("give either policy or make_policy")
    problems, rows, seconds = _problems(track, version, group), [], []
    if simulator is not None and track != "operator":
        raise ValueError('only the track "operator" asks about a simulator')
    episodes, seed = (
        whole_number("the number of episodes", episodes, 2),
        whole_number("the seed", seed, 0),
    )
    last_of_each_grid = {each.grid_name: each for each in problems}.values()
    for each in last_of_each_grid:  # a missing extra shows before the long work
        _ = each.problem
    overlaps: list[tuple[str, SuiteProblem]] = []
    with announcing(progress) as announce:
        for at, each in enumerate(problems, 1):
            announce(f"problem {at} of {len(problems)}")
            made = make_policy(each.problem) if make_policy else _policy_for(policy, each, track)
            own_seed = seed * 10**6 + each.number
            if track == "operator":
                made = _as_operator(made, observation)
                seconds.append(time_decisions(made, each.problem, own_seed))
            score = evaluate(made, each.problem, episodes, own_seed, observation=observation)
            if score.is_operator and track != "operator":
                raise ValueError('the policy is an operator\'s, so its track is "operator"')
            if not (score.picks_lambda or track in ("buses", "operator")):
                raise ValueError('the policy acts by bus, so its track is "buses"')
            rows.append(score.yields)
            overlaps += [(kind, each) for kind in overlap_kinds(made, each, track)]
    name = policy if isinstance(policy, str) else None
    common = track, problems, read_only(np.array(rows)), seed, name, grouped(overlaps)
    if track != "operator":
        return SuiteScore(*common)
    details = operator_details(made, seconds, False if name == "none" else simulator)
    return OperatorSuiteScore(*common, **details)


def _problems(track: str, version: int, group: str | None) -> list[SuiteProblem]:
    problems = suite_problems(cast(Any, track or ""), version)
    if group is None:
        return problems
    if track != "operator" or group not in GROUPS:
        raise ValueError(f'only the track "operator" has groups, and they are {", ".join(GROUPS)}')
    return [each for each in problems if group in each.tracks]


def _policy_for(policy: Any, stored: SuiteProblem, track: str) -> Any:
    if not isinstance(policy, str):
        return policy
    if track == "operator" and policy == "none":
        return [0] * (stored.horizon - 1)
    if track == "operator" and policy in BASELINE_NAMES and not policy.startswith("operator-"):
        names = ", ".join(name for name in BASELINE_NAMES if name.startswith("operator-"))
        raise ValueError(f"the baseline {policy} is not an operator; choose from none, {names}")
    if policy == "saa":
        return stored.saa_lambdas
    return make_baseline(policy, stored.problem, seed=stored.number, time_limit=SOLVE_SECONDS)


def _as_operator(policy: Any, observation: choices.Observation | None) -> Wrapped:
    wrapped = policy if isinstance(policy, Wrapped) else Wrapped(policy)
    if (kind := wrapped.actions or declared_kind(wrapped.policy)) not in (None, "operator"):
        raise ValueError(f"the policy's actions are of the kind \"{kind}\", not an operator's")
    return replace(wrapped, actions="operator", observation=observation or wrapped.observation)
