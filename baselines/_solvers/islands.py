"""The paper's non-robust controller (its rule s.i): one λ for each island at each step."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from baselines._search.margins import MARGIN, MARGINS, NO_MARGIN, TIE, TOLERANCE
from baselines._search.scales import lambdas_of, require_linear
from baselines._search.supervision import Deadline, check_time_limit
from baselines._solvers.plan import require_same_start
from cascade_env import Grid, NoNoise, Problem
from cascade_env._engine import Cascade, GridState, cascade_of, play, rulebook
from cascade_env._support import Bools, Floats, read_only

IslandAction = tuple[int, Bools, float | Floats]  # a step, some buses and their scale


@dataclass(frozen=True, eq=False)
class IslandPlan:
    """A λ for each island and step, fixed in advance. `solve_per_island` returns it.

    At each step, a bus's supply and demand are multiplied by the λ of the island that the bus would
    be in if there were no noise.

    Attributes:
        factors: The λ of each bus at each step, of shape `(T - 1, buses)`.
        value: The yield without noise, under the "per_island" termination.
        optimal: Whether it is proven that no such plan yields over 2e-6 more.
        made_for: The problem that it was solved for, as `Problem.describe()` gives it.
    """

    factors: Floats
    value: float
    optimal: bool
    made_for: dict[str, Any] = field(repr=False)

    def check(self, problem: Problem) -> None:
        """Raise unless the grid, outage and horizon are the plan's."""
        require_same_start("the plan", self.made_for, problem)


def solve_per_island(problem: Problem, time_limit: float | None = None) -> IslandPlan:
    """The best λ for each island and step, with no noise and the "per_island" termination.

    Args:
        problem: The problem. Its own noise and termination are ignored.
        time_limit: Seconds. Islands that are not searched by then shed just enough to trip nothing.

    Example:
        >>> from baselines import solve_per_island
        >>> from cascade_env import Problem
        >>> plan = solve_per_island(Problem(horizon=3))
        >>> print(plan.factors.shape, f"{plan.value:.3f}", plan.optimal)
        (2, 118) 0.621 True
    """
    limit = check_time_limit(time_limit)
    require_linear("the per-island plan", cascade_of(problem))
    _compile()
    deadline = Deadline(limit)
    planned = problem.replace(noise=NoNoise(), termination="per_island")
    cascade = cascade_of(planned)
    factors, value, optimal = np.ones(0), -1.0, False
    for margin in MARGINS:
        found = _best_plan(cascade, margin, deadline)
        if found[1] > value + TOLERANCE / 2:
            factors, value = found
        proof = _IslandSearch(cascade, NO_MARGIN, deadline)
        optimal = proof.best(value + TOLERANCE) is None and not proof.cut_short
        if optimal or not deadline.left:
            break
    return IslandPlan(read_only(factors), value, optimal, planned.describe())


def _best_plan(cascade: Cascade, margin: float, deadline: Deadline) -> tuple[Floats, float]:
    """The factors of the best plan that keeps this margin, and its yield."""
    search = _IslandSearch(cascade, margin, deadline)
    best = search.best(-1.0)
    assert best is not None
    scales = np.zeros((cascade.steps, cascade.grid.n_buses))
    for step, buses, scale in best.actions:
        scales[step - 1, buses] = scale
    factors = _factors_of(scales[:, cascade.place])
    return factors, float(
        play(cascade, factors, search.noise, control=cascade.controls["buses"])[0]
    )


@cache
def _compile() -> None:
    """Compile or load the kernels now, so that no time limit is spent on it."""
    grid = Grid([0], [1], [1], [0.5], [1, 0], [0, 1])
    cascade = cascade_of(Problem(grid, [], 2, NoNoise(), "per_island"))
    _best_plan(cascade, MARGIN, Deadline(np.inf))


def _factors_of(scales: Floats) -> Floats:
    """The λ for these scales. A bus with no scale is dark or can trip nothing more, and gets 1."""
    return lambdas_of(np.minimum.accumulate(np.where(scales > 0, scales, 1.0)))


