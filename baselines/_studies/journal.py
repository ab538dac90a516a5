"""A study's finished work on disk: a line of JSON for its settings, then one for each job."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from cascade_env._engine import require_match
from cascade_env._support import read_stored, replacing

Row = TypeVar("Row")


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Have the folder alone. The system frees it if this process is killed."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise FileExistsError(f"another study is running in {folder}; use another folder") from None
    with lock:
        yield


class Journal:
    """Opens the one in `folder` if it was made with the same `header`, or else starts one.

    The header holds a `format`, a `version`, a `problem` and any further settings.
    """

    def __init__(self, folder: Path, header: dict[str, Any]) -> None:
        self.path, self._header = folder / "journal.jsonl", header
        if not self.path.exists():
            with replacing(self.path) as draft:
                draft.write_bytes(_line(header))
        with self.path.open("rb") as file:
            first = file.readline()
        self.stored = read_stored(self.path, first, header["format"], header["version"])
        what = f"the study in {folder}"
        try:
            require_match(what, self.stored["problem"], header["problem"])
            for name in sorted(header.keys() - {"version", "problem"}):
                if self.stored[name] != header[name]:
                    raise ValueError(
                        f"{what} was made with {name} {self.stored[name]}, not {header[name]}"
                    )
        except KeyError as error:
            raise ValueError(f"{self.path}, line 1, is damaged: it lacks {error}") from None
        except ValueError as error:
            raise ValueError(f"{error}; use its settings or another folder") from None

    def rows(self, parse: Callable[[dict[str, Any]], Row]) -> Iterator[Row]:
        with self.path.open("rb") as file:
            whole = len(file.readline())
            for number, line in enumerate(file, 2):
                if not line.endswith(b"\n"):  # the process was killed while writing it
                    os.truncate(self.path, whole)
                    return
                try:
                    yield parse(json.loads(line))
                except (AttributeError, KeyError, TypeError, ValueError) as error:
                    raise ValueError(f"{self.path}, line {number}, is damaged: {error}") from None
                whole += len(line)

    def add(self, row: dict[str, Any]) -> None:
        if self.stored["version"] != self._header["version"]:
            with replacing(self.path) as draft:
                draft.write_bytes(_line(self._header) + self.path.read_bytes().partition(b"\n")[2])
            self.stored = self._header
        with self.path.open("ab") as file:
            file.write(_line(row))
            file.flush()
            os.fsync(file.fileno())


def _line(data: dict[str, Any]) -> bytes:
    return json.dumps(data).encode() + b"\n"
