"""Writing files whole or not at all, and checking the version of stored ones."""

import csv
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse an output path before any long work is done for it."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {target}: it is a folder")
    if _is_stream(target):
        return target
    folder = target.resolve().parent if target.is_symlink() else target.parent
    if not folder.is_dir():
        raise FileNotFoundError(f"cannot write {target}: there is no folder {folder}")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"cannot write {target}: its folder is read-only")
    return target


def _is_stream(path: Path) -> bool:
    """A pipe, a device, or a file that the shell has opened, as in /dev/stdout."""
    is_open = str(path).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/"))
    return path.exists() and (is_open or not path.is_file())


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a draft path with the same ending, which replaces `path` once the block succeeds.

    A link stays a link, a file keeps its permissions, and a pipe or device is written to.
    """
    named = check_writable(path)
    if _is_stream(named):
        with tempfile.TemporaryDirectory() as folder:
            yield (draft := Path(folder, f"draft{named.suffix}"))
            with named.open("ab") as stream:
                stream.write(draft.read_bytes())
        return
    target = named.resolve()
    draft = target.with_name(f".{target.stem[:100]}.{uuid.uuid4().hex[:8]}{named.suffix}")
    try:
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: str | os.PathLike[str], data: Any) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(data, indent=2) + "\n", encoding="utf-8")


def write_csv(
    path: str | os.PathLike[str], columns: Iterable[str], rows: Iterable[Iterable[object]]
) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(chain([columns], rows))


def read_stored(source: object, text: str | bytes, kind: str, version: int) -> dict[str, Any]:
    """JSON `text` that says it is of format `kind`, in a version that we can read."""
    try:
        data = json.loads(text)  # from bytes, it also detects UTF-16 and byte-order marks
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{source} is not a {kind} file: it is not valid JSON ({error})") from None
    if not isinstance(data, dict) or data.get("format") != kind:
        raise ValueError(f"{source} is not a {kind} file")
    if data.get("version") not in range(1, version + 1):
        raise ValueError(
            f"{source} has format version {data.get('version')!r}, and this release reads "
            f"up to version {version}; upgrade cascade-env"
        )
    return data
