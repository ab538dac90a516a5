"""A thread pool whose threads spin for a moment after each task, in case another follows.

A step of a batch takes about a millisecond. To wake a sleeping thread takes a tenth of that, and
far longer on a busy virtual machine.
"""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from timeit import repeat

import numpy as np

from cascade_env._jit.decorators import direct
from cascade_env._jit.spin_wait import await_change
from cascade_env._support.executor import DaemonExecutor, run_task
from cascade_env._support.machine import available_cores

AWAKE_SECONDS = 0.0005
TRIAL_TURNS = 2000

_await_change = direct(await_change)


class ThreadPool:
    def __init__(self) -> None:
        self._pool = DaemonExecutor(max(available_cores(), 2))
        self._tasks: deque[tuple[Callable[[], None], Future[None]]] = deque()
        self._awake: list[None] = []  # an item for each helper that waits for a task
        # Only hints: a count that is missed makes a wait longer, and changes nothing else.
        self._begun, self._ended = np.zeros(1, np.uint64), np.zeros(1, np.uint64)
        trials = repeat(lambda: _await_change(self._begun, 0, TRIAL_TURNS), repeat=4, number=1)
        self._turns = int(TRIAL_TURNS * AWAKE_SECONDS / max(min(trials), 1e-6))

    def submit(self, task: Callable[[], None]) -> Future[None]:
        future: Future[None] = Future()
        self._tasks.append((task, future))
        self._begun[0] += 1
        if len(self._tasks) > len(self._awake):
            self._pool.submit(self._serve)
        return future

    def finish(self, future: Future[None]) -> BaseException | None:
        """Cancel the task, or wait for it if it has begun. Return what it raised."""
        seen = self._ended.item()
        if future.cancel():
            return None
        if not future.done():
            _await_change(self._ended, seen, self._turns)
        return future.exception()

    def _serve(self) -> None:
        while True:
            while self._run_next():
                pass
            seen = self._begun.item()
            self._awake.append(None)
            _await_change(self._begun, seen, 0 if self._tasks else self._turns)
            self._awake.pop()
            if not self._tasks:
                return

    def _run_next(self) -> bool:
        with suppress(IndexError):  # there is none, or another helper has just taken it
            run_task(*self._tasks.popleft())
            self._ended[0] += 1
            return True
        return False


thread_pool = cache(ThreadPool)
if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but not its threads.
    os.register_at_fork(after_in_child=thread_pool.cache_clear)
