"""Relieving overloads under AC flows, which are not linear in the action.

So each action is solved in AC before it is chosen. If none relieves every line, the one is taken
that would keep the most demand if all of it were then scaled down by the worst overload.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from baselines._controllers.flow_program import ProgramError
from baselines._controllers.relief import most_demand
from baselines._search.margins import MARGIN
from cascade_env import State
from cascade_env._engine import Circuit, try_in_ac
from cascade_env._support import Floats

SCAN, REFINEMENTS = 16, 3  # values of λ in a batch; further batches around the highest safe one
ROUNDS = 6
HEADROOM = 1e-3  # of each limit, for the error that is left in the last linearisation


def safe_ac_lambda(state: State, share: float) -> float:
    """The highest λ that is found to keep every line under this share of its limit."""

    def overloads(lambdas: Floats) -> Floats:
        trials = try_in_ac(state, np.outer(lambdas, state.supply), np.outer(lambdas, state.demand))
        return (np.abs(trials.flow) / state.grid.limit).max(axis=1) / ((1 - MARGIN) * share)

    if state.loading.max() <= (1 - MARGIN / 2) * share:
        return 1.0
    gap = 1 / SCAN
    lambdas = np.linspace(gap, 1, SCAN)
    if not ((overload := overloads(lambdas)) <= 1).any():
        return float(lambdas[np.argmax(lambdas / overload)])
    safe = lambdas[overload <= 1].max()
    for _ in range(REFINEMENTS):
        gap /= SCAN
        lambdas = np.minimum(safe + gap * np.arange(1, SCAN), 1)
        safe = lambdas[overloads(lambdas) <= 1].max(initial=safe)
    return float(safe)


def most_ac_demand(
    state: State, susceptance: Floats, columns: Any, fixed_demand: Floats, share: float
) -> Floats:
    """As `most_demand`, by successive linear programming.

    Each program has the DC flows, plus what the AC flows added to them at the last solution.
    """
    grid, live = state.grid, state.in_service
    circuit = Circuit(grid.from_bus[live], grid.to_bus[live], grid.reactance[live], grid.n_buses)

    def dc_flows(supply: Floats, demand: Floats) -> Floats:
        flows = np.zeros(grid.n_lines)
        flows[live] = circuit.flows(supply - demand)
        return flows

    supplies, demands = columns.maximum(0), -columns.minimum(0)
    unshed = dc_flows(state.supply, state.demand)
    offset, best = state.flow - unshed, np.ones(columns.shape[1])
    best_rank = False, state.served_mw / max(state.loading.max() / share, 1)
    for round_number in range(ROUNDS):
        linear, aim = replace(state, flow=unshed + offset), (1 - HEADROOM) * share
        try:
            factors = most_demand(linear, susceptance, columns, fixed_demand, aim, offset)
        except ProgramError:
            if not round_number:
                raise
            break
        trial = try_in_ac(state, supplies @ factors, demands @ factors + fixed_demand)
        overload = (np.abs(trial.flow[0]) / grid.limit).max() / share
        rank = bool(trial.demand.any() and overload < 1), trial.demand.sum() / max(overload, 1)
        if rank > best_rank:
            best, best_rank = factors, rank
        if 1 - 3 * HEADROOM < overload < 1:
            break
        offset = trial.flow[0] - dc_flows(trial.supply[0], trial.demand[0])
    return best
