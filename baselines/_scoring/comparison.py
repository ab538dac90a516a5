"""The benchmark: all baselines, and any other policies, on common random numbers."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from baselines._controllers.optimal import has_exact_optimum
from baselines._reports.progress import listing_rows
from baselines._scoring.catalogue import BASELINES, Recipe
from baselines._scoring.evaluate import check_episodes, evaluate
from baselines._scoring.statistics import Score
from baselines._scoring.table import CLAIRVOYANT, Comparison
from baselines._search.compiling import compiling_searches
from baselines._search.scales import trivial_bound
from baselines._search.supervision import check_time_limit
from baselines._solvers.clairvoyant import bound_yields
from baselines._solvers.saa import solve_or_raise
from cascade_env import Problem
from cascade_env._engine import Trait, cascade_of, evaluation_keys

HARDER_THAN_SAA = ("receding", "optimal")
MADE_IN_DC = "SAA plan made in DC"


def usual_episodes(problem: Problem) -> int:
    """The number of episodes that `compare` plays by default.

    It is 10,000 on grids of up to 200 lines, and falls to 100 on the largest.
    """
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
    """Score the baselines and your own policies side by side, as `cascade benchmark` does.

    All policies play the same episodes (common random numbers), so their differences are measured
    more precisely than their yields. With AC flows, one more row shows what the plan earns that SAA
    finds for the same grid with DC flows.

    Args:
        problem: The problem. By default, `Problem()`.
        policies: Your own policies by name, each of any kind that `evaluate` takes.
        episodes: The number of episodes for each policy. By default, `usual_episodes(problem)`.
        samples: The number N of noise realizations for sample average approximation (SAA).
        noise: Your own sample for the SAA plan, of shape (N, T, lines), where T is the horizon.
        seed: The seed of the SAA sample and of the episodes, which share no draws. `evaluate`
            has the default seed 1, so it gives the same figures only with `seed=0`.
        time_limit: The seconds allowed for each search, and for all of a controller's episodes.
        progress: Whether to show each result as it comes, on standard error.

    Returns:
        Each policy's score, in an object that prints as a table.

    Example:
        >>> from baselines import compare
        >>> from cascade_env import Problem
        >>> result = compare(Problem(horizon=2), {"halve": [0.5]}, episodes=100, progress=False)
        >>> round(result.scores["halve"].mean, 2), round(result.scores["SAA plan"].mean, 2)
        (0.49, 0.58)
    """
    problem = Problem() if problem is None else problem
    check_time_limit(time_limit)
    cascade, recipe = cascade_of(problem), Recipe(problem, samples, seed, time_limit, noise)
    episodes = check_episodes(usual_episodes(problem) if episodes is None else episodes)
    recipe.noise()  # refuses a bad size before any long work
    scores, given, cut_short, skipped = {}, {}, [], []
    made: dict[str, Any] = {}
    with listing_rows(progress) as show, compiling_searches(cascade):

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

        if cascade.is_ac:
            show(MADE_IN_DC, None)
            in_dc = problem.replace(grid=problem.grid.replace(flow="dc"))
            plan = solve_or_raise(in_dc, recipe.noise(), time_limit)
            try:
                scores[MADE_IN_DC] = score(MADE_IN_DC, plan.lambdas)
                cut_short += [MADE_IN_DC] * (not plan.optimal)
            except TimeoutError:
                skipped.append(MADE_IN_DC)

        show(CLAIRVOYANT, None)
        bounds, exact = bound_yields(
            cascade,
            episodes,
            lambda first, end: cascade.sampler.table(evaluation_keys(seed, first, end)),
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
    """Whether a baseline is run on this problem.

    With a timed relay or ramping, the receding-horizon controller would take seconds per state.
    """
    if key.startswith("operator"):  # another task
        return False
    if key == "optimal":
        return has_exact_optimum(problem)
    return cascade_of(problem).has(Trait.LINEAR) or key not in ("receding", "per-island")
