"""What the networks see of a state. No action is simulated here, and no line is tripped.

Besides the powers and flows, they see the sensitivities of the MONITORED most loaded lines, as an
operator does. By the symmetry of the DC power flow, one transfer between the ends of a monitored
line k gives two things: its PTDF for every bus, and every line's LODF for the outage of k. So

    after a cut of δ MW at bus b:   flow[k] ± δ (PTDF[k, b] - the island's mean PTDF[k]),
    after opening line j:           flow[k] + LODF[k, j] flow[j].

Every feature is a ratio, so the same networks fit any grid.
"""

import math
from typing import Any, NamedTuple

from cascade_env._engine import (
    Control,
    GridState,
    Model,
    inline,
    inner,
    kernel,
    rulebook,
    sensitivity,
)
from cascade_env._support import Floats, Ints

MONITORED = rulebook.LANES
LEVELS = (0.5, 0.85, 0.9, 1.0, 1.2, 1.5, 2.0, 3.0)  # of loading, above which lines are counted
OF_GRID, OF_MONITORED = 16 + len(LEVELS), 10
STATE_FEATURES = OF_GRID + OF_MONITORED * MONITORED
BUS_FEATURES, LINE_FEATURES, ACTION_FEATURES = 10, 14, 14 + MONITORED
KINDS = 4
DEMAND_CUT, SUPPLY_CUT, OPENING, NO_ACTION = range(KINDS)
TINY = 1e-9

# The rows of `Scratch.monitored`, which have a column for each monitored line.
(
    LINE,
    LOADING,
    PER_MW,  # its loading for a difference of 1 in the angles
    SHARE,  # its flow over the load served
    AVOIDING,
    TRANSFER,  # the MW between its ends that act as its outage
    WORST_AFTER,  # the highest loading after that outage
    LEAST,  # its lowest loading after any one action
    SPARE,
) = range(9)


class Features(NamedTuple):
    """Of some states. Only `state` is filled in if the other arrays have no rows."""

    state: Any  # (states, STATE_FEATURES)
    bus: Any  # (states, buses, BUS_FEATURES), in the kernels' order
    line: Any  # (states, lines, LINE_FEATURES)
    action: Any  # (states, actions, ACTION_FEATURES)
    direction: Any  # (states, lines, 1) the sign of each flow, or 0 for a line that is out


class Scratch(NamedTuple):
    topology: sensitivity.Topology
    lines: Ints  # (MONITORED,) the most loaded first
    ends: Ints  # (2, MONITORED) their buses
    monitored: Floats  # (SPARE + 1, MONITORED)
    angles: Floats  # (buses, MONITORED) for a transfer over each; then the loading per MW injected
    supply_mean: Floats  # (buses, MONITORED) by island, the mean of the latter over its supply
    demand_mean: Floats
    inverse: Floats  # (entries + 1,)
    diagonal: Floats  # (buses,)
    avoiding: Floats  # (lines,) the share of a transfer between its ends that avoids a line
    loading: Floats  # (lines,)
    pushed: Floats  # (lines,) the MW that the overloaded lines' LODF add to each line
    exposed: Floats  # (lines,) the highest loading after the outage of one monitored line
    island_worst: Floats  # (buses,) the highest loading, by island
    totals: Floats  # (2 KINDS,) see `_estimate`


@kernel
def describe(
    model: Model,
    control: Control,
    bound: float,
    states: GridState,
    features: Features,
    scratch: Scratch,
) -> None:
    """`bound` is that of the noise."""
    network = model.network
    for at in range(len(features.state)):
        state, served = rulebook.state_at(states, at), TINY
        for demand in state.demand:
            served += demand
        islands = sensitivity.factorise_topology(network, state, scratch.topology)
        if not islands:  # no sensitivities: the features stay 0
            continue
        sensitivity.avoiding_shares(
            network, scratch.topology, scratch.inverse, scratch.diagonal, scratch.avoiding
        )
        _monitor(model, state, islands, served, scratch)
        _screen_outages(model, state, bound, scratch)
        _find_ptdf(state, islands, scratch)
        rows = features.action[at] if len(features.action) else features.state[:0]
        _estimate_actions(model, control, state, bound, served, scratch, rows)
        _describe_state(model, state, islands, bound, served, scratch, features.state[at])
        if len(features.action):
            _describe_buses(state, served, scratch, features.bus[at])
            _describe_lines(model, state, bound, served, scratch, features, at)


