"""The cores and the memory that there are to use, within any container's limits."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from cascade_env._support.arguments import whole_number

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _limits(controller: str, *names: str) -> Iterator[list[float]]:
    """The numbers in these files, for each control group that holds this process and sets them."""
    try:
        rows = [row.split(":", 2) for row in MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in rows:
        if controllers and controller not in controllers.split(","):
            continue
        inner = Path(group.lstrip("/"))
        for folder in (inner, *inner.parents):  # a container sees its own group as the root
            with suppress(OSError, ValueError):  # no such file, or "max"
                files = [CGROUPS / controllers / folder / name for name in names]
                numbers = [float(word) for file in files for word in file.read_text().split()]
                if numbers and numbers[0] > 0:
                    yield numbers


@cache
def _core_quota() -> float:
    quotas = [*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min((quota / period for quota, period in quotas), default=math.inf)


@cache
def _memory() -> float:
    limits = [*_limits("memory", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    with suppress(AttributeError, ValueError):  # Windows, where an allocation fails cleanly
        limits.append([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")])
    return min((limit for (limit,) in limits), default=math.inf)


def available_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return math.ceil(min(cores, _core_quota()))


def thread_count(threads: int | None) -> int:
    """`threads`, or else the CASCADE_THREADS variable, or else all cores."""
    if threads is not None:
        return whole_number("threads", threads, 1)
    text = os.environ.get("CASCADE_THREADS", "").strip()
    if not text:
        return available_cores()
    return whole_number("CASCADE_THREADS", int(text) if text.isdecimal() else text, 1)


def require_memory(what: str, size: int) -> None:
    """Refuse `size` bytes before allocating them, if they pass half the memory that there is."""
    if size > _memory() / 2:
        raise MemoryError(
            f"{what} would take {size / 1e9:,.1f} GB, more than half of "
            f"the {_memory() / 1e9:.1f} GB of memory that this machine or container has"
        )
