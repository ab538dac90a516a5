"""Waiting for another thread without going to sleep, and without the GIL."""

from cascade_env._kernels.bits import published, relax
from cascade_env._kernels.jit import kernel
from cascade_env._support import Ints


@kernel
def await_change(counter: Ints, seen: int, turns: int) -> None:
    for _ in range(turns):
        if published(counter, 0) != seen:
            return
        relax()
