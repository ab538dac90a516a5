"""Relieving overloads under AC flows, which are not linear in the action.

So each action is solved in AC before it is chosen. If none relieves every line, the one is taken
that would keep the most demand if all of it were then scaled down by the worst overload.
"""

from typing import Any

import numpy as np

from baselines._controllers.relief import most_demand
from baselines._search.margins import MARGIN
from cascade_env import State
from cascade_env._dispatch import solutions_in_ac
from cascade_env._engine import try_in_ac
from cascade_env._support import Floats

SCAN, REFINEMENTS = 16, 3  # values of λ in a batch; further batches around the highest safe one
ROUNDS = 6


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


def most_ac_demand(state: State, columns: Any, fixed_demand: Floats, share: float) -> Floats:
    """As `most_demand`, by successive linear programming."""
    supplies, demands = columns.maximum(0), -columns.minimum(0)

    def attempt(linear: State, fixed_flow: Floats, aim: float) -> tuple[Floats, Any]:
        factors = most_demand(linear, columns, fixed_demand, aim, fixed_flow)
        return factors, try_in_ac(state, supplies @ factors, demands @ factors + fixed_demand)

    best = np.ones(columns.shape[1])
    best_rank = False, state.served_mw / max(state.loading.max() / share, 1)
    for factors, trial in solutions_in_ac(attempt, state, share, ROUNDS, are_changes=False):
        overload = (np.abs(trial.flow[0]) / state.grid.limit).max() / share
        rank = bool(trial.demand.any() and overload < 1), trial.demand.sum() / max(overload, 1)
        if rank > best_rank:
            best, best_rank = factors, rank
    return best
