"""The headings by which CSV columns and graph attributes are recognised."""

import re
from collections.abc import Iterable
from typing import NamedTuple

# Each column with its spellings, compared without case, blanks or punctuation. A spelling after
# a "|" is a fallback, used only if the table has none of those before it.
_HOST = "bus busid busi busnumber busno busnum node nodeid"
_STATUS = "status inservice"
_ENDS = {
    "from_bus": "frombus from fbus busfrom fromnode source",
    "to_bus": "tobus to tbus busto tonode target",
}
BUS_COLUMNS = {
    "bus": f"{_HOST} id number busname name",
    "supply": "supply generation gen pg pgen",
    "demand": "demand load pd pload",
    "min_supply": "minsupply pmin",
    "max_supply": "maxsupply pmax",
    "status": _STATUS,
    "shunt": "gs shuntg",
    "type": "bustype type",
    "voltage": "vm vmag",
    "voltage_angle": "va vangle vang angle",
}
LINE_COLUMNS = _ENDS | {
    "reactance": "reactance x brx",
    "limit": "limit rating ratea rate capacity smax snom maxflow thermallimit"
    " | contrating continuousrating normalrating ratinga",
    "tap": "tap ratio tapratio | trratio",
    "shift": "shift angle phaseshift",
    "status": f"{_STATUS} brstatus",
    "resistance": "resistance r brr",
    "flow": "flow pfrom",
}
GENERATOR_COLUMNS = {
    "bus": f"{_HOST} genbus busname",
    "supply": "supply pg pgen output inj injection dispatch pset setpoint | p generation gen power",
    "min_supply": "minsupply pmin minp | min",
    "max_supply": "maxsupply pmax maxp | max capacity pnom",
    "status": f"{_STATUS} genstatus",
    "scaling": "scaling",
}
LOAD_COLUMNS = {
    "bus": f"{_HOST} loadbus busname",
    "demand": "demand pd pload pset | p load power",
    "status": _STATUS,
    "scaling": "scaling",
}
DC_LINE_COLUMNS = _ENDS | {
    "power": "power p pf pset setpoint | load flow transfer",
    "status": f"{_STATUS} brstatus",
}
ANY_INJECTION_COLUMNS = {"bus": _HOST, "amount": "p power demand load pd supply pg output"}
ANY_BRANCH_COLUMNS = {
    "from_bus": f"{_ENDS['from_bus']} | hvbus bus0",
    "to_bus": f"{_ENDS['to_bus']} | lvbus bus1",
}
# These headings often mean something else, so a cell that cannot be read is no error.
SIDE_COLUMNS = ("type", "voltage", "voltage_angle", "resistance", "flow", "amount")

MEGAWATTS = {"": 1, "mw": 1, "mva": 1, "kw": 1e-3, "kva": 1e-3, "gw": 1e3, "gva": 1e3, "w": 1e-6}
_UNIT_LAST = re.compile(r"(.*?)(?:[(\[](.*)[)\]]|((?<=[\s_/])w|[kmg](?:w|va)|p\.?u\.?|ohms?|deg))?")
_UNIT_FIRST = re.compile(r"([kmg]w|[kmg]va(?=[\s_]))[\s_]*(.*)")
_POWER_WORD = re.compile("load|demand|gen|supply|solar|wind|import|export|inject")
_NOT_POWER = re.compile("var|^q|react|max|min|peak|cap|rat|cost|price|factor|share|zone|id$|type")


class Heading(NamedTuple):
    label: str  # as the user wrote it
    unit: str


def match_headings(
    labels: Iterable[str], columns: dict[str, str], origin: str
) -> dict[str, Heading]:
    """The label that stands for each column that is present."""
    labels = list(labels)
    readings = [[parse(label) for label in labels] for parse in (_unit_last, _unit_first)]
    headings = {}
    for column, spellings in columns.items():
        ranks = (
            [
                Heading(label, unit)
                for spelling in rank.split()
                for label, (word, unit) in zip(labels, parsed, strict=True)
                if word == spelling
            ]
            for rank in spellings.split("|")
            for parsed in readings
        )
        found = next(filter(None, ranks), [])
        # A table may well have both a number and a name for its buses; the first spelling wins.
        may_repeat = column in SIDE_COLUMNS or (column == "bus" and len(set(found[:2])) > 1)
        if len(found) > 1 and not may_repeat:
            raise ValueError(
                f"{origin}: both {found[0].label!r} and {found[1].label!r} could be the {column}; "
                "rename or remove one"
            )
        if found:
            headings[column] = found[0]
    return headings


def power_unit(label: str) -> float | None:
    """How many MW one unit of a column is, if its heading suggests that it holds power."""
    for word, unit in (_unit_first(label), _unit_last(label)):
        active = unit.endswith("w") or (not unit and _POWER_WORD.search(word))
        if active and unit in MEGAWATTS and not _NOT_POWER.search(word.replace("generat", "gen")):
            return MEGAWATTS[unit]
    return None


def plain_readings(label: str) -> list[tuple[str, str]]:
    """A heading's spelling and unit, for a unit at its end and for one at its start."""
    return [_unit_last(label), _unit_first(label)]


def _unit_last(label: str) -> tuple[str, str]:
    found = _UNIT_LAST.fullmatch(" ".join(label[:200].lower().split()))
    return _plain(found[1], found[2] or found[3] or "") if found else ("", "")


def _unit_first(label: str) -> tuple[str, str]:
    """Handle a heading that starts with its unit, as `MW Load` does. `MW` alone is power."""
    found = _UNIT_FIRST.fullmatch(label.strip().lower())
    return _plain(found[2] or "p", found[1]) if found else ("", "")


def _plain(word: str, unit: str) -> tuple[str, str]:
    return re.sub(r"[\W_]", "", word), re.sub(r"[\s.]", "", unit)
