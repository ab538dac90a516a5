"""The rows and cells of a list. A comma, quote or `#` in a name of the grid stays in that name."""

import os
import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from cascade_env._grid import Grid, spelling
from cascade_env._readers.common.text import check_file, excerpt, read_text
from cascade_env._readers.lists.left_out import IGNORED, LeftOut, sentences
from cascade_env._readers.lists.lookup import Lookup
from cascade_env._readers.lists.remarks import FORMULA_ERROR

MAX_BYTES = 100_000_000
MAX_ROW_LENGTH = 100_000
MAX_TITLE_ROWS = 1000
_ROWS_IN_A_CELL = 50
_SAMPLED_ROWS, _SAMPLED_CELLS = 10_000, 100
_MAX_WORDS = 100  # in a row cut at blanks; the rest is prose, and stays one cell

_QUOTED = re.compile(r' *"((?:[^"]|"")*+)" *')
_NUMBER_SIGN = re.compile(rf'(?<=\w) ?#(?=(\d*)"? *([{spelling.SEPARATORS}]|$))')

Row = tuple[int, str]  # its line in the file, and its text


class ListFile:
    def __init__(self, path: str | os.PathLike[str], grid: Grid) -> None:
        self.path, self.text = path, _limited_text(Path(path))
        self.lookup = Lookup(grid)
        self.left_out: list[LeftOut] = []
        buses = {bus for bus in self.lookup.lines.buses if "#" in bus}
        ids = {own for own in self.lookup.ids if "#" in own}
        self._marked = buses | set(map(spelling.bracketed, buses)) | ids
        marks = [(name, mark.start()) for name in self._marked for mark in re.finditer("#", name)]
        self._mark_places = {(at, len(name)) for name, at in marks}
        self._stems = {name[:at] for name, at in marks if at}

    def rows(self) -> Iterator[Row]:
        """The rows that are not blank."""
        number, counted = 1, 0
        for found in re.finditer(".+", self.text):
            number += self.text.count("\n", counted, found.start())
            counted = found.end()
            if found.end() - found.start() > MAX_ROW_LENGTH:
                raise self.error(
                    number, f"the row is past the limit of {MAX_ROW_LENGTH:,} characters"
                )
            if found[0].strip():
                yield number, found[0]

    def cells(self, text: str, separators: str, verbatim: Collection[int] = ()) -> list[str]:
        """The cells of a row, unquoted, up to any comment. In `verbatim` columns, `#` is text."""
        if by_blanks := " " in separators:
            text = text.strip()
        cells, start = list[str](), 0
        comment = self._comment_start(text, 0)
        while start <= len(text):
            if comment < start:  # that # was inside quotes
                comment = self._comment_start(text, start)
            if by_blanks and len(cells) == _MAX_WORDS:
                return [*cells, text[start:comment]]
            if len(cells) in verbatim and not text.lstrip('" ').startswith("#"):
                cell, end = _verbatim_cell(text, start, separators)
                comment = self._comment_start(text, end)
            else:
                cell, end = self._cell(text, start, comment, separators)
            if cell.strip() or not by_blanks:
                cells.append(cell.strip())
            if end >= len(text) or end == comment:
                break
            start = len(text) - len(text[end:].lstrip(" ")) if by_blanks else end + 1
        return cells

    def sample(self, heading: int, separator: str, column: int) -> list[str]:
        """The first cells that are filled in, in a column below the line `heading`."""
        rows = (self.cells(text, separator) for number, text in self.rows() if number > heading)
        cells = filter(None, ("".join(row[column:][:1]) for row in islice(rows, _SAMPLED_ROWS)))
        return list(islice(cells, _SAMPLED_CELLS))

    def table_cells(
        self,
        text: str,
        separator: str,
        used: Collection[int],
        rest: Iterator[Row],
        verbatim: Collection[int] = (),
    ) -> list[str]:
        """As `cells`, but a quoted remark outside the `used` columns may go on in later rows."""
        cells = self.cells(text, separator, verbatim)
        opened = (at for at, cell in enumerate(cells) if re.match('".', cell) and at not in used)
        if text.count('"') % 2 == 0 or next(opened, None) is None:
            return cells
        for _, more in islice(rest, _ROWS_IN_A_CELL):
            text += "\n" + more
            if text.count('"') % 2 == 0:
                cells = self.cells(text, separator, verbatim)
                if not any("\n" in cell and cell.startswith('"') for cell in cells):
                    return cells
                break
        raise ValueError("a quotation mark is not closed")

    def ignore(self, number: int, what: str) -> None:
        self.left_out.append(LeftOut(IGNORED, number, "", what))

    def ignore_columns(self, number: int, labels: list[str], used: Collection[int | None]) -> None:
        """Note all that have a heading and are not `used`."""
        if ignored := [excerpt(each) for at, each in enumerate(labels) if each and at not in used]:
            self.ignore(number, f"the column{'s' * (len(ignored) > 1)} {', '.join(ignored)}")

    def caveats(self) -> tuple[tuple[str, str], ...]:
        """What was left out, in sentences, each with its kind."""
        return tuple(sentences(Path(self.path).name, self.left_out))

    def warn_of_caveats(self) -> None:
        for _, text in self.caveats():
            warnings.warn(text, stacklevel=3)

    def error(self, number: int, cause: object) -> ValueError:
        return ValueError(f"{self.path}, line {number}: {cause}")

    @contextmanager
    def at_line(self, number: int) -> Iterator[None]:
        """Have an error name the file and the line."""
        try:
            yield
        except ValueError as cause:
            raise self.error(number, cause) from None

    def _cell(self, text: str, start: int, comment: int, separators: str) -> tuple[str, int]:
        """The cell that begins at `start`, and where it ends."""
        before_comment = text[:comment]
        if end := self.lookup.name_end(before_comment, start, separators):
            return text[start:end], end
        if quoted := _QUOTED.match(text, start):
            end = quoted.end() - (" " in separators and text[quoted.end() - 1] == " ")
            if end == len(text) or text[end] in separators + "#":
                cell = quoted[1].replace('""', '"')
                inside = self._comment_start(cell, 0)
                is_last = inside < len(cell) or text[end : end + 1] == "#"
                return cell[:inside], len(text) if is_last else end
        end = next(spelling.cuts(before_comment, start, separators))
        return text[start:end], end

    def _comment_start(self, text: str, start: int) -> int:
        at = text.find("#", start)
        while at >= 0 and (FORMULA_ERROR.match(text, at) or self._is_in_a_name(text, at)):
            at = text.find("#", at + 1)
        return len(text) if at < 0 else at

    def _is_in_a_name(self, text: str, at: int) -> bool:
        """Whether a character belongs to an element's name, even a mistyped one.

        For example, `A-B#3` must not be read as the line A-B and a comment.
        """
        if not self._marked:
            return False
        for offset, length in self._mark_places:
            if offset <= at and text[at - offset : at - offset + length] in self._marked:
                return True
        before, after = text[:at], text[at + 1 : at + 2]
        if not (before.strip() and after.strip()):
            return False
        follows_stem = any(before[-offset:] in self._stems for offset, _ in self._mark_places)
        return follows_stem or (after.isdecimal() and before[-1].isalnum())


def without_number_signs(heading: str) -> str:
    """The `#` of `Bus #` or `Line #2` starts no comment."""
    return _NUMBER_SIGN.sub(lambda sign: " " if sign[1] else " no", heading)


def _verbatim_cell(text: str, start: int, separators: str) -> tuple[str, int]:
    """The cell that begins at `start`, and where it ends. Only a row's last may have a comment."""
    quoted = _QUOTED.match(text, start)
    if quoted and text[quoted.end() : quoted.end() + 1] in separators + "#":
        return quoted[1].replace('""', '"'), quoted.end()
    end = next(spelling.cuts(text, start, separators))
    return text[start:end].partition(" # ")[0] if end == len(text) else text[start:end], end


def _limited_text(path: Path) -> str:
    check_file(path)
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path}: the list is past the limit of {MAX_BYTES / 1e6:.0f} MB")
    return read_text(path, longest_line=MAX_BYTES)  # JSON may be one line
