"""The Gymnasium envs that scale load, one episode at a time."""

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
from cascade_env._loading import load_grid
from cascade_env._problem import Problem
from cascade_env._state import State
from cascade_env._support import Bools, Outage, OutageLike, choices


class CascadeEnv(Seeding, PortableSpecs, gymnasium.Env[Any, Any]):
    """`CascadeControl-v0`: shed load during a cascade, so that as much as possible survives.

    An outage has overloaded some lines of a power grid. At each step the agent may shed load. Lines
    that are still overloaded then trip, which moves their flow to other lines. Noise makes it
    uncertain whether a line near its limit trips.

    **Action space.** `Box(0, 1, (1,), float32)`, holding the factor λ by which all current supply
    and demand is multiplied. λ = 1 sheds nothing, and λ = 0.9 sheds 10%. Shed load never returns. A
    finite action outside the range is clipped, with one warning.

    **Observation space.** By default a float32 `Box` that holds, in this order:

    - each line's loading, which is `abs(flow) / limit`, capped at 10;
    - each line's status, which is 1 in service and 0 out;
    - with a timed relay only, each line's heat, as a share of the heat at which it trips;
    - with AC flows only, each bus's voltage in per unit, which is 0 at a dark bus;
    - the share of the demand that is still served;
    - the number of steps left.

    **Reward.** 0 until the last step. There it is the *yield*: the share of the original demand
    that is still served after the *termination*, which sheds load until no line is overloaded.

    **Starting state.** The grid just after the outage. `reset` takes three `options`:

    - `noise`: the episode's noise, as an array of shape (T, lines), where T is the horizon;
    - `outage`: other elements to take out, in place of the problem's;
    - `state`: a `State` to continue from, with fresh noise.

    **Episode end.** `terminated` is true after exactly T - 1 steps. Episodes are never truncated.

    **Info.** `tripped` is a mask of the lines that tripped in this step, `islands` is the number of
    islands, and `served_mw` is the load still served. The last step adds `yield`, and the lost load
    by cause: `lost_to_control_mw`, `lost_to_islanding_mw` and `lost_to_termination_mw`. AC flows
    add `min_voltage` of the buses that are not dark, and two more causes: `lost_to_low_voltage_mw`
    and `lost_to_collapse_mw`. They also add `turned_down_mw`, `used_last_resort` and
    `ignored_min_mvar`, which mean what they do in `Events`.

    Args:
        problem: The grid, the outage and the rules. By default, `Problem()`.
        observation: "flat" (as above), "summary" (21 numbers on any grid, and 16 more each for
            a timed relay and for AC flows), "full" (a `Dict` of arrays by line and by bus),
            "graph" (a `Graph` of the whole state and the grid) or "padded_graph" (the same as a
            `Dict` of arrays, which have one size even with several grids).
        constant_info: Whether `info` has the last step's keys at every step, which libraries for
            offline data sets need.
        render_mode: None, "rgb_array", "human" or "ansi".
        **problem_arguments: The arguments of `Problem`, such as `grid`, `outage` and `horizon`, in
            place of `problem`.

    Example:
        >>> import gymnasium as gym
        >>> import cascade_env
        >>> env = gym.make("CascadeControl-v0", horizon=2)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([0.5])
        >>> round(reward, 2), terminated
        (0.5, True)
    """

    metadata = RENDER_METADATA
    action_kind = "lambda"
    _constant_info = _is_ac = False

    def __init__(
        self,
        problem: Problem | None = None,
        *,
        observation: choices.Observation = "flat",
        constant_info: bool = False,
        render_mode: str | None = None,
        **problem_arguments: Any,
    ) -> None:
        self.problem = make_problem(problem, problem_arguments)
        self.render_mode, self._constant_info = render_mode, constant_info
        self._renderer = Renderer(render_mode)
        self._task = self._make_task(observation)
        self._is_ac = self._task.problem.grid.flow == "ac"
        self.observation_space = self._task.observer.space()
        self.action_space, self._check_action = self._make_actions()
        self._action_shape = self.action_space.shape or ()
        self._episodes = self._make_episodes(1, threads=1)

    def _make_actions(self) -> tuple[spaces.Space[Any], Any]:
        """The space, and a function of an action and its shape that checks it."""
        return spaces.Box(0, 1, (self._task.control.width,), np.float32), ActionChecker()

    def _make_episodes(self, size: int, threads: int | None) -> Any:
        return TaskEpisodes(self._task, size, threads)

    def _make_task(self, observation: str) -> Task:
        return Task(self.problem, observation, self.action_kind)

    def _hide_noise_from_copies(self, seed: int) -> None:
        """Give each later copy of this env its own noise, derived from `seed`.

        A policy that is being scored could otherwise copy the env to see the coming noise.
        """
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
        ledger = episodes.ledgers.item(0)
        scale, served, islands, _, _, control, islanding, ending, _, low_voltage, collapse = ledger
        served *= scale
        info = {"tripped": tripped[0], "islands": islands, "served_mw": served}
        if self._is_ac:
            info["min_voltage"] = float(episodes.min_voltages()[0])
        if ended or self._constant_info:
            info["yield"] = served / episodes.problem_of(0)._cascade.model.demand if ended else 0.0
            info["lost_to_control_mw"], info["lost_to_islanding_mw"] = control, islanding
            info["lost_to_termination_mw"] = ending
            if self._is_ac:
                info["lost_to_low_voltage_mw"], info["lost_to_collapse_mw"] = low_voltage, collapse
                info |= {name: each.item() for name, each in episodes.collapse_info().items()}
        if self.render_mode == "human":
            self.render()
        return episodes.observer.one(observations, 0), info

    def render(self) -> Any:
        return self._renderer.render(self.state)

    def close(self) -> None:
        self._renderer.close()


