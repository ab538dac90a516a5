"""Which revision a RAW file has, and which section is which."""

import re
from collections import defaultdict

from cascade_env._readers.common.case import Remarks
from cascade_env._readers.psse.records import Record, Section, Sections

REVISIONS = (23, *range(29, 37))
_READABLE = f"23 and 29 to {REVISIONS[-1]}"

_IN_COMMENT = re.compile(r"PSS\S{0,9}E[- ]{0,3}(\d\d)(?!\d)", re.IGNORECASE)
# The sections after the AC network, with the words by which writers' comments name them.
_LATER = {
    "area": r"(?<!inter.)area(?!.{0,2}trans)",
    "two-terminal DC": "two.?term|2.?term",
    "VSC DC": "vsc|voltage.source",
    "impedance correction": "impedance",
    "multi-terminal DC": "multi.?term",
    "multi-section line": "multi.?sec",
    "zone": "zone",
    "transfer": "transfer|transaction",
    "owner": "owner",
    "FACTS": "facts",
    "switched shunt": "switched",
    "GNE": "gne",
    "induction machine": "induction",
}
_LATER_SINCE_36 = {
    "load type": "load.?type",
    "interface": "interface(?!.{0,2}elem)",
    "interface element": "interface.{0,2}elem",
}
# New in revision 36, and left out by some writers. Their records begin with a name, not a bus.
_OPTIONAL = ("voltage droop", "rating set")
_ENDING = re.compile(r"end of (.*?)(?:,|begin|$)", re.IGNORECASE)


def find_revision(sections: Sections, remarks: Remarks) -> int:
    header = sections.header
    revision = header.number(2, 0)
    if not revision and (found := _IN_COMMENT.search(header.text)):
        revision = float(found[1])
    if not revision:
        revision = _revision_of_layout(sections)
        remarks.note(f"The header names no revision; the records are laid out as in {revision}.")
    if revision not in REVISIONS:
        cause = f"the header has revision {revision:g}; RAW revisions {_READABLE} can be read"
        raise header.error(cause)
    return int(revision)


def _revision_of_layout(sections: Sections) -> int:
    """One of the revisions that put the fields that we read where this file has them."""
    skipped = int(sections.has_system_data)
    parts = sections.preview(5 + skipped)[skipped:]
    bus, _, third, fourth, fifth = (next(iter(part), None) for part in parts)
    if bus is None:
        raise sections.header.error("the header names no revision, and no buses follow it")
    if bus.field(1).isdecimal() and (bus.is_name(9) or not bus.is_name(1)):
        if len(bus.fields) >= 9:
            return 23
    elif third and len(third.fields) > 6:  # generators, where later revisions have fixed shunts
        # Up to revision 28, a branch has a ratio and an angle before its status.
        if not fourth or "." not in fourth.field(13):
            return 30
    elif fifth and (fourth.is_name(0) if fourth else skipped and not fifth.is_name(6)):
        return 36  # voltage droop controls, or none, and then the generators
    elif fifth and not fifth.is_name(6) and not skipped:
        return 33
    elif fourth and fifth and fifth.is_name(6):
        # Revision 35 has a node's number where 34 has the generator's MVA base.
        if not fourth.number(8, 1) or len(fourth.fields) == 30:
            return 35
        if "." in fourth.field(8):
            return 34
    elif not fifth and not skipped:
        return 33
    raise sections.header.error(
        f"the header names no revision, and the records do not show one of {_READABLE}; "
        "write it as the header's third field"
    )


def network_sections(sections: Sections, revision: int) -> dict[str, Section]:
    present = {
        "system-wide": revision >= 34 and sections.has_system_data,
        "bus": True,
        "load": revision > 23,
        "fixed shunt": revision >= 31,
        "voltage droop": revision >= 36,
        "generator": True,
        "rating set": revision >= 36,
        "branch": True,
        "switching device": revision >= 34,
        "transformer": revision > 23,
        "transformer adjustment": revision == 23,
    }
    return {
        name: sections.take(name)
        for name, there in present.items()
        if there and not (name in _OPTIONAL and _begins_with_bus(sections))
    }


def _begins_with_bus(sections: Sections) -> bool:
    return any(first.field(0).removeprefix("-").isdecimal() for first in sections.preview(1)[0])


def later_sections(sections: Sections, revision: int, remarks: Remarks) -> dict[str, list[Record]]:
    """The sections between the AC network and the substations.

    Some programs leave a section out, but name the others in comments.
    """
    patterns = _LATER | (_LATER_SINCE_36 if revision >= 36 else {})
    order = [name for name in patterns if revision > 23 or name != "VSC DC"]
    if revision < 31:
        order.remove("switched shunt")
        order.insert(order.index("impedance correction"), "switched shunt")
    found: dict[str, list[Record]] = defaultdict(list)
    at = 0
    while sections.has_more:
        ending = _ENDING.search(sections.preview(1)[0].ending[:200])
        words = ending[1].lower() if ending else ""
        named = [name for name in order if re.search(patterns[name], words)]
        if "substation" in words or (at == len(order) and not named):
            break
        name = named[0] if named else order[at]
        found[name] += sections.take(name)
        at = order.index(name) + 1
    if sections.stops_short and "two-terminal DC" not in found:
        remarks.left_out("any DC lines, as the file ends before their data and may be cut short")
    return found
