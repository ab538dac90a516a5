"""A redispatch for AC flows, by successive linear programming with a trust region.

It minimises the MW moved plus the penalties of `Limits`. Each step is solved in AC, and is kept
only if that sum falls. The generators' set voltages change too, but only if MW alone leave the grid
insecure. Taps and shunts stay as the source has them.
"""

from typing import Any, NamedTuple

import numpy as np

from cascade_env._building.ac_intact import solve_intact
from cascade_env._building.system import System
from cascade_env._dispatch.ac_limits import Limits, Range
from cascade_env._dispatch.ac_program import cheapest_change
from cascade_env._dispatch.ac_sensitivity import VOLTAGE_UNIT, Quantities, Sensitivity
from cascade_env._dispatch.redispatch import Choice, NoDispatchError
from cascade_env._grid import Grid, ac_of
from cascade_env._kernels.dc.circuit import first_in_each_island, sum_by
from cascade_env._kernels.dc.flow import PowerFlowError
from cascade_env._readers.common.case import Case
from cascade_env._support import Bools, Floats

STEPS = 40
LEAST_GAIN = 1e-3  # of the cost, which a step must promise
SET_VOLTAGE_PRICE = 0.01  # of a `VOLTAGE_UNIT`, so that 0.01 per unit costs as much as 1 MW
RANGE_PRICE = 1e2  # of a MW by which the losses take a slack out of its range
USUAL_VOLTAGES = 0.9, 1.1  # per unit, at a bus for which the source gives no limit
HELD = 1e-8  # per unit from its set voltage, within which a generator is not at a reactive limit


class Insecurity(NamedTuple):
    """Numbers of lines and of buses."""

    overloads: int
    voltages: int  # outside the source's limits

    @staticmethod
    def of(grid: Grid) -> "Insecurity":
        ac = ac_of(grid)
        outside = ac.circuit.voltage_excess(np.abs(ac.solution.voltage)) > 0
        return Insecurity(int((np.abs(grid.flows()) >= grid.limit).sum()), int(outside.sum()))


class _Point(NamedTuple):
    """A solved dispatch."""

    case: Case  # it has the set voltages
    output: Floats
    voltage: Any
    grid: Grid

    @property
    def controls(self) -> Floats:
        return np.r_[self.output, np.abs(self.voltage) / VOLTAGE_UNIT]


def redispatch_in_ac(system: System, grid: Grid, troubled: Bools) -> Grid:
    """Change the system in its `troubled` islands, and return its grid. It may still be insecure.

    If no better dispatch is found, it raises `NoDispatchError` and changes nothing.
    """
    start = _Point(system.case, system.output, system.voltage, grid)
    found, reasons = list[_Point](), []
    for sets_voltages in (False, True):
        try:
            found.append(_Search(system, start, troubled, sets_voltages).run())
        except NoDispatchError as reason:
            reasons.append(reason)
        if found and not any(Insecurity.of(found[-1].grid)):
            break
    best = min(found, key=lambda point: Insecurity.of(point.grid), default=start)
    system.case, system.output, system.voltage, _ = best
    if not found:
        raise reasons[0]
    return best.grid


