"""Where a study's outages are solved: on threads here, or on a Dask cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import islice
from queue import SimpleQueue
from threading import Event
from typing import Any

from baselines._studies.plans.outage import Method, OutageResult, study_outage
from cascade_env import Problem
from cascade_env._support import Outage, thread_count

IN_FLIGHT = 2000  # outages handed out at once
CONNECT_SECONDS = 10

Submit = Callable[[Outage], Any]  # gives a future


@contextmanager
def local_workers(base: Problem, method: Method, workers: int | None) -> Iterator[Submit]:
    """Threads serve, as the search runs without the GIL; and none outlives a killed study."""
    cancel, pool = Event(), ThreadPoolExecutor(thread_count(workers))
    try:
        yield lambda outage: pool.submit(study_outage, base, outage, method, cancel)
    finally:
        cancel.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def cluster_workers(base: Problem, method: Method, scheduler: str) -> Iterator[Submit]:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "a scheduler needs the cluster extra; in the cascade-env folder, run: "
            'pip install ".[cluster]"'
        ) from None
    with Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False) as client:
        # A task, not scattered data, so that the cluster can make it again if its worker dies.
        shared = client.submit(Problem.replace, base, pure=False)
        yield lambda outage: client.submit(
            _on_worker, shared, list(outage), tuple(method), pure=False
        )


def _on_worker(base: Problem, outage: Any, method: Any) -> OutageResult:
    return study_outage(base, tuple(map(tuple, outage)), Method(*method))


def as_they_finish(
    submit: Submit, outages: list[Outage]
) -> Iterator[tuple[Outage, OutageResult | BaseException]]:
    waiting = iter(outages)
    finished: SimpleQueue[tuple[Outage, Any]] = SimpleQueue()
    running = {}  # a cluster drops the task of a future that nobody holds

    def start(count: int) -> None:
        for outage in islice(waiting, count):
            running[outage] = submit(outage)
            running[outage].add_done_callback(partial(_report, finished, outage))

    start(IN_FLIGHT)
    while running:
        outage, future = finished.get()
        try:
            outcome = future.result()
        except Exception as error:
            outcome = error
        yield outage, outcome
        del running[outage]
        start(1)


def _report(finished: SimpleQueue[tuple[Outage, Any]], outage: Outage, future: Any) -> None:
    finished.put((outage, future))
