"""Cell arrays that are written out, which is how a case gives its names."""

import re
from itertools import islice

from cascade_env._readers.matpower.matlab.statements import STRING

CELL_ARRAY = re.compile(rf"""\{{(?:[^{{}}'"]++|{STRING.pattern})*+\}}'?""")
_CELL = re.compile(rf"{STRING.pattern}|[^\s,;]+")
_FIRST_ROW = re.compile(rf"""[\s;]*+(?:[^;\n'"]++|{STRING.pattern})*+""")
_NUMBER = re.compile(r"[-+]?[\d.]+")
_MOST_COLUMNS = 20


class Cells:
    """Kept as text, since most are never needed."""

    def __init__(self, text: str) -> None:
        self._is_transposed = text.endswith("'")
        self._text = text.removesuffix("'")[1:-1]

    def first_column(self, rows: int) -> list[str] | None:
        """A single row serves as a column. None if the shape or a cell does not fit."""
        found = islice(_CELL.finditer(self._text), _MOST_COLUMNS * rows + 1)
        cells = [each[0] for each in found]
        first_row = _FIRST_ROW.match(self._text)
        if not first_row or not cells or len(cells) > _MOST_COLUMNS * rows:
            return None
        width = len(_CELL.findall(first_row[0]))
        if self._is_transposed:
            cells = cells[:width] if width > 1 else cells
        elif width < len(cells) or rows == 1:
            cells = cells[::width]
        if len(cells) != rows or not all(c[0] in "'\"" or _NUMBER.fullmatch(c) for c in cells):
            return None
        return [c[1:-1].replace(2 * c[0], c[0]) if c[0] in "'\"" else c for c in cells]
