"""The AC rules written plainly and slowly: complex matrices, and a dense solve with pivoting.

It shares no code with the package. It reads the source's data from the tables of a grid that was
loaded for DC flows, and takes from `reference` the rules that do not depend on the flow.
"""

from typing import NamedTuple

import networkx as nx
import numpy as np

from tests import reference


class State(NamedTuple):
    live: np.ndarray
    supply: np.ndarray
    demand: np.ndarray
    max_supply: np.ndarray
    running: np.ndarray  # by generator
    flow: np.ndarray | None = None  # MVA at the worse end
    voltage: np.ndarray | None = None
    islands: list | None = None
    shed: tuple = (0.0, 0.0)  # for low voltage, and for lack of a solution
    heat: np.ndarray | float = 0.0
    trips: tuple = ()
    seconds: float = 0.0


class Point(NamedTuple):
    voltage: np.ndarray
    side: np.ndarray  # 1 where the generators are at their most MVAr, -1 at their least, else 0
    extra: float = 0.0  # the unknown that `pickup` multiplies


class Flow(NamedTuple):
    """One island's equations. `target` is NaN where no generator holds the voltage."""

    matrix: np.ndarray
    power: np.ndarray
    pickup: np.ndarray
    target: np.ndarray
    least: np.ndarray
    most: np.ndarray

    def is_held(self, side):
        return np.isfinite(self.target) & (side == 0)

    def held(self, point):
        at_target = self.target * point.voltage / abs(point.voltage)
        return point._replace(voltage=np.where(self.is_held(point.side), at_target, point.voltage))

    def at_limits_of(self, v0, voltage):
        """The generators that are off their target in `v0` start at that limit."""
        is_under, is_over = abs(v0) < self.target - 1e-6, abs(v0) > self.target + 1e-6
        side = 1 * (is_under & np.isfinite(self.most)) - (is_over & np.isfinite(self.least))
        return self.held(Point(voltage, side))

    def lacking(self, point):
        fixed = np.select([point.side > 0, point.side < 0], [self.most, self.least], 0)
        injected = point.voltage * (self.matrix @ point.voltage).conj()
        return self.power + 1j * fixed + point.extra * self.pickup - injected

    def mismatch(self, point):
        """The MW of all buses, and then their MVAr."""
        lacking = self.lacking(point)
        return np.append(lacking.real, lacking.imag * ~self.is_held(point.side))

    def solve_linear(self, point, given, transposed=False):
        """Polar form. The first bus keeps its angle, and `extra` takes that place."""
        terms = point.voltage[:, None] * (self.matrix * point.voltage).conj()
        injected = np.diag(terms.sum(axis=1))
        by_angle, by_size = 1j * (injected - terms), injected + terms
        by_angle[:, 0] = -self.pickup
        jacobian = np.block([[by_angle.real, by_size.real], [by_angle.imag, by_size.imag]])
        rows = np.append(np.ones(len(terms), bool), ~self.is_held(point.side))
        found, jacobian = np.zeros(len(rows)), jacobian[np.ix_(rows, rows)]
        try:
            found[rows] = np.linalg.solve(jacobian.T if transposed else jacobian, given[rows])
        except np.linalg.LinAlgError:
            found[:] = np.nan
        return found.reshape(2, -1)

    def newton(self, point, on_path):
        longest = np.inf
        for _ in range(8 if on_path else 25):
            angle, size = self.solve_linear(point, self.mismatch(point))
            extra, angle[0] = angle[0], 0
            longest, before = max(np.ptp(angle) / 2, abs(size).max()), longest
            if not np.isfinite(longest) or (on_path and longest > before):
                return None
            part = 0.2 / max(0.2, abs(size).max())
            voltage = point.voltage * (1 + part * size) * np.exp(1j * part * angle)
            point = Point(voltage, point.side, point.extra + part * extra)
            if abs(self.mismatch(point)).max() < 1e-7:
                return point
        return None

    def solve(self, point, on_path=False):
        """The solution or None, and the point at which the last set of limits began."""
        seen, began_at_limits = set(), point.side.any()
        while tuple(point.side) not in seen:
            seen.add(tuple(point.side))
            if (found := self.newton(began := self.held(point), on_path)) is None:
                break
            mvar, is_held = -self.lacking(found).imag, self.is_held(found.side)
            side = np.where(found.side * (abs(found.voltage) - self.target) > 1e-9, 0, found.side)
            side[is_held & (mvar > self.most + 1e-6)] = 1
            side[is_held & (mvar < self.least - 1e-6)] = -1
            if (side == found.side).all():
                return found if is_held.any() or not began_at_limits else None, began
            point = found._replace(side=side)
        return None, began

    def without_least(self):
        return self._replace(least=self.least - np.inf)

    def attempts(self, v0):
        cold = Point(v0, np.zeros(len(v0), int))
        starts = (self, self.at_limits_of(v0, v0)), (self, cold), (self.without_least(), cold)
        return next((found for flow, start in starts if (found := flow.solve(start)[0])), None)

    def follow(self, point, by_step):
        """How far the path gets, and its solution or else the prices of MW and MVAr."""
        gap = -self.lacking(point)
        gap -= 1j * np.where(self.is_held(point.side), gap.imag.clip(self.least, self.most), 0)
        t, step = 0.0, 0.5
        while t < 1 and step >= 1 / 256:
            flow = self._replace(power=self.power + (1 - t - step) * gap)
            found, began = flow.solve(point, on_path=True)
            point, t, step = (
                (found, t + step, min(step, 1 - t - step)) if found else (point, t, step / 2)
            )
        if t == 1:
            return t, point, None
        probe, share = flow.mismatch(began).reshape(2, -1), self.pickup / self.pickup.sum()
        if by_step:
            probe = flow.solve_linear(began, probe.ravel())
            probe[0, 0] = 0
            probe[0] -= probe[0] @ share
        probe[0] -= share * probe[0].sum()
        probe[0, 0] = 0
        prices = flow.solve_linear(began, probe.ravel(), transposed=True)
        return t, None, prices / (prices[0] @ gap.real + prices[1] @ gap.imag)


