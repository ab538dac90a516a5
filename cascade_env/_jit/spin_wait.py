"""A spin wait for another thread, which neither sleeps nor holds the GIL."""

from cascade_env._jit.decorators import kernel
from cascade_env._jit.intrinsics import cpu_pause, load_acquire
from cascade_env._support import Ints


@kernel
def await_change(counter: Ints, seen: int, turns: int) -> None:
    for _ in range(turns):
        if load_acquire(counter, 0) != seen:
            return
        cpu_pause()
