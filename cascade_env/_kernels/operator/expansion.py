"""One whole step for every action of an operator, from one state and under the paper's rules.

Most actions trip the same lines as doing nothing does. So two factorisations serve them all: one of
the grid as it is, which shows the lines that an action trips, and one of the grid without the lines
that trip anyway. In either, the flow on a line of island j after an action is

    s[j] supply_flow - t[j] demand_flow + size * response.

The first two flows are those of all the supply alone and of all the demand alone, and s and t are
the shares of them that rebalancing keeps. For a cut, the response is the PTDF of its bus. For an
opened line, it is the response to a transfer between that line's ends (a rank-one update).

An action that trips other lines, or that splits an island, gets a power flow of its own. So does
one that brings a flow so near to tripping its line that the rounding of these sums could decide.
"""

from typing import Any, NamedTuple

import numpy as np

from cascade_env._jit.decorators import inline, inner, kernel
from cascade_env._jit.intrinsics import to_bits
from cascade_env._jit.simd import LANES, any_lane, as_bits, as_lanes, where, zero_like
from cascade_env._kernels.arrays import GridState, Network, Workspace, copy_state, state_at
from cascade_env._kernels.dc.elimination import FAILURES, kept_shares
from cascade_env._kernels.dc.flow import (
    eliminate_in_lanes,
    fits_lanes,
    select_row,
    selected_totals,
    solve_selected,
)
from cascade_env._kernels.noise import Draws, Noise
from cascade_env._kernels.rules.control import Control
from cascade_env._kernels.rules.model import RuleState
from cascade_env._kernels.rules.operator import CUTS, cut_action, opening_action, operate
from cascade_env._kernels.rules.trips import trip_lines
from cascade_env._kernels.screen.sensitivity import (
    BRIDGE,
    Topology,
    factorise_topology,
    flow_of,
    solve_angles,
    solve_transfers,
)
from cascade_env._support import Floats, Ints

ALL_LANES = 2**LANES - 1
# The rows of `Screen.lanes`, which describe the actions that are being tried side by side.
SUPPLY_CUT, DEMAND_CUT, FIRST_ISLAND, OWN_ISLAND, OPENED, SIZE, SERVED, WORST = range(8)
TRIPS_KNOWN, TRIPS_UNKNOWN = range(2)  # the two queues of actions that get their own power flow


class Stage(NamedTuple):
    """The grid before the step's trips, or after those that doing nothing leads to."""

    topology: Topology
    supply_flow: Floats  # (lines,)
    demand_flow: Floats
    response: Floats  # (lines,) of lanes
    supply_kept: Floats  # (buses,) of lanes: s, by island
    demand_kept: Floats
    islands: Ints  # (1,) their number


class Queue(NamedTuple):
    states: GridState  # (LANES,)
    actions: Ints  # (LANES + 1,) the last item counts them


class Screen(NamedTuple):
    """The inputs, results and scratch space for one state."""

    noise: Noise  # a table of this step's ε
    safe_flow: Floats  # (lines,) the MW under which a line surely does not trip in this step
    trip_flow: Floats  # and from which it surely does
    stress: Floats  # (lines,) what a line's MW are multiplied by for `worst`
    served: Floats  # (actions,) the result: the MW served after the step
    worst: Floats  # (actions,) and the highest stressed flow
    stressed: Floats  # (actions, lines) and all stressed flows, unless it has no rows
    before: Stage
    after: Stage
    tripped: GridState  # the state, with the lines that trip anyway marked
    trips: Ints  # (lines,) a bit for each lane in which the line trips
    trips_anyway: Ints  # the same, if all lanes did nothing
    angles: Floats  # (buses,) of lanes
    stressed_lanes: Floats  # (2, lines) of lanes: for the actions being tried, and for a queue
    lanes: Floats  # (WORST + 1, LANES)
    queues: tuple[Queue, Queue]
    memory: RuleState  # empty
    work: Workspace


