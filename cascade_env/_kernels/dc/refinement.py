"""The DC power flow where a pivot is zero: static pivoting with iterative refinement.

A pivot is zero where negative susceptances cancel positive ones, as at the bus between a line of
reactance x and a capacitor of -x. The system L θ = p may be regular all the same. Let L' be L with
every negative susceptance made larger by a tiny share. That moves each zero pivot away from zero.
From the flows f = -B φ that the phase shifts force, repeat

    r = p - Aᵀ f,    L' d = r,    f = f + B A d,

where A is the incidence matrix and B holds the true susceptances. The residual r falls to rounding
in a few rounds if L is regular. If L is singular, it stays put for almost every p.
"""

from typing import Any

import numpy as np

from cascade_env._jit.decorators import inline, inner, kernel
from cascade_env._kernels.arrays import LIVE, GridState, Network, Workspace
from cascade_env._kernels.dc.elimination import FAILURES, ISLANDS, SERVED, TOTALS_ROW, eliminate_one
from cascade_env._kernels.noise import splitmix64
from cascade_env._support import Floats

PERTURBATION = 1e-7
RESIDUAL_TOLERANCE = 1e-12  # relative to the load served, or to the largest flow
MOST_ROUNDS = 100
PROBE_ROW, CORRECTION_ROW, SUSCEPTANCE_ROW = 5, 6, 7  # of the workspace


@kernel
def solve_by_refinement(network: Network, state: GridState, work: Workspace) -> None:
    """In place of an `eliminate_one` that failed. It leaves its totals in the same place."""
    # Arbitrary injections show whether the system is regular. The real ones may happen to fit a
    # singular system, whose flows would then be only one solution of many.
    probe = _scratch_state(state, work.numbers[PROBE_ROW])
    for bus in range(len(state.supply)):
        probe.supply[bus] = 1.0 + float(splitmix64(np.uint64(0), bus) >> np.uint64(11)) * 2.0**-53
        probe.demand[bus] = 1.0
    is_solved = _refine(network, probe, work) and _refine(network, state, work)
    work.numbers[TOTALS_ROW, FAILURES] = not is_solved


@inner
def _refine(network: Network, state: GridState, work: Workspace) -> bool:
    lines, totals = len(state.flow), work.numbers[TOTALS_ROW]
    susceptance = work.numbers[SUSCEPTANCE_ROW, :lines]
    changed = Network(
        network.column_start,
        network.entry_row,
        network.update_index,
        network.line_entry,
        network.from_bus,
        network.to_bus,
        susceptance,
        network.limit,
        network.has_negative,
        None,
    )
    for line in range(lines):
        susceptance[line] = 1.0
    eliminate_one(changed, state, work)  # islands and rebalancing depend on the wiring alone
    served, islands = totals[SERVED], totals[ISLANDS]

    for line in range(lines):
        susceptance[line] = network.susceptance[line] * _stretch(network.susceptance[line])
        state.flow[line] = 0.0
    _force_shifts(network, network.shifters, state, work.numbers[CORRECTION_ROW])
    correction = _scratch_state(state, work.numbers[CORRECTION_ROW])
    for _ in range(MOST_ROUNDS):
        if _find_residual(network, state, served, correction):
            totals[SERVED], totals[ISLANDS] = served, islands
            return True
        if not eliminate_one(changed, correction, work):
            break
        for line in range(lines):
            state.flow[line] += correction.flow[line] / _stretch(network.susceptance[line])
    return False


@inline
def _force_shifts(network: Network, shifters: Any, state: GridState, served: Floats) -> None:
    if shifters is not None:
        for bus in range(len(state.demand)):
            served[bus] = 0.0
        for bus in range(len(state.demand)):
            served[state.island[bus]] += state.demand[bus]
        for shifter in shifters:
            is_energised = served[state.island[network.from_bus[shifter.line]]] > 0.0
            if is_energised and state.tripped_at[shifter.line] == LIVE:
                state.flow[shifter.line] = -shifter.mw


@inline
def _find_residual(network: Network, state: GridState, served: float, residual: GridState) -> bool:
    """Set the residual's supply and demand. Return whether they are only rounding."""
    mismatch, size, largest = residual.supply, served, 0.0
    for bus in range(len(mismatch)):
        mismatch[bus] = state.supply[bus] - state.demand[bus]
    for line in range(len(state.flow)):
        mismatch[network.from_bus[line]] -= state.flow[line]
        mismatch[network.to_bus[line]] += state.flow[line]
        size = max(size, abs(state.flow[line]))
    for bus in range(len(mismatch)):
        largest = max(largest, abs(mismatch[bus]))
        residual.demand[bus] = max(-mismatch[bus], 0.0)
        residual.supply[bus] = max(mismatch[bus], 0.0)
    return largest <= RESIDUAL_TOLERANCE * size


@inline
def _stretch(susceptance: float) -> float:
    return 1.0 + PERTURBATION * (susceptance < 0.0)


@inline
def _scratch_state(state: GridState, room: Floats) -> GridState:
    """A state with the same lines in service."""
    lines, buses = len(state.flow), len(state.supply)
    supply, demand = room[lines : lines + buses], room[lines + buses : lines + 2 * buses]
    return GridState(state.tripped_at, room[:lines], supply, demand, state.island)
