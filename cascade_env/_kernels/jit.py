"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_folder() -> str:
    # Numba only notices edits to a kernel's own file, not to the kernels it calls.
    here = Path(__file__).parent
    sources = b"".join(path.read_bytes() for path in sorted(here.glob("*.py")))
    base = Path(numba.config.CACHE_DIR or here / "__pycache__")  # type: ignore[attr-defined]
    return str(base / f"cascade-{hashlib.sha256(sources).hexdigest()[:12]}")


_CACHE_FOLDER = _cache_folder()


def _compile(function: Function, **options: bool) -> Function:
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, _CACHE_FOLDER
    try:
        # Kernels never allocate, so they need no reference counts (_nrt), which cost
        # two atomic operations per array and call.
        jit = numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False, **options)
        return cast(Function, jit(function))
    finally:
        config.CACHE_DIR = users_folder


def kernel(function: Function) -> Function:
    """Compile `function` on first use and keep it on disk. It runs without the GIL."""
    return _compile(function)


def inline(function: Function) -> Function:
    """A small kernel that is merged into the loops that call it."""
    return _compile(function, forceinline=True)
