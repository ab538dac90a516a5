"""The general agent's public class."""

from dataclasses import dataclass
from functools import lru_cache
from threading import get_ident

import numpy as np

from agents._blas import one_blas_thread
from agents._general.lookahead import greedy_action, lookahead_action
from agents._general.network import SHAPES, Network
from agents._general.simulator import Simulator
from agents._searching_policy import SearchingPolicy
from cascade_env import Grid, Problem, State, TwoPointNoise
from cascade_env._engine import GridState, cascade_of, check_state
from cascade_env._support import Floats, whole_number

FORMAT, VERSION = "cascade-env general policy", 1


@dataclass(frozen=True, eq=False)
class GeneralPolicy(SearchingPolicy):
    """An agent that picks λ on any grid and for any horizon.

    A small network scores the candidate values of λ, and guides a beam search a few steps ahead.
    The search uses the agent's own simulator, which never sees the episode's noise. The agent is a
    `Controller`: to play it in an env, call `act(env.unwrapped.state)`.

    Attributes:
        lookahead: The width of the beam: how many states the search expands at each step ahead.
            It is at most 1024. With 0, the network alone decides.
        noise_bound: It plans for two-point noise with this bound, under the paper's rules.
        termination: The termination that it plans for.

    Example:
        >>> from agents import shipped_policy
        >>> from baselines import evaluate
        >>> from cascade_env import Problem
        >>> agent = shipped_policy("general").with_lookahead(8)
        >>> print(f"{evaluate(agent, Problem(horizon=3), 10).mean:.2f}")
        0.58
    """

    _format, _version, _shapes, _most_lookahead = FORMAT, VERSION, SHAPES, 1024

    def act(self, state: State) -> Floats:
        """λ for this state, of shape `(1,)`."""
        check_state(state)
        if state.grid.flow == "ac":
            raise ValueError("the general agent simulates DC flows, and this grid has AC flows")
        steps_left = whole_number("the state's number of steps left", state.steps_left, 1)
        simulator = _simulator(state.grid, self.noise_bound, self.termination, get_ident())
        grid_state = simulator.cascade.unsolved(state)
        root = simulator.states(GridState._make(array[None] for array in grid_state))
        network = Network(dict(zip(SHAPES, self.layers, strict=True)))
        if not root.served[0] > 0:
            return np.ones(1)
        if not self.lookahead:
            return np.array([greedy_action(network, simulator, root, steps_left)])
        with one_blas_thread():
            action = lookahead_action(network, simulator, root, steps_left, self.lookahead)
        return np.array([action])


@lru_cache(16)
def _simulator(grid: Grid, noise_bound: float, termination: str, thread: int) -> Simulator:
    return Simulator(cascade_of(Problem(grid, [], 2, TwoPointNoise(noise_bound), termination)))
