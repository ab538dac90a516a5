"""A network's lines, transformers and boundary lines."""

import re
from typing import Any, NamedTuple

import numpy as np

from cascade_env._readers.common.case import Remarks
from cascade_env._readers.common.frames import Texts, marked, numbers, texts
from cascade_env._readers.common.libraries import column
from cascade_env._readers.common.pi_model import pi_columns
from cascade_env._readers.powsybl.buses import BusView, readable, stripped_ids
from cascade_env._readers.powsybl.ratings import Ratings, measure_columns
from cascade_env._support import Floats, Ints

BASE_MVA = 100.0
# By the format that was imported: where PowSyBl's ID of a branch holds that format's circuit ID.
_CIRCUIT_IDS = {
    "PSS/E": re.compile(r"[LT]-\d+-\d+-(.{1,2})"),
    "UCTE": re.compile(r".{8} .{8} (.)"),
}


class Branches(NamedTuple):
    ids: Any
    start: Ints  # positions in the bus view, or -1
    end: Ints
    impedance: Any  # complex, per unit, times the tap
    tap: Floats
    shift: Floats
    limits: Floats  # for each end, as `Ratings.at_side` gives them
    at_start: Floats  # MW in the network's own solution
    at_end: Floats
    leaks: Floats  # a column for each end: the MW in a line's shunt, at the nominal voltage
    shunts: Any  # a column for each end: complex, per unit, behind the tap
    names: Texts
    windings: Ints  # 0 for a line
    halves: Texts  # two columns: the IDs of a tie line's halves

    @property
    def ratings(self) -> Floats:
        """A column for each rating: the MW at which the first limit is reached."""
        return self.limits.min(axis=(1, 2))

    @property
    def permanent_limits(self) -> Floats:
        return self.limits[..., 0]


