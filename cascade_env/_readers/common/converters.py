"""DC lines, whose set power is demand at one end and supply at the other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._grid.equipment import DC_POWER_NOTE
from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._readers.common.case import (
    ISOLATED_BUS,
    Case,
    Converters,
    Place,
    Remarks,
    positions,
    require,
)
from cascade_env._readers.common.text import count, megawatts
from cascade_env._support import Bools, Floats, Ints


def two_ended(
    from_bus: NDArray[Any], to_bus: NDArray[Any], sent: Floats, received: Floats, place: Place
) -> Converters:
    link = np.tile(np.arange(len(sent)), 2)
    buses, drawn = np.concatenate((from_bus, to_bus)), np.concatenate((sent, -received))
    return Converters(buses, drawn, link, lambda row: place(int(link[row])))


def only(converters: Converters, wanted: Bools) -> Converters:
    rows = np.flatnonzero(wanted)
    bus, drawn, link, place, ids = converters
    return Converters(bus[rows], drawn[rows], link[rows], lambda row: place(rows[row]), ids)


def joined(parts: Sequence[Converters]) -> Converters | None:
    if not (parts := [part for part in parts if len(part.bus)]):
        return None
    firsts = np.cumsum([0, *(part.link.max() + 1 for part in parts)])
    places = [(part.place, row) for part in parts for row in range(len(part.bus))]
    return Converters(
        np.concatenate([part.bus for part in parts]),
        np.concatenate([part.drawn for part in parts]),
        np.concatenate([part.link + first for part, first in zip(parts, firsts, strict=False)]),
        lambda row: places[row][0](places[row][1]),
        {
            int(link + first): name
            for part, first in zip(parts, firsts, strict=False)
            for link, name in part.ids.items()
            if link <= part.link.max()
        },
    )


def balanced(
    drawn: Floats, dc_grid: Ints, holds_voltage: Bools, dc_load: Floats, remarks: Remarks
) -> Floats:
    """The converters that hold a DC grid's voltage share what its others and its load leave."""
    size = len(dc_load)
    surplus = sum_by(dc_grid, drawn, size) - dc_load
    holders = sum_by(dc_grid, holds_voltage, size)
    if loose := np.abs(surplus[holders == 0]).sum().round(9):
        remarks.warn(f"DC grids where no converter holds the voltage are {megawatts(loose)} off.")
    return drawn - holds_voltage * (surplus / np.maximum(holders, 1))[dc_grid]


def working_ends(case: Case, dc_lines: str) -> Converters:
    """The ends whose power counts, with their buses as positions among the case's."""
    remarks = case.remarks
    nothing = Converters(np.zeros(0, int), np.zeros(0), np.zeros(0, int), str)
    if (ends := case.converters) is None or not len(ends.bus):
        return nothing
    if dc_lines == "ignore":
        _leave_out(ends, 'as dc_lines is "ignore"', remarks)
        return nothing
    require(np.isfinite(ends.drawn), ends.place, ends.drawn, "the DC line's power is {}")
    ends = ends._replace(bus=positions(case.buses.ids, ends.bus, ends.place))
    cut = np.isin(ends.link, ends.link[case.buses.kind[ends.bus] == ISOLATED_BUS])
    if cut.any():
        _leave_out(only(ends, cut), "for ending at an isolated bus", remarks)
    ends = only(ends, ~cut)
    sent, received = dc_power(ends, len(case.buses.ids))
    if ends.drawn.any():
        remarks.note(
            f"{DC_POWER_NOTE}{megawatts(sent.sum())} of demand and {megawatts(received.sum())} "
            f"of supply stand for {_counted(ends)}. In a cascade, each end is cut on its own."
        )
    elif len(ends.bus):
        remarks.note(f"The set power of {_counted(ends)} is 0 MW.")
    return ends


def dc_power(ends: Converters, n_buses: int) -> tuple[Floats, Floats]:
    """The MW that each bus sends into DC lines, and receives from them."""
    sent, received = (sum_by(ends.bus, np.maximum(s * ends.drawn, 0), n_buses) for s in (1, -1))
    return sent, received


def _leave_out(ends: Converters, reason: str, remarks: Remarks) -> None:
    power = max(np.nansum(np.maximum(sign * ends.drawn, 0)) for sign in (1, -1))
    remarks.left_out(f"{_counted(ends)} {reason}", power)


def _counted(ends: Converters) -> str:
    return count(len(np.unique(ends.link)), "DC line")
