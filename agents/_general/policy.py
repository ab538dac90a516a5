"""The general agent's public class."""

from dataclasses import dataclass
from functools import lru_cache
from threading import get_ident

import numpy as np

from agents._blas import one_blas_thread
from agents._general.lookahead import greedy_values, lookahead_values
from agents._general.model import CandidateModel
from agents._general.network import SHAPES, GeneralNetwork
from agents._searching_policy import SearchingPolicy
from cascade_env import Grid, Problem, State, TwoPointNoise
from cascade_env._engine import GridState, cascade_of, check_state, unsolved
from cascade_env._support import Floats, choices, whole_number

FORMAT, VERSION = "cascade-env general policy", 1


@dataclass(frozen=True, eq=False)
class GeneralPolicy(SearchingPolicy):
    """An agent that picks λ on any grid and for any horizon.

    A small network scores the candidate values of λ, and guides a beam search a few steps ahead.
    The search uses the agent's own model, which never sees the episode's noise. The agent is a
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
        lambdas, mw = self._megawatts_kept(state)
        return lambdas[[mw.argmax()]]

    def action_values(self, state: State) -> tuple[Floats, Floats]:
        """The candidate values of λ, and the yield that the agent expects after each.

        `act` plays the first of those with the highest yield.
        """
        lambdas, mw = self._megawatts_kept(state)
        return lambdas.copy(), mw / state.grid.demand.sum()

    def _megawatts_kept(self, state: State) -> tuple[Floats, Floats]:
        check_state(state)
        if state.grid.flow == "ac":
            raise ValueError("the general agent simulates DC flows, and this grid has AC flows")
        steps_left = whole_number("the state's number of steps left", state.steps_left, 1)
        model = _model(state.grid, self.noise_bound, self.termination, get_ident())
        grid_state = unsolved(model.cascade, state)
        root = model.states(GridState._make(array[None] for array in grid_state))
        network = GeneralNetwork(dict(zip(SHAPES, self.layers, strict=True)))
        if not root.served[0] > 0:
            return np.ones(1), np.zeros(1)
        if not self.lookahead:
            return greedy_values(network, model, root, steps_left)
        with one_blas_thread():
            return lookahead_values(network, model, root, steps_left, self.lookahead)


@lru_cache(16)
def _model(
    grid: Grid, noise_bound: float, termination: choices.Termination, thread: int
) -> CandidateModel:
    return CandidateModel(cascade_of(Problem(grid, [], 2, TwoPointNoise(noise_bound), termination)))
