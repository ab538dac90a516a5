"""The factors that keep the most demand while every line stays under a share of its limit."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from baselines._controllers.deadline import seconds_left
from baselines._controllers.loop_flows import highest_factor, loop_flows
from baselines._search.margins import MARGIN
from cascade_env import State
from cascade_env._dispatch import InfeasibleError, Injections, cheapest_injections
from cascade_env._support import Floats


def most_demand(
    state: State, columns: Any, fixed_demand: Floats, share: float, loop: Floats | None = None
) -> Floats:
    """A factor from 0 to 1 for each of the `columns`.

    Args:
        state: The state to relieve.
        columns: Sparse, `(buses, factors)`: the MW that a factor of 1 puts in at each bus. A
            column that takes power out is demand.
        fixed_demand: For each bus, the MW of demand that no column holds.
        share: Of each limit. The lines stay a margin under it, so that the factors can be rounded
            to float32.
        loop: The part of each line's flow that no factor changes. By default, the phase shifts'.

    Raises:
        InfeasibleError: If the fixed demand overloads a line.
    """
    loop = loop_flows(state) if loop is None else loop
    sizes = np.abs(signed := columns.sum(axis=0))
    injections = Injections(
        per_mw=columns @ sparse.diags_array(1 / np.where(sizes > 0, sizes, 1)),
        most_mw=sizes,
        cost=np.where(signed < 0, -1.0, 0.0),
        are_full=True,
        fixed_mw=-fixed_demand,
        fixed_flow=loop,
    )
    kept, flow, allowed = relieve(state, injections, share * state.grid.limit, loop)
    factors = np.divide(kept, sizes, out=np.ones(len(sizes)), where=sizes > 0).clip(0, 1)
    # The solver's tolerance may leave a line just past its margin. Scaling everything undoes that.
    if loop.any():
        return factors * (highest_factor(flow, loop, (1 - MARGIN / 2) * allowed) or 1.0)
    return factors / max((np.abs(flow) / allowed).max() / (1 - MARGIN / 2), 1.0)


def relieve(
    state: State, injections: Injections, allowed: Floats, loop: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """As `cheapest_injections`, and what was `allowed` in the end.

    If there is no solution, the lines that their `loop` flows alone overload get no limit.
    """
    with suppress(InfeasibleError):
        return *cheapest_injections(state, injections, allowed, seconds_left()), allowed
    loop = loop_flows(state) if loop is None else loop
    allowed = np.where(np.abs(loop) < (1 - MARGIN) * allowed, allowed, np.inf)
    return *cheapest_injections(state, injections, allowed, seconds_left()), allowed
