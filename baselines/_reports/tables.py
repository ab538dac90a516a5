"""Tables and percentages as plain text."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest

from cascade_env._support import Outage, outage_text


def text_table(columns: Sequence[str], *sections: Iterable[Sequence[object]]) -> str:
    """The first column is set left and the others right. A heading may take several lines."""
    heading = list(zip_longest(*(name.split("\n")[::-1] for name in columns), fillvalue=""))[::-1]
    blocks = [[[str(cell) for cell in row] for row in rows] for rows in (heading, *sections)]
    rows = [row for block in blocks for row in block]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        cells = [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
        return "  ".join(cells).rstrip()

    rule = "-" * (sum(widths) + 2 * len(widths) - 2)
    return f"\n{rule}\n".join("\n".join(map(line, block)) for block in blocks if block)


def percent(share: float, sign: str = "") -> str:
    return f"{round(100 * share, 2) + 0.0:{sign}.2f}"


def percent_range(interval: tuple[float, float], sign: str = "") -> str:
    return " to ".join(percent(end, sign) for end in interval)


def outage_cell(outage: Outage) -> str:
    # The word keeps a spreadsheet from reading 4-5 as a date, or a bus name as a formula.
    return f"{'line' if len(outage) == 1 else 'lines'} {outage_text(outage)}"
