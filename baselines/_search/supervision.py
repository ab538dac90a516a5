"""Running a search under a time limit, Ctrl-C and a progress line."""

import math
import sys
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from numbers import Real
from threading import Event
from time import monotonic

import numpy as np

from cascade_env._support import Bools, DaemonExecutor

QUIET_SECONDS = 2.0  # a shorter search shows no progress
LOG_SECONDS = 15.0  # between lines, where progress goes to a file
WATCH_SECONDS = 0.1  # between looks at the clock


class Stopped(Exception):
    """The search was told to stop."""


def raise_if(stop: Bools) -> None:
    if stop[0]:
        raise Stopped


def check_time_limit(time_limit: float | None) -> float:
    if time_limit is None:
        return math.inf
    if not (isinstance(time_limit, Real) and time_limit >= 0):
        raise ValueError(f"the time limit must be at least 0 seconds, not {time_limit!r}")
    return float(time_limit)


class Deadline:
    """A time limit that starts now. Searches read the clock nowhere else."""

    def __init__(self, limit: float) -> None:
        self.limit, self._started = limit, monotonic()

    @property
    def elapsed(self) -> float:
        return monotonic() - self._started

    @property
    def left(self) -> float:
        return max(self.limit - self.elapsed, 0.0)


class Supervisor(Deadline):
    """Runs a search in another thread, and stops it at the time limit or on Ctrl-C.

    Compiled kernels cannot see signals. They check the flag `stop` instead, which this thread sets.
    """

    def __init__(self, limit: float, progress: bool, cancel: Event | None = None) -> None:
        super().__init__(limit)
        self.stop = np.zeros(1, np.bool_)
        self.interrupted = False
        self._progress = progress
        self._cancel = cancel or Event()  # stands in for Ctrl-C outside the main thread
        self._last_line = 0.0
        self._shown = False

    @property
    def is_over(self) -> bool:
        return self.interrupted or not self.left

    def run(
        self, job: Callable[[], None], status: Callable[[], str] = str, seconds: float = math.inf
    ) -> bool:
        """Run `job` until `seconds` or the limit pass. Return whether it came to its end."""
        if self.is_over:
            return False
        until, running = min(self.elapsed + seconds, self.limit), None
        with DaemonExecutor(1) as thread:
            try:
                running = thread.submit(_until_stopped, job)
                self._watch(running, until, status)
            except KeyboardInterrupt:
                self.interrupted = True
            finally:
                self.stop[0] = True
                self._clear()
        self.stop[0] = False
        return running is not None and running.result()

    def _watch(self, running: Future[bool], until: float, status: Callable[[], str]) -> None:
        while (left := until - self.elapsed) > 0:
            if wait([running], min(WATCH_SECONDS, left)).done:
                return
            if self._cancel.is_set():
                raise KeyboardInterrupt
            self._show(status)

    def raise_if_interrupted(self) -> None:
        if self.interrupted:
            raise KeyboardInterrupt

    def _show(self, status: Callable[[], str]) -> None:
        if not self._progress or (elapsed := self.elapsed) < QUIET_SECONDS:
            return
        line = f"{elapsed:.0f} s: {status()}"
        if sys.stderr.isatty():
            print(f"\r{line}\x1b[K", end="", file=sys.stderr, flush=True)
            self._shown = True
        elif elapsed - self._last_line > LOG_SECONDS:
            print(line, file=sys.stderr, flush=True)
            self._last_line = elapsed

    def _clear(self) -> None:
        if self._shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self._shown = False


def _until_stopped(job: Callable[[], None]) -> bool:
    with suppress(Stopped):
        job()
        return True
    return False
