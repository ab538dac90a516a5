"""The AC power flow of the intact grid, which gives its voltages V0 and its slacks' outputs."""

from typing import Any

import numpy as np

from cascade_env._building.system import System
from cascade_env._building.tables import equipment_data
from cascade_env._grid import Grid
from cascade_env._grid.ac import AcCircuit
from cascade_env._grid.equipment import Provenance, Table
from cascade_env._kernels.dc.circuit import first_in_each_island, sum_by
from cascade_env._kernels.dc.flow import PowerFlowError
from cascade_env._readers.common.text import count, listing, megawatts
from cascade_env._support import Bools, Floats, Ints

ANGLE_TOLERANCE = 1e-7  # radians, between the slacks of one island
# Per unit. A solution with a voltage under the first may be the low root of the equations, and
# gives way to one from another start whose lowest voltage is higher by the second.
SUSPECT_VOLTAGE, OTHER_ROOT = 0.9, 0.01
LEAST_PICKUP = 1e-6


class _NoSolutionError(PowerFlowError):
    def __init__(self, message: str, buses: Bools) -> None:
        super().__init__(message)
        self.buses = buses  # of the islands that have none


def solve_own_dispatch(system: System) -> Grid:
    """As `solve_intact`. In an island that needs it, the slacks ignore their reactive limits."""
    try:
        return solve_intact(system, holds_angles=True)
    except _NoSolutionError as error:
        slacks = system.slacks[error.buses[system.slacks]]
        if not _free_generators(system, slacks):
            raise
    grid = solve_intact(system, holds_angles=True)
    system.remarks.warn(
        "The intact grid has no AC solution within the reactive limits of the slack at bus "
        f"{listing(system.ids[slacks], 4)}. It therefore ignores them, in cascades too."
    )
    return grid


def _free_generators(system: System, buses: Ints) -> bool:
    """Let those that hold these buses' voltages ignore their limits. Return whether any did not."""
    generators = system.case.generators
    table = Table("generators", generators.details, len(system.running))
    ignores = table["ignores_mvar_limits"].copy()
    holds = np.isfinite(table["voltage_setpoint_pu"][system.running])
    ignores[system.running] |= holds & np.isin(system.host, buses)
    details = {**generators.details, "ignores_mvar_limits": ignores}
    system.case = system.case._replace(generators=generators._replace(details=details))
    return bool((ignores != table["ignores_mvar_limits"]).any())


def solve_intact(system: System, *, holds_angles: bool = False) -> Grid:
    """The grid with AC flows for `system.output`. It sets the slacks' outputs and `system.voltage`.

    With `holds_angles`, the slacks of one island share its mismatch so as to hold their angles.
    Otherwise they take equal parts. Without a solution it raises `PowerFlowError`, and changes
    nothing.
    """
    flow = _IntactFlow(system)
    mw = system.output - system.net_load
    is_held = holds_angles and system.slacks_share
    voltage = flow.with_angles_held(mw) if is_held else flow.first_solution(mw)
    mismatch = (flow.circuit.injections(voltage).real - mw) * (flow.pickup > 0)
    system.output = system.output + mismatch * flow.is_wanted
    system.voltage = np.where(flow.is_wanted, voltage, 1.0)

    unscaled, totals = system.grid(), system.circuit.island_totals
    supply, demand = totals(unscaled.supply), totals(unscaled.demand)
    share = np.divide(demand, supply, out=np.zeros(len(supply)), where=supply > 0)
    return _with_tables(system, unscaled).replace(
        supply=share * unscaled.supply, max_supply=unscaled.max_supply, flow="ac"
    )


def leave_out_dark_islands(system: System) -> None:
    """Those in which no generator holds a voltage."""
    set_points = np.asarray(system.case.generators.details["voltage_setpoint_pu"], float)
    holders = sum_by(system.host, np.isfinite(set_points[system.running]), len(system.ids))
    is_lit = system.circuit.island_totals(holders) > 0
    if not is_lit.any():
        raise PowerFlowError("AC flows need a generator in service that holds a set voltage")
    if lost := system.demand[~is_lit].sum():
        islands = count(len(np.unique(system.circuit.island[~is_lit])), "island")
        system.remarks.warn(
            f"Left out: {megawatts(lost)} of demand in {islands} where no generator holds a "
            "voltage."
        )
    for name in ("output", "load", "sent", "received"):
        setattr(system, name, getattr(system, name) * is_lit)


def _with_tables(system: System, grid: Grid) -> Grid:
    provenance = Provenance(base_mva=float(system.case.base_mva))
    return grid.replace(equipment=equipment_data(system, grid, provenance))