@kernel
def screen_actions(network: Network, control: Control, state: GridState, screen: Screen) -> None:
    """`state` is solved. An action that would change nothing gets the results of action 0."""
    copy_state(state, screen.tripped)
    _trip(network, screen.tripped, screen)
    for line in range(len(state.flow)):
        has_tripped = screen.tripped.tripped_at[line] != state.tripped_at[line]
        screen.trips_anyway[line] = ALL_LANES * has_tripped
    screen.queues[0].actions[LANES] = screen.queues[1].actions[LANES] = 0
    is_regular = _prepare(network, state, screen.before, screen)
    is_regular &= _prepare(network, screen.tripped, screen.after, screen)
    for first in range(0, len(control.demands) * is_regular, LANES):
        _try_cuts(network, control, state, screen, first, False)
    for first in range(0, len(control.supplies) * is_regular, LANES):
        _try_cuts(network, control, state, screen, first, True)
    for first in range(0, len(state.flow) * is_regular, LANES):
        _try_openings(network, control, state, screen, first)
    for action in range(1 if is_regular else len(screen.served)):
        _enqueue(network, control, state, screen, action, -1)
    _solve_queue(network, screen, TRIPS_KNOWN)
    _solve_queue(network, screen, TRIPS_UNKNOWN)


@inner
def _trip(network: Network, state: GridState, screen: Screen) -> None:
    trip_lines(network, state, Draws(screen.noise, 0, np.uint64(0), 1), 1.0, screen.work)


@inner
def _prepare(network: Network, state: GridState, stage: Stage, screen: Screen) -> bool:
    stage.islands[0] = factorise_topology(network, state, stage.topology)
    _flows_alone(network, stage.topology, state.supply, screen.angles, stage.supply_flow)
    _flows_alone(network, stage.topology, state.demand, screen.angles, stage.demand_flow)
    return stage.islands[0] > 0


@inner
def _flows_alone(
    network: Network, topology: Topology, power: Floats, angle: Floats, flows: Floats
) -> None:
    for bus in range(len(power)):
        angle[bus] = power[bus]
    solve_angles(network, topology, angle)
    for line in range(len(flows)):
        flows[line] = flow_of(network, topology, angle, line)


@inline
def _respond(network: Network, stage: Stage, sources: Ints, sinks: Ints, screen: Screen) -> None:
    solve_transfers(network, stage.topology, sources, sinks, screen.angles)
    angles, response = as_lanes(screen.angles), as_lanes(stage.response)
    for line in range(len(network.limit)):
        response[line] = flow_of(network, stage.topology, angles, line)


@inner
def _try_cuts(
    network: Network, control: Control, state: GridState, screen: Screen, first: int, supply: bool
) -> None:
    buses = (control.supplies if supply else control.demands)[first : first + LANES]
    power, lanes = state.supply if supply else state.demand, screen.lanes
    _respond(network, screen.before, buses, buses[:0], screen)
    _respond(network, screen.after, buses, buses[:0], screen)
    for level in range(len(CUTS)):
        _clear(lanes)
        for lane in range(len(buses)):
            cut = (1.0 - CUTS[level]) * power[buses[lane]]
            lanes[SUPPLY_CUT if supply else DEMAND_CUT, lane] = cut
        _rebalance(screen.before, buses, screen)
        differing, unknown = _find_trips(network, screen)
        _rebalance(screen.after, buses, screen)
        _find_worst(network, screen)
        for lane in range(len(buses)):
            action = cut_action(control, supply, first + lane, level)
            _conclude(network, control, state, screen, action, lane, differing, unknown)


@inner
def _try_openings(
    network: Network, control: Control, state: GridState, screen: Screen, first: int
) -> None:
    end, lanes = min(first + LANES, len(state.flow)), screen.lanes
    _clear(lanes)
    splitting = _open(network, screen.before, first, end, screen)
    differing, unknown = _find_trips(network, screen)
    differing |= _open(network, screen.after, first, end, screen)
    _find_worst(network, screen)
    for lane in range(end - first):
        action = opening_action(control, first + lane)
        _conclude(network, control, state, screen, action, lane, differing, unknown | splitting)


@inline
def _conclude(
    network: Network,
    control: Control,
    state: GridState,
    screen: Screen,
    action: int,
    lane: int,
    differing: np.uint64,
    unknown: np.uint64,
) -> None:
    """Take a lane's results, unless its bit says that its trips differ or are not known."""
    bit = np.uint64(1) << np.uint64(lane)
    if (differing | unknown) & bit:
        _enqueue(network, control, state, screen, action, -1 if unknown & bit else lane)
    else:
        screen.served[action] = screen.lanes[SERVED, lane]
        screen.worst[action] = screen.lanes[WORST, lane]
        _keep_stressed(screen, action, screen.stressed_lanes[0], lane)


@inline
def _keep_stressed(screen: Screen, action: int, lanes: Floats, lane: int) -> None:
    for line in range(len(screen.stress) if len(screen.stressed) else 0):
        screen.stressed[action, line] = lanes[LANES * line + lane]


