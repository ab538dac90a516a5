"""Finding the case among the variables of an `.m` or a `.mat` file."""

import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

from cascade_env._readers.common.case import Case
from cascade_env._readers.common.text import check_file, check_unpacked, listing, read_text
from cascade_env._readers.matpower.matlab.program import Program
from cascade_env._readers.matpower.matlab.statements import MatlabError
from cascade_env._readers.matpower.tables import FIELDS, from_tables

_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15
_LONGEST_LINE = 20_000_000  # characters; mat2str writes a whole table on one line


def read_m(path: Path, chosen: str | None = None) -> Case:
    try:
        program = Program(read_text(path, _LONGEST_LINE))
    except MatlabError as error:
        raise ValueError(f"{path}, line {error.line}: {error.cause}") from None
    variables, outputs = program.variables, program.outputs
    if len(outputs) >= len(FIELDS) and not chosen:
        names = dict(zip((*FIELDS, "areas", "gencost", *outputs[6:]), outputs, strict=False))
        fields = {field: variables.get(name) for field, name in names.items()}
        row_lines = {field: program.row_lines.get(name, []) for field, name in names.items()}
        return from_tables(fields, path.stem, str(path), row_lines)
    name = outputs[0] if outputs and not chosen else _case_name(variables, path, chosen)
    return _case(variables, name, path, chosen, program.row_lines)


def read_mat(path: Path, chosen: str | None = None) -> Case:
    from scipy.io import loadmat

    check_file(path)
    with path.open("rb") as file:
        check_unpacked(path, _unpacked_size(file))
        file.seek(0)
        try:
            variables = loadmat(file, simplify_cells=True)
        except Exception as error:  # a damaged file can fail in nearly any way
            cause = "it has version 7.3" if isinstance(error, NotImplementedError) else error
            raise ValueError(
                f"{path}: cannot read this as a MAT-file ({cause}); "
                "write it with save('-v7', 'case.mat', 'mpc')"
            ) from None
    for name, value in list(variables.items()):
        if isinstance(value, list) and any(map(_is_case, value)):  # a cell or struct array
            del variables[name]
            variables |= {f"{name}.{at}": each for at, each in enumerate(value, 1)}
    return _case(variables, _case_name(variables, path, chosen), path, chosen, {})


def _is_case(value: Any) -> bool:
    return isinstance(value, dict) and "bus" in value


def _case_name(variables: Mapping[str, Any], path: Path, chosen: str | None) -> str:
    """The struct that holds the case, or "" if the tables are variables themselves."""
    names = [name for name, value in variables.items() if _is_case(value)]
    if chosen:
        if chosen not in names:
            raise ValueError(f"{path}: it has no case {chosen}, but {listing(names) or 'none'}")
        return chosen
    if isinstance(variables.get("mpc"), dict | MatlabError):
        return "mpc"
    if len(names) > 1:
        raise ValueError(
            f"{path}: it holds several cases ({listing(names)}); choose one, as {path}:{names[0]}"
        )
    return names[0] if names else ""


def _case(
    variables: Mapping[str, Any],
    name: str,
    path: Path,
    chosen: str | None,
    row_lines: Mapping[str, list[int]],
) -> Case:
    fields = variables.get(name) if name else variables
    if isinstance(fields, MatlabError):
        cause = f"cannot read {name} as a MATPOWER case: {fields.cause}"
        raise ValueError(f"{path}, line {fields.line}: {cause}")
    fields = fields if isinstance(fields, Mapping) else {}
    lines = {field: row_lines.get(f"{name}.{field}".lstrip("."), []) for field in fields}
    case = from_tables(fields, f"{path.stem}-{chosen}" if chosen else path.stem, str(path), lines)
    others = [other for other, value in variables.items() if _is_case(value) and other != name]
    if others and not chosen:
        case.remarks.note(
            f"This is the case {name}. The file also holds {listing(others)}, "
            f"to be chosen as {path.name}:{others[0]}."
        )
    return case


def _unpacked_size(file: BinaryIO) -> int:
    """What the compressed variables of a MAT-file declare, without unpacking them."""
    order = {b"IM": "<II", b"MI": ">II"}.get(file.read(_MAT_HEADER_BYTES)[-2:])
    total = 0
    while order and len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(order, tag)
        end = file.tell() + size
        if not size:
            break
        if kind == _MAT_COMPRESSED:
            try:
                total += struct.unpack(order, zlib.decompressobj().decompress(file.read(999), 8))[1]
            except (zlib.error, struct.error):
                break  # scipy will name the damage
        file.seek(end)
    return total
