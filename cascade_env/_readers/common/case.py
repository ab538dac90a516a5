"""What every reader produces: a power flow case, with its equipment in or out of service.

Each table's `details` are further columns, under the names in `_grid/equipment.py`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._readers.common.text import count, megawatts
from cascade_env._support import Bools, Floats, Ints

LOAD_BUS, GENERATOR_BUS, SLACK_BUS, ISOLATED_BUS = 1, 2, 3, 4  # as MATPOWER and PSS/E number them

MATPOWER_UNRATED = 9900  # MW; its older cases write this for no limit, and its newer ones 0

Place = Callable[[int], str]
"""Where a table's row came from, as a message should say it: `case9.m, line 31`."""


class Buses(NamedTuple):
    ids: NDArray[Any]
    kind: Floats
    load: Floats  # MW, of either sign
    angle: Floats  # radians times the MVA base; used only between the slacks of one island
    place: Place
    other_load: Mapping[str, Floats] = {}  # the MW of `load` that are no customer's, by kind
    details: Mapping[str, Any] = {}
    aliases: Mapping[str, Any] = {}  # the other numbers or IDs of fused buses, each with its bus
    # The parts of `load`, if the source tells them apart. Their `bus` is a position in `ids`.
    loads: Mapping[str, Any] = {}


class Generators(NamedTuple):
    bus: NDArray[Any]  # one of `Buses.ids`
    output: Floats  # MW
    least: Floats  # MW, in a redispatch
    most: Floats
    capacity: Floats  # MW: Pmax, or NaN where the source gives none
    status: Floats  # above 0 when in service
    place: Place
    details: Mapping[str, Any] = {}


class Lines(NamedTuple):
    from_bus: NDArray[Any]  # one of `Buses.ids`
    to_bus: NDArray[Any]
    reactance: Floats  # per unit, with the tap ratio applied
    rating: Floats  # MW; infinite for none, however the format writes that
    shift: Floats  # degrees
    status: Floats  # 1 or 0
    place: Place
    details: Mapping[str, Any] = {}


class Converters(NamedTuple):
    """The ends of the DC lines that are in service."""

    bus: NDArray[Any]  # one of `Buses.ids`
    drawn: Floats  # MW taken from the bus, or given to it if negative
    link: Ints  # the same for all ends of one DC line or DC grid
    place: Place
    ids: Mapping[int, str] = {}  # the source's own, by `link`


class Solved(NamedTuple):
    """The MW that enter each line at its ends in the source's own solution; NaN where unknown."""

    at_from: Floats
    at_to: Floats
    doubt: Floats | float = 0.0  # MW by which the source's rounding may have moved them
    to_scale: bool = True  # False if they are known only up to a common factor
    moved: Floats | None = None  # by bus: MW that the reader has added to the source's outputs


@dataclass
class Remarks:
    """Sentences for `Grid.notes`, and those among them that are also raised as warnings."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    omissions: list[str] = field(default_factory=list)  # the warnings about what was not read

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        self.notes.append(sentence)
        self.warnings.append(sentence)

    def say(self, sentence: str, matters: bool) -> None:
        (self.warn if matters else self.note)(sentence)

    def left_out(self, what: str, power: float | None = None) -> None:
        """Something that is not read. It is harmless only if it is known to have no power."""
        stake = "an unknown number of MW" if power is None else megawatts(power)
        self.say(f"Left out: {what}, with {stake} at stake.", power != 0)
        if power != 0:
            self.omissions.append(self.warnings[-1])

    def star_points(self, number: int, first_bus: int) -> None:
        buses = count(number, "bus")
        self.note(f"Three-winding transformers add {buses} as star points, from {first_bus} on.")


class Case(NamedTuple):
    name: str
    origin: str  # the path or the kind of object, for messages
    buses: Buses
    generators: Generators
    lines: Lines
    remarks: Remarks
    base_mva: float = 100.0
    converters: Converters | None = None
    solved: Solved | None = None
    # Rows of `lines` whose reactance may be off, under a sentence that says why.
    doubtful_lines: Mapping[str, Ints] = {}
    # What its format does for AC flows alone. That may add data, warn, or refuse the case.
    for_ac: Callable[["Case"], "Case"] | None = None

    def refusal(self, cause: str) -> ValueError:
        """What was left out is often the reason, and no warning follows an error."""
        return ValueError(". ".join([f"{self.origin}: {cause}", *self.remarks.omissions[:1]]))


def require(good: Bools, place: Place, values: NDArray[Any], complaint: str) -> None:
    """Refuse the first row that is not good. Its value fills the `{}` in `complaint`."""
    if not good.all():
        row = int(np.argmin(good))
        value = f"{values[row]:.15g}" if values.dtype.kind == "f" else values[row]
        raise ValueError(f"{place(row)}: {complaint.format(value)}")


def positions(ids: NDArray[Any], wanted: NDArray[Any], place: Place) -> Ints:
    """Where each of the `wanted` buses is among `ids`."""
    if not len(ids):
        require(np.zeros(len(wanted), bool), place, wanted, "bus {} is not among the buses")
    order = np.argsort(ids)
    found = order[np.searchsorted(ids[order], wanted).clip(max=len(ids) - 1)]
    require(ids[found] == wanted, place, wanted, "bus {} is not among the buses")
    return found


def unlimited_at(rating: Floats, *placeholders: float) -> Floats:
    """The ratings, with infinity for the values by which a format says "no limit"."""
    return np.where(np.isin(rating, placeholders), np.inf, rating)


def check_bus_ids(buses: Buses) -> None:
    if buses.ids.dtype.kind == "f":
        whole = (buses.ids == np.floor(buses.ids)) & (np.abs(buses.ids) < 2**53)
        require(whole, buses.place, buses.ids, "the bus number {} is not a whole number")
    first = np.zeros(len(buses.ids), bool)
    first[np.unique(buses.ids, return_index=True)[1]] = True
    require(first, buses.place, buses.ids, "bus {} is listed a second time")


def check_values(case: Case) -> None:
    buses, generators, lines = case.buses, case.generators, case.lines
    check_bus_ids(buses)
    known = np.isin(buses.kind, (LOAD_BUS, GENERATOR_BUS, SLACK_BUS, ISOLATED_BUS))
    require(known, buses.place, buses.kind, "the bus type is {}, not 1, 2, 3 or 4")
    known = np.isin(lines.status, (0, 1))
    require(known, lines.place, lines.status, "the line's status is {}, not 0 or 1")

    off, out = generators.status <= 0, lines.status == 0
    for what, values, unused, place in (
        ("demand", buses.load, buses.kind == ISOLATED_BUS, buses.place),
        ("slack's angle", buses.angle, buses.kind != SLACK_BUS, buses.place),
        ("generator's status", generators.status, off, generators.place),
        ("supply", generators.output, off, generators.place),
        ("reactance", lines.reactance, out, lines.place),
    ):
        require(np.isfinite(values) | unused, place, values, f"the {what} is {{}}")
    require((lines.rating > 0) | out, lines.place, lines.rating, "the line's rating is {}")
