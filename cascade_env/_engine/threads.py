"""Splitting a batch over threads. Kernels release the GIL, and episodes are independent."""

from collections.abc import Callable
from functools import lru_cache, partial

from cascade_env._engine.thread_pool import thread_pool
from cascade_env._jit.simd import LANES
from cascade_env._support.machine import thread_count

MIN_LINE_STEPS = 20_000  # less work than this is not worth waking a thread for


def parts_for(episodes: int, line_steps_each: int, threads: int | None) -> int:
    worthwhile = episodes * line_steps_each // MIN_LINE_STEPS
    return max(1, min(thread_count(threads), episodes, worthwhile))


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

    others = [thread_pool().submit(partial(work, part)) for part in range(1, parts)]
    try:
        work(0)
    finally:
        errors = [thread_pool().finish(other) for other in others]
    for error in filter(None, errors):
        raise error
