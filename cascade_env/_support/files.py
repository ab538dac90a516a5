"""Writing files whole or not at all, and checking the version of stored ones."""

import csv
import errno
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

IN_USE = "it is open in another program, or is protected"  # Windows replaces no such file


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse an output path before any long work is done for it."""
    target = _check_place(path)
    if not _is_stream(target) and (os.name == "nt" or os.access(target, os.R_OK | os.W_OK)):
        try:
            with suppress(FileNotFoundError):
                target.open("r+b").close()
        except PermissionError:
            raise PermissionError(errno.EACCES, f"{IN_USE}; close it", str(target)) from None
    return target


def _check_place(path: str | os.PathLike[str]) -> Path:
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


def unused_name(path: Path, word: str) -> Path:
    """For risk.csv and "old", that is risk.old.csv, or risk.old2.csv if that is taken."""
    names = (path.with_name(f"{path.stem}.{word}{n}{path.suffix}") for n in chain([""], count(2)))
    return next(name for name in names if not os.path.lexists(name))


def _is_stream(path: Path) -> bool:
    """A pipe, a device, or a file that the shell has opened, as in /dev/stdout."""
    is_open = str(path).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/"))
    return path.exists() and (is_open or not path.is_file())


@contextmanager
def replacing(path: str | os.PathLike[str], *, can_be_remade: bool = False) -> Iterator[Path]:
    """Give a draft path with the same ending, which replaces `path` once the block succeeds.

    A link stays a link, a file keeps its permissions, and a pipe or device is written to. If the
    file cannot be replaced, the draft is kept beside it, unless running again soon remakes that.
    """
    named = _check_place(path)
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
        try:
            draft.replace(target)
        except PermissionError as error:
            advice = "close it, and run the same again"
            if target.exists() and not can_be_remade:
                with suppress(OSError):
                    advice = f"the new one is {draft.rename(unused_name(target, 'new'))}"
            raise PermissionError(error.errno, f"{IN_USE}; {advice}", str(named)) from None
    except OSError as error:
        if str(error.filename) != str(draft):
            raise
        raise type(error)(error.errno, error.strerror, str(named)) from None  # the draft is gone
    finally:
        with suppress(OSError):
            draft.chmod(0o600)  # Windows deletes no read-only file
        with suppress(OSError):
            draft.unlink()


def write_json(path: str | os.PathLike[str], data: Any, *, can_be_remade: bool = False) -> None:
    with replacing(path, can_be_remade=can_be_remade) as draft:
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
