"""The rows of CSV text, one at a time and within limits of size."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from cascade_env._readers.common.text import MAX_LINE_LENGTH

MAX_CELLS = 50_000_000
_ROW_START = re.compile(r"\n\w")

Row = tuple[int, list[str]]
"""The line of the text on which a row ends, and its cells without the blanks around them."""


def filled_rows(
    path: Path, text: str, delimiter: str, longest: int = MAX_LINE_LENGTH
) -> Iterator[Row]:
    """The rows that are not empty.

    The limit `longest` applies to a whole row, even if quoted line breaks spread it over lines.
    """
    row_start = end = 0

    def lines() -> Iterator[str]:
        nonlocal end
        while end < len(text):
            start, end = end, text.find("\n", end) + 1 or len(text)
            if end - row_start > longest + 1:
                raise ValueError(
                    f"{path}, line {reader.line_num + 1}: the row is past the limit of "
                    f"{longest:,} characters"
                )
            yield text[start:end]

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            row_start = end
            if any(cells := list(map(str.strip, row))):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: not valid CSV ({error})") from None


def count_rows(path: Path, rows: Iterator[Row], most: int) -> int:
    """Refuses a table of more than `most` rows, without keeping any or reading further."""
    number = sum(1 for _ in islice(rows, most + 1))
    if number > most:
        raise _too_many_rows(path, most)
    return number


def check_rows_roughly(path: Path, text: str, most: int) -> None:
    """Refuses a table far past the limit without parsing it. Quotes could hide line breaks."""
    if '"' not in text and any(islice(_ROW_START.finditer(text), 2 * most + 1, None)):
        raise _too_many_rows(path, most)


def _too_many_rows(path: Path, most: int) -> ValueError:
    return ValueError(f"{path}: the table is past the limit of {most:,} rows")


def check_cells(path: Path, text: str, delimiter: str) -> None:
    if text.count(delimiter) > MAX_CELLS:
        raise ValueError(f"{path}: the table is past the limit of {MAX_CELLS:,} cells")