def cut(supply, demand, spare, of_supply, of_demand, need, most):
    """Change the first three in place, by the relief that a MW less of each gives."""
    moved = 0.0
    while np.isfinite(of_demand).all() and demand.any() and supply.any():
        best_supply, best_demand = of_supply[supply > 0].max(), of_demand[demand > 0].max()
        if (band := (best_supply + best_demand) / 8) <= 0:
            break
        down, up = (
            supply * (of_supply >= best_supply - band),
            spare * (-of_supply >= best_demand - band),
        )
        shed = demand * (of_demand >= best_demand - band) * (not up.any())
        other = up.sum() + shed.sum()
        relief = of_supply @ down / down.sum() + (of_demand @ shed - of_supply @ up) / other
        mw = min(need / relief, most - moved, room := min(down.sum(), other))
        supply += mw * (up / other - down / down.sum())
        demand -= mw * shed / other
        spare[:] = (spare - mw * up / other) * (down == 0)
        for each in (supply, demand, spare):
            each[each < 1e-9] = 0
        moved, need = moved + mw, need - mw * relief
        if mw < room:
            break
    return moved


class Model:
    """`dc` is the source, loaded with `dispatch="file"`, and `limit` is that of the AC grid."""

    def __init__(self, dc, limit=None, base_mva=100):
        self.dc, self.limit = dc, dc.limit if limit is None else limit
        buses, branches, generators = dc.buses, dc.branches, dc.generators
        series = base_mva / (branches.resistance_pu + 1j * branches.reactance_pu).to_numpy()
        tap = (branches.tap_ratio * np.exp(1j * np.radians(branches.shift_degrees))).to_numpy()
        own = series + 1j * base_mva * branches.from_susceptance_pu.to_numpy()
        self.two_ports = np.array(
            [[own / abs(tap) ** 2, -series / tap.conj()], [-series / tap, own]]
        )
        self.shunt = (buses.shunt_mw + 1j * buses.shunt_mvar).to_numpy()
        self.generators, self.host = generators, buses.index.get_indexer(generators.bus)
        self.holds = generators.voltage_setpoint_pu.notna().to_numpy()
        self.load_mvar = buses.load_mvar.to_numpy()
        self.demand = dc.demand - buses.shunt_mw.to_numpy()

        live, running = np.ones(dc.n_lines, bool), np.ones(len(generators), bool)
        start = (buses.voltage_pu * np.exp(1j * np.radians(buses.angle_degrees))).to_numpy()
        power, slack = dc.supply - self.demand - 1j * self.mvar(running), buses["type"] == 3
        matrix, slack = self.matrix(live), slack.to_numpy(float)
        flow = Flow(matrix, power, slack, *self.controls(running))
        self.v0 = flow.solve(Point(start, np.zeros(dc.n_buses, int)))[0].voltage
        self.output = dc.supply + slack * (self.v0 * (matrix @ self.v0).conj() - power).real
        self.supply = self.output * self.demand.sum() / self.output.sum()
        self.max_supply = np.maximum(self.by_bus(generators.max_mw, running), self.output)

    def by_bus(self, values, chosen):
        return np.bincount(self.host[chosen], np.asarray(values)[chosen], self.dc.n_buses)

    def mvar(self, running):
        return self.load_mvar - self.by_bus(self.generators.output_mvar, running & ~self.holds)

    def controls(self, running):
        chosen, target = running & self.holds, np.full(self.dc.n_buses, np.nan)
        target[self.host[chosen]] = self.generators.voltage_setpoint_pu[chosen]
        return target, *(self.by_bus(self.generators[n], chosen) for n in ("min_mvar", "max_mvar"))

    def matrix(self, live):
        matrix, ends = np.diag(self.shunt), (self.dc.from_bus, self.dc.to_bus)
        for row, column in np.ndindex(2, 2):
            np.add.at(matrix, (ends[row], ends[column]), live * self.two_ports[row, column])
        return matrix

    def islands(self, live):
        graph = nx.empty_graph(self.dc.n_buses)
        graph.add_edges_from(np.column_stack((self.dc.from_bus, self.dc.to_bus))[live].tolist())
        return [sorted(buses) for buses in nx.connected_components(graph)]

    def solved(self, problem, state):
        supply, demand, shed = state.supply.copy(), state.demand.copy(), list(state.shed)
        voltage, islands = np.zeros(self.dc.n_buses, complex), self.islands(state.live)
        for buses in islands:
            served = min(supply[buses].sum(), demand[buses].sum())
            served *= np.isfinite(self.controls(state.running)[0][buses]).any()
            demand[buses] *= served / demand[buses].sum() if served else 0
            voltage[buses], supply[buses], demand[buses], own = self.settled(
                problem, state, buses, supply[buses], demand[buses]
            )
            shed = np.add(shed, own)
        ends = voltage[np.array([self.dc.from_bus, self.dc.to_bus])]
        flow = state.live * abs(ends * (self.two_ports * ends).sum(axis=1).conj()).max(axis=0)
        results = {"flow": flow, "voltage": abs(voltage), "islands": islands, "shed": tuple(shed)}
        return state._replace(supply=supply, demand=demand, **results)

    def settled(self, problem, state, buses, supply, demand):
        """One island's voltages, supply and demand, and the MW that it sheds for each cause."""
        v0, intact, mvar = self.v0[buses], self.demand[buses], self.mvar(state.running)[buses]
        as_shunt = np.diag(-1j * mvar * (intact == 0) / abs(v0) ** 2)
        matrix = self.matrix(state.live)[np.ix_(buses, buses)] + as_shunt
        per_mw, controls = (
            mvar * (intact > 0) / np.where(intact, intact, 1),
            self.controls(state.running),
        )
        shed, rounds, moved, reach, is_flat = [0.0, 0.0], 0, 0.0, 1 / 8, False
        while demand.any() and supply.any():
            supply = supply * demand.sum() / supply.sum()
            power = supply - demand * (1 + 1j * per_mw)
            flow = Flow(matrix, power, supply.copy(), *(part[buses] for part in controls))
            found = flow.attempts(v0)
            if not (found or is_flat):
                t, found, prices = flow.follow(flow.at_limits_of(v0, v0), by_step=False)
                is_flat, reach = t <= reach, t
            if not found and is_flat:
                free = flow.without_least()
                t, found, prices = free.follow(free.at_limits_of(v0, abs(v0) + 0j), by_step=True)
            if found:
                short = (np.minimum(0.9, abs(v0) - 0.02) - abs(found.voltage)) * (demand > 0)
                if not (is_low := short > 0).any():
                    return found.voltage, supply, demand, shed
                probe = np.arange(2 * len(buses)) == len(buses) + short.argmax()
                prices = flow.solve_linear(found, 1.0 * probe, transposed=True)
                need, reach = (short.max() + 0.002) / 0.9, 1 / 8
            else:
                need, is_low = 1 - t + 1 / 32, demand > 0
                if not rounds:
                    first, spare = 0.01 * demand.sum(), 0 * supply
                    if rule := problem.rebalancing:
                        most = state.max_supply[buses]
                        spare = (most - supply).clip(0, np.maximum(rule.least, rule.share * most))
            before, mw = demand.sum(), 0.0
            if rounds < 50 and (rounds or not found):
                reliefs = -prices[0], prices[0] + per_mw * prices[1]
                mw = cut(supply, demand, spare, *reliefs, need, max(first, moved))
                rounds, moved = rounds + 1, moved + mw
            if not mw:
                demand = demand - 0.05 * intact * is_low
                demand[is_low & (demand < 1e-9)] = 0
            shed[not found] += before - demand.sum()
        return 0, 0, 0, shed

    def without(self, problem, state, live):
        if problem.rebalancing:
            ramped = reference.ramp(problem, state, self.islands(live))
            has_tripped = (ramped.max_supply == 0) & (state.max_supply > 0)
            state = ramped._replace(running=state.running & ~has_tripped[self.host])
        return self.solved(problem, state._replace(live=live))

    def start(self, problem):
        live, running = np.ones(self.dc.n_lines, bool), np.ones(len(self.host), bool)
        live[list(self.dc.outage_lines(problem.outage))] = False
        supply, demand, most = self.supply.copy(), self.demand.copy(), self.max_supply.copy()
        for name in (element for element in problem.outage if isinstance(element, str)):
            if name.startswith("bus:"):
                bus = self.dc.bus_ids.tolist().index(int(name[4:]))
                supply[bus] = demand[bus] = most[bus] = running[self.host == bus] = 0
            else:  # a generator, but not one of several at the slack
                at = self.generators.index.get_loc(name)
                bus, unit, running[at] = self.host[at], self.generators.iloc[at], False
                supply[bus] -= unit.output_mw * self.demand.sum() / self.output.sum()
                most[bus] -= unit.max_mw
                if not running[self.host == bus].any():
                    supply[bus] = most[bus] = 0
        return self.without(problem, State(live, supply, demand, most, running), live)

    def step(self, problem, state, epsilon, on_demand=1, on_supply=1):
        state = state._replace(supply=state.supply * on_supply, demand=state.demand * on_demand)
        state = self.solved(problem, state)
        if not problem.relay:
            live = state.live & ((1 + epsilon) * state.flow < self.limit)
            return self.without(problem, state, live)
        end, too_hot = state.seconds + problem.relay.step_seconds, problem.relay.seconds_at_150 / 2
        while True:
            rate = (1 + epsilon) * state.flow / self.limit - 1
            waits = np.where(rate > 0, (too_hot - state.heat) / np.maximum(rate, 1e-300), np.inf)
            now = min(state.seconds + waits.min(), end)
            heat = np.maximum(state.heat + rate * (now - state.seconds), 0)
            if now == end:
                return state._replace(heat=heat, seconds=end)
            tripping = waits <= waits.min() + 1e-6
            trips = state.trips + tuple((line, now) for line in np.flatnonzero(tripping))
            state = state._replace(heat=heat * ~tripping, trips=trips, seconds=now)
            state = self.without(problem, state, state.live & ~tripping)
