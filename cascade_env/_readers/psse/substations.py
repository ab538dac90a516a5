"""The nodes and switches inside substations, where an open breaker parts a bus."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable
from typing import NamedTuple

from cascade_env._kernels.islands import islands
from cascade_env._readers.common.case import Remarks
from cascade_env._readers.common.text import count
from cascade_env._readers.psse.records import Record, Section, Sections

_FAR_ENDS = {"B": 1, "2": 1, "3": 2}  # how many other buses name a piece of equipment
_WITHOUT_POWER = ("S", "A", "I")  # switched shunts, and what is reported as left out anyway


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


def parted_terminals(
    sections: Sections, slacks: Container[float], remarks: Remarks
) -> dict[Terminal, Part]:
    """Read the rest of the file. The equipment that is not on the main piece of its bus."""
    parted: dict[Terminal, Part] = {}
    while sections.has_more and len(nodes := sections.take("substation node")):
        switches = sections.take("substation switching device")
        terminals = sections.take("substation terminal")
        parted |= _parts(list(nodes)[1:], switches, terminals, slacks, remarks)
    return parted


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
    for record in terminals:
        if (kind := record.label(2)) not in _WITHOUT_POWER:
            bus, at, far = record.number(0), node_at(record, 1), _FAR_ENDS.get(kind, 0)
            far_ends = [abs(record.number(3 + end)) for end in range(far)]
            terminal = Terminal.of(bus, kind, far_ends, record.label(3 + far))
            # The line of a piece's first node tells it from the pieces of other substations.
            on_bus[bus][terminal] = Part(bus, nodes[0].line + int(piece[at]), live[at])
    parted: dict[Terminal, Part] = {}
    for bus, parts in on_bus.items():
        sizes = Counter(part for part in parts.values() if part.in_service)
        driven = {part for each, part in parts.items() if each.kind == "M" and bus in slacks}
        main = max(sizes, key=lambda part: (part in driven, sizes[part]), default=None)
        parted |= {terminal: part for terminal, part in parts.items() if part != main}
    return parted