@inline
def _clear(lanes: Floats) -> None:
    for lane in range(LANES):
        lanes[SUPPLY_CUT, lane] = lanes[DEMAND_CUT, lane] = 0.0
        lanes[FIRST_ISLAND, lane] = lanes[OWN_ISLAND, lane] = lanes[OPENED, lane] = -1.0


@inner
def _open(network: Network, stage: Stage, first: int, end: int, screen: Screen) -> np.uint64:
    """Set each lane's transfer. Return a bit for each lane whose line splits an island."""
    lanes, splitting = screen.lanes, np.uint64(0)
    _respond(network, stage, network.from_bus[first:end], network.to_bus[first:end], screen)
    _rebalance(stage, network.from_bus[:0], screen)
    for line in range(first, end):
        lane, island = line - first, stage.topology.line_island[line]
        flow = stage.supply_kept[LANES * island] * stage.supply_flow[line]
        flow -= stage.demand_kept[LANES * island] * stage.demand_flow[line]
        avoiding = 1.0 - stage.response[LANES * line + lane]
        splitting |= np.uint64(abs(avoiding) < BRIDGE) << np.uint64(lane)
        lanes[OPENED, lane], lanes[SIZE, lane] = line, flow / avoiding
    return splitting


@inline
def _rebalance(stage: Stage, buses: Ints, screen: Screen) -> None:
    """Find s, t, the size and the MW served: the cut's island rebalances, then each new one."""
    first, topology, wide = screen.before.topology, stage.topology, as_lanes(screen.lanes)
    for lane in range(len(buses)):
        screen.lanes[FIRST_ISLAND, lane] = first.island[buses[lane]]
        screen.lanes[OWN_ISLAND, lane] = topology.island[buses[lane]]
    served = size = zero_like(wide[0])
    for island in range(stage.islands[0]):
        whole = first.island[topology.root[island]]
        shares = _kept_after_cut(first, whole, wide[FIRST_ISLAND] == whole, 1.0, 1.0, wide)
        is_own = wide[OWN_ISLAND] == island
        kept = _kept_after_cut(topology, island, is_own, shares[0], shares[1], wide)
        as_lanes(stage.supply_kept)[island] = supply_kept = shares[0] * kept[0]
        as_lanes(stage.demand_kept)[island] = demand_kept = shares[1] * kept[1]
        size += is_own * (demand_kept * wide[DEMAND_CUT] - supply_kept * wide[SUPPLY_CUT])
        served += demand_kept * (topology.factors.demand[island] - is_own * wide[DEMAND_CUT])
    wide[SIZE], wide[SERVED] = size, served


@inline
def _kept_after_cut(
    topology: Topology, island: int, has_cut: Any, supply_share: Any, demand_share: Any, wide: Any
) -> tuple[Any, Any]:
    supply = topology.factors.supply[island] - has_cut * wide[SUPPLY_CUT]
    demand = topology.factors.demand[island] - has_cut * wide[DEMAND_CUT]
    return kept_shares(supply_share * abs(supply), demand_share * abs(demand))  # abs: rounding


@inline
def _flow(stage: Stage, size: Any, line: int) -> Any:
    island = stage.topology.line_island[line]
    supplied = as_lanes(stage.supply_kept)[island] * stage.supply_flow[line]
    drawn = as_lanes(stage.demand_kept)[island] * stage.demand_flow[line]
    return abs(supplied - drawn + size * as_lanes(stage.response)[line])


@inline
def _find_trips(network: Network, screen: Screen) -> tuple[np.uint64, np.uint64]:
    """Fill in `trips`. Return bits for the lanes where they differ from no action's, or may."""
    wide, differing, unknown = as_lanes(screen.lanes), np.uint8(0), np.uint64(0)
    size = wide[SIZE]
    for line in range(len(network.limit)):
        flow = _flow(screen.before, size, line)
        screen.trips[line] = tripping = as_bits(flow >= screen.trip_flow[line])
        unknown |= as_bits(flow >= screen.safe_flow[line]) ^ tripping
    for lane in range(LANES):  # an opened line counts as it does with no action
        opened = np.int64(screen.lanes[OPENED, lane])
        if opened >= 0:
            changed = screen.trips[opened] ^ screen.trips_anyway[opened]
            screen.trips[opened] ^= changed & np.uint8(1 << lane)
    for line in range(len(network.limit)):
        differing = np.uint8(differing | screen.trips[line] ^ screen.trips_anyway[line])
    return np.uint64(differing), unknown


