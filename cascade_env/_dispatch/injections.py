"""The program that changes a state's injections, at the least cost, to relieve every line.

The variables are the buses' angles and the MW of each injection, so that every row is sparse.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cascade_env._dispatch.program import NEGLIGIBLE, LinearProgram, ProgramError, most_violated
from cascade_env._kernels.dc.layout import susceptances
from cascade_env._kernels.rulebook import MARGIN
from cascade_env._state import State
from cascade_env._support import Floats

LINES_PER_ROUND = 1000


class Injections(NamedTuple):
    """What the program may choose, each from 0 to its `most_mw`, and what it may not."""

    per_mw: Any  # sparse, (buses, injections): the MW that 1 MW of each puts in at each bus
    most_mw: Floats
    cost: Floats  # per MW
    are_full: bool  # whether the state has all of each injection, or else none of any
    fixed_mw: Floats  # (buses,) put in besides
    fixed_flow: Floats  # (lines,) MW that come on top of the flows of all these injections


def cheapest_injections(
    state: State, injections: Injections, allowed: Floats, seconds: float
) -> tuple[Floats, Floats]:
    """The MW of each injection, and the flow on each line that results.

    Args:
        state: The state to relieve. Without the limits, it must be the cheapest choice.
        injections: The choices.
        allowed: The MW that each line may carry. The lines stay a margin under it.
        seconds: The time limit.
    """
    grid, live = state.grid, np.flatnonzero(state.in_service)
    ends, signs = np.c_[grid.from_bus, grid.to_bus][live].ravel(), np.tile([1.0, -1.0], len(live))
    incidence = sparse.csr_array(
        (signs, ends, np.r_[: len(ends) + 1 : 2]), (len(live), grid.n_buses)
    )
    susceptance = susceptances(grid.reactance)[live]
    scaled = susceptance / np.median(np.abs(susceptance))
    is_loaded = np.abs(state.flow) > MARGIN * np.minimum(allowed, state.served_mw)
    if (np.abs(scaled[is_loaded[live]]) <= NEGLIGIBLE).any():
        raise ProgramError("a loaded line's reactance is too large for the linear program")
    flow_per_angle = sparse.csr_array(sparse.diags_array(scaled) @ incidence)

    roots, angle = np.unique(state.island, return_index=True)[1], np.full(grid.n_buses, np.inf)
    angle[roots] = 0
    bounds = np.append(-angle, 0 * injections.cost), np.append(angle, injections.most_mw)
    program = LinearProgram(np.append(np.zeros(len(angle)), injections.cost), *bounds, seconds)
    balance = sparse.hstack((incidence.T @ flow_per_angle, -injections.per_mw))
    program.add_rows(balance, injections.fixed_mw, injections.fixed_mw)
    program.start_from(np.flatnonzero(angle), roots, injections.are_full)

    mw, flow = np.where(injections.are_full, injections.most_mw, 0.0), state.flow.copy()
    allowed, fixed_flow = allowed[live], injections.fixed_flow[live]
    is_constrained = np.zeros(len(live), np.bool_)
    while True:
        loading = np.where(is_constrained, 0, np.abs(flow[live]) / allowed)
        if not len(worst := most_violated(loading, 1 - MARGIN / 2, LINES_PER_ROUND)):
            return mw, flow
        most, fixed = (1 - MARGIN) * allowed[worst], fixed_flow[worst]
        program.add_rows(flow_per_angle[worst], -most - fixed, most - fixed)
        angles, mw = np.split(program.solve(), [grid.n_buses])
        flow[live], is_constrained[worst] = flow_per_angle @ angles + fixed_flow, True
