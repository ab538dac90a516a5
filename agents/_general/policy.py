"""The general agent's public class."""

import os
from dataclasses import dataclass, field, replace
from functools import lru_cache
from threading import get_ident
from typing import Any, Self

import numpy as np

from agents._archive import Layers, reading_layers, write_layers
from agents._general.lookahead import greedy_action, lookahead_action
from agents._general.network import SHAPES, Network
from agents._general.simulator import Simulator
from cascade_env import Grid, Problem, State, TwoPointNoise
from cascade_env._engine import GridState, cascade_of, check_state
from cascade_env._support import Floats, whole_number

FORMAT, VERSION = "cascade-env general policy", 1
BEAM, MOST_BEAM = 64, 1024


@dataclass(frozen=True, eq=False)
class GeneralPolicy:
    """An agent that picks λ on any grid and for any horizon.

    A small network scores the candidate values of λ, and guides a beam search a few steps ahead.
    The search uses the agent's own simulator, which never sees the episode's noise. The agent is a
    `Controller`: to play it in an env, call `act(env.unwrapped.state)`.

    Attributes:
        lookahead: The width of the beam: how many states the search expands at each step ahead.
            With 0, the network alone decides.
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

    layers: Layers = field(repr=False)
    trained_with: dict[str, Any] = field(repr=False)
    lookahead: int = BEAM
    noise_bound: float = TwoPointNoise().bound
    termination: str = "noisy"

    memoryless = adapts_to_problem = True

    def __post_init__(self) -> None:
        whole_number("the lookahead", self.lookahead, 0, MOST_BEAM)
        shapes = [(weights.shape, biases.shape) for weights, biases in self.layers]
        if shapes != [(shape, shape[1:]) for shape in SHAPES.values()]:
            raise ValueError("its layers have the wrong shapes")

    def with_lookahead(self, states: int) -> Self:
        """A copy whose beam holds this many states, from 0 to 1024."""
        return replace(self, lookahead=states)

    def for_problem(self, problem: Problem) -> Self:
        """A copy that plans for this problem's noise bound and termination.

        `evaluate` calls this itself.
        """
        return replace(self, noise_bound=problem.noise.bound, termination=problem.termination)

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
        return np.array([lookahead_action(network, simulator, root, steps_left, self.lookahead)])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the network to a file, without `lookahead`, `noise_bound` and `termination`."""
        header = {"format": FORMAT, "version": VERSION, "trained_with": self.trained_with}
        write_layers(path, header, self.layers)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read an agent that `save` wrote."""
        with reading_layers(path, FORMAT, VERSION) as (header, layers):
            return cls(layers, header["trained_with"])


@lru_cache(16)
def _simulator(grid: Grid, noise_bound: float, termination: str, thread: int) -> Simulator:
    return Simulator(cascade_of(Problem(grid, [], 2, TwoPointNoise(noise_bound), termination)))
