"""Named columns of bus and line data, which CSV tables and graphs have in common."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._readers.case import (
    ISOLATED_BUS,
    LOAD_BUS,
    Buses,
    Case,
    Generators,
    Lines,
    Place,
    Remarks,
    require,
)
from cascade_env._readers.text import excerpt
from cascade_env._support import Floats

# Each column with its other spellings, compared without case, blanks or punctuation.
BUS_COLUMNS = {
    "bus": "bus busid busi busnumber busno busnum node nodeid id number busname name",
    "supply": "supply generation gen pg pgen",
    "demand": "demand load pd pload",
    "min_supply": "minsupply pmin",
    "max_supply": "maxsupply pmax",
    "status": "status inservice",
}
LINE_COLUMNS = {
    "from_bus": "frombus from fbus busfrom fromnode source",
    "to_bus": "tobus to tbus busto tonode target",
    "reactance": "reactance x brx",
    "limit": "limit rating ratea rate capacity smax snom maxflow thermallimit",
    "tap": "tap ratio tapratio",
    "shift": "shift angle phaseshift",
    "status": "status inservice brstatus",
}
_POWERS = ("supply", "demand", "min_supply", "max_supply", "limit")
_MEGAWATTS = {"": 1, "mw": 1, "mva": 1, "kw": 1e-3, "kva": 1e-3, "gw": 1e3, "gva": 1e3, "w": 1e-6}
_HEADING = re.compile(r"(.*?)(?:[(\[](.*)[)\]]|((?<=[\s_/])w|[kmg](?:w|va)|p\.?u\.?|ohms?|deg))?")


class Heading(NamedTuple):
    label: str  # as the user wrote it
    unit: str


class Table(NamedTuple):
    numbers: dict[str, Floats]  # by column, with NaN for an empty cell
    headings: dict[str, Heading]
    buses: list[NDArray[Any]]  # the ids of a bus table; the two ends of a line table
    place: Place
    origin: str


def match_headings(
    labels: Iterable[str], columns: dict[str, str], origin: str
) -> dict[str, Heading]:
    """The label that stands for each column that is present."""
    labels = list(labels)
    parsed = [_parse_heading(label) for label in labels]
    headings = {}
    for column, spellings in columns.items():
        found = [
            Heading(label, unit)
            for spelling in spellings.split()
            for label, (word, unit) in zip(labels, parsed, strict=True)
            if word == spelling
        ]
        # A table may well have both a number and a name for its buses; the first spelling wins.
        if len(found) > 1 and (column != "bus" or found[0] == found[1]):
            raise ValueError(
                f"{origin}: both {found[0].label!r} and {found[1].label!r} could be the {column}; "
                "rename or remove one"
            )
        if found:
            headings[column] = found[0]
    return headings


def _parse_heading(label: str) -> tuple[str, str]:
    found = _HEADING.fullmatch(" ".join(label.lower().split()))
    word, unit = (found[1], found[2] or found[3] or "") if found else ("", "")
    return re.sub(r"[\W_]", "", word), re.sub(r"[\s.]", "", unit)


def from_columns(buses: Table, lines: Table, name: str, remarks: Remarks) -> Case:
    """A case without a slack, which the model's own rebalancing brings into balance."""
    for table, column in ((buses, "supply"), (buses, "demand"), (lines, "reactance")):
        if column not in table.numbers:
            raise ValueError(f"{table.origin}: nothing there is named {column}")
    if lines.headings["reactance"].unit in ("ohm", "ohms", "ω"):
        remarks.warn("Reactances are in ohms, which is right only within one voltage level.")
    ids, supply = buses.buses[0], _column(buses, "supply", 0)
    live = _column(buses, "status", 1)
    # Without a highest supply, a generator has no range to be redispatched in.
    least, most = _column(buses, "min_supply", 0), _column(buses, "max_supply", np.nan)
    kind = np.where(live > 0, float(LOAD_BUS), ISOLATED_BUS)
    tap = _column(lines, "tap", 1)
    return Case(
        name,
        lines.origin,
        Buses(ids, kind, _column(buses, "demand", 0), np.zeros(len(ids)), buses.place),
        Generators(ids, supply, least, most, np.ones(len(ids)), buses.place),
        Lines(
            from_bus=lines.buses[0],
            to_bus=lines.buses[1],
            reactance=_column(lines, "reactance", np.nan) * np.where(tap == 0, 1, tap),
            rating=_column(lines, "limit", 0),
            shift=_column(lines, "shift", 0),
            status=_column(lines, "status", 1),
            place=lines.place,
        ),
        remarks,
    )


def _column(table: Table, column: str, default: float) -> Floats:
    if column not in table.numbers:
        return np.full(len(table.buses[0]), float(default))
    values, (label, unit) = table.numbers[column], table.headings[column]
    if column == "reactance":
        require(~np.isnan(values), table.place, values, "the line has no reactance")
        if "/" in unit or "km" in unit:
            raise ValueError(f"{table.origin}: {excerpt(label)} must be the whole line's reactance")
    if column in _POWERS:
        if unit not in _MEGAWATTS:
            raise ValueError(f"{table.origin}: {excerpt(label)} must be in W, kW, MW or GW")
        values = values * _MEGAWATTS[unit]
    return np.where(np.isnan(values), default, values)


def bus_arrays(*columns: list[str]) -> list[NDArray[Any]]:
    """Whole numbers if every bus has one, otherwise names."""
    numbered = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", bus) for bus in set().union(*columns))
    return [np.array(column, str).astype(np.int64 if numbered else str) for column in columns]
