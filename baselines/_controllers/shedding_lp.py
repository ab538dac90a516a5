"""Controllers that shed the least load that relieves every line, as an operator would."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from baselines._controllers.ac_relief import most_ac_demand, safe_ac_lambda
from baselines._controllers.loop_flows import safe_lambda
from baselines._controllers.relief import most_demand
from baselines._controllers.solving import SolvingController
from cascade_env import Grid, Problem, State
from cascade_env._dispatch import InfeasibleError, ProgramError
from cascade_env._engine import check_state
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
        parts = "from_bus", "to_bus", "reactance", "phase_shift", "limit", "demand", "max_supply"
        if "ac" in (grid.flow, own.flow):
            return grid is own
        return grid is own or all(np.array_equal(getattr(grid, p), getattr(own, p)) for p in parts)

    def _check(self, state: State) -> None:
        check_state(state)

    def _solve(self, state: State) -> Floats:
        # An outage can leave demand at a bus that had none, as when an external grid starts to
        # export. That demand has no factor of its own, and follows the largest of the action.
        fixed_demand = np.where(state.grid.demand > 0, 0.0, state.demand)
        try:
            action = self._best_action(state, fixed_demand)
            if not fixed_demand.any() or action.max() == 1:
                return action
        except InfeasibleError:
            pass
        except ProgramError as error:
            name = type(self).__name__
            warnings.warn(f"{name} scales the whole grid by one factor, as {error}.", stacklevel=2)
        if state.grid.flow == "ac":
            return np.full(self._action_size(state.grid), safe_ac_lambda(state, self.share))
        return np.full(self._action_size(state.grid), safe_lambda(state, 1 / self.share - 1))

    def _best_action(self, state: State, fixed_demand: Floats) -> Floats:
        raise NotImplementedError

    def _action_size(self, grid: Grid) -> int:
        raise NotImplementedError

    def _factors(self, state: State, supplies: Any, fixed_demand: Floats) -> Floats:
        """A factor for each bus with demand, then one for each column of `supplies`."""
        columns = sparse.hstack((_by_bus(-state.demand, state.grid.demand > 0), supplies))
        if state.loading.max() < self.share:
            return np.ones(columns.shape[1])
        solve = most_ac_demand if state.grid.flow == "ac" else most_demand
        return solve(state, columns, fixed_demand, self.share)

    def _demand_factors(self, state: State, fixed_demand: Floats) -> Floats:
        """A factor for each bus with demand, where each island's supply follows in proportion."""
        by_island = sparse.coo_array((state.supply, (np.arange(state.grid.n_buses), state.island)))
        return self._factors(state, by_island, fixed_demand)[: -state.islands]


class LeastShedding(_OverloadRelief):
    """A controller that sheds the least load that relieves every line, by a linear program.

    Its action is a factor from 0 to 1 for each bus with demand, as `CascadeControlPerBus-v0` takes.
    The supply in each island falls in proportion.

    With phase shifts, it may be impossible to relieve every line. It then gives up on the lines
    that the shifts alone overload, and relieves the others. With AC flows it solves a series of
    programs and checks each in AC, so it may shed more than the least, or leave a line overloaded.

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

    def _best_action(self, state: State, fixed_demand: Floats) -> Floats:
        return self._demand_factors(state, fixed_demand)

    def _action_size(self, grid: Grid) -> int:
        return int((grid.demand > 0).sum())


class Redispatch(_OverloadRelief):
    """A controller that sheds load and turns chosen generators down, by a linear program.

    Its action is a factor from 0 to 1 for each demand and each supply, as
    `CascadeControlDispatch-v0` takes. It keeps as much demand as it can while relieving every line.

    It never turns a generator up, so each MW of supply that it removes sheds a MW of load. The
    redispatch in `load_grid` is another thing: it acts before any outage, may also raise
    generators, and sheds no load.

    With phase shifts, it may be impossible to relieve every line. It then gives up on the lines
    that the shifts alone overload, and relieves the others. With AC flows it solves a series of
    programs and checks each in AC, so it may shed more than the least, or leave a line overloaded.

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

    def _best_action(self, state: State, fixed_demand: Floats) -> Floats:
        has_factor = state.grid.max_supply > 0
        if state.supply[~has_factor].any():  # only rebalancing can turn that supply down
            return np.append(self._demand_factors(state, fixed_demand), np.ones(has_factor.sum()))
        return self._factors(state, _by_bus(state.supply, has_factor), fixed_demand)

    def _action_size(self, grid: Grid) -> int:
        return int((grid.demand > 0).sum() + (grid.max_supply > 0).sum())


def _by_bus(power: Floats, chosen: Bools) -> Any:
    at = np.flatnonzero(chosen)
    return sparse.csc_array((power[at], at, np.arange(len(at) + 1)), (len(power), len(at)))
