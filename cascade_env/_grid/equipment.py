"""The tables of a grid's equipment, and the record of how the grid was loaded.

A table holds only the columns that its source gives. The dictionaries below name the usual columns,
each with the value that stands for "not given". A reader may add other columns. Per-unit values are
on `Provenance.base_mva` and the buses' nominal voltages.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from numpy import nan
from numpy.typing import NDArray

from cascade_env._support import read_only

FORMAT_VERSION = 1
EXTERNAL_GRID = "external grid"  # the `kind` of a generator that stands for a neighbouring system
DC_POWER_NOTE = "DC power is fixed: "
LIMITS_NOTE = "Limits are "

BUS_COLUMNS: dict[str, Any] = {
    "id": "",  # the source's own, where that is not the bus's number or label
    "name": "",
    "kv": nan,
    "x": nan,  # the longitude, if the coordinates are geographic
    "y": nan,  # the latitude
    "is_star_point": False,  # of a three-winding transformer, and so no real bus
    "type": nan,  # 1 for PQ, 2 for PV, 3 for a slack
    "load_mvar": nan,
    "shunt_mw": nan,  # drawn at 1 per unit; with DC flows, the bus's demand includes it
    "shunt_mvar": nan,  # injected at 1 per unit
    "voltage_pu": nan,  # in the source's own state, like the angle
    "angle_degrees": nan,
    "min_voltage_pu": nan,
    "max_voltage_pu": nan,
}
BRANCH_COLUMNS: dict[str, Any] = {
    "id": "",  # the source's own
    "name": "",
    "circuit": "",  # the source's ID that tells parallel branches apart
    "kind": "",  # "line" or "transformer"
    "transformer": "",  # on each leg of a three-winding transformer, the ID of the whole
    "circuits": 1.0,  # how many parallel circuits the row stands for
    "normal_rating": nan,  # MVA, like the next two; infinite for none
    "emergency_rating": nan,  # the highest that is allowed for at least 15 minutes
    "short_term_rating": nan,  # the highest that is allowed at all, such as rate C
    # What AC flows compare with the limit: "mva", "mw", or "current" (as MVA at nominal voltage).
    "rating_kind": "mva",
    "from_rating_factor": 1.0,  # that end's own rating over the branch's; infinite if it has none
    "to_rating_factor": 1.0,
    "shift_degrees": 0.0,
    # MATPOWER's π model: an ideal transformer at the from end, then the impedance and its shunts.
    "tap_ratio": nan,
    "resistance_pu": nan,
    "reactance_pu": nan,
    "from_conductance_pu": nan,
    "from_susceptance_pu": nan,
    "to_conductance_pu": nan,
    "to_susceptance_pu": nan,
}
GENERATOR_COLUMNS: dict[str, Any] = {
    "id": "",  # the source's own
    "name": "",
    "unit": "",  # the source's ID that tells the generators of one bus apart
    "kind": "",  # EXTERNAL_GRID, or else free text such as a fuel or "storage"
    "min_mw": nan,
    "max_mw": nan,
    "output_mvar": nan,
    "min_mvar": nan,
    "max_mvar": nan,
    "ignores_mvar_limits": False,  # whether it holds its voltage whatever MVAr that takes
    "voltage_setpoint_pu": nan,  # NaN for a generator that holds no voltage
}
# Columns that the loader works out, beside those above. Buses are positions in the grid's arrays.
_WORKED_OUT: dict[str, dict[str, Any]] = {
    "buses": {
        "customer_share": 1.0,  # of the demand
        "supply": nan,  # these three are the arrays as loaded, to which the tables' MW belong
        "demand": nan,
        "max_supply": nan,
        "v0_pu": nan,  # the AC solution of the grid as it was loaded, like the angle
        "v0_degrees": nan,
    },
    "generators": {"bus": 0, "output_mw": 0.0, "max_supply": 0.0},  # its part of the bus's
    "dc_ends": {"line": 0, "bus": 0, "drawn_mw": 0.0, "id": ""},
    "bus_aliases": {"alias": "", "bus": 0},
    # Those in service. A load's unit is the source's ID that tells the loads of one bus apart.
    "loads": {"bus": 0, "mw": 0.0, "mvar": nan, "id": "", "unit": "", "is_customer": True},
}
COLUMNS = {
    "buses": BUS_COLUMNS | _WORKED_OUT["buses"],
    "branches": BRANCH_COLUMNS,
    "generators": GENERATOR_COLUMNS | _WORKED_OUT["generators"],
    "dc_ends": _WORKED_OUT["dc_ends"],
    "bus_aliases": _WORKED_OUT["bus_aliases"],
    "loads": _WORKED_OUT["loads"],
}


@dataclass(frozen=True)
class Provenance:
    """What the loader did, as data. The grid's notes say the same in words."""

    # A flow within this share of a rating equals it, as solvers and files round.
    RATING_TOLERANCE: ClassVar[float] = 1e-4

    limits: str = ""  # "rated", "emergency" or "margin"; empty for a grid made from arrays
    limits_note: str = ""  # the note that says so
    redispatched_mw: float = 0.0
    ignored_shift_mw: float = 0.0  # the most that the phase shifts left out would change a flow
    has_dc_power: bool = False  # whether some supply and demand stands for DC lines
    external_grids: str = "fixed"  # or "balancing"
    base_mva: float = nan
    changed_set_voltages: int = 0  # of so many generators, by an AC redispatch
    is_left_insecure: bool = False  # by an AC redispatch: with an overload or a voltage violation
    ac_doubts: tuple[str, ...] = ()  # the notes that warn about the intact grid's AC solution
    # A surplus that is more than a slack generator can give up is shared, or else absorbed by it.
    shared_surplus_mw: float = 0.0
    absorbed_surplus_mw: float = 0.0
    overloaded_at_rating: int = 0  # lines that counted as overloaded for being at their rating
    # For each slack that ends outside its limits: its bus's ID, its MW and the limit that it passes
    slacks_outside_limits: tuple[tuple[str, float, float], ...] = ()
    # If DC flows are far from the source's: the line that differs most, its MW here and there
    far_from_solved: tuple[str, float, float] | None = None

    @classmethod
    def of_notes(cls, notes: tuple[str, ...]) -> Self:
        """For a grid that a release up to 0.2.0 stored, which has only its notes."""
        limits_note = next((note for note in notes if str(note).startswith(LIMITS_NOTE)), "")
        is_margin = limits_note.startswith(f"{LIMITS_NOTE}1.2 times")
        return cls(
            limits="margin" if is_margin else "rated" * bool(limits_note),
            limits_note=limits_note,
            has_dc_power=any(str(note).startswith(DC_POWER_NOTE) for note in notes),
        )


