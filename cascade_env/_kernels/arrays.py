"""The arrays that describe a grid and its state to the kernels."""

from typing import NamedTuple

from cascade_env._kernels.jit import inline, inner
from cascade_env._support import Floats, Ints

LIVE = -1  # `tripped_at` of a line in service
WORK_ROWS, TOTALS = 10, 9  # the last row outlasts a `settle`


class Network(NamedTuple):
    """What never changes about a grid. A link is a pair of buses that lines or removals join."""

    first_link: Ints  # (buses + 1,) where each bus's links to later buses begin
    far_bus: Ints  # (links,)
    mesh_link: Ints  # (pairs,) the link that each pair of a bus's links adds to
    line_link: Ints  # (lines,)
    from_bus: Ints  # (lines,)
    to_bus: Ints  # (lines,)
    susceptance: Floats  # (lines,)
    limit: Floats  # (lines,) MW
    has_negative: bool  # whether susceptances can cancel


class Work(NamedTuple):
    """Scratch space for one thread."""

    numbers: Floats  # (rows, row length) see `_Sweep`, and after its rows those of a `Power`
    lines: Ints  # room for every line or bus, and for what `choose` names


class Power(NamedTuple):
    """The electrical state of a grid."""

    tripped_at: Ints  # (lines,) the step, 0 for the outage, or LIVE
    flow: Floats  # (lines,) MW
    supply: Floats  # (buses,) MW
    demand: Floats  # (buses,) MW
    island: Ints  # (buses,) the island's root


@inline
def row(powers: Power, at: int) -> Power:
    """One state of a batch, whose arrays have one more axis."""
    return Power(
        powers.tripped_at[at],
        powers.flow[at],
        powers.supply[at],
        powers.demand[at],
        powers.island[at],
    )


@inner
def copy_power(source: Power, target: Power) -> None:
    for line in range(len(source.flow)):
        target.tripped_at[line] = source.tripped_at[line]
    for line in range(len(source.flow)):
        target.flow[line] = source.flow[line]
    for bus in range(len(source.supply)):
        target.supply[bus] = source.supply[bus]
        target.demand[bus] = source.demand[bus]
    for bus in range(len(source.supply)):
        target.island[bus] = source.island[bus]