class _IntactFlow:
    def __init__(self, system: System) -> None:
        self.system, grid, totals = system, system.grid(), system.circuit.island_totals
        self.circuit: AcCircuit = _with_tables(system, grid)._ac_circuit
        self.is_wanted: Bools = totals(grid.demand) > 0
        is_slack = sum_by(system.slacks, np.ones(len(system.slacks)), grid.n_buses)
        self.pickup = np.where(totals(is_slack) > 0, is_slack, system.output.clip(0))

    def first_solution(self, mw: Floats) -> Any:
        starts = self._starts(mw)
        voltage = self._solve(mw, starts)
        if (failed := self.is_wanted & (voltage == 0)).any():
            where = f" in the island of bus {self.system.ids[failed.argmax()]}"
            cause = (
                "It has one only if generators other than the slack may exceed their reactive "
                "limits"
                if self._solve(mw, starts, has_limits=False)[failed].all()
                else "Newton's method does not converge even without reactive limits, so the load "
                "may be more than the grid can carry, or the dispatch or the AC data may be wrong"
            )
            raise _NoSolutionError(
                "the intact grid has no AC solution"
                f"{where * (self.system.circuit.n_islands > 1)}. {cause}. "
                'It can be loaded with flow="dc"',
                failed,
            )
        return voltage

    def _solve(self, mw: Floats, starts: list[Any], has_limits: bool = True) -> Any:
        voltage, lowest = np.zeros(len(mw), complex), np.zeros(len(mw))
        for start in starts:
            if (is_open := self.is_wanted & (lowest < SUSPECT_VOLTAGE)).any():
                found = self.circuit.power_flow(mw, self.pickup, start, is_open, has_limits)
                is_better = self._lowest(found) > lowest + OTHER_ROOT * (lowest > 0)
                voltage = np.where(is_better, found, voltage)
                lowest = self._lowest(voltage)
        return voltage

    def _lowest(self, voltage: Any) -> Floats:
        """For each bus, the lowest magnitude in its island."""
        island, lowest = self.system.circuit.island, np.full(len(voltage), np.inf)
        np.minimum.at(lowest, island, np.abs(voltage))
        return lowest[island]

    def _starts(self, mw: Floats) -> list[Any]:
        """The source's voltages, and the angles of the DC power flow, first if it has no angles.

        The last start is for large losses. The DC flow leaves those to the slack, which can turn
        the angles around it too far, so here the shunts and the demands draw them.
        """
        system, buses = self.system, self.circuit.equipment.buses
        shifts = system.circuit.shift_injections(system.source_shift)
        own_mw = system.own_output - system.net_load - self.circuit.shunts.real
        totals = system.circuit.island_totals
        demand = totals(system.demand)
        share = np.divide(system.demand, demand, out=np.zeros(len(mw)), where=demand > 0)
        by_dc, with_losses = (
            np.exp(1j * system.circuit.angles(injected + shifts) / system.case.base_mva)
            for injected in (mw, own_mw - share * totals(own_mw))
        )
        magnitude = np.where(buses["voltage_pu"] > 0, buses["voltage_pu"], 1)
        own = magnitude * np.exp(1j * np.radians(buses["angle_degrees"]))
        own = np.where(np.isfinite(own), own, by_dc)
        # From DC angles, Newton's method can end at another solution than the source's.
        has_angles = system.case.solved is not None or np.nan_to_num(buses["angle_degrees"]).any()
        return [*((own, by_dc) if has_angles else (by_dc, own)), with_losses]

    def with_angles_held(self, mw: Floats) -> Any:
        """From the slacks' MW in the DC power flow, or else from those in the source."""
        system, slacks, none = self.system, self.system.slacks, np.zeros(len(mw))
        # A slack behind a weak link cannot take an equal part of the losses, so each takes the
        # part that it would take of more demand.
        parts = system.circuit.slack_injections(-system.demand, slacks, none)
        totals = system.circuit.island_totals(system.demand)[slacks]
        parts = (parts + system.demand[slacks]) / np.where(totals > 0, totals, 1)
        self.pickup[slacks] = parts.clip(LEAST_PICKUP)
        try:
            return self._held_from(mw)
        except _NoSolutionError:
            own = mw.copy()
            own[slacks] = (system.own_output - system.net_load)[slacks]
            return self._held_from(own)

    def _held_from(self, mw: Floats) -> Any:
        """Find the change of the slacks' DC angles whose MW give the wanted AC angles."""
        from scipy.optimize import root

        system, island, base_mva = (
            self.system,
            self.system.circuit.island,
            self.system.case.base_mva,
        )
        voltage, slacks = self.first_solution(mw), system.slacks[self.is_wanted[system.slacks]]
        firsts = first_in_each_island(slacks, island)
        others = np.setdiff1d(slacks, firsts)
        leaders = firsts[np.searchsorted(island[firsts], island[others])]
        wanted = np.exp(1j * (system.angle[others] - system.angle[leaders]) / base_mva)

        def solved(radians: Floats) -> Any:
            angles, moved = sum_by(others, radians * base_mva, len(mw)), mw.copy()
            moved[slacks] += system.circuit.slack_injections(0 * mw, slacks, angles)
            return self._solve(moved, [np.where(self.is_wanted, voltage, 1)])

        def errors(found: Any) -> Floats:
            across = found[others] * found[leaders].conj()
            return np.where(across == 0, np.pi, np.angle(across / wanted))

        if not len(others):
            return voltage
        start, options = np.zeros(len(others)), {"eps": 1e-8, "xtol": 1e-10}
        found = solved(root(lambda radians: errors(solved(radians)), start, options=options).x)
        if (is_off := np.abs(errors(found)) > ANGLE_TOLERANCE).any():
            raise _NoSolutionError(
                "the intact grid has no AC solution in which its slacks hold their angles",
                np.isin(island, island[others[is_off]]),
            )
        return found
