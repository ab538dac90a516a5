"""Splitting a batch over threads. Kernels release the GIL, and episodes are independent."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

from cascade_env._arrays import whole_number

MIN_LINE_STEPS = 20_000  # less work than this is not worth waking a thread for


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(threads: int | None) -> int:
    """`threads`, or else the CASCADE_THREADS variable, or else all cores."""
    if threads is not None:
        return whole_number("threads", threads, 1)
    text = os.environ.get("CASCADE_THREADS", "").strip()
    if not text:
        return available_cores()
    return whole_number("CASCADE_THREADS", int(text) if text.isdecimal() else text, 1)


def parts_for(episodes: int, line_steps_each: int, threads: int | None) -> int:
    worthwhile = episodes * line_steps_each // MIN_LINE_STEPS
    return max(1, min(thread_count(threads), episodes, worthwhile))


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(available_cores(), 2), thread_name_prefix="cascade")


if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_in_parts(job: Callable[[int, int, int], None], episodes: int, parts: int) -> None:
    """Call `job(part, first, end)` for equal ranges of episodes, all at once."""
    if parts == 1:
        job(0, 0, episodes)
        return
    others = [
        _pool().submit(job, part, episodes * part // parts, episodes * (part + 1) // parts)
        for part in range(1, parts)
    ]
    try:
        job(0, 0, episodes // parts)
    finally:
        wait(others)
    for other in others:
        other.result()