class DrawingEnv(CascadeEnv):
    """An env that can draw its outage, its load and its grid for each episode."""

    _tasks: Sequence[Task] = ()

    def __init__(
        self,
        problem: Problem | None = None,
        *,
        outages: Iterable[OutageLike] | None = None,
        split: choices.Split | None = None,
        grids: Iterable[Any] | None = None,
        load_factors: Iterable[float] | None = None,
        **arguments: Any,
    ) -> None:
        is_asked = any(each is not None for each in (outages, split, grids, load_factors))
        self._variety = None
        if is_asked or self._draws_outages(problem is not None or "outage" in arguments):
            if "outage" in arguments:
                raise ValueError("this env draws its outage; give outages=[...], not outage=")
            self._pool_arguments = None if outages is None else list(outages), split
            loaded = [] if grids is None else _loaded(grids, "grid" in arguments, outages)
            self._variety = loaded, (1.0,) if load_factors is None else load_factors
            if problem is None:
                arguments |= {"outage": []} | ({"grid": loaded[0]} if loaded else {})
        super().__init__(problem, **arguments)

    def _draws_outages(self, has_outage: bool) -> bool:
        """Whether it does so even if no argument asks for that."""
        return False

    def _make_task(self, observation: str) -> Task:
        if (variety := vars(self).pop("_variety")) is None:
            return super()._make_task(observation)
        self._tasks = varied_tasks(
            self.problem,
            variety[0] or [self.problem.grid],
            variety[1],
            observation,
            self.action_kind,
            lambda each: outage_pool(each, *self._pool_arguments),
        )
        return self._tasks[0]

    def _make_episodes(self, size: int, threads: int | None) -> Any:
        if len(self._tasks) > 1:
            return VariedEpisodes(list(self._tasks), size, threads)
        return super()._make_episodes(size, threads)

    @property
    def outages(self) -> list[Outage]:
        """The outages that are drawn, all equally likely. With several grids, the first grid's."""
        if self._task.pool is None:
            return [self.problem.outage]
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
        """The current episode's grid, load and outage, as a `Problem` that solvers take."""
        outage = self.outage
        return self._episodes.problem_of(0).replace(outage=outage)


def _loaded(grids: Iterable[Any], has_grid: bool, outages: Any) -> list[Grid]:
    if isinstance(grids, str | Grid) or has_grid or outages is not None:
        raise ValueError("grids is a list, and goes with neither grid nor outages")
    if not (loaded := [load_grid(from_plain(each)) for each in grids]):
        raise ValueError("grids is empty")
    return loaded


