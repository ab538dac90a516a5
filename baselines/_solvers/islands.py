"""The paper's non-robust controller in full (rule s.i): one λ for each island at each step."""

import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from baselines._search.branching import TIE
from baselines._search.scales import lambdas_of
from baselines._search.supervision import check_time_limit
from baselines._search.tree_kernels import MARGIN
from baselines._solvers.plan import require_same_start
from cascade_env import NoNoise, Problem
from cascade_env._engine import Cascade, Power, cascade_of, play, rulebook
from cascade_env._support import Bools, Floats, read_only


@dataclass(frozen=True, eq=False)
class IslandPlan:
    """At each step, each bus's supply and demand take the λ of the island planned for it."""

    factors: Floats  # (T - 1, buses)
    value: float  # the yield without noise, under "per_island" termination
    optimal: bool
    made_for: dict[str, Any] = field(repr=False)

    def check(self, problem: Problem) -> None:
        """Raise unless the grid, outage and horizon are the plan's."""
        require_same_start("the plan", self.made_for, problem)


def solve_per_island(problem: Problem, time_limit: float | None = None) -> IslandPlan:
    """The best λ for each island and step, with no noise and "per_island" termination.

    After `time_limit` seconds, islands not yet searched just shed enough to trip nothing.
    """
    planned = problem.replace(noise=NoNoise(), termination="per_island")
    cascade = cascade_of(planned)
    search = _IslandSearch(cascade, check_time_limit(time_limit))
    best = search.whole(cascade.origin.power, 1, 1.0, -1.0)
    assert best is not None
    scales = np.zeros((cascade.steps, problem.grid.n_buses))
    for step, buses, scale in best.choices:
        scales[step - 1, buses] = scale
    factors = np.apply_along_axis(_factors_of, 0, scales[:, cascade.place])
    value = float(play(cascade, factors, search.noise, control=cascade.bus_control())[0])
    return IslandPlan(read_only(factors), value, not search.cut_short, planned.describe())


def _factors_of(scales: Floats) -> Floats:
    """A bus with no scale, which is dark or can trip nothing more, is left as it is."""
    return lambdas_of(np.minimum.accumulate(np.where(scales > 0, scales, 1.0)))


class _Best(NamedTuple):
    served: float  # MW
    choices: list[tuple[int, Bools, float]]  # a step, an island's buses and their scale


class _IslandSearch:
    """Islands never meet again, so each is searched on its own, with all others dark.

    Both searches return None if they cannot serve more than `floor` MW.
    """

    def __init__(self, cascade: Cascade, time_limit: float) -> None:
        self.model, self.noise = cascade.model, cascade.given_noise(np.zeros(cascade.noise_shape))
        self.work = cascade.new_work()
        self.cut_short = False
        self._tie = TIE * self.model.demand
        self._deadline = time.monotonic() + time_limit

    def whole(self, power: Power, step: int, scale: float, floor: float) -> _Best | None:
        if step == self.model.horizon:
            served = rulebook.final_served(self.model, self.noise, power, scale, self.work)
            return _Best(served, []) if served > floor else None
        demands = scale * np.bincount(power.island, power.demand)
        served, unsearched, choices = 0.0, demands.sum(), []
        for root in np.argsort(-demands)[: np.count_nonzero(demands)]:
            unsearched -= demands[root]
            best = self.island(power, root, step, scale, floor - served - unsearched)
            if best is None:
                return None
            served += best.served
            choices += best.choices
        return _Best(served, choices) if served > floor else None

    def island(self, power: Power, root: int, step: int, most: float, floor: float) -> _Best | None:
        buses = power.island == root
        flow = power.flow * buses[self.model.network.from_bus]
        alone = Power(
            power.tripped_at, flow, power.supply * buses, power.demand * buses, power.island
        )
        demand, points = alone.demand.sum(), np.empty(len(flow))
        rulebook.critical_points(self.model, self.noise, alone, step, points)
        under = np.sort(points[points * (1 - MARGIN) < most]) * (1 - MARGIN)
        if not len(under):
            return _Best(most * demand, []) if most * demand > floor else None

        best = None
        # The highest scale comes first, so that ties go to the plan that sheds latest.
        for scale in [most, *under[::-1]]:
            if scale * demand <= floor:
                break
            in_margin = ((points > scale) & (points * (1 - MARGIN) < scale)).any()
            if in_margin or (scale > under[0] and self._out_of_time()):
                continue
            after = Power._make(array.copy() for array in alone)
            if rulebook.trip(self.model, self.noise, after, step, scale, self.work):
                rulebook.settle(self.model.network, after, self.work)
            rest = self.whole(after, step + 1, scale, floor)
            if rest is not None:
                best = _Best(rest.served, [(step, buses, scale), *rest.choices])
                floor = rest.served + self._tie
        return best

    def _out_of_time(self) -> bool:
        self.cut_short = self.cut_short or time.monotonic() > self._deadline
        return self.cut_short
