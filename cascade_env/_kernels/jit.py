"""How kernels are compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_folder() -> str:
    # Numba only notices edits to a kernel's own file, not to the kernels it calls.
    here = Path(__file__).parent
    sources = b"".join(path.read_bytes() for path in sorted(here.glob("*.py")))
    base = Path(numba.config.CACHE_DIR or here / "__pycache__")  # type: ignore[attr-defined]
    return str(base / f"cascade-{hashlib.sha256(sources).hexdigest()[:12]}")


_CACHE_FOLDER = _cache_folder()
# Kernels never allocate, so they need no reference counts (_nrt), which cost two atomic
# operations per array and call.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _CompileNotice(event.Listener):
    """Says once why the first run is slow."""

    def __init__(self) -> None:
        self.kernels: set[int] = set()
        self.said = False

    def on_start(self, started: event.Event) -> None:
        if not self.said and id(started.data["dispatcher"]) in self.kernels:
            self.said = True
            print("Compiling the cascade kernels; later runs load them from disk.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


_notice = _CompileNotice()
event.register("numba:compile", _notice)


def kernel(function: Function) -> Function:
    """Compile `function` on first use and keep it on disk. It runs without the GIL."""
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, _CACHE_FOLDER
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = users_folder
    _notice.kernels.add(id(compiled))
    return cast(Function, compiled)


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
    """A function that only kernels call, which spares compiling a way in from Python."""
    return register_jitable(**_OPTIONS)(function)


def inline(function: Function) -> Function:
    """An inner function that is merged into the loops that call it."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)
