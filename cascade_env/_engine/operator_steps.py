"""Steps of the operator's task for searches, under the paper's rules. Each is for one thread."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._engine.cascade import Cascade
from cascade_env._jit.decorators import direct
from cascade_env._jit.simd import LANES
from cascade_env._kernels.arrays import GridState
from cascade_env._kernels.dc.layout import new_states
from cascade_env._kernels.operator.expansion import WORST, Queue, Screen, Stage, screen_actions
from cascade_env._kernels.operator.outcomes import (
    Rules,
    Scratch,
    follow,
    terminate_all,
    try_actions,
)
from cascade_env._kernels.rules.model import RuleState
from cascade_env._kernels.rules.operator import opening_action
from cascade_env._kernels.rules.termination import stress_over_allowed
from cascade_env._kernels.screen.sensitivity import new_topology
from cascade_env._rules import Trait
from cascade_env._support import Bools, Floats

# Sums of sensitivities round more than a power flow does. A flow within this share of tripping its
# line is therefore solved again.
DOUBTFUL = 1e-10


@cache
def _screen_kernel() -> Any:
    return direct(screen_actions)


@cache
def _kernels(has_shifters: bool) -> tuple[Any, Any, Any]:
    return direct(try_actions), direct(follow), direct(terminate_all)


class TwoPointSteps:
    """Chosen actions with chosen outcomes, when ε is its bound with probability `chance`."""

    def __init__(self, cascade: Cascade, chance: float, stop: Bools | None = None) -> None:
        cascade.require(Trait.PLAIN_STEP, "the search of the operator's outcomes")
        noise, control = cascade.sampler.extremes(chance), cascade.controls["operator"]
        self._cascade, self.rules = (
            cascade,
            Rules(cascade.model, control, noise, chance, RuleState()),
        )
        self._try_actions, self._follow, self._terminate = _kernels(cascade.has_shifters)
        self._scratch = Scratch(
            acted=cascade.new_states(LANES),
            tripped=cascade.new_states(LANES),
            pairs=np.zeros(LANES, np.int64),
            probabilities=np.zeros(LANES),
            by_chance=np.zeros(cascade.grid.n_lines, np.int64),
            work=cascade.new_work(LANES),
            stop=np.zeros(1, np.bool_) if stop is None else stop,
        )

    def try_pairs(self, states: GridState, pairs: NDArray[np.void], most_outcomes: int) -> None:
        """Fill in the results of each `PAIR`, as if the termination came right after this step."""
        self._try_actions(self.rules, states, pairs, most_outcomes, self._scratch)

    def follow(self, states: GridState, outcomes: NDArray[np.void]) -> GridState:
        """The state after each `OUTCOME`, whose results are filled in too."""
        after = self._cascade.new_states(len(outcomes))
        self._follow(self.rules, states, outcomes, after, self._scratch)
        return after

    def final_yields(self, states: GridState) -> Floats:
        """The expected yield of each state if the termination came now."""
        yields = states.demand.sum(axis=1) / self.rules.model.demand
        self._terminate(self.rules, states, yields, self._scratch)
        return yields


class ActionScreen:
    """All actions of a state at once, for one realization of the noise."""

    def __init__(self, cascade: Cascade) -> None:
        cascade.require(Trait.LINEAR, "the screen of all actions")
        self._network, self._control = cascade.model.network, cascade.controls["operator"]
        self._termination, self._bound = cascade.model.termination, cascade.noise.bound
        lines, buses = cascade.grid.n_lines, cascade.grid.n_buses
        self.actions = opening_action(self._control, lines)

        def stage() -> Stage:
            return Stage(
                topology=new_topology(self._network),
                supply_flow=np.zeros(lines),
                demand_flow=np.zeros(lines),
                response=np.zeros(LANES * lines),
                supply_kept=np.zeros(LANES * buses),
                demand_kept=np.zeros(LANES * buses),
                islands=np.zeros(1, np.int64),
            )

        def queue() -> Queue:
            return Queue(cascade.new_states(LANES), np.zeros(LANES + 1, np.int64))

        self._screen = Screen(
            noise=cascade.sampler.trusted(np.zeros((1, 1, lines))),
            safe_flow=np.zeros(lines),
            trip_flow=np.zeros(lines),
            stress=np.zeros(lines),
            served=np.zeros(self.actions),
            worst=np.zeros(self.actions),
            stressed=np.zeros((0, lines)),
            before=stage(),
            after=stage(),
            tripped=new_states(self._network),
            trips=np.zeros(lines, np.uint8),
            trips_anyway=np.zeros(lines, np.uint8),
            angles=np.zeros(LANES * buses),
            stressed_lanes=np.zeros((2, LANES * lines)),
            lanes=np.zeros((WORST + 1, LANES)),
            queues=(queue(), queue()),
            memory=RuleState(),
            work=cascade.new_work(LANES),
        )
        if not _screen_kernel.cache_info().currsize:  # so that no time limit is spent on compiling
            self(cascade.origin.grid_state, 0.0)

    def __call__(
        self,
        state: GridState,
        epsilon: Floats | float,
        stress: Floats | float = 1.0,
        stressed: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """For each action, the MW served after the step, and the highest `stress` times loading.

        `state` is solved, and `epsilon` is the noise of each line in this step. If `stressed` has a
        row for each action, it gets that product for every line.
        """
        screen, limit = self._screen, self._network.limit
        screen = screen if stressed is None else screen._replace(stressed=stressed)
        screen.noise.table[:] = epsilon
        np.multiply(limit, (1 - DOUBTFUL) / (1 + epsilon), out=screen.safe_flow)
        np.multiply(limit, (1 + DOUBTFUL) / (1 + epsilon), out=screen.trip_flow)
        np.divide(stress, limit, out=screen.stress)
        _screen_kernel()(self._network, self._control, state, screen)
        return screen.served.copy(), screen.worst.copy()

    def as_last_step(
        self, state: GridState, epsilon: Floats | float, final_epsilon: Floats | float
    ) -> Floats:
        """For each action, the MW served after the termination; "per_island" serves no less."""
        stress = stress_over_allowed(self._termination, self._bound, final_epsilon)
        served, worst = self(state, epsilon, stress)
        return served / np.maximum(worst, 1)
