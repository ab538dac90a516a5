"""What a single env and its vector env share: spaces, seeding and the start of episodes."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from cascade_env._engine.cascade import Cascade, outage_table
from cascade_env._engine.episodes import Episodes
from cascade_env._engine.observations import make_observer
from cascade_env._engine.rows import Rows, unsolved_rows
from cascade_env._engine.states import States, require_fit
from cascade_env._envs.copies import CopyStreams
from cascade_env._envs.specs import from_plain
from cascade_env._grid import names_of
from cascade_env._jit.decorators import direct
from cascade_env._kernels.noise import next_keys
from cascade_env._noise import stream_key
from cascade_env._outages import overloading_outages, select_split
from cascade_env._problem import Problem
from cascade_env._state import State
from cascade_env._support import Bools, Ints, OutageLike, whole_number
from cascade_env._support.arguments import owned

LOSSES = ("lost_to_control", "lost_to_islanding", "lost_to_termination")
AC_LOSSES = ("lost_to_low_voltage", "lost_to_collapse")

_next_keys = direct(next_keys)


def make_problem(problem: Problem | None, arguments: dict[str, Any]) -> Problem:
    problem, arguments = (
        from_plain(problem),
        {name: from_plain(value) for name, value in arguments.items()},
    )
    if problem is None:
        return Problem(**arguments)
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    if arguments:
        raise ValueError(f"give either problem or {', '.join(arguments)}, not both")
    return problem


def outage_pool(problem: Problem, outages: Iterable[OutageLike] | None, split: str | None) -> Ints:
    grid = problem.grid
    if outages is None:
        pool, split = overloading_outages(grid), split or "train"
        if not len(pool):
            raise ValueError(
                f"no single or double outage overloads a line of {grid.name}; "
                'give outages=[...], or load it with limits="margin"'
            )
    else:
        listed = [names_of(grid).outage(outage) for outage in outages]
        if not listed:
            raise ValueError("outages is empty")
        pool, split = outage_table(listed), split or "all"
    chosen = select_split(pool, split)
    if not len(chosen):
        raise ValueError(
            f'none of the {len(pool)} outages is in the {split} split; use split="all"'
        )
    return chosen


class Task:
    """A problem, how it is seen and controlled, and the outages to draw from, if any."""

    def __init__(
        self, problem: Problem, observation: str, acts_on: str = "lambda", pool: Ints | None = None
    ) -> None:
        self.problem, self.pool = problem, pool
        self.observer = make_observer(observation, problem._cascade)
        self.control = problem._cascade.controls[acts_on]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(owned(state))


class EpisodeStreams:
    """One episode after another, for each of several envs with a random stream of its own."""

    size: int
    step: int | None

    def _open_streams(self) -> None:
        self._streams = np.zeros(self.size, np.uint64)  # the first reset seeds them
        self._numbers = np.zeros(self.size, np.int64)  # of each env's next episode

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(owned(state))

    def _next_keys(self, seeds: list[int | None] | None) -> Ints:
        if seeds is not None:
            streams = {at: stream_key(seed) for at, seed in enumerate(seeds) if seed is not None}
            self._streams[list(streams)] = list(streams.values())
            self._numbers[list(streams)] = 0
        keys = np.empty(self.size, np.uint64)
        _next_keys(self._streams, self._numbers, keys)
        return keys

    def require_started(self) -> None:
        if self.step is None:
            raise ResetNeeded("there is no episode yet; call reset() first")


def drawn_outages(task: Task, keys: Ints) -> Ints | None:
    return None if task.pool is None else task.pool[keys % np.uint64(len(task.pool))]


def given_states(value: Any) -> list[State]:
    return list(value) if isinstance(value, list | tuple | States) else [value]


def check_in_step(steps_left: Sequence[int], episodes: int) -> None:
    if len(steps_left) not in (1, episodes) or len(set(steps_left)) > 1:
        raise ValueError(
            f"{episodes} env(s) need one state, or one each with the same number of steps left"
        )


def rows_to_resume(cascade: Cascade, value: Any, episodes: int) -> Rows:
    if isinstance(value, States):
        require_fit(cascade, value)
        check_in_step(value.steps_left.tolist(), episodes)
        whole_number("the state's number of steps left", value.steps_left[0], 1)
        return value._rows
    if not (states := given_states(value)):
        check_in_step([], episodes)
    rows = unsolved_rows(cascade, states)
    check_in_step(rows.step.tolist(), episodes)
    return rows


class TaskEpisodes(Episodes, EpisodeStreams):
    copy_streams: CopyStreams | None = None  # if set, copies do not get the coming noise

    def __init__(self, task: Task, size: int, threads: int | None = None) -> None:
        super().__init__(task.problem._cascade, size, task.observer, threads)
        self.task = task
        self._open_streams()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | self._fresh_noise()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        vars(self).update(self._fresh_noise())  # one pickle may be loaded many times

    def _fresh_noise(self) -> dict[str, Any]:
        """What a copy holds in place of the noise of this episode and of later ones."""
        if self.copy_streams is None:
            return {}
        # Forked processes draw alike, so the stream that came with the pickle counts too.
        streams = self._streams ^ self.copy_streams.draw(self.size)
        numbers, keys = np.zeros(self.size, np.int64), np.empty(self.size, np.uint64)
        _next_keys(streams, numbers, keys)
        fresh: dict[str, Any] = {"_streams": streams, "_numbers": numbers}
        if "_start" in vars(self):
            noise = self.cascade.sampler.trusted(self.cascade.sampler.table(keys))
            fresh["_start"] = self._start._replace(noise=noise, keys=keys)
        return fresh

    def reset(
        self, seeds: list[int | None] | None, options: dict[str, Any] | None
    ) -> tuple[Any, Bools]:
        noise, outages, states = self._read_options(dict(options)) if options else (None,) * 3
        keys = self._next_keys(seeds)
        if states:
            return self.resume(keys, noise, states)
        return self.begin(
            keys, noise, drawn_outages(self.task, keys) if outages is None else outages
        )

    def problem_of(self, at: int) -> Problem:
        return self.task.problem

    def _read_options(self, options: dict[str, Any]) -> tuple[Any, Any, Any]:
        noise = outages = states = None
        if "noise" in options:
            noise = self.cascade.sampler.given(options.pop("noise"))
            if len(noise.table) not in (1, self.size):
                raise ValueError(
                    f"the noise holds {len(noise.table)} realizations for {self.size} env(s); "
                    f"one realization has shape {self.cascade.sampler.shape}"
                )
            # A copy, so that the caller's later edits cannot reach the episode.
            noise = noise._replace(table=noise.table.repeat(self.size // len(noise.table), axis=0))
        if "state" in options:
            if "outage" in options:
                raise ValueError("a state has its own outage; give one of the two options")
            states = rows_to_resume(self.cascade, options.pop("state"), self.size)
        if "outage" in options:
            lines = names_of(self.cascade.grid).outage(options.pop("outage"))
            outages = outage_table([lines] * self.size)
        if options:
            raise ValueError(
                f"unknown reset options {list(options)}; there are noise, outage and state"
            )
        return noise, outages, states
