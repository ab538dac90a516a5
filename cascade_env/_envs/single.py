"""The single envs."""

from collections.abc import Iterable, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from cascade_env._engine.actions import ActionChecker
from cascade_env._envs.copies import CopyStreams
from cascade_env._envs.rendering import RENDER_METADATA, Renderer
from cascade_env._envs.seeding import Seeding
from cascade_env._envs.specs import PortableSpecs, from_plain
from cascade_env._envs.task import Task, TaskEpisodes, make_problem, outage_pool
from cascade_env._envs.variety import VariedEpisodes, varied_tasks
from cascade_env._grid import Grid
from cascade_env._problem import Problem
from cascade_env._readers import load_grid
from cascade_env._state import State
from cascade_env._support import Bools, Outage, OutageLike


class CascadeEnv(Seeding, PortableSpecs, gymnasium.Env[Any, Any]):
    """`CascadeControl-v0`: scale the load at each step of a cascade, to keep the most of it.

    Action: λ, a float32 Box from 0 to 1 of shape (1,). All current supply and demand is multiplied
    by it; then lines trip, islands rebalance and flows settle. Shed load never returns.

    Observation: by default a float32 Box of each line's loading (up to 10), each line's status
    (1 in service), with a timed relay each line's heat, the fraction served, and the steps left.

    Reward: 0 until the last step; there, the share of demand still served after termination.

    Start: the grid just after the outage. `reset` takes the options `noise`, an array of shape
    (T, lines) to play on; `outage`, other lines to start from; and `state`, a `State` to go on
    from, on fresh noise.

    End: `terminated` after exactly T - 1 steps. Episodes are never truncated.

    Info: `tripped` (a mask of the lines that tripped in this step), `islands` and `served_mw`; at
    the end also `yield`, `lost_to_control_mw`, `lost_to_islanding_mw`, `lost_to_termination_mw`.

    Args:
        problem: The problem; or give `Problem`'s arguments instead.
        observation: "flat", "summary" (21 numbers, or 37 with a timed relay), "full" (a Dict) or
            "graph" (the whole state and the grid).
        constant_info: Whether `info` has the keys of the end at every step, as data sets need.
        render_mode: None, "rgb_array", "human" or "ansi".
    """

    metadata = RENDER_METADATA
    _constant_info = False

    def __init__(
        self,
        problem: Problem | None = None,
        *,
        observation: str = "flat",
        constant_info: bool = False,
        render_mode: str | None = None,
        **problem_arguments: Any,
    ) -> None:
        self.problem = make_problem(problem, problem_arguments)
        self.render_mode, self._constant_info = render_mode, constant_info
        self._renderer = Renderer(render_mode)
        self._task = self._make_task(observation)
        self.observation_space = self._task.observer.space()
        self.action_space = spaces.Box(0, 1, (self._task.action_size,), np.float32)
        self._action_shape = (self._task.action_size,)
        self._check_action = ActionChecker()
        self._episodes = self._make_episodes(1, threads=1)

    def _make_episodes(self, size: int, threads: int | None) -> Any:
        return TaskEpisodes(self._task, size, threads)

    def _make_task(self, observation: str) -> Task:
        return Task(self.problem, observation)

    def _hide_noise_from_copies(self, seed: int) -> None:
        """For scoring: from now on each copy gets noise of its own, which `seed` decides."""
        episodes = self._episodes
        episodes.copy_streams = episodes.copy_streams or CopyStreams()
        episodes.copy_streams.restart(seed)
        self._follows_generator = True  # or a copy's first reset would pick a seed at random

    @property
    def state(self) -> State:
        """An exact copy of the current state."""
        self._episodes.require_started()
        return self._episodes.state(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        first = self._implied_seed() if seed is None else seed
        observations, tripped = self._episodes.reset(None if first is None else [first], options)
        super().reset(seed=None if seed is None else int(seed))
        self._follows_generator = True
        return self._report(observations, tripped, False)

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        episodes = self._episodes
        if episodes.step is None or episodes.ended:
            episodes.require_started()
            raise ResetNeeded("the episode has ended; call reset() to start another")
        factors = self._check_action(action, self._action_shape)
        observations, tripped = episodes.advance(factors, self._task.control)
        observation, info = self._report(observations, tripped, ended := episodes.ended)
        return observation, info["yield"] if ended else 0.0, ended, False, info

    def _report(self, observations: Any, tripped: Bools, ended: bool) -> tuple[Any, dict[str, Any]]:
        episodes = self._episodes
        scale, served, islands, _, _, control, islanding, ending, _ = episodes.ledgers.item(0)
        served *= scale
        info = {"tripped": tripped[0], "islands": islands, "served_mw": served}
        if ended or self._constant_info:
            info["yield"] = served / episodes.problem_of(0)._cascade.model.demand if ended else 0.0
            info["lost_to_control_mw"], info["lost_to_islanding_mw"] = control, islanding
            info["lost_to_termination_mw"] = ending
        if self.render_mode == "human":
            self.render()
        return episodes.observer.one(observations, 0), info

    def render(self) -> Any:
        return self._renderer.render(self.state)

    def close(self) -> None:
        self._renderer.close()


class PerBusCascadeEnv(CascadeEnv):
    """`CascadeControlPerBus-v0`: as `CascadeEnv`, with one factor for each bus with demand.

    The factors multiply the current demand of `load_buses`, and supply follows by rebalancing.
    Equal factors give exactly the episodes of `CascadeControl-v0`.
    """

    def _make_task(self, observation: str) -> Task:
        return Task(self.problem, observation, acts_on="loads")

    @property
    def load_buses(self) -> NDArray[Any]:
        """The bus of each factor, in the grid's own numbers."""
        return self.problem.grid.bus_ids[self.problem.grid.demand > 0]


class DispatchCascadeEnv(PerBusCascadeEnv):
    """`CascadeControlDispatch-v0`: as `CascadeEnv`, with a factor for each demand and each supply.

    The action holds the factors of `load_buses`, then those of `supply_buses`. After them, what is
    left out of balance in an island is scaled down in proportion.
    """

    def _make_task(self, observation: str) -> Task:
        return Task(self.problem, observation, acts_on="dispatch")

    @property
    def supply_buses(self) -> NDArray[Any]:
        """The buses that can supply, in the grid's own numbers."""
        return self.problem.grid.bus_ids[self.problem.grid.max_supply > 0]


class RandomCascadeEnv(CascadeEnv):
    """`CascadeControlRandom-v0`: as `CascadeEnv`, with an outage drawn for each episode.

    Args:
        problem: Everything but the outage; or give `Problem`'s arguments instead.
        outages: The outages to draw from. By default, the single and double line outages that
            overload something.
        split: "train", "validation", "test" or "all". By default "train", or "all" of `outages`.
        grids: Several to draw from, in place of `grid`. The observation must fit them all.
        load_factors: Several to draw from. One multiplies every demand and every supply.
    """

    _tasks: Sequence[Task] = ()

    def __init__(
        self,
        problem: Problem | None = None,
        *,
        outages: Iterable[OutageLike] | None = None,
        split: str | None = None,
        grids: Iterable[Any] | None = None,
        load_factors: Iterable[float] = (1.0,),
        **arguments: Any,
    ) -> None:
        if "outage" in arguments:
            raise ValueError("this env draws its outage; give outages=[...], not outage=")
        self._pool_arguments = None if outages is None else list(outages), split
        loaded = []
        if grids is not None:
            if isinstance(grids, str | Grid) or "grid" in arguments or outages is not None:
                raise ValueError("grids is a list, and goes with neither grid nor outages")
            if not (loaded := [load_grid(from_plain(each)) for each in grids]):
                raise ValueError("grids is empty")
        self._variety = loaded, load_factors
        if problem is None:
            arguments |= {"outage": []} | ({"grid": loaded[0]} if loaded else {})
        super().__init__(problem, **arguments)

    def _make_task(self, observation: str) -> Task:
        grids, factors = vars(self).pop("_variety")
        self._tasks = varied_tasks(
            self.problem,
            grids or [self.problem.grid],
            factors,
            observation,
            lambda each: outage_pool(each, *self._pool_arguments),
        )
        return self._tasks[0]

    def _make_episodes(self, size: int, threads: int | None) -> Any:
        if len(self._tasks) > 1:
            return VariedEpisodes(list(self._tasks), size, threads)
        return super()._make_episodes(size, threads)

    @property
    def outages(self) -> list[Outage]:
        """Those that episodes draw from, all equally likely; with several grids, the first's."""
        assert self._task.pool is not None
        return [self._task.problem.grid.named_outage(lines) for lines in self._task.pool]

    @property
    def outage(self) -> Outage:
        """The current episode's outage."""
        state = self.state
        lines = set(np.flatnonzero(state.tripped_at == 0).tolist())
        own_lines = sorted(lines.difference(state.grid.outage_lines(state.failed)))
        return (*state.grid.named_outage(own_lines), *state.failed)

    @property
    def episode_problem(self) -> Problem:
        """The current episode's grid, load and outage, for a solver."""
        outage = self.outage
        return self._episodes.problem_of(0).replace(outage=outage)
