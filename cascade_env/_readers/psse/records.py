"""The records and sections of a RAW file."""

import math
import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from cascade_env._readers.common.text import MAX_FILE_LINES, excerpt, read_text

MAX_RECORD_LENGTH = 10_000
LARGEST_NUMBER = 1e100

# A field ends at a comma or at blanks, and the record ends at a slash outside quotes.
# A name goes on past an apostrophe unless a separator or another field follows that.
_AFTER_NAME = r"""\s*+(?:[,/]|$)|\s++(?:[-+.\d"]|'(?!\s*+,))"""
_NAME = rf"'[^']*+'(?:(?!{_AFTER_NAME})[^',]*+')*+"
_FIELD = re.compile(rf"""\s*+(?:(/.*)|({_NAME}|"[^"]*"|[^\s,/]+)\s*+,?|,)""")
_SECTION_END = re.compile(r"\s*+0(?:\s*+,?\s*+(?:/|$)|\s++[A-Za-z])")
_FILE_END = re.compile(r"\s*+[Qq]\s*+(?:/|$)")


class Record:
    def __init__(self, path: Path, line: int, text: str) -> None:
        self.path, self.line, self.text = path, line, text.rstrip()
        if len(self.text) > MAX_RECORD_LENGTH:
            raise self.error(f"the line is past the limit of {MAX_RECORD_LENGTH:,} characters")
        self.fields = [field for comment, field in _FIELD.findall(self.text) if not comment]

    def field(self, at: int) -> str:
        return self.fields[at] if at < len(self.fields) else ""

    def label(self, at: int, default: str = "1") -> str:
        return self.field(at).strip("'\" ").upper() or default

    def is_name(self, at: int) -> bool:
        return self.field(at)[:1] in ("'", '"')

    def name(self, at: int) -> str:
        """As written, without its quotes and padding."""
        field = self.field(at)
        return (field[1:].removesuffix(field[0]) if self.is_name(at) else field).strip()

    def number(self, at: int, default: float | None = None) -> float:
        if not (field := self.field(at)):
            if default is None:
                raise self.error(f"field {at + 1} is missing")
            return default
        try:
            number = float(field.upper().replace("D", "E"))  # Fortran writes 1D-3
        except ValueError:
            number = math.nan
        if not abs(number) < LARGEST_NUMBER:
            raise self.error(f"field {at + 1} should be a number, but is {excerpt(field)}")
        return number

    def error(self, cause: str) -> ValueError:
        return ValueError(f"{self.path}, line {self.line}: {cause}")


class Section:
    """Records that are cut into fields only while they are read, which saves memory."""

    def __init__(self, path: Path, lines: list[tuple[int, str]], ending: str = "") -> None:
        self._path, self._lines = path, lines
        self.ending = ending  # the line that closes it, whose comment often names it

    def __len__(self) -> int:
        return len(self._lines)

    def __iter__(self) -> Iterator[Record]:
        return (Record(self._path, *line) for line in self._lines)


class Sections:
    """A file's sections, to be taken once and in order."""

    def __init__(self, path: Path) -> None:
        self._path, text = path, read_text(path)
        numbered = enumerate(text.split("\n"), 1)
        self._lines = deque(line for line in numbered if not line[1].lstrip().startswith("@!"))
        while self._lines and _is_blank(self._lines[0][1]):
            self._lines.popleft()
        if len(self._lines) < 4:
            raise ValueError(f"{path}: this is too short for a PSS/E RAW file")
        self.header = Record(path, *self._lines[0])
        # The two titles after the header may be blank; later blank lines mean nothing.
        self._lines = deque(line for line in islice(self._lines, 3, None) if not _is_blank(line[1]))
        self._last_line = self._lines[-1][0] if self._lines else self.header.line

    @property
    def has_more(self) -> bool:
        return bool(self._lines) and not _FILE_END.match(self._lines[0][1])

    @property
    def stops_short(self) -> bool:
        """Whether the file has ended without the Q that says so."""
        return not self._lines

    @property
    def has_system_data(self) -> bool:
        """Whether the solver's settings come next, which only some files have."""
        first = self._lines[0][1] if self.has_more else ""
        return bool(first.lstrip()[:1].isalpha() or _SECTION_END.match(first))

    def preview(self, sections: int) -> list[Section]:
        """The next sections, each with no more than its first record."""
        found: list[Section] = []
        first: list[tuple[int, str]] = []
        for line in self._lines:
            if len(found) == sections or _FILE_END.match(line[1]):
                break
            if _SECTION_END.match(line[1]):
                found.append(Section(self._path, first, line[1]))
                first = []
            elif not first:
                first = [line]
        rest = [Section(self._path, first), *[Section(self._path, [])] * sections]
        return (found + rest)[:sections]

    def take(self, name: str) -> Section:
        lines: list[tuple[int, str]] = []
        while self.has_more:
            line = self._lines.popleft()
            if _SECTION_END.match(line[1]):
                return Section(self._path, lines, line[1])
            lines.append(line)
            if name == "transformer":  # its further lines may well be a lone 0
                lines += self._further_lines(Record(self._path, *line))
        if self._lines:
            return Section(self._path, lines)
        raise ValueError(
            f"{self._path}, line {self._last_line}: the file ends inside the {name} data; "
            "is it cut short?"
        )

    def _further_lines(self, transformer: Record) -> list[tuple[int, str]]:
        needed = 4 if transformer.number(2, 0) else 3
        if len(self._lines) < needed:
            raise transformer.error("the file ends inside this record; is it cut short?")
        return [self._lines.popleft() for _ in range(needed)]


def following(first: Record, records: Iterator[Record], number: float) -> list[Record]:
    """The further lines of a record that has several."""
    more = list(islice(records, int(min(max(number, 0), MAX_FILE_LINES))))
    if len(more) != number:
        raise first.error(f"this record needs {number:g} more lines, but has {len(more)}")
    return more


def _is_blank(text: str) -> bool:
    return text.lstrip()[:1] in ("", "/")
