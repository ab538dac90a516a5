"""The records and sections of a PSS/E RAW file."""

import math
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from cascade_env._readers.text import excerpt, read_text

# A field ends at a comma or at blanks, and the record ends at a slash outside quotes.
_FIELD = re.compile(r"""\s*(?:(/.*)|('[^']*'|"[^"]*"|[^\s,/]+)\s*,?|,)""")
_SECTION_END = re.compile(r"\s*0(?:\s*,?\s*(?:/|$)|\s+[A-Za-z])")
_FILE_END = re.compile(r"\s*[Qq]\s*(?:/|$)")


class Record:
    def __init__(self, path: Path, line: int, text: str) -> None:
        self.path, self.line, self.text = path, line, text
        self._fields = [field for comment, field in _FIELD.findall(text) if not comment]

    def number(self, at: int, default: float | None = None) -> float:
        field = self._fields[at] if at < len(self._fields) else ""
        if not field:
            if default is None:
                raise self.error(f"field {at + 1} is missing")
            return default
        try:
            number = float(field.upper().replace("D", "E"))  # Fortran writes 1D-3
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self.error(f"field {at + 1} should be a number, but is {excerpt(field)}")
        return number

    def error(self, cause: str) -> ValueError:
        return ValueError(f"{self.path}, line {self.line}: {cause}")


class Sections:
    """A file's records, to be read once and in order."""

    def __init__(self, path: Path) -> None:
        self._path = path
        numbered = enumerate(read_text(path).split("\n"), 1)
        self._lines = deque(line for line in numbered if not line[1].lstrip().startswith("@!"))
        while self._lines and not self._lines[0][1].strip():
            self._lines.popleft()
        if len(self._lines) < 4:
            raise ValueError(f"{path}: this is too short for a PSS/E RAW file")
        self.header = Record(path, *self._lines[0])
        # The two titles after the header may be blank; later blank lines mean nothing.
        self._lines = deque(line for line in list(self._lines)[3:] if line[1].strip())
        self._last_line = self._lines[-1][0] if self._lines else self.header.line

    def skip_system_data(self) -> None:
        """Pass the solver's settings, which only some files have before their buses."""
        first = self._lines[0][1] if self._lines else ""
        if first.lstrip()[:1].isalpha() or _SECTION_END.match(first):
            deque(self.records("system-wide"), maxlen=0)

    def records(self, name: str, optional: bool = False) -> Iterator[Record]:
        """The next section. The file may end just before an optional one."""
        if optional and not self._lines:
            return
        while self._lines:
            if _FILE_END.match(self._lines[0][1]):
                return
            line, text = self._lines.popleft()
            if _SECTION_END.match(text):
                return
            yield Record(self._path, line, text)
        raise ValueError(
            f"{self._path}, line {self._last_line}: the file ends inside the {name} data; "
            "is it cut short?"
        )

    def continuation(self, record: Record) -> Record:
        if not self._lines:
            raise record.error("the file ends inside this record; is it cut short?")
        return Record(self._path, *self._lines.popleft())
