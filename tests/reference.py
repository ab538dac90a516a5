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


def settle(grid, live, supply, demand):
    graph = nx.empty_graph(grid.n_buses)
    graph.add_edges_from(zip(grid.from_bus[live].tolist(), grid.to_bus[live].tolist(), strict=True))
    islands = [sorted(buses) for buses in nx.connected_components(graph)]
    supply, demand, angle = supply.copy(), demand.copy(), np.zeros(grid.n_buses)
    incidence = np.eye(grid.n_buses)[grid.from_bus] - np.eye(grid.n_buses)[grid.to_bus]
    laplacian = incidence.T @ (incidence * (live / grid.reactance)[:, None])
    for buses in islands:
        served = min(supply[buses].sum(), demand[buses].sum())
        for power in (supply, demand):
            power[buses] *= served / power[buses].sum() if served else 0
        rest = buses[1:]
        angle[rest] = np.linalg.solve(laplacian[np.ix_(rest, rest)], (supply - demand)[rest])
    return State(live, supply, demand, live * (incidence @ angle) / grid.reactance, islands)


def start(problem):
    grid = problem.grid
    live = np.ones(grid.n_lines, bool)
    live[[grid.line_index(line) for line in problem.outage]] = False
    return settle(grid, live, grid.supply, grid.demand)


def step(problem, state, factors, epsilon, scale_supply=True):
    """`factors` is λ, or one for each bus."""
    supply = state.supply * factors if scale_supply else state.supply
    state = settle(problem.grid, state.live, supply, state.demand * factors)
    live = state.live & ((1 + epsilon) * abs(state.flow) < problem.grid.limit)
    return settle(problem.grid, live, state.supply, state.demand)


def terminate(problem, state, epsilon):
    grid, bound = problem.grid, problem.noise.bound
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
    heaviest = abs(settle(grid, np.ones(lines, bool), grid.supply, grid.demand).flow).argmax()
    return Problem(grid, [grid.line_names[heaviest]], **arguments)
