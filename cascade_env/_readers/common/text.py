"""Opening the files that users have: size, encoding and line endings."""

import codecs
from collections.abc import Iterable
from pathlib import Path

MAX_FILE_BYTES = 250_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_FILE_LINES = 5_000_000
MAX_LINE_LENGTH = 1_000_000  # characters
MAX_JSON_VALUES, MAX_JSON_LISTS = 40_000_000, 5_000_000

# UTF-32 comes first, as its mark begins like UTF-16's.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)


def check_file(path: Path) -> None:
    if not path.exists():
        raise FileNotFoundError(f"{path}: there is no such file")
    if not path.is_file():
        raise OSError(f"{path}: this is not a regular file")
    size = path.stat().st_size
    if size > MAX_FILE_BYTES:
        raise ValueError(
            f"{path}: the file has {size / 1e6:,.0f} MB; the limit is {MAX_FILE_BYTES / 1e6:.0f} MB"
        )
    if not size:
        raise ValueError(f"{path}: the file is empty")


def check_unpacked(path: Path, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        limit = f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB"
        raise ValueError(f"{path}: unpacked, the data would pass the limit of {limit}")


def read_text(path: Path, longest_line: int = MAX_LINE_LENGTH) -> str:
    """The file's text, with `\\n` ending each line.

    The number and the length of its lines are limited, as the pieces that a reader cuts text
    into take many times its size in memory.
    """
    text = _decoded(path)
    if text.count("\n") > MAX_FILE_LINES:
        raise ValueError(f"{path}: the file is past the limit of {MAX_FILE_LINES:,} lines")
    start = 0
    while len(text) - start > longest_line:
        if (end := text.rfind("\n", start, start + longest_line + 1)) < 0:
            line = text.count("\n", 0, start) + 1
            raise ValueError(
                f"{path}, line {line}: the line is past the limit of {longest_line:,} characters"
            )
        start = end + 1
    return text


def read_json_text(path: Path) -> str:
    """JSON may be one long line, so its limits are on the pieces themselves."""
    text = _decoded(path)
    if text.count("[") + text.count("{") > MAX_JSON_LISTS or text.count(",") > MAX_JSON_VALUES:
        raise ValueError(
            f"{path}: the JSON is past the limit of {MAX_JSON_VALUES:,} values "
            f"in {MAX_JSON_LISTS:,} lists and objects"
        )
    return text


def _decoded(path: Path) -> str:
    check_file(path)
    data = path.read_bytes()
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8-sig"):
            raise ValueError(f"{path}: damaged {encoding} text ({error.reason})") from None
        # Only names and comments can differ between code pages; the numbers are ASCII in all.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path}: this is not a text file")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z


def _marked_encoding(data: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    start = data[:400]
    for high_bytes, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if high_bytes.count(0) > 0.4 * len(start):
            return encoding
    return None


def excerpt(text: str) -> str:
    """A piece of a file, quoted and short enough for a one-line message."""
    text = " ".join(text[:200].split())
    return repr(text if len(text) <= 40 else text[:37] + "...")


def megawatts(power: float) -> str:
    """`0.25 MW`, `1,234,568 MW`."""
    power = round(float(power), 9) + 0.0
    return f"{power:,.0f} MW" if 1e5 <= abs(power) < 1e15 else f"{power:,.6g} MW"


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names for a one-line message, with the middle of a long list left out."""
    words = list(map(str, names))
    return ", ".join(words if len(words) <= most else [*words[: most - 1], "...", words[-1]])


def count(number: int, noun: str) -> str:
    """`1 bus`, `2,000 buses`."""
    ending = "" if number == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{number:,} {noun}{ending}"
