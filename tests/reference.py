"""The model written plainly and slowly: networkx for islands, a dense solve for flows.

It shares no code with the package, and scales the real supplies and demands at every step.
"""

from typing import NamedTuple

import networkx as nx
import numpy as np

from cascade_env import Grid, Problem

MARGIN = 1e-6


class State(NamedTuple):
    live: np.ndarray
    supply: np.ndarray
    demand: np.ndarray
    flow: np.ndarray
    islands: list
    heat: np.ndarray | float = 0.0
    max_supply: np.ndarray | None = None
    trips: tuple = ()  # of a line and its second, with a timed relay
    seconds: float = 0.0


def settle(grid, live, supply, demand):
    graph = nx.empty_graph(grid.n_buses)
    graph.add_edges_from(zip(grid.from_bus[live].tolist(), grid.to_bus[live].tolist(), strict=True))
    islands = [sorted(buses) for buses in nx.connected_components(graph)]
    supply, demand, angle = supply.copy(), demand.copy(), np.zeros(grid.n_buses)
    incidence = np.eye(grid.n_buses)[grid.from_bus] - np.eye(grid.n_buses)[grid.to_bus]
    laplacian = incidence.T @ (incidence * (live / grid.reactance)[:, None])
    shift = np.zeros(grid.n_lines)
    for buses in islands:
        served = min(supply[buses].sum(), demand[buses].sum())
        for power in (supply, demand):
            power[buses] *= served / power[buses].sum() if served else 0
        rest = buses[1:]
        shift += grid.phase_shift * np.isin(grid.from_bus, buses) * (served > 0)
        injection = supply - demand + incidence.T @ (live * shift / grid.reactance)
        angle[rest] = np.linalg.solve(laplacian[np.ix_(rest, rest)], injection[rest])
    return State(live, supply, demand, live * (incidence @ angle - shift) / grid.reactance, islands)


def share_out(amount, weights, room):
    """In proportion to `weights`, each at most its `room`; by bisection."""
    low, high = 0.0, 1e6
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if np.minimum(middle * weights, room).sum() < amount else (low, middle)
        )
    return np.minimum(high * weights, room)


def ramp(problem, state, islands):
    rule, supply, most = problem.rebalancing, state.supply.copy(), state.max_supply.copy()
    ramps = np.maximum(rule.least, rule.share * state.max_supply)
    for buses in islands:
        demand = state.demand[buses].sum()
        if abs(supply[buses].sum() - demand) <= 1e-6:
            continue
        if supply[buses].sum() > demand:
            room = np.minimum(ramps, supply)[buses]
            supply[buses] -= share_out(supply[buses].sum() - demand, ramps[buses], room)
        while supply[buses].sum() > demand + 1e-6:
            running = [bus for bus in buses if supply[bus] > 0]
            least = min(bus for bus in running if supply[bus] <= supply[running].min() + 1e-9)
            supply[least] = most[least] = 0
        if supply[buses].sum() < demand:
            room = (np.minimum(most, state.supply + ramps) - supply)[buses]
            supply[buses] += share_out(demand - supply[buses].sum(), ramps[buses], room)
    return state._replace(supply=supply, max_supply=most)


def solved(grid, state, live):
    return State(*settle(grid, live, state.supply, state.demand)[:5], *state[5:])


def without(problem, state, live):
    """The state once only the `live` lines are left."""
    if problem.rebalancing:
        state = ramp(problem, state, solved(problem.grid, state, live).islands)
    return solved(problem.grid, state, live)


def start(problem):
    grid = problem.grid
    live = np.ones(grid.n_lines, bool)
    state = State(live.copy(), grid.supply, grid.demand, None, [], 0.0, grid.max_supply)
    if problem.rebalancing:
        state = solved(grid, state, state.live)
    for element in problem.outage:
        if not isinstance(element, str):
            live[grid.line_index(element)] = False
            continue
        # A grid made from arrays has one generator at a bus, as "gen:3". "bus:3" is the whole bus.
        kind, bus = element.split(":")
        others = np.arange(grid.n_buses) != int(bus)
        if kind == "load":
            state = state._replace(demand=state.demand * others)
            continue
        state = state._replace(supply=state.supply * others, max_supply=state.max_supply * others)
        if kind == "bus":
            state = state._replace(demand=state.demand * others)
            live &= others[grid.from_bus] & others[grid.to_bus]
    return without(problem, state, live)


def step(problem, state, factors, epsilon, scale_supply=True):
    """`factors` is λ, or one for each bus. `scale_supply` may be the supplies' own factors."""
    by_supply = scale_supply if np.ndim(scale_supply) else factors if scale_supply else 1
    state = state._replace(supply=state.supply * by_supply, demand=state.demand * factors)
    return let_lines_trip(problem, solved(problem.grid, state, state.live), epsilon)


def operator_actions(grid):
    """What each action does: the array that it changes, where, and by which factor."""
    cuts = [
        (name, bus, factor)
        for name, buses in (("demand", grid.demand > 0), ("supply", grid.max_supply > 0))
        for bus in np.flatnonzero(buses)
        for factor in (2 / 3, 1 / 3, 0)
    ]
    return [("demand", 0, 1), *cuts, *(("live", line, False) for line in range(grid.n_lines))]


