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


def newton(matrix, voltage, power, pickup, is_held):
    """Polar form. The first bus keeps its angle, and `pickup` times one unknown covers the rest."""
    size, extra = len(voltage), 0.0
    rows = np.concatenate((np.ones(size, bool), ~is_held))
    for iteration in range(26):
        injected = voltage * (matrix @ voltage).conj()
        mismatch = power + extra * pickup - injected
        mismatch = np.concatenate((mismatch.real, mismatch.imag))[rows]
        if abs(mismatch).max() < 1e-7:
            return voltage, injected
        terms = voltage[:, None] * (matrix * voltage).conj()
        by_angle, by_size = 1j * (np.diag(injected) - terms), np.diag(injected) + terms
        by_angle[:, 0] = -pickup
        jacobian = np.block([[by_angle.real, by_size.real], [by_angle.imag, by_size.imag]])
        if iteration == 25 or not np.isfinite(jacobian).all():
            return None
        step = np.zeros(2 * size)
        try:
            step[rows] = np.linalg.solve(jacobian[np.ix_(rows, rows)], mismatch)
        except np.linalg.LinAlgError:
            return None
        step *= 0.2 / max(0.2, abs(step[size:]).max())
        extra, step[0] = extra + step[0], 0
        voltage = voltage * (1 + step[size:]) * np.exp(1j * step[:size])


def with_limits(matrix, voltage, power, pickup, target, least, most):
    """`target` is NaN where no generator holds the voltage. Return None for no solution."""
    side, seen = np.zeros(len(voltage), int), set()
    while tuple(side) not in seen:
        seen.add(tuple(side))
        is_held = np.isfinite(target) & (side == 0)
        voltage = np.where(is_held, target * voltage / abs(voltage), voltage)
        fixed = np.select([side > 0, side < 0], [most, least], 0)
        if (found := newton(matrix, voltage, power + 1j * fixed, pickup, is_held)) is None:
            return None
        voltage, mvar = found[0], (found[1] - power).imag
        new = np.where(side * (abs(voltage) - target) > 1e-9, 0, side)
        new[is_held & (mvar > most + 1e-6)], new[is_held & (mvar < least - 1e-6)] = 1, -1
        if (new == side).all():
            return voltage
        side = new
    return None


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
        self.v0 = with_limits(matrix, start, power, slack, *self.controls(running))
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

    def solved(self, state):
        supply, demand, shed = state.supply.copy(), state.demand.copy(), list(state.shed)
        voltage, islands = np.zeros(self.dc.n_buses, complex), self.islands(state.live)
        for buses in islands:
            served = min(supply[buses].sum(), demand[buses].sum())
            served *= np.isfinite(self.controls(state.running)[0][buses]).any()
            demand[buses] *= served / demand[buses].sum() if served else 0
            while demand[buses].any():
                supply[buses] *= demand[buses].sum() / supply[buses].sum()
                found, low = self.low_buses(state, buses, supply[buses], demand[buses])
                if not low.any():
                    voltage[buses] = found
                    break
                left = demand[buses] - 0.05 * self.demand[buses] * low
                left[low & (left < 1e-9)] = 0
                shed[found is None] += (demand[buses] - left).sum()
                demand[buses] = left
            else:
                supply[buses] = 0
        ends = voltage[np.array([self.dc.from_bus, self.dc.to_bus])]
        flow = state.live * abs(ends * (self.two_ports * ends).sum(axis=1).conj()).max(axis=0)
        results = {"flow": flow, "voltage": abs(voltage), "islands": islands, "shed": tuple(shed)}
        return state._replace(supply=supply, demand=demand, **results)

    def low_buses(self, state, buses, supply, demand):
        """One island's voltages, or None, and where it must shed."""
        target, least, most = (part[buses] for part in self.controls(state.running))
        v0, intact, mvar = self.v0[buses], self.demand[buses], self.mvar(state.running)[buses]
        as_shunt = np.diag(-1j * mvar * (intact == 0) / abs(v0) ** 2)
        matrix = self.matrix(state.live)[np.ix_(buses, buses)] + as_shunt
        load, no_least = demand * (1 + 1j * mvar / np.where(intact, intact, 1)), least - np.inf
        for limit in (least, no_least):
            found = with_limits(matrix, v0, supply - load, supply, target, limit, most)
            if found is not None:
                return found, (demand > 0) & (abs(found) < np.minimum(0.9, abs(v0) - 0.02))
        matrix = matrix + np.diag(load.conj() / abs(v0) ** 2)
        found = with_limits(matrix, v0, supply + 0j, supply, target, no_least, most)
        drop = 0 * demand if found is None else (abs(v0) - abs(found)) * (demand > 0)
        return None, (demand > 0) & ((drop >= drop.max() / 2) | (drop.max() <= 0))

    def without(self, problem, state, live):
        if problem.rebalancing:
            ramped = reference.ramp(problem, state, self.islands(live))
            has_tripped = (ramped.max_supply == 0) & (state.max_supply > 0)
            state = ramped._replace(running=state.running & ~has_tripped[self.host])
        return self.solved(state._replace(live=live))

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
        state = self.solved(state)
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
