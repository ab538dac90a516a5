"""Keeping compiled kernels on disk.

Numba's own cache notices only edits to a kernel's own file, and numbers its files in an index that
two processes can fill at once. Here a file's name is a hash of all that its code depends on: the
sources, the argument types, the processor and the versions. So there is no index, and processes
that share a folder can never take each other's code.
"""

import hashlib
import os
import pickle
import stat
import sys
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from cascade_env._jit.linking import USES_PIPELINE

SHARED_SOURCES = [  # the folders that any kernel may call into
    Path(__file__).parent.with_name(name) for name in ("_jit", "_kernels")
]
HASH_BYTES = hashlib.sha256().digest_size
config: Any = numba.config


def _hash_on_disk(folder: Path) -> bytes:
    files = folder.rglob("*.py") if folder in SHARED_SOURCES else folder.glob("*.py")
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).digest()


# The sources as they were when first imported. An upgrade may replace them while the process runs.
_hash_as_imported = cache(_hash_on_disk)


class DiskCache(NullCache):
    """Takes the place of a dispatcher's own cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        folder = Path(function.__code__.co_filename).parent
        self._package = next((each for each in SHARED_SOURCES if each in folder.parents), folder)
        self._sources = {
            folder: _hash_as_imported(folder) for folder in (*SHARED_SOURCES, self._package)
        }

    def load_overload(self, signature: Any, target: Any) -> Any:
        # Numba's registries take long to load. The code of `pipeline` needs them only to compile.
        if not USES_PIPELINE:
            target.refresh()
        # Besides a missing file, a later numba may fail here in any way, as `_rebuild` is private.
        with suppress(Exception):
            stored = self._path(signature, target.codegen()).read_bytes()
            if stored[:HASH_BYTES] == hashlib.sha256(stored[HASH_BYTES:]).digest():
                return CompileResult._rebuild(target, *pickle.loads(stored[HASH_BYTES:]))
        target.refresh()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            if self._is_storable(compiled):
                data = serialize.dumps(compiled._reduce())
                path = self._path(signature, compiled.codegen)
                _write_whole(path, hashlib.sha256(data).digest() + data)
        except OSError as error:
            _warn_not_stored(
                error.strerror or error, "NUMBA_CACHE_DIR names another folder for them"
            )
        except Exception as error:  # `_reduce` is private too
            _warn_not_stored(error, f"This package is not tested with numba {numba.__version__}")

    def has_neighbours(self) -> bool:
        """Whether any kernel of the same package is stored. True also if none can be."""
        with suppress(OSError):
            return any(self._folder().iterdir())
        return True

    def _is_storable(self, compiled: Any) -> bool:
        """After an upgrade, the process may hold a mixture of old and new modules."""
        is_current = all(_hash_on_disk(folder) == known for folder, known in self._sources.items())
        return is_current and not compiled.library.has_dynamic_globals

    def _path(self, signature: Any, codegen: Any) -> Path:
        """The names are short, as Windows allows 260 characters in all."""
        versions = sys.version, numba.__version__, llvmlite.__version__, USES_PIPELINE
        settings = config.BOUNDSCHECK, int(config.OPT), config.DEBUGINFO_DEFAULT
        key = self._name, str(signature), codegen.magic_tuple(), versions, settings
        return self._folder() / hashlib.sha256(repr(key).encode()).hexdigest()[:16]

    def _folder(self) -> Path:
        sources = hashlib.sha256(b"".join(self._sources.values())).hexdigest()[:12]
        return _writable_folder(self._package, f"cascade-{sources}")


def _warn_not_stored(cause: object, advice: str) -> None:
    warnings.warn(
        f"The compiled kernels cannot be stored ({cause}), so the next run compiles them again. "
        f"{advice}.",
        stacklevel=1,
    )


def _write_whole(path: Path, data: bytes) -> None:
    draft = path.with_name(uuid.uuid4().hex[:15])
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@cache
def _writable_folder(package: Path, name: str) -> Path:
    for base in _cache_places(package):
        with suppress(OSError):
            (base / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=base / name).close()
            return base / name
    raise OSError("no folder can be written")


def _cache_places(package: Path) -> Iterator[Path]:
    if chosen := config.CACHE_DIR:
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
