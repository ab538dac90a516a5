"""Expected yields under two-point noise, by listing every outcome with the plain reference."""

from itertools import product

import numpy as np

from cascade_env import State
from tests import reference


def draws(problem, matters):
    """Each ε of the lines for which it matters, with its chance."""
    chance = getattr(problem.noise, "probability", 0.0)
    for highs in product([0, 1], repeat=int(matters.sum())):
        epsilon = np.zeros(len(matters))
        epsilon[matters] = problem.noise.bound * np.array(highs)
        yield epsilon, np.prod(np.where(highs, chance, 1 - chance))


def outcomes(problem, state, factor):
    loading = factor * abs(state.flow) / problem.grid.limit
    for epsilon, chance in draws(
        problem, (loading < 1) & (loading * (1 + problem.noise.bound) >= 1)
    ):
        yield reference.step(problem, state, factor, epsilon), chance


def final_yield(problem, state):
    loading, bound = abs(state.flow) / problem.grid.limit, problem.noise.bound
    matters = (loading * (1 + bound) > max(loading.max(), 1 - bound)) & (
        problem.termination == "noisy"
    )
    return sum(
        chance * reference.terminate(problem, state, epsilon)
        for epsilon, chance in draws(problem, matters)
    )


def best_value(problem, state, steps):
    if not steps:
        return final_yield(problem, state)
    moves = reference.moves(problem, state, 0) | reference.moves(
        problem, state, problem.noise.bound
    )
    return max(action_value(problem, state, steps, move) for move in moves)


def action_value(problem, state, steps, factor):
    after = outcomes(problem, state, factor)
    return sum(chance * best_value(problem, each, steps - 1) for each, chance in after)


def as_public(problem, state, steps, tripped_at=None):
    """Without `tripped_at`, nothing tells how the state came about."""
    island = np.zeros(problem.grid.n_buses, int)
    for number, buses in enumerate(state.islands):
        island[buses] = number
    tripped_at = np.where(state.live, -1, 0) if tripped_at is None else tripped_at
    step = problem.horizon - 1 - steps
    return State(
        problem.grid, step, steps, state.flow, tripped_at, state.supply, state.demand, island
    )


def policy_value(problem, act, state=None, steps=None, tripped_at=None):
    """Of a function from a public `State` to λ."""
    if state is None:
        state, steps = reference.start(problem), problem.horizon - 1
        tripped_at = np.where(state.live, -1, 0)
    if not steps:
        return final_yield(problem, state)
    factor, value = np.asarray(act(as_public(problem, state, steps, tripped_at))).item(), 0.0
    for after, chance in outcomes(problem, state, factor):
        trips = np.where(state.live & ~after.live, problem.horizon - steps, tripped_at)
        value += chance * policy_value(problem, act, after, steps - 1, trips)
    return value
