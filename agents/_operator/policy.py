"""The public class of the operator's agent."""

from dataclasses import dataclass
from functools import lru_cache
from threading import get_ident

import numpy as np

from agents._blas import one_blas_thread
from agents._operator.lookahead import Lookahead
from agents._operator.model import OperatorModel
from agents._operator.network import SHAPES, Graph, OperatorNetwork, graph_of
from agents._searching_policy import SearchingPolicy
from cascade_env import Grid, Problem, State, TwoPointNoise
from cascade_env._engine import GridState, cascade_of, check_state
from cascade_env._support import Floats, choices, require_memory, whole_number

FORMAT, VERSION = "cascade-env operator policy", 1


@dataclass(frozen=True, eq=False)
class OperatorPolicy(SearchingPolicy):
    """An agent for `CascadeControlOperator-v0`, on any grid and for any horizon.

    A graph network proposes actions, and a value network guides a search among them. The search
    uses the agent's own model, which never sees the episode's noise. The agent is a
    `Controller`: to play it in an env, call `act(env.unwrapped.state)`.

    Attributes:
        lookahead: The width of the search: how many states it expands at each step ahead, up to
            4096. With 0, the graph network alone decides, and no action is simulated.
        noise_bound: It plans for two-point noise with this bound, under the paper's rules.
        termination: The termination that it plans for.

    Example:
        >>> from agents import shipped_policy
        >>> from baselines import evaluate
        >>> from cascade_env import NoNoise, Problem, load_grid
        >>> grid = load_grid("case39", limits="margin", dispatch="file")
        >>> problem = Problem(grid, "10-13,28-29", horizon=3, noise=NoNoise())
        >>> round(evaluate(shipped_policy("operator"), problem, episodes=1).mean, 4)
        0.7108
    """

    _format, _version, _shapes, _most_lookahead = FORMAT, VERSION, SHAPES, 4096
    action_kind = "operator"

    @property
    def uses_simulator(self) -> bool:
        """Whether it simulates actions before it picks one. The suite lists such policies apart."""
        return self.lookahead > 0

    def act(self, state: State) -> int:
        """The number of the action for this state."""
        return int(self.action_values(state).argmax())

    def action_values(self, state: State) -> Floats:
        """For each action, the yield that the search expects after it. `act` plays the highest.

        An action that would change nothing, or that the search did not try, has the value `-inf`.
        With a lookahead of 0, the values are the network's logits, and not yields.
        """
        check_state(state)
        if state.grid.flow == "ac":
            raise ValueError("the operator's agent is for DC flows, and this grid has AC flows")
        steps_left = whole_number("the state's number of steps left", state.steps_left, 1)
        model, graph = model_of(state.grid, self.noise_bound, self.termination, get_ident())
        if not state.demand.any():
            return np.where(np.arange(model.actions), -np.inf, 0.0)
        root = GridState._make(array[None] for array in model.solved(state))
        search = Lookahead(
            OperatorNetwork(dict(zip(SHAPES, self.layers, strict=True))), model, graph
        )
        size = 100 * self.lookahead * model.cascade.episode_bytes
        require_memory(f"a lookahead of {self.lookahead:,} states on {state.grid.name}", size)
        with one_blas_thread():
            if not self.lookahead:
                return search.logits(root, steps_left)
            return search.action_values(root, steps_left, self.lookahead)


@lru_cache(16)
def model_of(
    grid: Grid, noise_bound: float, termination: choices.Termination, thread: int
) -> tuple[OperatorModel, Graph]:
    if grid.phase_shift.any():
        grid = grid.replace(phase_shift=None)
    model = OperatorModel(cascade_of(Problem(grid, [], 2, TwoPointNoise(noise_bound), termination)))
    return model, graph_of(model)
