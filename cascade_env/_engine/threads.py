"""Splitting a batch over threads. Kernels release the GIL, and episodes are independent."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache, lru_cache

from cascade_env._kernels.lanes import LANES
from cascade_env._support.machine import available_cores, thread_count

MIN_LINE_STEPS = 20_000  # less work than this is not worth waking a thread for
SPIN_SECONDS = 0.001  # waking from a sleep can take longer than the last piece of work


def parts_for(episodes: int, line_steps_each: int, threads: int | None) -> int:
    worthwhile = episodes * line_steps_each // MIN_LINE_STEPS
    return max(1, min(thread_count(threads), episodes, worthwhile))


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(available_cores(), 2), thread_name_prefix="cascade")


if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


@lru_cache(64)
def _pieces(episodes: int, parts: int) -> tuple[tuple[int, int], ...]:
    """Ranges of whole lanes that shrink, so that the threads finish together."""
    pieces, first, least = [], 0, episodes // (10 * parts)
    while first < episodes:
        size = max(3 * (episodes - first) // (4 * parts), least)
        size = min(LANES * (1 + size // LANES), -(-episodes // parts))
        pieces.append((first, min(first + size, episodes)))
        first += size
    return tuple(pieces)


def run_in_parts(job: Callable[[int, int, int], None], episodes: int, parts: int) -> None:
    """Cover the episodes with calls `job(part, first, end)`; each part is one thread."""
    pieces = iter(_pieces(episodes, parts))  # shared, as a thread may wake late or run slowly

    def work(part: int) -> None:
        for first, end in pieces:
            job(part, first, end)

    others = [_pool().submit(work, part) for part in range(1, parts)]
    try:
        work(0)
    finally:
        others = [other for other in others if not other.cancel()]
        patience = time.perf_counter() + SPIN_SECONDS
        while not all(other.done() for other in others) and time.perf_counter() < patience:
            time.sleep(0)
        wait(others)
    for other in others:
        other.result()
