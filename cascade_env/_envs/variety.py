"""Episodes that each draw a grid and a load of their own."""

import math
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._engine.episodes import Episodes
from cascade_env._engine.fingerprint import describe_grid, same_grid
from cascade_env._engine.observations import PaddedGraphObserver
from cascade_env._engine.rows import check_steps_left, unsolved_rows
from cascade_env._engine.state_checks import check_state
from cascade_env._envs.task import EpisodeStreams, Task, check_in_step, drawn_outages, given_states
from cascade_env._grid import Grid
from cascade_env._kernels.episode import LEDGER
from cascade_env._kernels.rules.operator import opening_action
from cascade_env._problem import Problem
from cascade_env._state import State
from cascade_env._support import Bools, Floats, Ints

MAX_VARIANTS = 1000
KEPT_BATCHES = 64


def varied_tasks(
    base: Problem,
    grids: list[Grid],
    load_factors: Iterable[float],
    observation: str,
    acts_on: str,
    pool_of: Callable[[Problem], Ints],
) -> list[Task]:
    """One for each grid at each load. The outages are those of the grid at its own load."""
    factors = list(load_factors) if isinstance(load_factors, Iterable) else []
    if not (factors and all(isinstance(f, Real) and 0 < float(f) < math.inf for f in factors)):
        raise ValueError(
            f"load_factors must be a list of finite numbers above 0, not {load_factors!r}"
        )
    if len(grids) * len(factors) > MAX_VARIANTS:
        raise ValueError(f"the grids times the load factors may be at most {MAX_VARIANTS:,}")
    if len(grids) > 1 and observation not in ("summary", "graph", "padded_graph"):
        raise ValueError(
            'several grids need an observation that fits any: "summary", "graph" or "padded_graph"'
        )
    if len(grids) > 1 and acts_on in ("loads", "dispatch"):
        raise ValueError("an action with a factor for each bus fits only one grid")
    if len({grid.flow for grid in grids}) > 1:
        raise ValueError('the grids must all have the same flow; load each with flow="ac", or none')
    tasks = []
    for grid in grids:
        pool = pool_of(base.replace(grid=grid, outage=[]))
        for factor in factors:
            loaded = (
                grid
                if factor == 1
                else grid.replace(supply=factor * grid.supply, demand=factor * grid.demand)
            )
            tasks.append(Task(base.replace(grid=loaded, outage=[]), observation, acts_on, pool))
    largest = max(grid.n_buses for grid in grids), max(grid.n_lines for grid in grids)
    for task in tasks:
        if isinstance(task.observer, PaddedGraphObserver):
            task.observer.size = largest
    return tasks


def most_operator_actions(tasks: Iterable[Task]) -> int:
    return max(opening_action(task.control, task.problem.grid.n_lines) for task in tasks)