class PerBusCascadeEnv(DrawingEnv):
    """`CascadeControlPerBus-v0`: shed load at each bus separately.

    **Action space.** A float32 `Box` from 0 to 1, with one factor for each of `load_buses`. Each
    factor multiplies the current demand at its bus, and the supply of each island is then scaled
    down to match. Equal factors give exactly the episodes of `CascadeControl-v0`.

    The observation, reward, starting state, episode end and arguments are those of `CascadeEnv`.
    Given `outages`, `split` or `load_factors`, it draws its episodes as `RandomCascadeEnv` does.

    Example:
        >>> import gymnasium as gym
        >>> import numpy as np
        >>> import cascade_env
        >>> env = gym.make("CascadeControlPerBus-v0")
        >>> observation, info = env.reset(seed=0)
        >>> action = np.where(env.unwrapped.load_buses == 11, 0.5, 1.0)  # halve bus 11's load
        >>> action.shape
        (99,)
        >>> observation, reward, terminated, truncated, info = env.step(action)
    """

    action_kind = "loads"

    @property
    def load_buses(self) -> NDArray[Any]:
        """The grid's own numbers of the buses with demand, in the order of the action."""
        return self.problem.grid.bus_ids[self.problem.grid.demand > 0]


class DispatchCascadeEnv(PerBusCascadeEnv):
    """`CascadeControlDispatch-v0`: shed load and turn generators down, bus by bus.

    **Action space.** A float32 `Box` from 0 to 1, with one factor for the demand at each of
    `load_buses`, followed by one for the supply at each of `supply_buses`. If the factors leave an
    island out of balance, the larger of its supply and demand is scaled down to the smaller.

    The observation, reward, starting state, episode end and arguments are those of `CascadeEnv`.
    Given `outages`, `split` or `load_factors`, it draws its episodes as `RandomCascadeEnv` does.

    Example:
        >>> import gymnasium as gym
        >>> import numpy as np
        >>> import cascade_env
        >>> env = gym.make("CascadeControlDispatch-v0")
        >>> observation, info = env.reset(seed=0)
        >>> demand = np.ones(len(env.unwrapped.load_buses))
        >>> supply = np.where(env.unwrapped.supply_buses == 10, 0.5, 1.0)  # halve bus 10's output
        >>> observation, reward, terminated, truncated, info = env.step(np.append(demand, supply))
        >>> env.action_space.shape
        (153,)
    """

    action_kind = "dispatch"

    @property
    def supply_buses(self) -> NDArray[Any]:
        """The grid's own numbers of the buses that can supply, in the order of the action."""
        return self.problem.grid.bus_ids[self.problem.grid.max_supply > 0]


class RandomCascadeEnv(DrawingEnv):
    """`CascadeControlRandom-v0`: control cascades from many outages, with one policy.

    **Starting state.** The grid just after an outage that is drawn for each episode. The grid and
    the level of its load can be drawn too.

    The action, observation, reward and episode end are those of `CascadeEnv`.

    Args:
        problem: The grid and the rules. Its outage is not used.
        outages: The outages to draw from. By default, those of one or two lines that overload
            another line.
        split: Which fixed part of the outages to use: "train" (80%), "validation" (10%), "test"
            (10%) or "all". The default is "train", or "all" if `outages` is given.
        grids: Several grids to draw from, in place of `grid`. The observation must fit them all, as
            "summary", "graph" and "padded_graph" do.
        load_factors: Factors to draw from. The one drawn multiplies every demand and supply.
        **arguments: The other arguments of `CascadeEnv`, except `outage`.

    Example:
        >>> import gymnasium as gym
        >>> import cascade_env
        >>> env = gym.make("CascadeControlRandom-v0", outages=["4-5", "8-30"])
        >>> observation, info = env.reset(seed=0)
        >>> env.unwrapped.outage
        ((4, 5),)
    """

    def _draws_outages(self, has_outage: bool) -> bool:
        return True
