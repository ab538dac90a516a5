"""Size limits on a stored network, checked without PyPSA, whose import takes seconds."""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cascade_env._grid import MAX_BUSES, MAX_LINES
from cascade_env._readers.common.libraries import calling, import_library
from cascade_env._readers.common.text import check_file, check_unpacked

MAX_COLUMNS = 1_000  # of a table of components
_NUMBER_BYTES, _NAME_BYTES = 8, 64  # in memory
_ROW_BYTES = 50 * _NUMBER_BYTES  # PyPSA gives each component all its attributes
_RESULT = re.compile(
    r"[pq]\d*|p_dispatch|p_store|e|v_ang|v_mag_pu|marginal_price|mu_.*|state_of_charge|spill"
    r"|status|start_up|shut_down|maintenance(?:_start)?|.*_opt"
)


def most_rows(table: str) -> int:
    return MAX_BUSES if table == "buses" else MAX_LINES


def check_tables(path: Path, rows: Mapping[str, int], series: Iterable[tuple[str, str]]) -> None:
    """`rows` is by table, and a series is given by its table and its attribute."""
    for table, number in rows.items():
        if number > most_rows(table):
            raise ValueError(
                f"{path}: the table {table} has {number:,} rows; the limit is {most_rows(table):,}"
            )
    if (branches := rows.get("lines", 0) + rows.get("transformers", 0)) > MAX_LINES:
        raise ValueError(
            f"{path}: it has {branches:,} lines and transformers; the limit is {MAX_LINES:,}"
        )
    # PyPSA widens a series of results to all components, however few the file has results for.
    columns = sum(rows.get(table, 0) for table, attribute in series if _RESULT.fullmatch(attribute))
    results = columns * rows.get("snapshots", 1) * _NUMBER_BYTES
    check_unpacked(path, results + sum(rows.values()) * _ROW_BYTES)


def check_netcdf(path: Path) -> None:
    """Check the sizes that the file declares, since a tiny file can declare huge arrays."""
    check_file(path)
    netcdf = import_library("netCDF4", path)
    with calling("pypsa", path, "read this"), netcdf.Dataset(path.resolve()) as file:
        lengths = {name: len(dimension) for name, dimension in file.dimensions.items()}
        stored = {name: _bytes(variable) for name, variable in file.variables.items()}
    if "buses_i" not in stored:
        raise ValueError(f"{path}: this is not a network written by PyPSA's export_to_netcdf")
    rows = {name.removesuffix("_i"): n for name, n in lengths.items() if "_t_" not in name}
    series = [name.partition("_t_")[::2] for name in stored if name not in lengths]
    check_tables(path, rows, series)
    for name, length in lengths.items():
        if length > MAX_LINES:
            raise ValueError(f"{path}: {name} has {length:,} entries; the limit is {MAX_LINES:,}")
    check_unpacked(path, sum(stored.values()))


def _bytes(variable: Any) -> int:
    """The memory needed to read a variable.

    HDF5 unpacks a whole chunk to read any part of it, and a chunk can be larger than its variable.
    """
    chunk = variable.chunking()
    entries = max(math.prod(variable.shape), math.prod(chunk) if isinstance(chunk, list) else 0)
    has_fixed_size = isinstance(variable.datatype, np.dtype)
    return entries * (variable.dtype.itemsize if has_fixed_size else _NAME_BYTES)
