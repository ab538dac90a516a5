"""The operator's baseline: looking ahead with a beam search."""

from typing import Any

import numpy as np

from baselines._controllers.deadline import seconds_left
from baselines._controllers.shedding_lp import free_share
from baselines._controllers.solving import SolvingController
from baselines._search.operator.beam import Beam
from baselines._search.supervision import Deadline, check_time_limit
from cascade_env import Problem, State
from cascade_env._engine import cascade_of, compile_batches, require_match
from cascade_env._support import whole_number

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
        time_limit: Seconds for each decision. After them, the deepest step reached decides.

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
        self._keys = cascade_of(problem).planning_keys(seed, samples if problem.noise.bound else 1)

    def check(self, problem: Problem) -> None:
        """Raise unless the problem has the grid and the rules that this search simulates."""
        parts = "termination", "relay", "rebalancing"
        require_match("the beam search", self._problem.describe(), problem.describe(), parts)

    def act(self, state: State) -> Any:
        """The number of the action for this state."""
        return super().act(state).item()

    def _solve(self, state: State) -> Any:
        cascade = cascade_of(self._problem)
        compile_batches(cascade)
        beam = Beam(cascade, self.width, self._keys, free_share(self._problem))
        deadline = Deadline(min(self._limit, seconds_left()))
        action = beam.first_action(state, deadline)
        self.simulated_steps += beam.steps
        seconds_left()  # a search that the scorer's own limit cut short must not count
        return np.array([action])