class _Search:
    def __init__(self, system: System, start: _Point, troubled: Bools, sets_voltages: bool) -> None:
        self._system, self._start, self._troubled = system, start, troubled
        self._circuit, size = ac_of(start.grid).circuit, len(troubled)
        self._buses = buses = np.flatnonzero(troubled & system.has_generator)
        largest_first = buses[np.argsort(-start.output[buses], kind="stable")]
        self._references = first_in_each_island(largest_first, system.circuit.island)
        self._mvars, voltages = self._reactive_ranges(), self._voltage_ranges()
        self._is_set = sets_voltages & troubled & (self._mvars[0] < self._mvars[1])
        if not (self._is_set.any() or (system.least < system.most)[buses].any()):
            raise NoDispatchError("No generator there has a range to redispatch within")

        self._controls = np.r_[buses, size + np.flatnonzero(self._is_set)]
        self._prices = np.where(self._controls < size, 1, SET_VOLTAGE_PRICE)
        self._ranges = [
            np.r_[mw, voltage / VOLTAGE_UNIT][self._controls]
            for mw, voltage in zip((system.least, system.most), voltages, strict=True)
        ]
        self._limits = Limits(
            np.where(troubled[start.grid.from_bus], start.grid.limit, np.inf),
            _only_at(troubled, voltages),
            _only_at(self._is_set, self._mvars),
            Quantities.at(self._circuit, start.voltage),
            sets_voltages,
        )

    def _reactive_ranges(self) -> Range:
        """Of the MVAr that each bus injects."""
        circuit, size = self._circuit, len(self._troubled)
        host, holds = circuit.equipment.generators["bus"], circuit.holds
        fixed = sum_by(host, circuit.fixed_mvar, size) - circuit.load_mvar
        least, most = (sum_by(host[holds], end[holds], size) for end in circuit.reactive_limits())
        return fixed + least, fixed + most

    def _voltage_ranges(self) -> Range:
        (least, most), own = self._circuit.voltage_limits(), np.abs(self._start.voltage)
        return (
            np.where(np.isfinite(least), least, np.minimum(USUAL_VOLTAGES[0], own)),
            np.where(np.isfinite(most), most, np.maximum(USUAL_VOLTAGES[1], own)),
        )

    def run(self) -> _Point:
        best, radius, watched = self._start, np.inf, np.zeros(0, int)
        for _ in range(STEPS):
            try:
                linear, choice = self._linearised(best), self._choice(best, radius)
                change, watched = cheapest_change(
                    linear, self._limits, choice, self._references, watched
                )
            except NoDispatchError:
                if best is self._start:
                    raise
                break
            cost = self._cost_at(best)
            promised = cost - self._cost(best.controls + change, linear.after(change))
            if promised < LEAST_GAIN * cost and self._mw_outside(best.controls) < 1e-4:
                break
            tried, size = self._solved(best.controls + change), float(np.abs(change).max())
            gain = cost - self._cost_at(tried) if tried else -np.inf
            best = tried if tried and gain > 0 else best
            if size < 1e-6:
                break
            if gain < 0.25 * promised or gain <= 0:
                radius = size / 3
            elif gain > 0.75 * promised:
                radius *= 2
        if best is self._start:
            raise NoDispatchError("No better one was found within the generators' limits")
        return best

    def _linearised(self, point: _Point) -> Sensitivity:
        table, is_held = ac_of(point.grid).circuit.equipment.generators, self._is_set.copy()
        apart = np.abs(point.voltage[table["bus"]]) - table["voltage_setpoint_pu"]
        is_held[table["bus"][np.abs(apart) < HELD]] = True
        try:
            return Sensitivity(
                self._circuit, point.voltage, self._troubled, is_held, self._references
            )
        except RuntimeError:
            raise NoDispatchError("The Jacobian of its power flow is singular") from None

    def _choice(self, point: _Point, radius: float) -> Choice:
        """A control outside its range goes to that range, as far as the trust region lets it."""
        own, now = self._start.controls[self._controls], point.controls[self._controls]
        least, most = (end.clip(now - radius, now + radius) for end in self._ranges)
        return Choice(self._controls, self._prices, own, now, least, most)

    def _solved(self, controls: Floats) -> _Point | None:
        """None if the flow has no solution, or if the rules would shed load with no outage."""
        system, (output, voltage) = self._system, np.split(controls, 2)
        system.case, system.output = self._case_with(voltage * VOLTAGE_UNIT), output
        try:
            grid = solve_intact(system)
        except PowerFlowError:
            return None
        if _shed(grid) > _shed(self._start.grid) or not grid.demand.any():
            return None
        return _Point(system.case, system.output, system.voltage, grid)

    def _case_with(self, voltage: Floats) -> Case:
        """Generators at a reactive limit are set to their bus's voltage too.

        Each power flow starts with all holding theirs, and one that is far off can make PV-PQ
        switching cycle.
        """
        case, system = self._start.case, self._system
        set_points = np.array(case.generators.details["voltage_setpoint_pu"], float)
        own, new = set_points[system.running], voltage[system.host]
        changes = self._is_set[system.host] & (np.abs(new - own) > HELD)
        set_points[system.running] = np.where(changes, new, own)
        details = {**case.generators.details, "voltage_setpoint_pu": set_points}
        return case._replace(generators=case.generators._replace(details=details))

    def _cost_at(self, point: _Point) -> float:
        return self._cost(point.controls, Quantities.at(self._circuit, point.voltage))

    def _cost(self, controls: Floats, quantities: Quantities) -> float:
        moved = float(self._prices @ np.abs(controls - self._start.controls)[self._controls])
        return moved + self._limits.penalty(quantities) + RANGE_PRICE * self._mw_outside(controls)

    def _mw_outside(self, controls: Floats) -> float:
        """Of the generators' ranges."""
        system, output = self._system, controls[self._buses]
        inside = output.clip(system.least[self._buses], system.most[self._buses])
        return float(np.abs(output - inside).sum())


def _only_at(buses: Bools, ranges: Range) -> Range:
    return np.where(buses, ranges[0], -np.inf), np.where(buses, ranges[1], np.inf)


def _shed(grid: Grid) -> float:
    solution = ac_of(grid).solution
    return solution.low_voltage + solution.collapse