class Table:
    """Columns of one length. A usual column that was not given reads as its default."""

    def __init__(self, name: str, columns: Mapping[str, Any], size: int | None = None) -> None:
        self._defaults = COLUMNS[name]
        self.given = {key: self._typed(key, values) for key, values in columns.items()}
        self.size = len(next(iter(self.given.values()), ())) if size is None else size
        for key, values in self.given.items():
            if values.shape != (self.size,):
                raise ValueError(f"the equipment's {name} need {self.size} values of {key}")

    def __getitem__(self, key: str) -> NDArray[Any]:
        if key in self.given:
            return self.given[key]
        return np.broadcast_to(self._typed(key, self._defaults[key]), self.size)

    def _typed(self, key: str, values: Any) -> NDArray[Any]:
        kind = type(self._defaults.get(key))
        # As objects, so that one long name does not set the width of all.
        column = np.array(
            values, object if kind is str else kind if key in self._defaults else None
        )
        return read_only(column)


@dataclass(frozen=True)
class Equipment:
    buses: Table
    branches: Table
    generators: Table
    dc_ends: Table
    bus_aliases: Table
    loads: Table
    provenance: Provenance = field(default_factory=Provenance)

    @classmethod
    def from_data(cls, data: Mapping[str, Any], n_buses: int, n_lines: int) -> Self:
        if data.get("version") != FORMAT_VERSION:
            raise ValueError("this grid's equipment is of a later release; upgrade cascade-env")
        sizes = {"buses": n_buses, "branches": n_lines}
        tables = {name: Table(name, data.get(name, {}), sizes.get(name)) for name in COLUMNS}
        for name in ("generators", "dc_ends", "bus_aliases", "loads"):
            if ((tables[name]["bus"] < 0) | (tables[name]["bus"] >= n_buses)).any():
                raise ValueError(f"the equipment's {name} name a bus that the grid does not have")
        return cls(**tables, provenance=Provenance(**data.get("provenance", {})))

    def to_data(self) -> dict[str, Any]:
        """Plain dictionaries and arrays, so that a stored grid names no private class."""
        tables = {name: getattr(self, name).given for name in COLUMNS}
        return {"version": FORMAT_VERSION, "provenance": asdict(self.provenance)} | tables
