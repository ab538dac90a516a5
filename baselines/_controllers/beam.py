"""The operator's baseline: looking ahead with a beam search."""

from functools import lru_cache
from typing import Any

import numpy as np

from baselines._controllers.deadline import seconds_left
from baselines._controllers.shedding_lp import free_share
from baselines._controllers.solving import SolvingController
from baselines._search.operator.beam import Beam
from baselines._search.supervision import Deadline, check_time_limit
from cascade_env import Problem, Simulator, State
from cascade_env._engine import (
    RULE_PARTS,
    Trait,
    cascade_of,
    compile_batches,
    planning_keys,
    require_match,
)
from cascade_env._support import Floats, whole_number

MOST_WIDTH = 100_000


class BeamSearch(SolvingController):
    """A controller for `CascadeControlOperator-v0` that searches sequences of actions.

    From each state it simulates every action, keeps the `width` most promising, and goes on from
    those to the end of the episode. It plays the first action of the best sequence, and searches
    again in the next state. It weighs each action on a sample of the noise that is its own, so it
    never knows an episode's noise. It works under all rules and with any noise model.

    Args:
        problem: The problem. Its outage does not matter.
        width: How many sequences are kept at each step. With 1, the search is greedy.
        samples: The number of realizations of the noise. Without noise, one is used.
        seed: The seed of that sample.
        time_limit: Seconds for each decision. After them, the deepest step reached decides. It is
            kept to within a second, unless one state's step alone takes longer.

    Attributes:
        simulated_steps: How many steps it has simulated so far. One step is one action on one
            realization of the noise. A state that it has met before takes none.

    Example:
        >>> from baselines import BeamSearch, evaluate
        >>> from cascade_env import NoNoise, Problem, load_grid
        >>> grid = load_grid("case39", limits="margin", dispatch="file")
        >>> problem = Problem(grid, "10-13,28-29", horizon=3, noise=NoNoise())
        >>> round(evaluate(BeamSearch(problem, width=100), problem, episodes=1).mean, 4)
        0.7108
    """

    memoryless = uses_simulator = True
    simulated_steps = 0
    action_kind = "operator"

    def __init__(
        self,
        problem: Problem,
        width: int = 10,
        *,
        samples: int = 32,
        seed: int = 0,
        time_limit: float | None = None,
    ) -> None:
        super().__init__(problem)
        self.width = whole_number("the width", width, 1, MOST_WIDTH)
        self._limit = check_time_limit(time_limit)
        self.samples = samples = whole_number("the number of samples", samples, 1, MOST_WIDTH)
        self.seed = seed
        self._keys = planning_keys(seed, samples if problem.noise.bound else 1)

    def check(self, problem: Problem) -> None:
        """Raise unless the problem has the grid and the rules that this search simulates."""
        require_match("the beam search", self._problem.describe(), problem.describe(), RULE_PARTS)

    def act(self, state: State) -> Any:
        """The number of the action for this state."""
        return super().act(state).item()

    def action_values(self, state: State) -> Floats:
        """For each action, the mean yield of the best sequence found that starts with it.

        `act` plays the highest. An action that would change nothing, or that the search dropped on
        the way, has the value `-inf`. A greedy search looks only one step ahead, so before the last
        step its values are the ranks by which it chooses.
        """
        self._check(state)
        simulator = _simulator_of(self._problem)
        deadline = Deadline(min(self._limit, seconds_left()))
        beam = Beam(simulator, self.width, self._keys, free_share(self._problem), deadline)
        values = beam.action_values(state)
        self.simulated_steps += beam.steps
        seconds_left()  # a search that the scorer's own limit cut short must not count
        return values

    def _solve(self, state: State) -> Any:
        return np.array([self.action_values(state).argmax()])


@lru_cache(4)
def _simulator_of(problem: Problem) -> Simulator:
    """With its kernels loaded, so that no time limit is spent on that."""
    simulator = Simulator(problem, "operator")
    compile_batches(cascade_of(problem))
    start = simulator.start()
    if cascade_of(problem).has(Trait.LINEAR):
        _ = simulator.expand(start, 0).served
    return simulator
