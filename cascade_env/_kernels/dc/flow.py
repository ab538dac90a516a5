"""Rebalancing a state and solving its DC power flow, alone or in a batch.

The quickest method that works is taken: `elimination` for LANES states at once, then the same for
one state at a time, and for a state with a zero pivot, `refinement`.
"""

from typing import Any

from cascade_env._jit.decorators import inline, inner, kernel
from cascade_env._jit.intrinsics import prefetch
from cascade_env._jit.linking import OptionalKernel
from cascade_env._jit.simd import LANES, any_lane, as_lanes
from cascade_env._jit.transpose import deinterleave, interleave
from cascade_env._kernels.arrays import GridState, Network, Workspace, state_at
from cascade_env._kernels.dc.elimination import (
    FAILURES,
    ISLANDS,
    SERVED,
    TOTALS_ROW,
    Factors,
    eliminate,
    eliminate_one,
)
from cascade_env._kernels.dc.refinement import solve_by_refinement

LEAST_IN_LANES = 3  # fewer states are quicker one by one
RESULTS_ROW = 9  # of the workspace, for the selected states' totals; no single solve touches it

by_refinement = OptionalKernel(solve_by_refinement)  # only for grids with negative reactances
_try_refinement = by_refinement.try_call


class PowerFlowError(ValueError):
    """The DC power flow cannot be solved, or an intact grid has no AC solution."""


@inline
def prefetch_state(state: GridState) -> None:
    """For a state that will soon be solved. In a large batch it is not in the cache."""
    for bus in range(0, len(state.supply), 8):
        prefetch(state.supply, bus)
        prefetch(state.demand, bus)
        prefetch(state.island, bus)


@kernel
def rebalance_and_solve(network: Network, state: GridState, work: Workspace) -> tuple[float, int]:
    """Change `state` in place. Return the MW served and the number of islands."""
    totals = work.numbers[TOTALS_ROW]
    if not eliminate_one(network, state, work):
        _try_refinement(network, state, work)
    if totals[FAILURES] != 0.0:
        raise PowerFlowError(
            "the DC power flow cannot be solved: among the lines in service, negative "
            "reactances cancel positive ones exactly; merge such lines or change a reactance"
        )
    return totals[SERVED], int(totals[ISLANDS])


@inner
def solve_selected(network: Network, states: GridState, count: int, work: Workspace) -> None:
    """Solve the `count` states of a batch that `select_row` has named, at most LANES."""
    chosen, rows = work.lines, work.numbers
    if count >= LEAST_IN_LANES and fits_lanes(network, states):
        for lane in range(count, LANES):
            select_row(work, lane, chosen[0], chosen[LANES])
        totals = as_lanes(rows[RESULTS_ROW])
        if _try_lanes(network, states, work) and not any_lane(totals[FAILURES] != 0.0):
            return
    for lane in range(count):
        state, source = state_at(states, chosen[lane]), chosen[LANES + lane]
        for bus in range(0 if source == chosen[lane] else len(state.supply)):
            state.supply[bus] = states.supply[source, bus]
            state.demand[bus] = states.demand[source, bus]
        served, islands = rebalance_and_solve(network, state, work)
        rows[RESULTS_ROW, lane], rows[RESULTS_ROW, LANES + lane] = served, islands


@inline
def select_row(work: Workspace, lane: int, at: int, source: int) -> None:
    """Have `solve_selected` solve row `at`, with the supply and demand of row `source`."""
    work.lines[lane], work.lines[LANES + lane] = at, source


@inline
def fits_lanes(network: Network, states: GridState) -> bool:
    return min(len(network.limit), states.supply.shape[1]) >= LANES


@inline
def eliminate_in_lanes(network: Network, states: GridState, work: Workspace) -> tuple[Any, Any]:
    """Solve the selected states in the workspace. Return them as lanes, with their totals."""
    chosen, sources, rows = work.lines, work.lines[LANES:], work.numbers
    factors = Factors(
        as_lanes(rows[0]),
        as_lanes(rows[1]),
        as_lanes(rows[2]),
        as_lanes(rows[3]),
        as_lanes(rows[4]),
        as_lanes(rows[RESULTS_ROW]),
    )
    state = GridState(
        interleave(states.tripped_at, chosen, rows[5]),
        factors.weight,  # the flows overwrite the weights, which are no longer needed by then
        interleave(states.supply, sources, rows[6]),
        interleave(states.demand, sources, rows[7]),
        as_lanes(rows[8]),
    )
    eliminate(network, state, factors)
    return state, factors.totals


@kernel
def _solve_in_lanes(network: Network, states: GridState, work: Workspace) -> None:
    chosen = work.lines
    state, totals = eliminate_in_lanes(network, states, work)
    if any_lane(totals[FAILURES] != 0.0):
        return  # the batch is as it was, and is then solved one by one
    deinterleave(states.flow, chosen, state.flow)
    deinterleave(states.supply, chosen, state.supply)
    deinterleave(states.demand, chosen, state.demand)
    deinterleave(states.island, chosen, state.island)


in_lanes = OptionalKernel(_solve_in_lanes)  # a single env never loads it
_try_lanes = in_lanes.try_call


@inline
def selected_totals(work: Workspace, lane: int) -> tuple[float, int]:
    """The MW served and the number of islands, of one state that `solve_selected` has solved."""
    return work.numbers[RESULTS_ROW, lane], int(work.numbers[RESULTS_ROW, LANES + lane])
