"""The nodes and switches inside substations, where an open breaker parts a bus."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterable
from contextlib import suppress
from typing import NamedTuple

from cascade_env._kernels.islands import islands
from cascade_env._readers.common.case import Remarks
from cascade_env._readers.common.text import count
from cascade_env._readers.psse.records import Record, Section, Sections

_FAR_ENDS = {"B": 1, "2": 1, "3": 2}  # how many other buses name a piece of equipment
_LEFT_OUT = ("A", "I")  # FACTS devices and induction machines, which are reported as such
SWITCHED_SHUNT = "S"


class Terminal(NamedTuple):
    bus: float
    kind: str  # L load, F shunt, M machine, B branch, 3 three windings, D, V or N a DC line
    far_ends: tuple[float, ...]
    name: str

    @classmethod
    def of(cls, bus: float, kind: str, far_ends: Iterable[float], name: str) -> "Terminal":
        return cls(bus, "B" if kind == "2" else kind, tuple(sorted(far_ends)), name)


class Part(NamedTuple):
    """A piece of a bus that no closed switch joins to its main piece."""

    bus: float
    number: int
    in_service: bool


class Substation(NamedTuple):
    name: str
    x: float  # the longitude
    y: float


def read_substations(
    sections: Sections, slacks: Container[float], remarks: Remarks
) -> tuple[dict[Terminal, Part], dict[float, Substation]]:
    """Read the rest of the file.

    Gives the equipment that is not on the main piece of its bus, and each bus's substation.
    """
    parted: dict[Terminal, Part] = {}
    sites: dict[float, Substation] = {}
    while sections.has_more and len(nodes := sections.take("substation node")):
        switches = sections.take("substation switching device")
        terminals = sections.take("substation terminal")
        first, *rest = nodes
        parted |= _parts(rest, switches, terminals, slacks, remarks)
        with suppress(ValueError):
            sites |= dict.fromkeys((node.number(2) for node in rest), _substation(first))
    return parted, sites


def _substation(record: Record) -> Substation:
    """The default of 0 for both coordinates means that they are not known."""
    with suppress(ValueError):
        latitude, longitude = record.number(2, 0), record.number(3, 0)
        if latitude or longitude:
            return Substation(record.name(1), longitude, latitude)
    return Substation(record.name(1), math.nan, math.nan)


def _parts(
    nodes: list[Record],
    switches: Section,
    terminals: Section,
    slacks: Container[float],
    remarks: Remarks,
) -> dict[Terminal, Part]:
    position = {node.number(0): at for at, node in enumerate(nodes)}
    live = [node.number(3, 1) != 0 for node in nodes]

    def node_at(record: Record, field: int) -> int:
        if record.number(field) not in position:
            raise record.error(f"the substation has no node {record.number(field):.15g}")
        return position[record.number(field)]

    pairs = [(node_at(each, 0), node_at(each, 1)) for each in switches if each.number(5, 1)]
    closed = [(one, other) for one, other in pairs if live[one] and live[other]]
    if ties := sum(nodes[one].number(2) != nodes[other].number(2) for one, other in closed):
        remarks.left_out(f"{count(ties, 'closed substation switch')} between different buses")
    piece = islands([one for one, _ in closed], [other for _, other in closed], len(nodes))

    on_bus: dict[float, dict[Terminal, Part]] = defaultdict(dict)

    def add(record: Record, kind: str) -> None:
        bus, at, far = record.number(0), node_at(record, 1), _FAR_ENDS.get(kind, 0)
        far_ends = [abs(record.number(3 + end)) for end in range(far)]
        terminal = Terminal.of(bus, kind, far_ends, record.label(3 + far))
        # The line of a piece's first node tells it from the pieces of other substations.
        on_bus[bus][terminal] = Part(bus, nodes[0].line + int(piece[at]), live[at])

    for record in terminals:
        if (kind := record.label(2)) == SWITCHED_SHUNT:
            with suppress(ValueError):  # no DC flow depends on it
                add(record, kind)
        elif kind not in _LEFT_OUT:
            add(record, kind)
    parted: dict[Terminal, Part] = {}
    for bus, parts in on_bus.items():
        powered = (part for each, part in parts.items() if each.kind != SWITCHED_SHUNT)
        sizes = Counter(part for part in powered if part.in_service)
        driven = {part for each, part in parts.items() if each.kind == "M" and bus in slacks}
        main = max(sizes, key=lambda part: (part in driven, sizes[part]), default=None)
        parted |= {terminal: part for terminal, part in parts.items() if part != main}
    return parted