@inline
def squash(loading: float) -> float:
    """From -1 to 1, and steepest at the limit."""
    return (loading - 1.0) / (0.3 + abs(loading - 1.0))


@inline
def trip_chance(loading: Any, bound: float) -> Any:
    return 0.5 * (loading >= 1.0) + 0.5 * (loading * (1.0 + bound) >= 1.0)


@inner
def _monitor(model: Model, state: GridState, islands: int, served: float, scratch: Scratch) -> None:
    network, lines, loadings = model.network, scratch.lines, scratch.monitored[LOADING]
    for place in range(MONITORED):
        lines[place], loadings[place] = 0, 0.0
    for island in range(islands):
        scratch.island_worst[island] = 0.0
    for line in range(len(state.flow)):
        scratch.loading[line] = loading = abs(state.flow[line]) / network.limit[line]
        island = scratch.topology.line_island[line]
        scratch.island_worst[island] = max(scratch.island_worst[island], loading)
        place = MONITORED  # an insertion sort, in which rounding does not break ties
        while place and loading > loadings[place - 1] + TINY:
            if place < MONITORED:
                lines[place], loadings[place] = lines[place - 1], loadings[place - 1]
            place -= 1
        if place < MONITORED:
            lines[place], loadings[place] = line, loading
    for place in range(MONITORED):
        line, is_used = lines[place], loadings[place] > 0.0
        scratch.ends[0, place] = network.from_bus[line] * is_used
        scratch.ends[1, place] = network.to_bus[line] * is_used
        scratch.monitored[LINE, place] = line
        per_mw = network.susceptance[line] / network.limit[line]
        scratch.monitored[PER_MW, place] = math.copysign(1.0, state.flow[line]) * per_mw
        scratch.monitored[SHARE, place] = is_used * abs(state.flow[line]) / served
        scratch.monitored[AVOIDING, place] = is_used * scratch.avoiding[line]
    sensitivity.solve_transfers(
        network, scratch.topology, scratch.ends[0], scratch.ends[1], scratch.angles
    )


@inner
def _screen_outages(model: Model, state: GridState, bound: float, scratch: Scratch) -> None:
    """The usual N-1 screen with LODF, for the monitored lines."""
    network, wide, table = model.network, rulebook.as_lanes(scratch.monitored), scratch.monitored
    for place in range(MONITORED):
        avoiding, flow = table[AVOIDING, place], state.flow[scratch.lines[place]]
        table[TRANSFER, place] = flow / avoiding if avoiding > sensitivity.BRIDGE else 0.0
    transfer, itself, worst = wide[TRANSFER], wide[LINE], 0.0 * wide[LINE]
    chance, angles = trip_chance(wide[LOADING], bound), rulebook.as_lanes(scratch.angles)
    for line in range(len(state.flow)):
        added = transfer * sensitivity.flow_of(network, scratch.topology, angles, line)
        added = rulebook.where(itself == line, 0.0 - state.flow[line], added)
        after = abs(added + state.flow[line]) * (1.0 / network.limit[line])
        worst = rulebook.where(after > worst, after, worst)
        scratch.pushed[line] = rulebook.lane_sum(chance * added)
        scratch.exposed[line] = rulebook.lane_max(after)
    wide[WORST_AFTER] = worst


@inner
def _find_ptdf(state: GridState, islands: int, scratch: Scratch) -> None:
    ptdf, topology = rulebook.as_lanes(scratch.angles), scratch.topology
    supplied, drawn = rulebook.as_lanes(scratch.supply_mean), rulebook.as_lanes(scratch.demand_mean)
    per_mw = rulebook.as_lanes(scratch.monitored)[PER_MW]
    for island in range(islands):
        supplied[island] = drawn[island] = 0.0 * per_mw
    for bus in range(len(state.supply)):
        island = topology.island[bus]
        ptdf[bus] *= per_mw
        supplied[island] += ptdf[bus] * state.supply[bus]
        drawn[island] += ptdf[bus] * state.demand[bus]
    for island in range(islands):
        supplied[island] *= 1.0 / (topology.factors.demand[island] + TINY)
        drawn[island] *= 1.0 / (topology.factors.demand[island] + TINY)


