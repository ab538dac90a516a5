"""The cores and the memory that there are to use."""

import os

from cascade_env._support.arguments import whole_number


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


def require_memory(what: str, size: int) -> None:
    """Refuse `size` bytes before allocating them, if they pass half the machine's memory."""
    try:
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows, where the allocation itself fails cleanly
        return
    if size > installed / 2:
        raise MemoryError(
            f"{what} would take {size / 1e9:,.1f} GB, more than half of "
            f"this machine's {installed / 1e9:.1f} GB of memory"
        )
