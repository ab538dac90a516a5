"""The benchmark: all baselines, and any other policies, on the same draws."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from baselines._controllers.optimal import has_exact_optimum
from baselines._reports.progress import listing_rows
from baselines._scoring.catalogue import BASELINES, Recipe
from baselines._scoring.evaluate import check_episodes, evaluate
from baselines._scoring.statistics import Score
from baselines._scoring.table import CLAIRVOYANT, Comparison
from baselines._search.scales import trivial_bound
from baselines._search.supervision import check_time_limit
from baselines._solvers.clairvoyant import bound_yields
from cascade_env import Problem
from cascade_env._engine import cascade_of

HARDER_THAN_SAA = ("receding", "optimal")


def usual_episodes(problem: Problem) -> int:
    """How many episodes `compare` plays: 10,000 up to 200 lines, and fewer on larger grids."""
    return min(max(2_000_000 // problem.grid.n_lines, 100), 10_000)


def compare(
    problem: Problem | None = None,
    policies: Mapping[str, Any] | None = None,
    *,
    episodes: int | None = None,
    samples: int = 120,
    noise: ArrayLike | None = None,
    seed: int = 0,
    time_limit: float | None = 60.0,
    progress: bool = True,
) -> Comparison:
    """Score the baselines, and your policies, on the same draws.

    Args:
        problem: By default, the default problem.
        policies: Further rows, by name: anything that `evaluate` takes.
        episodes: For each score. By default `usual_episodes(problem)`.
        samples: N, for SAA.
        noise: A sample of your own for SAA, of shape `(N, T, lines)`.
        seed: Picks the sample and the evaluation draws.
        time_limit: Seconds for each search, and for all the episodes of each controller.
        progress: Whether to show the rows as they come, on standard error.
    """
    problem = Problem() if problem is None else problem
    check_time_limit(time_limit)
    cascade, recipe = cascade_of(problem), Recipe(problem, samples, seed, time_limit, noise)
    episodes = check_episodes(usual_episodes(problem) if episodes is None else episodes)
    recipe.noise()  # refuses a bad size before any long work
    scores, given, cut_short, skipped = {}, {}, [], []
    made: dict[str, Any] = {}
    with listing_rows(progress) as show:

        def score(name: str, policy: Any) -> Score:
            found = evaluate(policy, problem, episodes, seed, time_limit=time_limit)
            show(name, f"{found.mean:.2%}")
            return found

        for name, policy in (policies or {}).items():
            show(name, None)
            try:
                given[name] = score(name, policy)
            except TimeoutError:
                skipped.append(name)

        for key, (name, make) in BASELINES.items():
            show(name, None)
            if not _applies(key, problem):
                continue
            if key in HARDER_THAN_SAA and not made["saa"].optimal:
                skipped.append(name)
                continue
            made[key] = policy = make(recipe)
            try:
                scores[name] = score(name, policy)
                cut_short += [name] * (not getattr(policy, "optimal", True))
            except TimeoutError:
                skipped.append(name)

        show(CLAIRVOYANT, None)
        bounds, exact = bound_yields(
            cascade,
            episodes,
            lambda first, end: cascade.noise_table(cascade.evaluation_keys(seed, first, end)),
            time_limit,
            progress,
        )
    taken = {*scores, CLAIRVOYANT}
    scores |= {name + " (given)" * (name in taken): each for name, each in given.items()}
    scores[CLAIRVOYANT] = Score(bounds, seed, certain=problem.noise.bound == 0)
    cut_short += [CLAIRVOYANT] * (not exact)
    in_order = dict(sorted(scores.items(), key=lambda row: not row[1].picks_lambda))
    optimum = made.get("optimal")
    proven = (
        (optimum.value, optimum.upper_bound) if optimum and not optimum.bound_is_trivial else None
    )
    is_trivial = not exact and bool(bounds.min() == trivial_bound(cascade))
    return Comparison(problem, in_order, made["saa"], cut_short, skipped, proven, is_trivial)


def _applies(key: str, problem: Problem) -> bool:
    """Whether the baseline has a row. Receding would take seconds a state under other rules."""
    if key == "optimal":
        return has_exact_optimum(problem)
    return cascade_of(problem).is_linear or key not in ("receding", "per-island")