@inner
def _estimate_actions(
    model: Model,
    control: Control,
    state: GridState,
    bound: float,
    served: float,
    scratch: Scratch,
    rows: Any,
) -> None:
    network, topology = model.network, scratch.topology
    wide, ptdf = rulebook.as_lanes(scratch.monitored), rulebook.as_lanes(scratch.angles)
    for total in range(len(scratch.totals)):
        scratch.totals[total] = 0.0
    wide[LEAST] = now = wide[LOADING]
    _estimate(now, NO_ACTION, 0.0, 0.0, bound, scratch, rows, 0)
    for kind in (DEMAND_CUT, SUPPLY_CUT):
        means = scratch.supply_mean if kind == DEMAND_CUT else scratch.demand_mean
        for position, bus in enumerate(control.demands if kind == DEMAND_CUT else control.supplies):
            power = state.demand[bus] if kind == DEMAND_CUT else state.supply[bus]
            slope = ptdf[bus] - rulebook.as_lanes(means)[topology.island[bus]]
            for level in range(len(rulebook.CUTS) if power > 0.0 else 0):
                cut = (1.0 - rulebook.CUTS[level]) * power
                after = abs(now + slope * (cut if kind == DEMAND_CUT else -cut))
                action = rulebook.cut_action(control, kind == SUPPLY_CUT, position, level)
                _estimate(after, kind, cut / served, cut / power, bound, scratch, rows, action)
    for line in range(len(state.flow)):
        if topology.susceptance[line] == 0.0:
            continue
        flow, start, end = state.flow[line], network.from_bus[line], network.to_bus[line]
        lost, change = 0.0, 0.0 * now
        if abs(scratch.avoiding[line]) > sensitivity.BRIDGE:
            change = (ptdf[start] - ptdf[end]) * (flow / scratch.avoiding[line])
        else:  # roughly, as if the smaller part were all at the line's end
            lost, island = abs(flow), topology.line_island[line]
            start, end = (start, end) if flow > 0.0 else (end, start)
            change = lost * (ptdf[start] - rulebook.as_lanes(scratch.supply_mean)[island])
            change += lost * (rulebook.as_lanes(scratch.demand_mean)[island] - ptdf[end])
        after = rulebook.where(wide[LINE] == line, 0.0, abs(now + change))
        action = rulebook.opening_action(control, line)
        _estimate(after, OPENING, lost / served, 0.0, bound, scratch, rows, action)


@inline
def _estimate(
    after: Any,
    kind: int,
    lost: float,
    depth: float,
    bound: float,
    scratch: Scratch,
    rows: Any,
    action: int,
) -> None:
    """From the monitored loadings `after` an action that loses the share `lost` of the load.

    For each kind of action, `totals` keeps the best share left after scaling all load down to the
    limits, and then the best share left where no monitored line would trip.
    """
    wide, worst = rulebook.as_lanes(scratch.monitored), rulebook.lane_max(after)
    kept = (1.0 - lost) / max(1.0, worst * (1.0 + bound))
    scratch.totals[kind] = max(scratch.totals[kind], kept)
    if worst * (1.0 + bound) < 1.0:
        scratch.totals[KINDS + kind] = max(scratch.totals[KINDS + kind], 1.0 - lost)
    wide[LEAST] = rulebook.where(wide[LEAST] > after, after, wide[LEAST])
    if len(rows):
        row, chance = rows[action], trip_chance(after, bound)
        row[kind], row[4], row[5], row[6] = 1.0, 3.0 * lost, 2.0 * math.sqrt(lost), depth
        row[7], row[8], row[9] = kept, squash(worst), trip_chance(worst, bound)
        row[10] = math.sqrt(rulebook.lane_sum(chance))
        row[11] = 2.0 * math.sqrt(rulebook.lane_sum(chance * wide[SHARE]))
        row[12] = squash(rulebook.lane_max(chance * wide[WORST_AFTER]))
        row[13] = math.sqrt(rulebook.lane_sum(abs(chance - trip_chance(wide[LOADING], bound))))
        wide[SPARE] = (after - 1.0) / (0.3 + abs(after - 1.0))
        for place in range(MONITORED):
            row[14 + place] = scratch.monitored[SPARE, place]


