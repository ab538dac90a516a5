"""The AC view of a grid's tables: admittances, reactive power and voltage control."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cascade_env._grid.equipment import Equipment, Table
from cascade_env._kernels.ac.layout import Ratings, Solution, lay_out_ac, solve_one
from cascade_env._kernels.ac_arrays import (
    AC_BUS,
    AC_GENERATOR,
    ACTIVE_POWER,
    COUNTS,
    CURRENT,
    MVA,
    AcNetwork,
)
from cascade_env._kernels.arrays import GridState
from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._kernels.dc.layout import ZERO_REACTANCE, Layout, unsolved_state
from cascade_env._kernels.rules.model import RuleState
from cascade_env._support import Bools, Floats

V0_COLUMNS = ("v0_pu", "v0_degrees")  # of the buses; a grid has AC flows only with them
VOLTAGE_ROUNDING = 1e-6  # per unit; a generator often holds its bus exactly at a limit
MOST_ADMITTANCE = 1e11  # MVA; rounding then leaves a bus up to 0.001 MW out of balance


class AcCircuit:
    """Arrays are in the grid's own order. Admittances are in MVA at 1 per unit, and complex.

    Attributes:
        two_ports: `(2, 2, lines)`: from the voltage at one end of a line (0 is the from end) to the
            current at another, by MATPOWER's π model.
        shunts: By bus.
        holds: For each generator, whether it holds a voltage.
        fixed_mvar: For each generator, what it injects without holding one.
    """

    def __init__(self, equipment: Equipment, layout: Layout) -> None:
        self.equipment, self.layout = equipment, layout
        self.network = layout.network._replace(shifters=None)  # they are in the admittances
        self.ends = layout.order[np.array([self.network.from_bus, self.network.to_bus])]
        buses, generators = equipment.buses, equipment.generators
        self.two_ports = two_ports_of(equipment.branches, equipment.provenance.base_mva)
        shunt_mw = _or_zero(buses, "shunt_mw") + _or_zero(buses, "ac_only_shunt_mw")
        self.shunts = shunt_mw + 1j * _or_zero(buses, "shunt_mvar")
        self.holds = np.isfinite(generators["voltage_setpoint_pu"])
        self.load_mvar = _or_zero(buses, "load_mvar")
        self.fixed_mvar = np.where(self.holds, 0, _or_zero(generators, "output_mvar"))

    @cached_property
    def ratings(self) -> Ratings:
        """What each line's limit is of. Margin limits are no source's ratings, and are in MVA."""
        branches = self.equipment.branches
        if self.equipment.provenance.limits == "margin":
            branches = Table("branches", {}, branches.size)
        kinds = branches["rating_kind"]
        measure = np.select([kinds == "current", kinds == "mw"], [CURRENT, ACTIVE_POWER], MVA)
        weights = 1 / np.array([branches[f"{end}_rating_factor"] for end in ("from", "to")])
        return Ratings(measure, np.where(weights.any(axis=0), weights, 1.0))

    @cached_property
    def v0(self) -> Any:
        """The voltages of the intact grid as it was loaded."""
        magnitude, degrees = (self.equipment.buses[name] for name in V0_COLUMNS)
        return magnitude * np.exp(1j * np.radians(degrees))

    def admittance_matrix(self, live: Bools | None = None) -> Any:
        rows, columns = self.ends[[0, 0, 1, 1]].ravel(), self.ends[[0, 1, 0, 1]].ravel()
        values = (self.two_ports * (True if live is None else live)).ravel()
        lines = sparse.csr_array((values, (rows, columns)), (len(self.shunts),) * 2)
        return lines + sparse.diags_array(self.shunts)

    def injections(self, voltage: Any) -> Any:
        """By bus, the MVA that enter the lines and shunts of the intact grid."""
        return voltage * (self.admittance_matrix() @ voltage).conj()

    def end_powers(self, voltage: Any) -> Any:
        """`(2, lines)`: the MVA that enter each line at its ends, if it is in service."""
        at_ends = voltage[self.ends]
        return at_ends * (self.two_ports * at_ends).sum(axis=1).conj()

    def rated_powers(self, voltage: Any) -> Any:
        """`(2, lines)`: `end_powers`, changed so that each has the size that its limit is of."""
        (measure, weights), power = self.ratings, self.end_powers(voltage)
        power = np.where(measure == ACTIVE_POWER, power.real, power)
        return weights * power / np.where(measure == CURRENT, np.abs(voltage[self.ends]), 1)

    def generator_mvar(self, voltage: Any, demand: Floats) -> Floats:
        """In a solution of the intact grid that serves this demand.

        As in MATPOWER, those that hold one bus's voltage are equally far up their ranges.
        """
        table, size, (per_mw, as_shunt) = self.equipment.generators, len(demand), self._mvar_shares
        host, share = table["bus"], per_mw * demand + as_shunt * np.abs(voltage) ** 2
        mvar = self.fixed_mvar * share[host]
        total = self.injections(voltage).imag + self.load_mvar * share - sum_by(host, mvar, size)
        bus, limits = host[self.holds], np.array(self.reactive_limits())[:, self.holds]
        finite = np.where(np.isfinite(limits), np.abs(limits), 0).sum(axis=0)
        endless = (np.abs(total) + sum_by(bus, finite, size))[bus]
        least, most = limits.clip(-endless, endless)
        ranges = np.where(sum_by(bus, most - least, size)[bus] > 0, most - least, 1.0)
        above = total - sum_by(bus, least, size)
        mvar[self.holds] = least + above[bus] * ranges / sum_by(bus, ranges, size)[bus]
        return np.where(voltage[host] == 0, 0.0, mvar)

    @property
    def _mvar_shares(self) -> tuple[Floats, Floats]:
        """By bus, the share of its fixed MVAr for each MW of demand, and per squared voltage."""
        loaded = self.equipment.buses["demand"]
        per_mw = np.divide(1, loaded, out=np.zeros(len(loaded)), where=loaded > 0)
        return per_mw, (loaded == 0) / np.abs(self.v0) ** 2

    def cascade_network(self, demand: Floats) -> AcNetwork:
        """A demand keeps the power factor that it was loaded with. Other MVAr become a shunt."""
        host, (per_mw, as_shunt) = self.equipment.generators["bus"], self._mvar_shares
        buses, generators = self._buses(self.v0), self._generators()
        buses["demand"], buses["mvar_per_mw"] = demand, self.load_mvar * per_mw
        buses["susceptance"] -= self.load_mvar * as_shunt
        generators["mvar_per_mw"] = -self.fixed_mvar * per_mw[host]
        generators["susceptance"] = self.fixed_mvar * as_shunt[host]
        return self._laid_out(buses, generators)

    def new_memory(self) -> RuleState:
        """With every generator running."""
        buses, running = len(self.shunts), np.ones(len(self.holds))
        shedding = np.zeros(COUNTS + 2 * buses)
        return RuleState(voltage=np.zeros(buses), is_running=running, shedding=shedding)

    def solve(self, ac: AcNetwork, state: GridState, memory: RuleState) -> Solution:
        """As `solve_one`, with the complex voltages in the grid's order."""
        solution = solve_one(self.network, ac, state, memory)
        return solution._replace(voltage=solution.voltage[self.layout.place])

    def power_flow(
        self, mw: Floats, pickup: Floats, start: Any, is_wanted: Bools, has_limits: bool = True
    ) -> Any:
        """The voltages of the intact grid for these net injections, with nothing shed.

        In each island, the buses cover the mismatch in proportion to `pickup`. The voltages are 0
        in an island that has no solution, or whose buses are not wanted.
        """
        host = self.equipment.generators["bus"]
        buses, generators = self._buses(start), self._generators()
        buses["mvar"] = self.load_mvar - np.bincount(host, self.fixed_mvar, len(buses))
        if not has_limits:
            generators["min_mvar"], generators["max_mvar"] = -np.inf, np.inf
        ac = self._laid_out(buses, generators)._replace(is_intact=True, sheds=False)
        memory = self.new_memory()._replace(is_running=is_wanted[host].astype(float))
        return self.solve(ac, unsolved_state(self.layout, pickup, pickup - mw), memory).voltage

    def reactive_limits(self) -> tuple[Floats, Floats]:
        """Those that flows keep to. They are infinite for a generator that ignores its own."""
        least, most = self.stated_reactive_limits()
        ignores = self.equipment.generators["ignores_mvar_limits"]
        return np.where(ignores, -np.inf, least), np.where(ignores, np.inf, most)

    def stated_reactive_limits(self) -> tuple[Floats, Floats]:
        """For each generator. They are infinite where the source gives none."""
        least, most = (self.equipment.generators[name] for name in ("min_mvar", "max_mvar"))
        return np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)

    def voltage_limits(self) -> tuple[Floats, Floats]:
        """For each bus. They are infinite where the source gives none, and at a star point."""
        buses = self.equipment.buses
        least, most = (buses[f"{end}_voltage_pu"] for end in ("min", "max"))
        has_least, has_most = ((limit > 0) & ~buses["is_star_point"] for limit in (least, most))
        return np.where(has_least, least, -np.inf), np.where(has_most, most, np.inf)

    def voltage_excess(self, magnitude: Floats) -> Floats:
        """How far each voltage is outside its limits. It is 0 inside them, and at a dark bus."""
        least, most = self.voltage_limits()
        outside = np.maximum(least - magnitude, magnitude - most)
        return np.where((magnitude > 0) & (outside > VOLTAGE_ROUNDING), outside, 0.0)

    def _buses(self, start: Any) -> Any:
        buses = np.zeros(len(start), AC_BUS)
        buses["real_part"], buses["imaginary_part"] = start.real, start.imag
        buses["magnitude"] = np.abs(start)
        buses["conductance"], buses["susceptance"] = self.shunts.real, self.shunts.imag
        return buses

    def _generators(self) -> Any:
        table, generators = self.equipment.generators, np.zeros(len(self.holds), AC_GENERATOR)
        generators["bus"] = table["bus"]
        generators["set_point"] = np.where(self.holds, table["voltage_setpoint_pu"], 0)
        generators["min_mvar"], generators["max_mvar"] = self.reactive_limits()
        return generators

    def _laid_out(self, buses: Any, generators: Any) -> AcNetwork:
        base_mva = self.equipment.provenance.base_mva
        return lay_out_ac(self.layout, buses, self.two_ports, self.ratings, generators, base_mva)


