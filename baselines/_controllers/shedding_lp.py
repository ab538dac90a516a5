"""What an operator would do: shed the least load that relieves every line."""

import numpy as np
from scipy import sparse

from baselines._controllers.deadline import seconds_left
from baselines._controllers.solving import SolvingController
from baselines._search.tree_kernels import MARGIN
from cascade_env import Problem, State
from cascade_env._engine import cascade_of
from cascade_env._support import Floats


def free_share(problem: Problem) -> float:
    """The highest loading at which no noise trips a line and the termination takes nothing."""
    bound = problem.noise.bound
    return (1 - bound if problem.termination == "noisy" else 1) / (1 + bound)


class LeastShedding(SolvingController):
    """A linear program for a factor at each bus with demand. Supply follows in proportion.

    Args:
        problem: The problem.
        share: Every line is brought under this share of its limit. By default `1 / (1 + b)`, the
            most at which no noise can trip it.
    """

    memoryless = True

    def __init__(self, problem: Problem, share: float | None = None) -> None:
        super().__init__(problem)
        self.share = 1 / (1 + problem.noise.bound) if share is None else share
        if not 0 < self.share <= 1:
            raise ValueError(f"the share of the limit must be above 0 and at most 1, not {share}")

    def _solve(self, state: State) -> Floats:
        from scipy.optimize import linprog

        grid, loads = state.grid, np.flatnonzero(state.grid.demand)
        if state.loading.max() < self.share:
            return np.ones(len(loads))
        live, buses = np.flatnonzero(state.in_service), np.arange(grid.n_buses)
        each = sparse.eye_array(grid.n_buses, format="csc")
        incidence = each[:, grid.from_bus[live]] - each[:, grid.to_bus[live]]
        supply = sparse.coo_array((state.supply, (buses, state.island)))
        susceptance = cascade_of(self._problem).model.network.susceptance
        reactance = sparse.diags_array(1 / susceptance[live])

        # The unknowns: each load's factor, each island's supply factor, the flows, the angles.
        balance = [each[:, loads] * state.demand[loads], -supply, incidence, None]
        ohm = [None, None, reactance, -incidence.T]
        most_flow = self.share * (1 - MARGIN) * grid.limit[live]
        most_angle = np.full(grid.n_buses, np.inf)
        most_angle[np.unique(state.island, return_index=True)[1]] = 0
        factors = len(loads) + state.islands
        upper = np.concatenate((np.ones(factors), most_flow, most_angle))
        lower = np.concatenate((np.zeros(factors), -upper[factors:]))
        result = linprog(
            np.pad(-state.demand[loads], (0, len(upper) - len(loads))),
            A_eq=sparse.block_array([balance, ohm]),
            b_eq=np.zeros(grid.n_buses + len(live)),
            bounds=np.column_stack((lower, upper)),
            options={"time_limit": seconds_left()},
        )
        seconds_left()
        if not result.success:
            raise ValueError(f"the linear program for shedding failed: {result.message}")
        return np.clip(result.x[: len(loads)], 0, 1)
