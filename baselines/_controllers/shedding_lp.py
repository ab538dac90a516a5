"""Controllers that shed the least load that relieves every line, as an operator would."""

from typing import Any

import numpy as np
from scipy import sparse

from baselines._controllers.relief import most_demand
from baselines._controllers.solving import SolvingController
from cascade_env import Grid, Problem, State
from cascade_env._engine import cascade_of, check_state
from cascade_env._support import Bools, Floats


def free_share(problem: Problem) -> float:
    """The highest loading at which no noise trips a line and the termination sheds nothing."""
    bound = problem.noise.bound
    return (1 - bound if problem.termination == "noisy" else 1) / (1 + bound)


class _OverloadRelief(SolvingController):
    def __init__(self, problem: Problem, share: float) -> None:
        super().__init__(problem)
        self.share = share
        if not 0 < share <= 1:
            raise ValueError(f"the share of the limit must be above 0 and at most 1, not {share}")

    def act(self, state: State) -> Floats:
        """The factors for this state, which may be of any grid and any step."""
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
        """A factor for each bus with demand, then one for each column of `supplies`."""
        injections = sparse.hstack((_by_bus(-state.demand, state.grid.demand > 0), supplies))
        if state.loading.max() < self.share:
            return np.ones(injections.shape[1])
        own = self._problem if self._is_own(state.grid) else Problem(state.grid, [])
        susceptance = cascade_of(own).model.network.susceptance
        return most_demand(state, susceptance, injections, self.share)


class LeastShedding(_OverloadRelief):
    """A controller that sheds the least load that relieves every line, by a linear program.

    Its action is a factor from 0 to 1 for each bus with demand, as `CascadeControlPerBus-v0` takes.
    The supply in each island falls in proportion.

    Args:
        problem: The problem.
        share: Every line is brought under this share of its limit. The default is `1 / (1 + b)`
            for the noise bound b, the highest loading at which no noise can trip a line.

    Example:
        >>> from baselines import LeastShedding, evaluate
        >>> from cascade_env import Problem
        >>> problem = Problem(horizon=3)
        >>> print(f"{evaluate(LeastShedding(problem), problem, 5).mean:.3f}")
        0.791
    """

    memoryless = True

    def __init__(self, problem: Problem, share: float | None = None) -> None:
        super().__init__(problem, 1 / (1 + problem.noise.bound) if share is None else share)

    def _solve(self, state: State) -> Floats:
        by_island = sparse.coo_array((state.supply, (np.arange(state.grid.n_buses), state.island)))
        return self._factors(state, by_island)[: -state.islands]


class Redispatch(_OverloadRelief):
    """A controller that sheds load and turns chosen generators down, by a linear program.

    Its action is a factor from 0 to 1 for each demand and each supply, as
    `CascadeControlDispatch-v0` takes. It keeps as much demand as it can while relieving every line.

    It never turns a generator up, so each MW of supply that it removes sheds a MW of load. The
    redispatch in `load_grid` is another thing: it acts before any outage, may also raise
    generators, and sheds no load.

    Args:
        problem: The problem.
        share: Every line is brought under this share of its limit. The default is the highest
            loading at which no noise trips a line and the termination sheds nothing, which is 0.9
            on the default problem.

    Example:
        >>> from baselines import Redispatch, evaluate
        >>> from cascade_env import Problem
        >>> problem = Problem(horizon=3)
        >>> print(f"{evaluate(Redispatch(problem), problem, 5).mean:.3f}")
        0.973
    """

    memoryless = True

    def __init__(self, problem: Problem, share: float | None = None) -> None:
        super().__init__(problem, free_share(problem) if share is None else share)

    def _solve(self, state: State) -> Floats:
        return self._factors(state, _by_bus(state.supply, state.grid.max_supply > 0))


def _by_bus(power: Floats, chosen: Bools) -> Any:
    return sparse.diags_array(power, format="csc")[:, np.flatnonzero(chosen)]
