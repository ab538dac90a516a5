"""Running a study's jobs: on threads here, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from threading import Event
from typing import Any, NamedTuple
from weakref import WeakSet

from baselines._studies.cluster import Cluster
from baselines._studies.interrupts import WATCH_SECONDS
from cascade_env._support import DaemonExecutor, thread_count

JOBS_AHEAD = 4  # for each thread, so that none idles and few are held in memory
STOP_SECONDS = 0.2  # that the running jobs get to stop; a longer one is left to end by itself

Work = Callable[[Any, Any, Event], Any]
"""Takes what all jobs share, one job, and an event that asks it to stop."""


class Pool(NamedTuple):
    submit: Callable[[Any], Any]  # gives a future
    watch: Callable[[], int]  # gives the number of threads, or raises if they are lost for good
    outcome: Callable[[Any], Any]  # gives a finished future's result, or its job's own exception


def open_pool(
    work: Work, shared: Any, workers: int | None, scheduler: str | None
) -> AbstractContextManager[Pool]:
    return _on_cluster(work, shared, scheduler) if scheduler else _local_pool(work, shared, workers)


@contextmanager
def _local_pool(work: Work, shared: Any, workers: int | None) -> Iterator[Pool]:
    """A pool of local threads.

    Threads are enough, as the kernels release the GIL. Unlike processes, none outlives a killed
    study.
    """
    cancel, count = Event(), thread_count(workers)
    threads, futures = DaemonExecutor(count), WeakSet[Future[Any]]()

    def submit(job: Any) -> Future[Any]:
        futures.add(future := threads.submit(work, shared, job, cancel))
        return future

    try:
        yield Pool(submit, lambda: count, lambda future: future.exception() or future.result())
    finally:
        cancel.set()
        threads.shutdown(wait=False, cancel_futures=True)
        wait([future for future in futures if future.running()], STOP_SECONDS)


@contextmanager
def _on_cluster(work: Work, shared: Any, scheduler: str) -> Iterator[Pool]:
    with Cluster(scheduler) as cluster:
        cluster.share(work, shared)
        yield Pool(cluster.submit, cluster.watch, cluster.outcome)


def as_they_finish(pool: Pool, jobs: Iterable[tuple[Any, Any]]) -> Iterator[tuple[Any, Any]]:
    """For pairs of a key and a job, give each key with its result, or with its exception."""
    waiting = iter(jobs)
    finished: SimpleQueue[tuple[Any, Any]] = SimpleQueue()
    running: dict[Any, Any] = {}  # a cluster drops the task of a future that nobody holds
    while True:
        room = JOBS_AHEAD * max(pool.watch(), 1) - len(running)
        for key, job in islice(waiting, max(room, 0)):
            running[key] = pool.submit(job)
            running[key].add_done_callback(partial(_report, finished, key))
        if not running:
            return
        try:
            key, future = finished.get(timeout=WATCH_SECONDS)
        except Empty:
            continue
        yield key, pool.outcome(future)
        del running[key]


def _report(finished: SimpleQueue[tuple[Any, Any]], key: Any, future: Any) -> None:
    finished.put((key, future))
