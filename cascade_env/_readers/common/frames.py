"""Optional columns of other libraries' data frames. A bad cell counts as an empty one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._support import Bools, Floats

Texts = NDArray[np.object_]  # as objects, so that one long text does not set the width of all


def numbers(frame: Any, name: str, default: Any = np.nan) -> Floats:
    """With `default` where the column is absent, or a cell is not a finite number."""
    values = np.full(len(frame), np.nan)
    if name in frame:
        try:
            values = frame[name].to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError, OverflowError):
            values = np.array([as_number(cell) for cell in frame[name]], float)
    return np.where(np.isfinite(values), values, default)


def as_number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def texts(frame: Any, name: str, default: str = "") -> Texts:
    if name not in frame:
        return np.full(len(frame), default, object)
    cells = zip(frame[name].tolist(), frame[name].isna().tolist(), strict=True)
    return np.array([default if empty else _text(cell) or default for cell, empty in cells], object)


def _text(cell: Any) -> str:
    is_whole = isinstance(cell, float) and cell.is_integer()
    return str(int(cell) if is_whole else cell).strip()


def marked(size: int, marks: Mapping[str, Bools]) -> Texts:
    """For each row, the marks that apply to it, separated by commas."""
    column = np.full(size, "", object)
    for mark, rows in marks.items():
        column[rows] = [f"{others}, {mark}" if others else mark for others in column[rows]]
    return column


def stacked(blocks: Sequence[Mapping[str, Any]]) -> dict[str, NDArray[Any]]:
    """Blocks of rows with the same columns, one below the other."""
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def chosen(columns: Mapping[str, Any], rows: Any) -> dict[str, NDArray[Any]]:
    return {name: np.asarray(column)[rows] for name, column in columns.items()}