@inline
def _find_worst(network: Network, screen: Screen) -> None:
    wide = as_lanes(screen.lanes)
    kept = screen.stressed_lanes[0]
    size, first, worst = wide[SIZE], np.int64(screen.lanes[OPENED, 0]), zero_like(wide[0])
    for line in range(len(network.limit)):
        stressed = _flow(screen.after, size, line) * screen.stress[line]
        if first >= 0 and first <= line < first + LANES:
            stressed = where(wide[OPENED] == line, 0.0, stressed)
        as_lanes(kept)[line] = stressed
        worst = where(stressed > worst, stressed, worst)
    wide[WORST] = worst


@inline
def _enqueue(
    network: Network, control: Control, state: GridState, screen: Screen, action: int, lane: int
) -> None:
    """Give an action its own power flow, with the trips of a lane, or with -1 still to find."""
    kind = TRIPS_UNKNOWN if lane < 0 else TRIPS_KNOWN
    queue = screen.queues[kind]
    acted = state_at(queue.states, queue.actions[LANES])
    if lane < 0:
        copy_state(state, acted)
    else:
        _copy_with_trips(state, acted, screen, lane)
    operate(control, action, 1, acted, screen.memory)
    queue.actions[queue.actions[LANES]] = action
    queue.actions[LANES] += 1
    if queue.actions[LANES] == LANES:
        _solve_queue(network, screen, kind)


@inline
def _copy_with_trips(state: GridState, copy: GridState, screen: Screen, lane: int) -> None:
    """Also with the shares that a cut's island keeps, as that rebalances before any trip."""
    before, own, bit = (
        screen.before,
        np.int32(screen.lanes[FIRST_ISLAND, lane]),
        np.uint8(1 << lane),
    )
    at = LANES * max(int(own), 0) + lane  # an opening has no such island
    supply_kept, demand_kept = before.supply_kept[at], before.demand_kept[at]
    for bus in range(len(state.supply)):
        is_own = np.int32(before.topology.island[bus]) == own
        copy.supply[bus] = state.supply[bus] * (supply_kept if is_own else 1.0)
    for bus in range(len(state.supply)):
        is_own = np.int32(before.topology.island[bus]) == own
        copy.demand[bus] = state.demand[bus] * (demand_kept if is_own else 1.0)
    for line in range(len(state.flow)):
        tripped_at = state.tripped_at[line]
        copy.tripped_at[line] = np.int16(1) if screen.trips[line] & bit else tripped_at


@inner
def _solve_queue(network: Network, screen: Screen, kind: int) -> None:
    queue, work = screen.queues[kind], screen.work
    count, queue.actions[LANES] = queue.actions[LANES], 0
    if kind == TRIPS_KNOWN and count == LANES and _solve_full_queue(network, screen):
        return
    for solve in range(1 + (kind == TRIPS_UNKNOWN)):
        for lane in range(count * solve):
            _trip(network, state_at(queue.states, lane), screen)
        for lane in range(count):
            select_row(work, lane, lane, lane)
        solve_selected(network, queue.states, count, work)
    for lane in range(count):
        flows, worst = queue.states.flow[lane], np.uint64(0)
        for line in range(len(flows)):  # compared as bits, which vectorises
            worst = max(worst, to_bits(abs(flows[line]) * screen.stress[line]))
        screen.served[queue.actions[lane]] = selected_totals(work, lane)[0]
        screen.worst.view(np.uint64)[queue.actions[lane]] = worst
        for line in range(len(flows) if len(screen.stressed) else 0):
            screen.stressed[queue.actions[lane], line] = abs(flows[line]) * screen.stress[line]


@inline
def _solve_full_queue(network: Network, screen: Screen) -> bool:
    """The usual case, in which the results are read off the lanes. Return whether it succeeded."""
    queue, work = screen.queues[TRIPS_KNOWN], screen.work
    if not fits_lanes(network, queue.states):
        return False
    for lane in range(LANES):
        select_row(work, lane, lane, lane)
    solved, totals = eliminate_in_lanes(network, queue.states, work)
    if any_lane(totals[FAILURES] != 0.0):
        return False
    worst, kept = zero_like(totals[0]), screen.stressed_lanes[1]
    for line in range(len(network.limit)):
        stressed = abs(solved.flow[line]) * screen.stress[line]
        as_lanes(kept)[line] = stressed
        worst = where(stressed > worst, stressed, worst)
    spare = work.numbers[0]
    wide = as_lanes(spare)
    wide[0] = worst
    for lane in range(LANES):
        screen.served[queue.actions[lane]] = selected_totals(work, lane)[0]
        screen.worst[queue.actions[lane]] = spare[lane]
        _keep_stressed(screen, queue.actions[lane], kept, lane)
    return True
