"""What an operator would do: give up the least load that relieves every line."""

from typing import Any

import numpy as np
from scipy import sparse

from baselines._controllers.relief import most_demand
from baselines._controllers.solving import SolvingController
from cascade_env import Grid, Problem, State
from cascade_env._engine import cascade_of, check_state
from cascade_env._support import Bools, Floats


def free_share(problem: Problem) -> float:
    """The highest loading at which no noise trips a line and the termination takes nothing."""
    bound = problem.noise.bound
    return (1 - bound if problem.termination == "noisy" else 1) / (1 + bound)


class _Relieving(SolvingController):
    def __init__(self, problem: Problem, share: float) -> None:
        super().__init__(problem)
        self.share = share
        if not 0 < share <= 1:
            raise ValueError(f"the share of the limit must be above 0 and at most 1, not {share}")

    def act(self, state: State) -> Floats:
        """It needs only the state, which may be of any grid and any step."""
        if isinstance(state, State) and not self._is_own(state.grid):
            check_state(state)
            return self._solve(state)
        return super().act(state)

    def _is_own(self, grid: Grid) -> bool:
        own = self._problem.grid
        parts = "from_bus", "to_bus", "reactance", "limit", "demand", "max_supply"
        return grid is own or all(np.array_equal(getattr(grid, p), getattr(own, p)) for p in parts)

    def _check(self, state: State) -> None:
        check_state(state)

    def _factors(self, state: State, supplies: Any) -> Floats:
        """One for each bus with demand, then one for each column of `supplies`."""
        injections = sparse.hstack((_by_bus(-state.demand, state.grid.demand > 0), supplies))
        if state.loading.max() < self.share:
            return np.ones(injections.shape[1])
        own = self._problem if self._is_own(state.grid) else Problem(state.grid, [])
        susceptance = cascade_of(own).model.network.susceptance
        return most_demand(state, susceptance, injections, self.share)


class LeastShedding(_Relieving):
    """A linear program for a factor at each bus with demand. Supply follows in proportion.

    Args:
        problem: The problem.
        share: Every line is brought under this share of its limit. By default `1 / (1 + b)`, the
            most at which no noise can trip it.
    """

    memoryless = True

    def __init__(self, problem: Problem, share: float | None = None) -> None:
        super().__init__(problem, 1 / (1 + problem.noise.bound) if share is None else share)

    def _solve(self, state: State) -> Floats:
        by_island = sparse.coo_array((state.supply, (np.arange(state.grid.n_buses), state.island)))
        return self._factors(state, by_island)[: -state.islands]


class Redispatch(_Relieving):
    """A linear program for a factor at each demand and each supply.

    Args:
        problem: The problem.
        share: Every line is brought under this share of its limit. By default the most at which
            no noise trips a line and the termination takes nothing: 0.9 on the default problem.
    """

    memoryless = True

    def __init__(self, problem: Problem, share: float | None = None) -> None:
        super().__init__(problem, free_share(problem) if share is None else share)

    def _solve(self, state: State) -> Floats:
        return self._factors(state, _by_bus(state.supply, state.grid.max_supply > 0))


def _by_bus(power: Floats, chosen: Bools) -> Any:
    return sparse.diags_array(power, format="csc")[:, np.flatnonzero(chosen)]
