"""A network's lines, transformers and boundary lines."""

from typing import Any, NamedTuple

import numpy as np

from cascade_env._readers.common.case import Remarks
from cascade_env._readers.common.libraries import column
from cascade_env._readers.common.text import count
from cascade_env._readers.powsybl.buses import BusView, readable
from cascade_env._support import Floats, Ints

BASE_MVA = 100.0


class Branches(NamedTuple):
    names: Any
    start: Ints  # positions in the bus view, or -1
    end: Ints
    impedance: Any  # complex, per unit, times the tap
    tap: Floats
    shift: Floats
    rating: Floats  # MW; infinite for none
    at_start: Floats  # MW in the network's own solution
    at_end: Floats
    leaks: Floats  # a column for each end: the MW in its shunt, at the nominal voltage


class BranchReader:
    def __init__(self, network: Any, view: BusView, remarks: Remarks) -> None:
        self.network, self.view = network, view
        limits = network.get_loading_limits(all_attributes=True).reset_index()
        limits = limits[(limits.acceptable_duration == -1) & (limits.value < 1e100)]
        self._limits = limits[limits.value != 0]
        if zeros := limits.element_id[limits.value == 0].nunique():
            remarks.warn(
                f"A permanent limit of 0 is ignored on {count(zeros, 'branch')}, as no flow could "
                "meet it. Any other permanent limit there still counts."
            )
        self._halves = view.in_order(network.get_boundary_lines(all_attributes=True))
        self.boundaries = self._halves[~self._halves.paired & (view.at(self._halves) >= 0)]
        ends = self.boundaries[["name", "pairing_key"]].itertuples()
        self.boundary_buses = view.add(
            [key.strip() or readable(at, name) for at, name, key in ends]
        )

    def read(self) -> Branches:
        network, in_order = self.network, self.view.in_order
        two_windings = in_order(network.get_2_windings_transformers(all_attributes=True))
        three_windings = in_order(network.get_3_windings_transformers(all_attributes=True))
        parts = [
            self._two_ended(in_order(network.get_lines(all_attributes=True)), ""),
            self._two_ended(two_windings, "_at_current_tap"),
            self._three_windings(three_windings),
            self._tie_lines(network.get_tie_lines().sort_index()),  # their order is random
            self._half_lines(self.boundaries, self.boundary_buses),
        ]
        return Branches(*map(np.concatenate, zip(*parts, strict=True)))

    def _rating(self, table: Any, side: str, kv: Floats) -> Floats:
        """The lowest permanent limit at one side, with currents at the nominal voltage."""
        rating = np.full(len(table), np.inf)
        for kind, rows in self._limits[self._limits.side == side].groupby("type"):
            value = rows.groupby("element_id").value.min().reindex(table.index).to_numpy(float)
            rating = np.fmin(rating, value * 3**0.5 * kv / 1000 if kind == "CURRENT" else value)
        return rating

    def _two_ended(self, table: Any, at_tap: str) -> Branches:
        kv = [self.view.nominal_kv(table, f"voltage_level{side}_id") for side in (1, 2)]
        ohms = column(table, f"r{at_tap}") + 1j * column(table, f"x{at_tap}")
        ratio = column(table, "rho", 1)
        return Branches(
            table.index.to_numpy(str),
            self.view.at(table, "bus1_id"),
            self.view.at(table, "bus2_id"),
            ohms * BASE_MVA / (kv[0] * kv[1] * ratio),
            kv[1] / (kv[0] * ratio),
            -column(table, "alpha", 0),
            np.minimum(self._rating(table, "ONE", kv[0]), self._rating(table, "TWO", kv[1])),
            column(table, "p1"),
            column(table, "p2"),
            np.column_stack([column(table, f"g{side}", 0) * kv[side - 1] ** 2 for side in (1, 2)]),
        )

    def _three_windings(self, table: Any) -> Branches:
        table = table[(table[["bus1_id", "bus2_id", "bus3_id"]] != "").any(axis=1)]
        stars = self.view.add([readable(*each) for each in table.name.items()])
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
                    self._rating(table, side, kv),
                    power,
                    -power,
                    np.zeros((len(table), 2)),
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
            self._rating(table, "NONE", kv),
            power,
            -power,
            np.zeros((len(table), 2)),
        )

    def _tie_lines(self, table: Any) -> Branches:
        halves = [self._halves.loc[table[f"boundary_line{side}_id"]] for side in (1, 2)]
        one, other = (self._half_lines(half, self.view.at(halves[1])) for half in halves)
        tap = self.view.nominal_kv(halves[1]) / self.view.nominal_kv(halves[0])
        return one._replace(
            names=table.index.to_numpy(str),
            impedance=one.impedance / tap + other.impedance * tap,
            tap=tap,
            rating=np.minimum(one.rating, other.rating),
            at_end=other.at_start,
        )
