"""The columns of CSV tables and graphs that describe equipment, but change no DC flow.

Their headings often mean something else, so nothing in them is an error.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from cascade_env._readers.common.case import Place, Remarks
from cascade_env._readers.common.text import count
from cascade_env._readers.csv.headings import MEGAWATTS, Heading, plain_readings
from cascade_env._support import Floats

MOST_CIRCUITS = 100  # in one row

# Spellings as in headings.py, but each column takes the first of them that the table has.
_LOAD_MVAR = "loadmvar qd qload mvarload reactiveload reactivedemand"
_LINE_ID = "id uid lineid branchid"
SPELLINGS = {
    "buses": {
        "name": "busname name nodename label",
        "kv": "kv basekv nominalkv nominalvoltage vnom vn voltagelevel",
        "x": "longitude lon lng long x",
        "y": "latitude lat y",
        "area": "area",
        "zone": "zone",
        "substation": "substation",
        "load_mvar": _LOAD_MVAR,
        "shunt_mvar": "shuntmvar bs shuntb mvarshuntb",
        "min_voltage_pu": "vmin minvoltage",
        "max_voltage_pu": "vmax maxvoltage",
    },
    "lines": {
        "id": _LINE_ID,
        "name": "name linename branchname label",
        "circuit": "circuit ckt circuitid cktid",
        "circuits": "circuits numparallel",
        "emergency_rating": "emergencyrating emergencylimit rateb ratingb lterating",
        "short_term_rating": "shorttermrating ratec ratingc sterating",
        "charging_pu": "b brb charging",
    },
    "generators": {
        "id": "uid genuid id",
        "name": "name genname generatorname unitname label",
        "unit": "unit unitid genid machineid",
        "kind": "kind fuel genfuel carrier",
        "technology": "technology unittype gentype type",
        "output_mvar": "outputmvar qg qgen mvarinj q",
        "min_mvar": "minmvar qmin",
        "max_mvar": "maxmvar qmax",
        "voltage_setpoint_pu": "voltagesetpoint vg vset vsetpoint",
    },
    "loads": {"load_mvar": f"{_LOAD_MVAR} q"},
    "DC lines": {"id": f"{_LINE_ID} name"},
}
TEXT_COLUMNS = ("id", "name", "circuit", "unit", "kind", "technology", "substation")
_LABEL_COLUMNS = ("area", "zone")  # numbers if they all are, and otherwise text
_WHOLE_FLOAT = re.compile(r"\d+[.,]0")  # as pandas writes a column of IDs with a gap
_NOT_GIVEN = ("", "na", "n/a", "#n/a", "nan", "none", "null", "-")
_UNITS: dict[str, Mapping[str, float]] = {  # by the ending of a column's name
    "_rating": MEGAWATTS,
    "_mvar": {"": 1, "mvar": 1, "kvar": 1e-3},
    "_pu": {"": 1, "pu": 1},
    "kv": {"": 1, "kv": 1, "v": 1e-3},
}
_MORE_UNITS = re.compile(r"(.+?)[\s_]+([km]var|kv)", re.IGNORECASE)


def match_details(
    labels: Iterable[str], role: str, used: Mapping[str, Heading]
) -> dict[str, Heading]:
    """The label for each column, among those that the power flow does not use."""
    taken = {heading.label for heading in used.values()}
    readings: dict[str, Heading] = {}
    for label in labels:
        for word, unit in _readings(label) if label not in taken else ():
            readings.setdefault(word, Heading(label, unit))
    found = {}
    for column, spellings in SPELLINGS[role].items():
        headings = (readings[word] for word in spellings.split() if word in readings)
        if heading := next((each for each in headings if _scale(column, each.unit)), None):
            found[column] = heading
    return found


def _readings(label: str) -> list[tuple[str, str]]:
    readings = plain_readings(label)
    if found := _MORE_UNITS.fullmatch(label[:200].strip()):
        readings.append((plain_readings(found[1])[0][0], found[2].lower()))
    return readings


def _scale(column: str, unit: str) -> float:
    """0 for a unit that does not fit the column."""
    units = next((_UNITS[ending] for ending in _UNITS if column.endswith(ending)), None)
    return 1 if units is None else units.get(unit, 0)


def read_details(
    headings: Mapping[str, Heading],
    cells_of: Callable[[str], list[Any]],
    to_number: Callable[[Any], float],
    place: Place,
    remarks: Remarks,
) -> dict[str, Any]:
    """`cells_of` takes a label, and `to_number` raises ValueError for a cell that is no number."""
    columns: dict[str, Any] = {}
    for column, (label, unit) in headings.items():
        cells = cells_of(label)
        if column in TEXT_COLUMNS:
            columns[column] = _texts(cells)
            continue
        values, bad = _numbers(cells, to_number)
        if column in ("kv", "x", "y"):
            bad |= np.isinf(values)
            values[bad] = math.nan
        elif column == "circuits":
            bad |= (values < 0) | (values > MOST_CIRCUITS)
            values = np.where(bad | ~(values > 0), 1, values)
        if bad.any() and column in _LABEL_COLUMNS:
            columns[column] = _texts(cells)
            continue
        if bad.any():
            remarks.note(
                f"Left out as unreadable: {count(int(bad.sum()), 'value')} of {label!r}. "
                f"The first is in {place(int(bad.argmax()))}."
            )
        columns[column] = values * _scale(column, unit)
    return columns


def _texts(cells: list[Any]) -> Any:
    texts = ("" if _is_missing(cell) else str(cell).strip() for cell in cells)
    return np.array([text[:-2] if _WHOLE_FLOAT.fullmatch(text) else text for text in texts], object)


def _is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def _numbers(cells: list[Any], to_number: Callable[[Any], float]) -> tuple[Floats, Any]:
    """The values, with NaN for those that are not given or are unreadable; and which are that."""
    values, bad = np.full(len(cells), math.nan), np.zeros(len(cells), bool)
    for row, cell in enumerate(cells):
        if not (_is_missing(cell) or (isinstance(cell, str) and cell.lower() in _NOT_GIVEN)):
            try:
                values[row] = to_number(cell)
            except (ValueError, OverflowError):
                bad[row] = True
    return values, bad
