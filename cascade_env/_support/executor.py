"""A thread pool that also works once the main thread has ended.

The standard library's refuses new tasks from then on, though other threads may still be at work.
"""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any


class DaemonExecutor(Executor):
    """Its threads never keep the process alive, so whoever submits a task must wait for it."""

    def __init__(self, threads: int) -> None:
        self._tasks: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._most_threads, self._threads = threads, list[Thread]()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        future: Future[Any] = Future()
        if len(self._threads) < self._most_threads:
            thread = Thread(target=self._serve, name="cascade", daemon=True)
            thread.start()
            self._threads.append(thread)
        self._tasks.put((partial(function, *arguments, **keywords), future))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with suppress(Empty):
            while cancel_futures and (task := self._tasks.get_nowait()):
                task[1].cancel()
        for _ in range(self._most_threads):
            self._tasks.put(None)
        for thread in self._threads if wait else ():
            thread.join()

    def _serve(self) -> None:
        while task := self._tasks.get():
            run_task(*task)


def run_task(task: Callable[[], Any], future: Future[Any]) -> None:
    """Give `future` the task's result or its exception, unless it has been cancelled."""
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(task())
        except BaseException as error:
            future.set_exception(error)
