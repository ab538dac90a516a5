"""A study's finished work on disk: a line of JSON for its settings, then one for each job."""

import json
import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from cascade_env._engine import require_match
from cascade_env._support import read_stored, replacing

Row = TypeVar("Row")
JOURNAL = "journal.jsonl"


def check_journal(folder: Path, kind: str, version: int) -> int:
    """Refuse, without writing anything, another file in the journal's place.

    Returns the version of the journal that is there, or `version` if there is none.
    """
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"cannot write into {folder}: it is not a folder")
    if (folder / JOURNAL).exists():
        return int(_read_header(folder / JOURNAL, kind, version)["version"])
    return version


def _read_header(path: Path, kind: str, version: int) -> dict[str, Any]:
    with path.open("rb") as file:
        return read_stored(path, file.readline(), kind, version)


class Journal:
    """Opens the one in `folder` if it was made with the same `header`, or else starts one.

    The header holds a `format`, a `version`, a `problem` and any further settings. Under
    `fingerprints` it may name lists of numbers, which must match up to rounding.
    """

    def __init__(self, folder: Path, header: dict[str, Any]) -> None:
        self.path, self._header = folder / JOURNAL, header
        if not self.path.exists():
            with replacing(self.path, can_be_remade=True) as draft:
                draft.write_bytes(_line(header))
        self.stored = _read_header(self.path, header["format"], header["version"])
        what = f"the study in {folder}"
        try:
            require_match(what, self.stored["problem"], header["problem"])
            for name in sorted(header.keys() - {"version", "problem", "fingerprints"}):
                if self.stored[name] != header[name]:
                    raise ValueError(
                        f"{what} was made with {name} {self.stored[name]}, not {header[name]}"
                    )
            for name, numbers in header.get("fingerprints", {}).items():
                if not _are_close(self.stored["fingerprints"][name], numbers):
                    raise ValueError(f"{what} was made for a grid with other {name}")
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
            with replacing(self.path, can_be_remade=True) as draft:
                draft.write_bytes(_line(self._header) + self.path.read_bytes().partition(b"\n")[2])
            self.stored = self._header
        with self.path.open("ab") as file:
            file.write(_line(row))
            file.flush()
            os.fsync(file.fileno())


def _are_close(stored: list[float], given: list[float]) -> bool:
    pairs = zip(stored, given, strict=False)
    return len(stored) == len(given) and all(math.isclose(*pair, abs_tol=1e-6) for pair in pairs)


def _line(data: dict[str, Any]) -> bytes:
    return json.dumps(data).encode() + b"\n"
