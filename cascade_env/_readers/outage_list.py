"""A user's list of outages."""

import os
import re
from pathlib import Path

from cascade_env._grid import Grid
from cascade_env._readers.text import read_text


def read_outages(path: str | os.PathLike[str], grid: Grid) -> list[list[str]]:
    """One outage a row, its lines parted by commas, semicolons or tabs. `#` starts a comment."""
    outages: list[list[str]] = []
    for number, row in enumerate(read_text(Path(path)).splitlines(), 1):
        cells = (cell.strip().strip('"') for cell in re.split(r"[,;\t]", row.partition("#")[0]))
        lines = [re.sub(r"^lines? ", "", cell) for cell in cells if cell]  # as study.csv has them
        if not lines or (not outages and not re.search(r"[-\d]", row)):
            continue  # an empty row, or a heading
        try:
            grid.outage_lines(lines)
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
        outages.append(lines)
    if not outages:
        raise ValueError(f"{path} lists no outage")
    return outages