@inner
def _describe_state(
    model: Model,
    state: GridState,
    islands: int,
    bound: float,
    served: float,
    scratch: Scratch,
    row: Any,
) -> None:
    totals, largest, safe, scaled = scratch.topology.factors.demand, 0.0, 0.0, 0.0
    for island in range(islands):
        worst = scratch.island_worst[island] * (1.0 + bound)
        largest, safe = max(largest, totals[island]), safe + totals[island] * (worst < 1.0)
        scaled += totals[island] / max(1.0, worst)
    carrying = at_risk = pushed_over = worst_pushed = 0.0
    for line in range(len(state.flow)):
        loading = scratch.loading[line]
        carrying += loading > TINY
        at_risk += trip_chance(loading, bound) * abs(state.flow[line])
        pushed = abs(state.flow[line] + scratch.pushed[line]) / model.network.limit[line]
        pushed_over, worst_pushed = pushed_over + (pushed >= 1.0), max(worst_pushed, pushed)
        for level in range(len(LEVELS)):
            row[16 + level] += loading >= LEVELS[level]
    for level in range(len(LEVELS)):
        row[16 + level] = 0.5 * math.log1p(row[16 + level])
    row[0], row[1], row[2] = 10.0 * bound, 0.25 * math.log1p(min(carrying, 300.0)), largest / served
    row[3], row[4], row[5] = safe / served, scaled / served, 2.0 * math.sqrt(at_risk / served)
    row[6], row[7] = 0.5 * math.log1p(pushed_over), squash(worst_pushed)
    for total in range(len(scratch.totals)):
        row[8 + total] = scratch.totals[total]
    for place in range(MONITORED):
        own, table = row[OF_GRID + OF_MONITORED * place :], scratch.monitored
        loading, line = table[LOADING, place], scratch.lines[place]
        own[0], own[1], own[2] = squash(loading), trip_chance(loading, bound), 1 / max(loading, 1.0)
        own[3] = 2.0 * math.sqrt(table[SHARE, place])
        own[4] = 4.0 * math.sqrt(table[SHARE, place] * (1.0 - own[2]))
        own[5] = math.sqrt(min(abs(table[AVOIDING, place]), 1.0))
        own[6], own[7] = squash(table[WORST_AFTER, place]), squash(table[LEAST, place])
        own[8] = 1.0 / max(table[WORST_AFTER, place], 1.0)
        own[9] = totals[scratch.topology.line_island[line]] / served


@inner
def _describe_buses(state: GridState, served: float, scratch: Scratch, rows: Any) -> None:
    wide, ptdf = rulebook.as_lanes(scratch.monitored), rulebook.as_lanes(scratch.angles)
    is_over = wide[LOADING] >= 1.0
    for bus in range(len(rows)):
        row, island = rows[bus], scratch.topology.island[bus]
        row[0] = 3.0 * math.sqrt(state.supply[bus] / served)
        row[1] = 3.0 * math.sqrt(state.demand[bus] / served)
        row[2] = scratch.topology.factors.demand[island] / served
        row[3] = squash(scratch.island_worst[island])
        row[4], row[5] = state.supply[bus] > 0.0, state.demand[bus] > 0.0
        pull = (ptdf[bus] - rulebook.as_lanes(scratch.demand_mean)[island]) * (0.02 * served)
        pull = pull / (0.1 + abs(pull))
        row[6], row[7] = (
            rulebook.lane_max(pull * is_over),
            rulebook.lane_max((0.0 - pull) * is_over),
        )
        row[8] = 0.5 * rulebook.lane_sum(pull * is_over)
        row[9] = 0.25 * rulebook.lane_sum(pull)


@inner
def _describe_lines(
    model: Model,
    state: GridState,
    bound: float,
    served: float,
    scratch: Scratch,
    features: Features,
    at: int,
) -> None:
    for line in range(len(state.flow)):
        if scratch.topology.susceptance[line] == 0.0:
            continue
        row, flow, limit = features.line[at, line], state.flow[line], model.network.limit[line]
        loading, avoiding = scratch.loading[line], min(abs(scratch.avoiding[line]), 1.0)
        pushed = abs(flow + scratch.pushed[line]) / limit
        features.direction[at, line, 0] = -1.0 if flow < -TINY else 1.0
        row[0], row[1], row[2] = squash(loading), trip_chance(loading, bound), 1 / max(loading, 1.0)
        row[3] = 3.0 * math.sqrt(abs(flow) / served)
        row[4] = 3.0 * math.sqrt(min(limit / served, 1.0))
        row[5] = 4.0 * math.sqrt(min(max(limit - abs(flow), 0.0) / served, 0.25))
        row[6] = 4.0 * math.sqrt(max(abs(flow) - limit, 0.0) / served)
        row[7], row[8] = math.sqrt(avoiding), avoiding <= sensitivity.BRIDGE
        row[9], row[10] = squash(pushed), 1.0 / max(pushed, 1.0)
        row[11] = squash(scratch.exposed[line])
        row[12] = 0.25 * math.log(max(min(limit / served, 1.0), 1e-4)) + 1.0
        row[13] = 1.0