def operator_step(problem, state, action, epsilon):
    name, at, factor = operator_actions(problem.grid)[action]
    changed = getattr(state, name).copy()
    changed[at] *= factor
    if name == "live":
        state = without(problem, state._replace(heat=state.heat * changed), changed)
    else:
        state = solved(problem.grid, state._replace(**{name: changed}), state.live)
    return let_lines_trip(problem, state, epsilon)


def let_lines_trip(problem, state, epsilon):
    if problem.relay:
        return let_time_pass(problem, state, epsilon)
    live = state.live & ((1 + epsilon) * abs(state.flow) < (1 - 1e-12) * problem.grid.limit)
    return without(problem, state, live)


def let_time_pass(problem, state, epsilon):
    end, too_hot = state.seconds + problem.relay.step_seconds, problem.relay.seconds_at_150 / 2
    while True:
        rate = (1 + epsilon) * abs(state.flow) / problem.grid.limit - 1
        waits = np.where(rate > 0, (too_hot - state.heat) / np.maximum(rate, 1e-300), np.inf)
        now = min(state.seconds + waits.min(), end)
        heat = np.maximum(state.heat + rate * (now - state.seconds), 0)
        if now == end:
            return state._replace(heat=heat, seconds=end)
        tripping = waits <= waits.min() + 1e-9
        trips = state.trips + tuple((line, now) for line in np.flatnonzero(tripping))
        state = state._replace(heat=heat * ~tripping, trips=trips, seconds=now)
        state = without(problem, state, state.live & ~tripping)


def terminate(problem, state, epsilon):
    grid, bound = problem.grid, problem.noise.bound
    if problem.termination == "none":
        return state.demand.sum() / grid.demand.sum()
    stress = (1 + epsilon) / (1 - bound) if problem.termination == "noisy" else 1 + bound
    loading = stress * abs(state.flow) / grid.limit
    parts = state.islands if problem.termination == "per_island" else [list(range(grid.n_buses))]
    served = sum(
        state.demand[buses].sum() / loading[np.isin(grid.from_bus, buses)].max(initial=1)
        for buses in parts
    )
    return served / grid.demand.sum()


def play(problem, actions, noise, scale_supply=True):
    state = start(problem)
    for factors, epsilon in zip(actions, noise[:-1], strict=True):
        state = step(problem, state, factors, epsilon, scale_supply)
    return terminate(problem, state, noise[-1])


def moves(problem, state, epsilon, lines=slice(None)):
    """1, and every λ just under a critical point."""
    loading = ((1 + epsilon) * abs(state.flow) / problem.grid.limit)[lines]
    return {1.0} | {round((1 - MARGIN) / value, 13) for value in loading[loading > 1 - MARGIN / 2]}


def all_plans(problem, noise, states=None, step_number=0):
    """Every plan made of critical points, with its mean yield."""
    states = states or [start(problem)] * len(noise)
    pairs = list(zip(states, noise[:, step_number], strict=True))
    if step_number == problem.horizon - 1:
        yield (), np.mean([terminate(problem, *pair) for pair in pairs])
        return
    for move in set().union(*(moves(problem, *pair) for pair in pairs)):
        after = [step(problem, state, move, epsilon) for state, epsilon in pairs]
        for rest, value in all_plans(problem, noise, after, step_number + 1):
            yield (move, *rest), value


def random_grid(rng, buses, lines, negative=False):
    """Maybe in pieces, with parallel lines, lines from a bus to itself and unbalanced islands."""
    tree = [(rng.integers(bus), bus) for bus in range(1, buses) if rng.random() < 0.95]
    ends = np.array(tree + rng.integers(buses, size=(lines - len(tree), 2)).tolist())
    reactance = rng.uniform(0.05, 1, lines)
    if negative:
        reactance[rng.integers(lines)] *= -0.3
    supply, demand = rng.uniform(10, 100, (2, buses)) * (rng.random((2, buses)) < [[0.4], [0.7]])
    supply[0] += 50
    demand[-1] += 50
    grid = Grid(*ends.T, reactance, np.full(lines, np.inf), supply, demand)
    flows = settle(grid, np.ones(lines, bool), supply, demand).flow
    limit = abs(flows) * rng.uniform(0.9, 1.6, lines) + rng.uniform(0.5, 2, lines)
    return grid.replace(limit=np.where(rng.random(lines) < 0.1, np.inf, limit))


def random_problem(seed, buses, lines, negative=False, **arguments):
    grid = random_grid(np.random.default_rng(seed), buses, lines, negative)
    if arguments.get("rebalancing"):
        rng = np.random.default_rng(seed)
        spare = rng.uniform(0, 40, buses) * (rng.random(buses) < 0.5)
        grid = grid.replace(max_supply=grid.supply + spare)
    heaviest = abs(settle(grid, np.ones(lines, bool), grid.supply, grid.demand).flow).argmax()
    return Problem(grid, [grid.line_names[heaviest]], **arguments)