class _Best(NamedTuple):
    served: float  # MW
    actions: list[IslandAction]


class _IslandSearch:
    """Depth-first branch and bound. Islands never join again, so each is searched on its own.

    `search_grid` and `search_island` return None if they cannot serve more than `threshold` MW.
    """

    def __init__(self, cascade: Cascade, margin: float, deadline: Deadline) -> None:
        self.model, self.noise = (
            cascade.model,
            cascade.sampler.given(np.zeros(cascade.sampler.shape)),
        )
        self.work = cascade.new_work()
        self.cut_short = False
        self._tie = TIE * self.model.demand
        self._origin, self._margin, self._deadline = cascade.origin.grid_state, margin, deadline

    def best(self, threshold: float) -> _Best | None:
        """The best plan, or None if its yield does not beat `threshold`."""
        return self.search_grid(self._origin, 1, 1.0, threshold * self.model.demand)

    def search_grid(
        self, state: GridState, step: int, scale: float, threshold: float
    ) -> _Best | None:
        if step == self.model.horizon:
            served = rulebook.final_served(self.model, self.noise, state, scale, self.work)
            return _Best(served, []) if served > threshold else None
        demands = scale * np.bincount(state.island, state.demand)
        served, unsearched = 0.0, demands.sum()
        actions: list[IslandAction] = []
        roots = np.argsort(-demands)[: np.count_nonzero(demands)]
        for at, root in enumerate(roots):
            if self._out_of_time():
                safe = self._safe(state, np.isin(state.island, roots[at:]), step, scale)
                served, actions = served + safe.served, actions + safe.actions
                break
            unsearched -= demands[root]
            best = self.search_island(state, root, step, scale, threshold - served - unsearched)
            if best is None:
                return None
            served += best.served
            actions += best.actions
        return _Best(served, actions) if served > threshold else None

    def search_island(
        self, state: GridState, root: int, step: int, most: float, threshold: float
    ) -> _Best | None:
        buses = state.island == root
        flow = state.flow * buses[self.model.network.from_bus]
        alone = GridState(
            state.tripped_at, flow, state.supply * buses, state.demand * buses, state.island
        )
        demand, points = alone.demand.sum(), np.empty(len(flow))
        rulebook.critical_points(self.model, self.noise, alone, step, points)
        points = points[rulebook.just_under(points, self._margin) < most]
        under = rulebook.just_under(np.unique(points), self._margin)
        if not len(under):
            return _Best(most * demand, []) if most * demand > threshold else None

        best = None
        # The highest scale comes first, so that ties go to the plan that sheds latest.
        for scale in [most, *under[::-1]]:
            if scale * demand <= threshold:
                break
            if scale > under[0] and self._out_of_time():
                continue
            if ((points > scale) & (rulebook.just_under(points, self._margin) < scale)).any():
                continue
            after = GridState._make(array.copy() for array in alone)
            if rulebook.trip(self.model, self.noise, after, step, scale, self.work):
                rulebook.rebalance_and_solve(self.model.network, after, self.work)
            rest = self.search_grid(after, step + 1, scale, threshold)
            if rest is not None:
                best = _Best(rest.served, [(step, buses, scale), *rest.actions])
                threshold = rest.served + self._tie
        return best

    def _safe(self, state: GridState, buses: Bools, step: int, most: float) -> _Best:
        """Each island of these buses sheds just enough to trip nothing."""
        points, by_root = np.empty(len(state.flow)), np.full(len(buses), most)
        rulebook.critical_points(self.model, self.noise, state, step, points)
        roots = state.island[self.model.network.from_bus]
        np.minimum.at(by_root, roots, rulebook.just_under(points, self._margin))
        scales = by_root[state.island[buses]]
        return _Best(float(scales @ state.demand[buses]), [(step, buses, scales)])

    def _out_of_time(self) -> bool:
        self.cut_short = self.cut_short or not self._deadline.left
        return self.cut_short
