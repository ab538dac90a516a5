"""What a single env and its vector env share: spaces, seeding and the start of episodes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from cascade_env._engine.cascade import ONE_LAMBDA, outage_table
from cascade_env._engine.episodes import Episodes
from cascade_env._engine.observations import make_observer
from cascade_env._kernels.noise import episode_keys
from cascade_env._noise import stream_key
from cascade_env._outages import overloading_outages, select_split
from cascade_env._problem import Problem
from cascade_env._support import Bools, Ints, OutageLike
from cascade_env._support.arguments import owned

LOSSES = ("lost_to_control", "lost_to_islanding", "lost_to_termination")


def make_problem(problem: Problem | None, arguments: dict[str, Any]) -> Problem:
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
        listed = [grid.outage_lines(outage) for outage in outages]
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
        self.action_size = len(self.control.demands) + len(self.control.supplies) or 1

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(owned(state))
        if self.control.supplies is False:  # as released
            self.control = self.control._replace(supplies=ONE_LAMBDA.supplies)


class TaskEpisodes(Episodes):
    """One episode after another, for each of several envs with a random stream of its own."""

    def __init__(self, task: Task, size: int, threads: int | None = None) -> None:
        super().__init__(task.problem._cascade, size, task.observer, threads)
        self.task = task
        self._streams = np.zeros(size, np.uint64)  # the first reset seeds them
        self._numbers = np.zeros(size, np.int64)  # of each env's next episode

    def reset(
        self, seeds: list[int | None] | None, options: dict[str, Any] | None
    ) -> tuple[Any, Bools]:
        noise, outages = self._read_options(dict(options)) if options else (None, None)
        if seeds is not None:
            streams = {at: stream_key(seed) for at, seed in enumerate(seeds) if seed is not None}
            self._streams[list(streams)] = list(streams.values())
            self._numbers[list(streams)] = 0
        keys, pool = np.empty(self.size, np.uint64), self.task.pool
        episode_keys(self._streams, self._numbers, keys)
        self._numbers += 1
        if outages is None and pool is not None:
            outages = pool[keys % np.uint64(len(pool))]
        return self.begin(keys, noise, outages)

    def _read_options(self, options: dict[str, Any]) -> tuple[Any, Ints | None]:
        noise = outages = None
        if "noise" in options:
            noise = self.cascade.given_noise(options.pop("noise"))
            if len(noise.table) not in (1, self.size):
                raise ValueError(
                    f"the noise holds {len(noise.table)} realizations for {self.size} env(s); "
                    f"one realization has shape {self.cascade.noise_shape}"
                )
            # A copy, so that the caller's later edits cannot reach the episode.
            noise = noise._replace(table=noise.table.repeat(self.size // len(noise.table), axis=0))
        if "outage" in options:
            lines = self.cascade.grid.outage_lines(options.pop("outage"))
            outages = outage_table([lines] * self.size)
        if options:
            raise ValueError(f"unknown reset options {list(options)}; there are noise and outage")
        return noise, outages

    def require_started(self) -> None:
        if self.step is None:
            raise ResetNeeded("there is no episode yet; call reset() first")
