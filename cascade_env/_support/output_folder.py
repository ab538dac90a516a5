"""A folder of results, in which only the files that we wrote ourselves are ever replaced.

A hidden record holds the SHA-256 digest of each such file. A new digest is recorded before its file
is put in place, and the old one stays, so a process may be killed at any moment.

Releases up to 0.2.0 kept no record. Their files are recognised by a *look*: a test of the content,
such as a table's headings. A look cannot detect a user's edits, so such a file is kept under
another name when it is first replaced.
"""

import hashlib
import json
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from cascade_env._support.files import (
    check_writable,
    read_stored,
    replacing,
    unused_name,
    write_json,
)

FORMAT, VERSION = "cascade-env output folder", 1
RECORD, LOCK = ".cascade-env.json", ".lock"
HEAD_BYTES = 20_000

Look = Callable[[Path], bool]
"""Whether a file looks like one that a release without a record wrote."""


class Entry(NamedTuple):
    sha256: list[str]  # of the last two versions of a file
    by_look: bool = False


class OutputFolder:
    """Refuses, without writing anything, a folder in which `writer` would replace a foreign file.

    Args:
        path: The folder, which need not exist.
        writer: What writes there, in words. It is stored, and no writer replaces another's files.
        files: The names that it writes, each with its look.
        first: The name and look of the file that it writes first. Without that file, no other
            is taken for an old release's.
    """

    def __init__(
        self, path: Path, writer: str, files: Mapping[str, Look], first: tuple[str, Look]
    ) -> None:
        self.path, self._writer = path, writer
        if path.exists() and not path.is_dir():
            raise FileExistsError(f"cannot write into {path}: it is not a folder")
        if (path / LOCK).is_file() and (path / LOCK).stat().st_size:  # locking may empty it
            raise self._foreign(path / LOCK)
        first_path, first_look = path / first[0], first[1]
        self._is_old = (
            writer not in self._read_record() and first_path.is_file() and first_look(first_path)
        )
        self._told_by_look = {
            name: Entry([_digest(path / name)], by_look=True)
            for name, look in files.items()
            if self._is_old and (path / name).is_file() and look(path / name)
        }
        for name in files if path.exists() else ():
            check_writable(path / name)
            self._require_ours(name, self._entries())

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Create the folder and lock it. The system frees the lock if this process dies."""
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self.path / LOCK).acquire(timeout=0)
        except Timeout:
            raise FileExistsError(
                f"another study is running in {self.path}, or a training; use another folder"
            ) from None
        with lock:
            if not self._is_old and self._writer not in self._read_record():
                self._store({})  # so that no file here is ever told by its look
            yield

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Give a draft path, which becomes the file `name` once the block succeeds."""
        with replacing(self.path / name, can_be_remade=True) as draft:
            yield draft
            entries, new = self._entries(), _digest(draft)
            old = self._require_ours(name, entries) or new  # again, as the work may take hours
            if old != new and entries[name].by_look:
                _keep_copy(self.path / name)
            self._store(entries | {name: Entry(sorted({old, new}))})

    def _require_ours(self, name: str, entries: dict[str, Entry]) -> str | None:
        """Give the digest of the file that would be replaced, if there is one."""
        target = self.path / name
        if not target.is_file():
            return None
        if name not in entries or (digest := _digest(target)) not in entries[name].sha256:
            raise self._foreign(target)
        return digest

    def _foreign(self, path: Path) -> FileExistsError:
        return FileExistsError(
            f"{path} would be replaced, but {self._writer} did not write it, or it was changed "
            "since; move it or use another folder"
        )

    def _entries(self) -> dict[str, Entry]:
        return self._read_record().get(self._writer, self._told_by_look)

    def _read_record(self) -> dict[str, dict[str, Entry]]:
        """By writer, then by file."""
        path = self.path / RECORD
        if not path.exists():
            return {}
        stored = read_stored(path, path.read_bytes(), FORMAT, VERSION)
        try:
            return {
                writer: {name: Entry(list(e["sha256"]), e["by_look"]) for name, e in files.items()}
                for writer, files in stored["written_by"].items()
            }
        except (AttributeError, KeyError, TypeError):
            raise ValueError(f"{path} is damaged; delete it or use another folder") from None

    def _store(self, entries: dict[str, Entry]) -> None:
        record = {
            writer: {name: entry._asdict() for name, entry in files.items()}
            for writer, files in (self._read_record() | {self._writer: entries}).items()
        }
        data = {"format": FORMAT, "version": VERSION, "written_by": record}
        write_json(self.path / RECORD, data, can_be_remade=True)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _keep_copy(path: Path) -> None:
    with replacing(unused_name(path, "old"), can_be_remade=True) as draft:
        shutil.copy2(path, draft)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def looks_like_table(*headers: tuple[str, ...]) -> Look:
    """A CSV file with exactly one of these rows of column names."""
    rows = {",".join(columns).encode() for columns in headers}
    return lambda path: _head(path).partition(b"\n")[0].rstrip(b"\r") in rows


def looks_like_table_with(first_headings: str) -> Look:
    """A CSV file whose row of column names starts so."""
    return lambda path: _head(path).startswith(first_headings.encode())


def looks_like_page(title: str) -> Look:
    """An HTML page whose title starts so."""
    return lambda path: f"\n<title>{title}".encode() in _head(path)


def looks_like_stored(kind: str) -> Look:
    """A JSON file, or a journal, of this format."""
    return lambda path: f'"format": {json.dumps(kind)}'.encode() in _head(path)[:100]


def looks_like_figure(width: float, height: float) -> Look:
    """A PNG file of Matplotlib's with these proportions."""

    def look(path: Path) -> bool:
        head = _head(path)
        columns, rows = (int.from_bytes(head[at : at + 4]) for at in (16, 20))
        return b"Matplotlib" in head and abs(columns * height / width - rows) < 2

    return look