class BranchReader:
    def __init__(self, network: Any, view: BusView, remarks: Remarks) -> None:
        self.network, self.view = network, view
        self._ratings = Ratings(network, remarks)
        self._halves = view.in_order(network.get_boundary_lines(all_attributes=True))
        ends = self.boundaries = self._halves[~self._halves.paired & (view.at(self._halves) >= 0)]
        keys = ends[["name", "pairing_key"]].itertuples()
        self.boundary_buses = view.add(
            [key.strip() or readable(at, name) for at, name, key in keys],
            view.nominal_kv(ends),
            numbers(ends, "boundary_v_mag"),
            numbers(ends, "boundary_v_angle"),
            are_star_points=False,
        )

    def read(self) -> Branches:
        network, in_order = self.network, self.view.in_order
        two_windings = in_order(network.get_2_windings_transformers(all_attributes=True))
        three_windings = in_order(network.get_3_windings_transformers(all_attributes=True))
        ties = network.get_tie_lines(attributes=["name", "boundary_line1_id", "boundary_line2_id"])
        parts = [
            self._two_ended(in_order(network.get_lines(all_attributes=True)), windings=0),
            self._two_ended(two_windings, windings=2),
            self._three_windings(three_windings),
            self._tie_lines(ties.sort_index()),  # their order is random
            self._half_lines(self.boundaries, self.boundary_buses),
        ]
        return Branches(*map(np.concatenate, zip(*parts, strict=True)))

    def details(self, branches: Branches) -> dict[str, Any]:
        """The columns of the table of branches."""
        network, (normal, emergency, short_term) = self.network, branches.ratings.T
        ids = np.array([own.strip() for own in branches.ids.tolist()], object)
        pattern = _CIRCUIT_IDS.get(network.source_format)
        circuits = [pattern and pattern.fullmatch(own) for own in ids]
        changers = {
            "tap changer": network.get_ratio_tap_changers(attributes=["regulating"]),
            "phase shifter": network.get_phase_tap_changers(attributes=["regulating"]),
        }
        controls = {
            control: np.isin(branches.ids, table.index[table.regulating].to_numpy(str))
            for control, table in changers.items()
        }
        details = {
            "id": ids,
            "name": branches.names,
            "circuit": np.array([found[1] if found else "" for found in circuits], object),
            "kind": np.where(branches.windings > 0, "transformer", "line"),
            "transformer": np.where(branches.windings == 3, ids, ""),
            "emergency_rating": np.maximum(emergency, normal),
            "short_term_rating": np.maximum(short_term, np.maximum(emergency, normal)),
            **measure_columns(branches.permanent_limits),
            **pi_columns(branches.tap, branches.impedance / branches.tap, *branches.shunts.T),
            "control": marked(len(ids), controls),
        }
        if (branches.halves != "").any():
            details["from_half_id"], details["to_half_id"] = branches.halves.T
        return details

    def _two_ended(self, table: Any, windings: int) -> Branches:
        kv = [self.view.nominal_kv(table, f"voltage_level{side}_id") for side in (1, 2)]
        at_tap = "_at_current_tap" if windings else ""
        ohms = column(table, f"r{at_tap}") + 1j * column(table, f"x{at_tap}")
        ratio = column(table, "rho", 1)
        # A transformer has only one shunt, on its first side.
        siemens = [_siemens(table, at_tap or "1"), _siemens(table, "2")]
        return Branches(
            table.index.to_numpy(str),
            self.view.at(table, "bus1_id"),
            self.view.at(table, "bus2_id"),
            ohms * BASE_MVA / (kv[0] * kv[1] * ratio),
            kv[1] / (kv[0] * ratio),
            -column(table, "alpha", 0),
            _at_both_ends(
                self._ratings.at_side(table, "ONE", kv[0]),
                self._ratings.at_side(table, "TWO", kv[1]),
            ),
            column(table, "p1"),
            column(table, "p2"),
            np.column_stack([column(table, f"g{side}", 0) * kv[side - 1] ** 2 for side in (1, 2)]),
            np.column_stack([each * kv[1] ** 2 / BASE_MVA for each in siemens]),
            *_labels(table, windings),
        )

    def _three_windings(self, table: Any) -> Branches:
        table = table[(table[["bus1_id", "bus2_id", "bus3_id"]] != "").any(axis=1)]
        stars = self.view.add(
            [readable(*each) for each in table.name.items()],
            numbers(table, "rated_u0"),
            numbers(table, "v"),
            numbers(table, "angle"),
            are_star_points=True,
        )
        legs = []
        for leg, side in enumerate(("ONE", "TWO", "THREE"), 1):
            kv, star_kv = self.view.nominal_kv(table, f"voltage_level{leg}_id"), table.rated_u0
            ohms = table[f"r{leg}_at_current_tap"] + 1j * table[f"x{leg}_at_current_tap"]
            ratio, power = column(table, f"rho{leg}"), column(table, f"p{leg}")
            legs.append(
                Branches(
                    table.index.to_numpy(str),
                    self.view.at(table, f"bus{leg}_id"),
                    stars,
                    (ohms * BASE_MVA / (kv * star_kv * ratio)).to_numpy(complex),
                    (star_kv / (kv * ratio)).to_numpy(float),
                    -column(table, f"alpha{leg}", 0),
                    _at_both_ends(self._ratings.at_side(table, side, kv)),
                    power,
                    -power,
                    np.zeros((len(table), 2)),
                    _at_start(_siemens(table, f"{leg}_at_current_tap"), star_kv.to_numpy(float)),
                    *_labels(table, windings=3),
                )
            )
        order = np.arange(3 * len(table)).reshape(3, -1).T.ravel()  # by transformer
        return Branches(*(np.concatenate(values)[order] for values in zip(*legs, strict=True)))

    def _half_lines(self, table: Any, end: Ints) -> Branches:
        kv, power = self.view.nominal_kv(table), column(table, "p")
        return Branches(
            table.index.to_numpy(str),
            self.view.at(table),
            end,
            (column(table, "r") + 1j * column(table, "x")) * BASE_MVA / kv**2,
            np.ones(len(table)),
            np.zeros(len(table)),
            _at_both_ends(self._ratings.at_side(table, "NONE", kv)),
            power,
            -power,
            np.zeros((len(table), 2)),
            _at_start(_siemens(table, ""), kv),
            *_labels(table, windings=0),
        )

    def _tie_lines(self, table: Any) -> Branches:
        halves = [self._halves.loc[table[f"boundary_line{side}_id"]] for side in (1, 2)]
        one, other = (self._half_lines(half, self.view.at(halves[1])) for half in halves)
        tap = self.view.nominal_kv(halves[1]) / self.view.nominal_kv(halves[0])
        return one._replace(
            ids=table.index.to_numpy(str),
            impedance=one.impedance / tap + other.impedance * tap,
            tap=tap,
            limits=_at_both_ends(one.limits[:, 0], other.limits[:, 0]),
            at_end=other.at_start,
            shunts=np.column_stack((one.shunts[:, 0] * tap**2, other.shunts[:, 0])),
            names=texts(table, "name"),
            halves=np.column_stack([stripped_ids(half) for half in halves]),
        )


def _at_both_ends(at_start: Floats, at_end: Floats | float = np.inf) -> Floats:
    return np.stack(np.broadcast_arrays(at_start, at_end), axis=1)


def _siemens(table: Any, suffix: str) -> Any:
    return numbers(table, f"g{suffix}", 0) + 1j * numbers(table, f"b{suffix}", 0)


def _at_start(siemens: Any, kv: Floats) -> Any:
    """The `shunts` of branches that have only one."""
    return np.column_stack((siemens * kv**2 / BASE_MVA, np.zeros(len(kv))))


def _labels(table: Any, windings: int) -> tuple[Texts, Ints, Texts]:
    return texts(table, "name"), np.full(len(table), windings), np.full((len(table), 2), "", object)
