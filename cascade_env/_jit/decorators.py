"""The decorators that compile a function.

`@kernel` marks a function that Python calls. `@inner` and `@inline` mark those that only compiled
code calls. None of them may allocate memory, or use closures or array expressions.
"""

import gc
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from cascade_env._jit.disk_cache import DiskCache
from cascade_env._jit.linking import KERNEL_OPTIONS, register

Function = TypeVar("Function", bound=Callable[..., Any])
NOTICE = "Compiling the cascade kernels; later runs load them from disk."
config: Any = numba.config


class _Compiling(event.Listener):
    """Says once why the first run is slow, and changes two settings while a kernel compiles.

    The garbage collector runs seldom, which saves time. And NUMBA_DISABLE_JIT is ignored, as our
    kernels use processor instructions and cannot run as plain Python.
    """

    def __init__(self) -> None:
        self.kernels: set[int] = set()
        self._said, self._settings = False, list[tuple[tuple[int, ...], Any]]()

    def on_start(self, started: event.Event) -> None:
        if id(started.data["dispatcher"]) in self.kernels:
            if not self._said:
                print(NOTICE, file=sys.stderr)
            self._said = True
            self._settings.append((gc.get_threshold(), config.DISABLE_JIT))
            gc.set_threshold(200_000)
            config.DISABLE_JIT = False

    def on_end(self, ended: event.Event) -> None:
        if id(ended.data["dispatcher"]) in self.kernels:
            thresholds, config.DISABLE_JIT = self._settings.pop()
            gc.set_threshold(*thresholds)


_compiling = _Compiling()
event.register("numba:compile", _compiling)


def kernel(function: Function) -> Function:
    """Compile `function` on first use and keep it on disk. It runs without the GIL."""
    users_choice, config.DISABLE_JIT = config.DISABLE_JIT, False
    try:
        compiled: Any = numba.njit(**KERNEL_OPTIONS)(function)
    finally:
        config.DISABLE_JIT = users_choice
    compiled._cache = DiskCache(function)
    _compiling.kernels.add(id(compiled))
    return cast(Function, compiled)


def has_stored_kernels(compiled: Any) -> bool:
    """Whether this kernel's package has been compiled before, or can never be stored."""
    return bool(compiled._cache.has_neighbours())


def direct(compiled: Any) -> Callable[..., Any]:
    """Call a kernel without typing its arguments each time, which takes longer than a small step.

    Every call must have the types of the first: the same dtypes, and arrays in C order.
    """
    entries: list[Any] = []

    def call(*arguments: Any) -> Any:
        if not entries:
            entries.append(compiled.compile(tuple(map(numba.typeof, arguments))))
        return entries[0](*arguments)

    return call


def inner(function: Function) -> Function:
    """A function that only kernels call, so that no Python wrapper is compiled for it."""
    register(function, inlined=False)
    return function


def inline(function: Function) -> Function:
    """An inner function that is inlined into its callers."""
    register(function, inlined=True)
    return function
