"""The operator's task, in which one thing may be done in each step: the env and its vector env."""

from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from cascade_env._engine.operator import OperatorActions, check_choices
from cascade_env._envs.masked_spaces import Discrete
from cascade_env._envs.single import DrawingEnv
from cascade_env._envs.variety import most_operator_actions
from cascade_env._envs.vector import CascadeVectorEnv
from cascade_env._support import Bools


class OperatorCascadeEnv(DrawingEnv):
    """`CascadeControlOperator-v0`: stop a cascade with one action a step, as an operator does.

    **Action space.** `Discrete`, numbered as in `OperatorActions`: do nothing, cut one bus's demand
    or supply to 2/3, 1/3 or 0 of its present value, or open one line for good. The islands then
    rebalance, the flows are solved, and overloaded lines trip. An action out of range raises a
    `ValueError` and changes nothing.

    An action that would change nothing acts as action 0, and is false in `action_masks()` and in
    `info["action_mask"]`. With several grids, each grid numbers its own actions from 0. The space
    is as large as the grid with the most actions needs, and the others mask the rest.

    **Starting state.** By default, the grid just after an outage that is drawn for each episode, as
    in `RandomCascadeEnv`. Given a `problem` or an `outage`, it plays that one, unless `outages`,
    `split`, `grids` or `load_factors` ask for a draw.

    **Info.** An opened line does not count as `tripped`. Load that opening it cuts off counts as
    `lost_to_control_mw`.

    The observation, reward, episode end and arguments are those of `RandomCascadeEnv`.

    Example:
        >>> import gymnasium as gym
        >>> import cascade_env
        >>> env = gym.make("CascadeControlOperator-v0", outage="4-5")
        >>> observation, info = env.reset(seed=0)
        >>> action = env.unwrapped.actions.parse("cut demand at bus 11 to 0")
        >>> observation, reward, terminated, truncated, info = env.step(action)
        >>> round(info["served_mw"]), bool(info["action_mask"][action])
        (3922, False)
    """

    action_kind = "operator"

    def _draws_outages(self, has_outage: bool) -> bool:
        return not has_outage

    def _make_actions(self) -> tuple[spaces.Space[Any], Any]:
        count = most_operator_actions(self._tasks or [self._task])
        return Discrete(count), partial(check_choices, count=count)

    @property
    def actions(self) -> OperatorActions:
        """The actions of the current episode's grid, with their words."""
        is_started = self._episodes.step is not None
        problem = self._episodes.problem_of(0) if is_started else self._task.problem
        return OperatorActions(problem.grid)

    @property
    def load_buses(self) -> NDArray[Any]:
        """The grid's own numbers of the buses whose demand can be cut, in the actions' order."""
        return self.actions.load_buses

    @property
    def supply_buses(self) -> NDArray[Any]:
        """The same for the buses whose supply can be cut."""
        return self.actions.supply_buses

    def action_masks(self) -> Bools:
        """For each action, whether it would change anything. `MaskablePPO` calls this."""
        self._episodes.require_started()
        return self._episodes.operator_masks()[0]

    def _report(self, observations: Any, tripped: Bools, ended: bool) -> tuple[Any, dict[str, Any]]:
        observation, info = super()._report(observations, tripped, ended)
        info["action_mask"] = self.action_masks()
        return observation, info


class OperatorCascadeVectorEnv(CascadeVectorEnv):
    """Many copies of `CascadeControlOperator-v0`. It works as `CascadeVectorEnv` does."""

    _single_class = OperatorCascadeEnv

    @property
    def actions(self) -> list[OperatorActions]:
        """For each env, the actions of its current episode's grid."""
        self._episodes.require_started()
        grids = [self._episodes.problem_of(at).grid for at in range(self.num_envs)]
        by_grid = {grid: OperatorActions(grid) for grid in set(grids)}
        return [by_grid[grid] for grid in grids]

    def action_masks(self) -> Bools:
        """A row for each env: whether each action would change anything."""
        self._episodes.require_started()
        return self._episodes.operator_masks()

    def _report(self, observations: Any, tripped: Bools) -> tuple[Any, dict[str, Any]]:
        observations, info = super()._report(observations, tripped)
        masks = {
            "action_mask": self.action_masks(),
            "_action_mask": np.ones(self.num_envs, np.bool_),
        }
        return observations, info | masks
