"""A study's finished outages on disk: a line of JSON for its settings, then one for each."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from baselines._studies.plans.outage import Method, OutageResult
from cascade_env import Problem
from cascade_env._engine import require_match
from cascade_env._support import Outage, read_stored, replacing

FORMAT, VERSION = "cascade-env study", 1


class Journal:
    def __init__(self, path: Path, base: Problem, method: Method) -> None:
        self._path = path
        self.results: dict[Outage, OutageResult] = {}
        header = {
            "format": FORMAT,
            "version": VERSION,
            "problem": base.describe(),
        } | method._asdict()
        if path.exists():
            self._read(header)
        else:
            with replacing(path) as draft:
                draft.write_text(json.dumps(header) + "\n", encoding="utf-8")

    def add(self, result: OutageResult) -> None:
        with self._path.open("ab") as file:
            file.write(json.dumps(asdict(result)).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
        self.results[result.outage] = result

    def _read(self, wanted: dict[str, Any]) -> None:
        data = self._path.read_bytes()
        *lines, torn = data.split(b"\n")
        stored = read_stored(self._path, lines[0] if lines else b"", FORMAT, VERSION)
        what = f"the study in {self._path.parent}"
        try:
            require_match(what, stored["problem"], wanted["problem"])
            for name in Method._fields:
                if stored[name] != wanted[name]:
                    raise ValueError(
                        f"{what} was made with {name} {stored[name]}, not {wanted[name]}"
                    )
        except KeyError as error:
            raise ValueError(f"{self._path}, line 1, is damaged: it lacks {error}") from None
        except ValueError as error:
            raise ValueError(f"{error}; use its settings or another folder") from None
        for number, line in enumerate(lines[1:], 2):
            try:
                result = OutageResult(
                    **{key: _frozen(value) for key, value in json.loads(line).items()}
                )
            except (AttributeError, TypeError, ValueError) as error:
                raise ValueError(f"{self._path}, line {number}, is damaged: {error}") from None
            self.results[result.outage] = result
        if torn:  # the process was killed while writing it
            os.truncate(self._path, len(data) - len(torn))


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
