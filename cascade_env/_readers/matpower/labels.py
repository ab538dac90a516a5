"""The names and kinds that a case may list beside its tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cascade_env._readers.common.case import Remarks
from cascade_env._readers.common.text import count
from cascade_env._readers.matpower.matlab.cells import Cells

_FIELDS = {  # by table, the field for each column
    "bus": {"name": "bus_name"},
    "gen": {"name": "gen_name", "kind": "genfuel", "technology": "gentype"},
    "branch": {"name": "branch_name"},
    "dcline": {"name": "dcline_name"},
}


def labels_of(fields: Mapping[str, Any], table: str, rows: int, remarks: Remarks) -> dict[str, Any]:
    """Columns of text for a table with that many rows."""
    columns = {}
    for column, field in _FIELDS[table].items():
        if (value := fields.get(field)) is None or not rows:
            continue
        texts = value.first_column(rows) if isinstance(value, Cells) else _first_column(value, rows)
        if texts is None:
            what = f"a list of texts for the {count(rows, 'row')} of {table}"
            remarks.note(f"Left out: {field}, which is not {what}.")
        else:
            columns[column] = np.array([text.strip() for text in texts], object)
    return columns


def _first_column(value: Any, rows: int) -> list[str] | None:
    """From a dict's list, or from a MAT-file, which has dropped any dimension of length 1."""
    if not isinstance(value, str | list | tuple | np.ndarray):
        return None
    entries = [value] if isinstance(value, str) or not getattr(value, "ndim", 1) else list(value)
    if len(entries) != rows and not (rows == 1 and entries):
        return None
    texts = [_text(entry) for entry in entries[:rows]]
    return None if None in texts else [text or "" for text in texts]


def _text(entry: Any) -> str | None:
    if isinstance(entry, np.ndarray):
        entry = entry.ravel()[:1].tolist()
    if isinstance(entry, list | tuple):
        return _text(entry[0]) if entry else ""
    return str(entry) if isinstance(entry, str | int | np.integer) else None
