"""How kernels are compiled and cached."""

import gc
import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from cascade_env._kernels.linking import KERNEL_OPTIONS, register

Function = TypeVar("Function", bound=Callable[..., Any])
NOTICE = "Compiling the cascade kernels; later runs load them from disk."


@cache
def _cache_folder(package: Path) -> str | None:
    """Where to keep the kernels of a folder, or None if nothing can be written anywhere."""
    # Numba only notices edits to a kernel's own file, not to the kernels it calls.
    paths = sorted({*Path(__file__).parent.glob("*.py"), *package.glob("*.py")})
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
    for base in _cache_places(package):
        folder = base / f"cascade-{digest[:12]}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return str(folder)
    return None


def _cache_places(package: Path) -> Iterator[Path]:
    if chosen := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
        yield Path(chosen)
    yield package / "__pycache__"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "cascade-env"
    with suppress(AttributeError, OSError):
        shared = Path(tempfile.gettempdir(), f"cascade-env-{os.getuid()}")
        shared.mkdir(0o700, exist_ok=True)
        found = shared.lstat()  # a cache holds code, so nobody else may have made or may write it
        if found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700:
            yield shared


class _Compiling(event.Listener):
    """Says once why the first run is slow. It also holds the garbage collector back meanwhile."""

    def __init__(self) -> None:
        self.kernels: set[int] = set()
        self._said, self._thresholds = False, list[tuple[int, ...]]()

    def on_start(self, started: event.Event) -> None:
        if id(started.data["dispatcher"]) in self.kernels:
            if not self._said:
                print(NOTICE, file=sys.stderr)
            self._said = True
            self._thresholds.append(gc.get_threshold())
            gc.set_threshold(200_000)

    def on_end(self, ended: event.Event) -> None:
        if id(ended.data["dispatcher"]) in self.kernels:
            gc.set_threshold(*self._thresholds.pop())


_compiling = _Compiling()
event.register("numba:compile", _compiling)


def kernel(function: Function, variant: str = "") -> Function:
    """Compile `function` on first use and keep it on disk. It runs without the GIL.

    Each set of argument types needs a `variant` of its own: processes that compile different ones
    at once can mix them up in numba's cache.
    """
    config: Any = numba.config
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    folder = folder and os.path.join(folder, variant)
    users_folder, config.CACHE_DIR = config.CACHE_DIR, folder
    try:
        compiled = numba.njit(cache=bool(folder), **KERNEL_OPTIONS)(function)
    finally:
        config.CACHE_DIR = users_folder
    _compiling.kernels.add(id(compiled))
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
    register(function, merged=False)
    return function


def inline(function: Function) -> Function:
    """An inner function that is merged into the loops that call it."""
    register(function, merged=True)
    return function
