"""Corrective redispatch: relieving every line at the least loss of load, and then of moved MW.

The linear program chooses, for each bus, the MW of five moves:

- shedding load that counts as lost;
- shedding demand that does not, such as an export or a pump;
- turning the supply down;
- turning the supply up, by at most its ramp, or as far as an external grid's limit;
- exporting more to an external grid.

Its flows are DC. For AC flows it is solved several times, by `solutions_in_ac`.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from baselines._controllers.relief import relieve
from cascade_env import State
from cascade_env._dispatch import Injections, solutions_in_ac
from cascade_env._engine import Cascade, elements_of, try_in_ac
from cascade_env._support import Floats

LOSS_COST = 1e5  # of a MW of lost load, where a MW moved costs 1
INJECTED = (1, 1, -1, 1, -1)  # by 1 MW of each move, in the order above
AC_ROUNDS = 8


class Redispatched(NamedTuple):
    state: State  # its flows are not yet solved
    counted_mw: Floats  # the part of each bus's demand whose loss would count


def redispatches_in_ac(cascade: Cascade, state: State, counted_mw: Floats) -> list[Redispatched]:
    """The solution of each round. None need relieve every line, so each must be checked in AC."""

    def attempt(linear: State, _: Floats, aim: float) -> tuple[Redispatched, Any]:
        moved = redispatch(cascade, linear, counted_mw, aim * state.grid.limit)
        return moved, try_in_ac(state, moved.state.supply, moved.state.demand)

    return [moved for moved, _ in solutions_in_ac(attempt, state, 1, AC_ROUNDS, are_changes=True)]


def redispatch(cascade: Cascade, state: State, counted_mw: Floats, limit: Floats) -> Redispatched:
    """The best moves from the `state` right after the cascade's outage."""
    externals = _connected_external_grids(cascade)
    room_up, room_to_export = _headroom(cascade, state, externals)
    most = np.array([counted_mw, state.demand - counted_mw, state.supply, room_up, room_to_export])
    moves, buses = np.nonzero(most > 0)
    injections = Injections(
        per_mw=sparse.csc_array(
            (np.take(INJECTED, moves), (buses, np.arange(len(buses)))),
            shape=(state.grid.n_buses, len(buses)),
        ),
        most_mw=most[moves, buses],
        cost=np.where(moves == 0, 1 + LOSS_COST, 1.0),
        are_full=False,
        fixed_mw=np.zeros(state.grid.n_buses),
        fixed_flow=state.flow,  # it includes the phase shifts' part, which no move changes
    )
    mw = np.zeros_like(most)
    mw[moves, buses] = relieve(state, injections, limit)[0]
    shed, other_shed, cut, raised, exported = mw.clip(0, most.clip(0))
    supply = state.supply - cut + raised
    demand = (state.demand - shed - other_shed).clip(0) + exported

    # An external grid imports or exports, never both.
    at = externals["bus"]
    both = np.minimum(*_exchanges(externals, supply, demand))
    supply[at], demand[at] = supply[at] - both, demand[at] - both
    moved = replace(state, supply=supply, demand=demand)
    return Redispatched(moved, np.minimum(counted_mw - shed, demand))


def _connected_external_grids(cascade: Cascade) -> NDArray[np.void]:
    """Those that pick up. They do so only under the rule of ramping."""
    externals = elements_of(cascade.grid).external_grids
    return externals[np.flatnonzero(cascade.origin.memory.is_connected)]


def _exchanges(externals: Any, supply: Floats, demand: Floats) -> tuple[Floats, Floats]:
    """The MW that the generators at each external grid's bus supply, and the MW that they draw."""
    imported = supply[externals["bus"]] - externals["other_supply"]
    exported = demand[externals["bus"]] - externals["other_demand"]
    return imported.clip(0), exported.clip(0)


def _headroom(cascade: Cascade, state: State, externals: Any) -> tuple[Floats, Floats]:
    """By how many MW each bus may raise its supply, and by how many its export."""
    up, to_export = np.zeros((2, state.grid.n_buses))
    if (ramps := cascade.model.ramps) is None:
        return up, to_export
    imported, exported = _exchanges(externals, state.supply, state.demand)
    up[externals["bus"]] = (externals["most"] - imported).clip(0)
    to_export[externals["bus"]] = (-externals["least"] - exported).clip(0)
    ramp = np.maximum(ramps.least, ramps.share * state.max_supply)
    return up + (state.max_supply - state.supply - up).clip(0, ramp), to_export
