"""MATPOWER's tables, from an `.m` file, a `.mat` file or a PYPOWER dict."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pypower import idx_brch, idx_bus, idx_gen

from cascade_env._readers.case import Buses, Case, Generators, Lines, Place, Remarks
from cascade_env._readers.matlab.expressions import look_up
from cascade_env._readers.matlab.program import Program
from cascade_env._readers.matlab.statements import MatlabError
from cascade_env._readers.text import check_file, count, read_text
from cascade_env._support import Floats

FIELDS = ("baseMVA", "bus", "gen", "branch")  # in the order that format version 1 returns them
DC_LINE_STATUS = 2


def read_m(path: Path) -> Case:
    try:
        program = Program(read_text(path))
        if len(program.outputs) >= len(FIELDS):
            names = dict(zip(FIELDS, program.outputs, strict=False))
        else:
            structs = program.outputs or _case_structs(program.variables, path)
            prefix = f"{structs[0]}." if structs else ""
            if isinstance(failure := program.variables.get(prefix[:-1]), MatlabError):
                cause = f"cannot read {structs[0]} as a MATPOWER case: {failure.cause}"
                raise MatlabError(failure.line, cause)
            names = {field: prefix + field for field in (*FIELDS, "dcline", "bus3p")}
        fields = {key: look_up(program.variables, name.split(".")) for key, name in names.items()}
    except MatlabError as error:
        raise ValueError(f"{path}, line {error.line}: {error.cause}") from None
    row_lines = {field: program.row_lines.get(name, []) for field, name in names.items()}
    return from_tables(fields, path.stem, str(path), row_lines)


def read_mat(path: Path) -> Case:
    from scipy.io import loadmat

    check_file(path)
    with path.open("rb") as file:
        try:
            variables = loadmat(file, simplify_cells=True)
        except Exception as error:  # a damaged file can fail in nearly any way
            cause = "it has version 7.3" if isinstance(error, NotImplementedError) else error
            raise ValueError(
                f"{path}: cannot read this as a MAT-file ({cause}); "
                "write it with save('-v7', 'case.mat', 'mpc')"
            ) from None
    structs = _case_structs(variables, path)
    return from_tables(variables[structs[0]] if structs else variables, path.stem, str(path))


def _case_structs(variables: Mapping[str, Any], path: Path) -> list[str]:
    """The name of the struct that holds the case, if the tables are not variables themselves."""
    if isinstance(variables.get("mpc"), dict | MatlabError):
        return ["mpc"]
    names = [key for key, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if len(names) > 1:
        raise ValueError(f"{path}: it holds several cases ({', '.join(names)}); name one mpc")
    return names


def from_tables(
    fields: Mapping[str, Any],
    name: str,
    origin: str,
    row_lines: Mapping[str, Sequence[int]] | None = None,
) -> Case:
    if missing := [field for field in FIELDS if fields.get(field) is None]:
        raise ValueError(
            f"{origin}: this is not a whole MATPOWER case: it has no {', '.join(missing)}"
        )

    def place(field: str) -> Place:
        lines = (row_lines or {}).get(field, [])
        return lambda row: (
            f"{origin}, line {lines[row]}"
            if row < len(lines)
            else f"{origin}, {field} row {row + 1}"
        )

    def columns(field: str, last: int) -> Floats:
        table = _table(fields.get(field), f"{origin}: {field}")
        if table.size and table.shape[1] <= last:
            cause = f"{field} has {count(table.shape[1], 'column')}, but needs at least {last + 1}"
            raise ValueError(f"{place(field)(0)}: {cause}")
        return table.T if table.size else np.zeros((last + 1, 0))

    base = columns("baseMVA", 0)
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise ValueError(f"{origin}: baseMVA must be one number above 0")
    bus = columns("bus", idx_bus.VMIN)
    gen = columns("gen", idx_gen.PMIN)
    branch = columns("branch", idx_brch.BR_STATUS)
    remarks = Remarks()
    if dc_lines := int((columns("dcline", DC_LINE_STATUS)[DC_LINE_STATUS] > 0).sum()):
        remarks.unmodelled(dc_lines, "DC line")
    if three_phase := len(columns("bus3p", 0)[0]):
        remarks.unmodelled(three_phase, "three-phase bus")
    generator_columns = [idx_gen.GEN_BUS, idx_gen.PG, idx_gen.PMIN, idx_gen.PMAX]
    host, output, least, most = gen[generator_columns]
    generators = Generators(host, output, least, most, gen[idx_gen.GEN_STATUS], place("gen"))
    buses, lines = bus_table(bus, base.item(), place("bus")), line_table(branch, place("branch"))
    return Case(name, origin, buses, generators, lines, remarks)


def bus_table(columns: Floats, base_mva: float, place: Place) -> Buses:
    return Buses(
        ids=columns[idx_bus.BUS_I],
        kind=columns[idx_bus.BUS_TYPE],
        load=columns[idx_bus.PD] + columns[idx_bus.GS],
        angle=np.radians(columns[idx_bus.VA]) * base_mva,
        place=place,
    )


def line_table(columns: Floats, place: Place) -> Lines:
    tap = columns[idx_brch.TAP]
    return Lines(
        from_bus=columns[idx_brch.F_BUS],
        to_bus=columns[idx_brch.T_BUS],
        reactance=columns[idx_brch.BR_X] * np.where(tap == 0, 1, tap),
        rating=columns[idx_brch.RATE_A],
        shift=columns[idx_brch.SHIFT],
        status=columns[idx_brch.BR_STATUS],
        place=place,
    )


def _table(value: Any, what: str) -> Floats:
    try:
        table = np.atleast_2d([] if value is None else value)
        if table.ndim == 2 and not (np.iscomplexobj(table) and table.imag.any()):
            return table.real.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{what} is not a table of real numbers")