class VariedEpisodes(EpisodeStreams):
    """As `TaskEpisodes`, with a batch for each task that some episode has drawn."""

    def __init__(self, tasks: list[Task], size: int, threads: int | None = None) -> None:
        self.tasks, self.task, self.size, self.step = tasks, tasks[0], size, None
        self.observer, self._threads = self.task.observer, threads
        self._lines = max(task.problem.grid.n_lines for task in tasks)
        self._groups: list[tuple[Ints, Episodes]] = []  # which episodes each batch holds
        self._spare: dict[tuple[int, int], Episodes] = {}  # by task and size
        self._open_streams()

    @property
    def ended(self) -> bool:
        return self.step == self.task.problem.horizon - 1

    def reset(
        self, seeds: list[int | None] | None, options: dict[str, Any] | None
    ) -> tuple[Any, Bools]:
        if options and options.keys() != {"state"}:
            raise ValueError("with several grids or loads, the only reset option is state")
        states = given_states(options["state"]) if options else []
        own = np.array([self._task_of(state) for state in states])
        if options:
            check_in_step([state.steps_left for state in states], self.size)
        keys = self._next_keys(seeds)
        self._drawn = (
            np.resize(own, self.size)
            if states
            else (keys >> np.uint64(40)).astype(int) % len(self.tasks)
        )
        self._groups, self.step, shown = [], None, []
        for number in np.unique(self._drawn).tolist():
            rows = np.flatnonzero(self._drawn == number)
            self._groups.append((rows, episodes := self._batch(number, len(rows))))
            if states:
                given = [states[at] for at in rows] if states[1:] else states
                shown.append(
                    episodes.resume(keys[rows], None, unsolved_rows(episodes.cascade, given))
                )
            else:
                shown.append(
                    episodes.begin(keys[rows], None, drawn_outages(self.tasks[number], keys[rows]))
                )
        return self._shown(shown)

    def advance(self, actions: Floats, control: Any) -> tuple[Any, Bools]:
        self.step = None  # stays so if a power flow fails halfway
        return self._shown(
            [
                episodes.advance(actions[rows], self.tasks[self._drawn[rows[0]]].control)
                for rows, episodes in self._groups
            ]
        )

    def operator_masks(self) -> Bools:
        """As wide as the grid with the most actions needs."""
        parts = [episodes.operator_masks() for _, episodes in self._groups]
        return self._merged(parts, bool, most_operator_actions(self.tasks))

    @property
    def ledgers(self) -> NDArray[np.void]:
        return self._merged([episodes.ledgers for _, episodes in self._groups], LEDGER)

    def served_mw(self) -> Floats:
        return self._merged([episodes.served_mw() for _, episodes in self._groups], float)

    def min_voltages(self) -> Floats:
        return self._merged([episodes.min_voltages() for _, episodes in self._groups], float)

    def collapse_info(self) -> dict[str, Any]:
        parts = [episodes.collapse_info() for _, episodes in self._groups]
        return {n: self._merged([each[n] for each in parts], v.dtype) for n, v in parts[0].items()}

    def yields(self) -> Floats:
        return self._merged([episodes.yields() for _, episodes in self._groups], float)

    def loadings(self) -> Floats:
        return self._merged(
            [episodes.loadings() for _, episodes in self._groups], float, self._lines
        )

    def state(self, at: int) -> State:
        rows, episodes = next(group for group in self._groups if at in group[0])
        return episodes.state(int(rows.searchsorted(at)))

    def problem_of(self, at: int) -> Problem:
        return self.tasks[self._drawn[at]].problem

    def _task_of(self, state: State) -> int:
        grids = [task.problem.grid for task in self.tasks]
        number = 0  # which names the mistake, if none fits
        if isinstance(state, State) and state.grid in grids:
            number = grids.index(state.grid)
        elif isinstance(state, State):
            theirs = describe_grid(state.grid)
            number = next(
                (at for at, grid in enumerate(grids) if same_grid(describe_grid(grid), theirs)), 0
            )
        check_state(state, grids[number])
        check_steps_left(self.task.problem._cascade, [state])
        return number

    def _batch(self, number: int, size: int) -> Episodes:
        if (number, size) not in self._spare:
            if self.size > 1 or len(self._spare) >= KEPT_BATCHES:
                self._spare.clear()
            task = self.tasks[number]
            self._spare[number, size] = Episodes(
                task.problem._cascade, size, task.observer, self._threads
            )
        return self._spare[number, size]

    def _shown(self, parts: list[tuple[Any, Bools]]) -> tuple[Any, Bools]:
        self.step, (seen, tripped) = self._groups[0][1].step, zip(*parts, strict=True)
        order = np.argsort(np.concatenate([rows for rows, _ in self._groups]))
        if isinstance(seen[0], tuple):
            graphs = [graph for part in seen for graph in part]
            observations: Any = tuple(graphs[at] for at in order)
        elif isinstance(seen[0], dict):
            observations = {
                key: np.concatenate([part[key] for part in seen])[order] for key in seen[0]
            }
        else:
            observations = np.concatenate(seen)[order]
        return observations, self._merged(tripped, bool, self._lines)

    def _merged(self, parts: Any, kind: Any, *width: int) -> Any:
        """A row for each episode. Those of a smaller grid are filled up with zeros."""
        merged: Any = np.zeros((self.size, *width), kind)
        for (rows, _), part in zip(self._groups, parts, strict=True):
            merged[rows, *map(slice, part.shape[1:])] = part
        return merged
