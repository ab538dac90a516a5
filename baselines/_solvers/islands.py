"""The paper's non-robust controller in full (rule s.i): one λ for each island at each step."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from baselines._search.branching import TIE
from baselines._search.margins import MARGIN, MARGINS, NO_MARGIN, TOLERANCE
from baselines._search.scales import lambdas_of, require_linear
from baselines._search.supervision import Deadline, check_time_limit
from baselines._solvers.plan import require_same_start
from cascade_env import Grid, NoNoise, Problem
from cascade_env._engine import Cascade, GridState, cascade_of, play, rulebook
from cascade_env._support import Bools, Floats, read_only

Choice = tuple[int, Bools, float | Floats]  # a step, some buses and their scale


@dataclass(frozen=True, eq=False)
class IslandPlan:
    """At each step, each bus's supply and demand take the λ of the island planned for it."""

    factors: Floats  # (T - 1, buses)
    value: float  # the yield without noise, under "per_island" termination
    optimal: bool  # whether no such plan yields over 2e-6 more
    made_for: dict[str, Any] = field(repr=False)

    def check(self, problem: Problem) -> None:
        """Raise unless the grid, outage and horizon are the plan's."""
        require_same_start("the plan", self.made_for, problem)


def solve_per_island(problem: Problem, time_limit: float | None = None) -> IslandPlan:
    """The best λ for each island and step, with no noise and "per_island" termination.

    After `time_limit` seconds, islands not yet searched just shed enough to trip nothing.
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
    for step, buses, scale in best.choices:
        scales[step - 1, buses] = scale
    factors = _factors_of(scales[:, cascade.place])
    return factors, float(play(cascade, factors, search.noise, control=cascade.bus_control())[0])


@cache
def _compile() -> None:
    """Compile or load the kernels now, so that no time limit is spent on it."""
    grid = Grid([0], [1], [1], [0.5], [1, 0], [0, 1])
    cascade = cascade_of(Problem(grid, [], 2, NoNoise(), "per_island"))
    _best_plan(cascade, MARGIN, Deadline(np.inf))


def _factors_of(scales: Floats) -> Floats:
    """A bus with no scale, which is dark or can trip nothing more, is left as it is."""
    return lambdas_of(np.minimum.accumulate(np.where(scales > 0, scales, 1.0)))


class _Best(NamedTuple):
    served: float  # MW
    choices: list[Choice]


class _IslandSearch:
    """Islands never meet again, so each is searched on its own, with all others dark.

    Both searches return None if they cannot serve more than `floor` MW.
    """

    def __init__(self, cascade: Cascade, margin: float, deadline: Deadline) -> None:
        self.model, self.noise = cascade.model, cascade.given_noise(np.zeros(cascade.noise_shape))
        self.work = cascade.new_work()
        self.cut_short = False
        self._tie = TIE * self.model.demand
        self._origin, self._margin, self._deadline = cascade.origin.grid_state, margin, deadline

    def best(self, floor: float) -> _Best | None:
        """Here the floor is a yield."""
        return self.whole(self._origin, 1, 1.0, floor * self.model.demand)

    def whole(self, state: GridState, step: int, scale: float, floor: float) -> _Best | None:
        if step == self.model.horizon:
            served = rulebook.final_served(self.model, self.noise, state, scale, self.work)
            return _Best(served, []) if served > floor else None
        demands = scale * np.bincount(state.island, state.demand)
        served, unsearched = 0.0, demands.sum()
        choices: list[Choice] = []
        roots = np.argsort(-demands)[: np.count_nonzero(demands)]
        for at, root in enumerate(roots):
            if self._out_of_time():
                safe = self._safe(state, np.isin(state.island, roots[at:]), step, scale)
                served, choices = served + safe.served, choices + safe.choices
                break
            unsearched -= demands[root]
            best = self.island(state, root, step, scale, floor - served - unsearched)
            if best is None:
                return None
            served += best.served
            choices += best.choices
        return _Best(served, choices) if served > floor else None

    def island(
        self, state: GridState, root: int, step: int, most: float, floor: float
    ) -> _Best | None:
        buses = state.island == root
        flow = state.flow * buses[self.model.network.from_bus]
        alone = GridState(
            state.tripped_at, flow, state.supply * buses, state.demand * buses, state.island
        )
        demand, points = alone.demand.sum(), np.empty(len(flow))
        rulebook.critical_points(self.model, self.noise, alone, step, points)
        points = points[points * (1 - self._margin) < most]
        under = np.unique(points) * (1 - self._margin)
        if not len(under):
            return _Best(most * demand, []) if most * demand > floor else None

        best = None
        # The highest scale comes first, so that ties go to the plan that sheds latest.
        for scale in [most, *under[::-1]]:
            if scale * demand <= floor:
                break
            if scale > under[0] and self._out_of_time():
                continue
            if ((points > scale) & (points * (1 - self._margin) < scale)).any():
                continue
            after = GridState._make(array.copy() for array in alone)
            if rulebook.trip(self.model, self.noise, after, step, scale, self.work):
                rulebook.rebalance_and_solve(self.model.network, after, self.work)
            rest = self.whole(after, step + 1, scale, floor)
            if rest is not None:
                best = _Best(rest.served, [(step, buses, scale), *rest.choices])
                floor = rest.served + self._tie
        return best

    def _safe(self, state: GridState, buses: Bools, step: int, most: float) -> _Best:
        """Each island of these buses sheds just enough to trip nothing."""
        points, by_root = np.empty(len(state.flow)), np.full(len(buses), most)
        rulebook.critical_points(self.model, self.noise, state, step, points)
        roots = state.island[self.model.network.from_bus]
        np.minimum.at(by_root, roots, points * (1 - self._margin))
        scales = by_root[state.island[buses]]
        return _Best(float(scales @ state.demand[buses]), [(step, buses, scales)])

    def _out_of_time(self) -> bool:
        self.cut_short = self.cut_short or not self._deadline.left
        return self.cut_short
