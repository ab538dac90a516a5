"""DC lines, whose set power is demand at one end and supply at the other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._grid import DC_POWER_NOTE
from cascade_env._kernels.circuit import sum_by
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
    bus, drawn, link, place = converters
    return Converters(bus[rows], drawn[rows], link[rows], lambda row: place(rows[row]))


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


def dc_power(case: Case, dc_lines: str) -> tuple[Floats, Floats]:
    """The MW that each bus sends into DC lines, and receives from them."""
    size, remarks = len(case.buses.ids), case.remarks
    nothing = np.zeros(size), np.zeros(size)
    if (ends := case.converters) is None or not len(ends.bus):
        return nothing
    if dc_lines == "ignore":
        _leave_out(ends, 'as dc_lines is "ignore"', remarks)
        return nothing
    require(np.isfinite(ends.drawn), ends.place, ends.drawn, "the DC line's power is {}")
    at = positions(case.buses.ids, ends.bus, ends.place)
    cut = np.isin(ends.link, ends.link[case.buses.kind[at] == ISOLATED_BUS])
    if cut.any():
        _leave_out(only(ends, cut), "for ending at an isolated bus", remarks)
    at, ends = at[~cut], only(ends, ~cut)
    sent, received = (sum_by(at, np.maximum(s * ends.drawn, 0), size) for s in (1, -1))
    if ends.drawn.any():
        remarks.note(
            f"{DC_POWER_NOTE}{megawatts(sent.sum())} of demand and {megawatts(received.sum())} "
            f"of supply stand for {_counted(ends)}. In a cascade, each end is cut on its own."
        )
    elif len(at):
        remarks.note(f"The set power of {_counted(ends)} is 0 MW.")
    return sent, received


def _leave_out(ends: Converters, reason: str, remarks: Remarks) -> None:
    power = max(np.nansum(np.maximum(sign * ends.drawn, 0)) for sign in (1, -1))
    remarks.left_out(f"{_counted(ends)} {reason}", power)


def _counted(ends: Converters) -> str:
    return count(len(np.unique(ends.link)), "DC line")