def _or_zero(table: Table, name: str) -> Floats:
    return np.nan_to_num(np.asarray(table.given.get(name, np.zeros(table.size)), float))


def two_ports_of(branches: Table, base_mva: float) -> Any:
    impedance = branches["resistance_pu"] + 1j * branches["reactance_pu"]
    least = base_mva / MOST_ADMITTANCE
    sizes = np.abs(impedance[np.abs(impedance) > least])
    tiny = max(least, ZERO_REACTANCE * (np.median(sizes) if len(sizes) else 1.0))
    series = 1 / np.where(np.abs(impedance) < tiny, 1j * tiny, impedance)
    ratio = np.where(np.isnan(branches["tap_ratio"]), 1, branches["tap_ratio"])
    tap = ratio * np.exp(1j * np.radians(_or_zero(branches, "shift_degrees")))
    at_from, at_to = (
        _or_zero(branches, f"{end}_conductance_pu")
        + 1j * _or_zero(branches, f"{end}_susceptance_pu")
        for end in ("from", "to")
    )
    return base_mva * np.array(
        [[(series + at_from) / ratio**2, -series / tap.conj()], [-series / tap, series + at_to]]
    )


class AcGrid:
    """What a grid with AC flows keeps: its circuit, the kernels' arrays, and its own flow."""

    def __init__(self, circuit: AcCircuit, supply: Floats, demand: Floats) -> None:
        self.circuit, self.network = circuit, circuit.cascade_network(demand)
        state = unsolved_state(circuit.layout, supply, demand)
        self.solution = circuit.solve(self.network, state, circuit.new_memory())
        self.flows, self.served = state.flow, state.demand[circuit.layout.place]
