"""Running a search under a time limit, Ctrl-C and a progress line."""

import math
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from threading import Event

import numpy as np

from baselines._search.tree import Stopped

QUIET_SECONDS = 2.0  # a shorter search shows no progress
LOG_SECONDS = 15.0  # between lines, where progress goes to a file


def check_time_limit(time_limit: float | None) -> float:
    if time_limit is not None and not time_limit >= 0:
        raise ValueError(f"the time limit must be at least 0 seconds, not {time_limit}")
    return math.inf if time_limit is None else time_limit


class Supervisor:
    """Kernels cannot see signals, so they run in a thread while this one watches the clock."""

    def __init__(self, progress: bool, cancel: Event | None = None) -> None:
        self.stop = np.zeros(1, np.bool_)
        self.interrupted = False
        self._progress = progress
        self._cancel = cancel or Event()  # stands in for Ctrl-C outside the main thread
        self._started = self._last_line = time.monotonic()
        self._shown = False

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    def run(self, jobs: list[Callable[[], None]], until: float, status: Callable[[], str]) -> None:
        """Run `jobs` side by side until they end, `until` seconds have elapsed, or Ctrl-C."""
        if self.interrupted or self.elapsed >= until:
            return
        self.stop[0] = False
        running = []
        with ThreadPoolExecutor(len(jobs)) as pool:
            try:
                running = [pool.submit(_until_stopped, job) for job in jobs]
                while wait(running, min(0.1, max(until - self.elapsed, 0))).not_done:
                    if self._cancel.is_set():
                        raise KeyboardInterrupt
                    if self.elapsed >= until:
                        break
                    self._show(status)
            except KeyboardInterrupt:
                self.interrupted = True
            finally:
                self.stop[0] = True
                self._clear()
        for job in running:
            job.result()

    def _show(self, status: Callable[[], str]) -> None:
        if not self._progress or self.elapsed < QUIET_SECONDS:
            return
        line = f"{self.elapsed:.0f} s: {status()}"
        if sys.stderr.isatty():
            print(f"\r{line}\x1b[K", end="", file=sys.stderr, flush=True)
            self._shown = True
        elif time.monotonic() - self._last_line > LOG_SECONDS:
            print(line, file=sys.stderr, flush=True)
            self._last_line = time.monotonic()

    def _clear(self) -> None:
        if self._shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self._shown = False


def _until_stopped(job: Callable[[], None]) -> None:
    with suppress(Stopped):
        job()
