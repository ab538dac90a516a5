"""The compiled part of the agent's own simulator, and what its network sees.

Features are shares of the demand that is served now, so they mean the same on any grid. Saved
policies depend on them: a change needs a version.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents._features import Array
from cascade_env._engine import Draws, GridState, Model, Noise, Workspace, inline, kernel, rulebook
from cascade_env._support import Floats, Ints

MARGIN = 1e-6  # under a critical point
MOST_MOVES = 64  # of a state; more are thinned out evenly
BINS, TOP = 12, 4  # of loadings from WARM up, and how many of the highest are listed
WARM = 0.85
STATE_FEATURES, MOVE_FEATURES = 2 * BINS + 2 * TOP + 7, 11
HIGHEST, LOWEST = range(2)  # the rows of the noise's table
# The k-th line that trips by chance does so if the outcome's number shares an odd number of bits
# with mask k. So 2^k outcomes are all there are up to k = 3, and 8 are balanced beyond.
MASKS = np.array([1, 2, 4, 7, 3, 5, 6])
IS_ODD = np.array([0, 1, 1, 0, 1, 0, 0, 1], np.bool_)
MOVE = np.dtype(
    [
        ("state", "i8"),
        ("scale", "f8"),
        ("certain", "i8"),  # how many of the state's lines at risk trip for certain
        ("risky", "i8"),  # and how many may trip
    ]
)


class States(NamedTuple):
    """Parts that are not wanted have too few rows."""

    grid_states: GridState  # at scale 1
    scales: Floats
    served: Floats  # MW at that scale
    final: Floats  # the mean MW that the termination would leave
    features: Array


class Moves(NamedTuple):
    records: NDArray[np.void]  # of MOVE, by state, from the safe move up to λ = 1
    features: Array
    lines: Ints  # (states, lines) those at risk, the most loaded first


@kernel
def list_moves(model: Model, noise: Noise, states: States, moves: Moves, work: Workspace) -> int:
    """The present scale, and those just under a critical point. Return how many there are."""
    network, points, end = model.network, work.numbers[0], 0
    highest, lowest = Draws(noise, HIGHEST, np.uint64(0), 1), Draws(noise, LOWEST, np.uint64(0), 1)
    for state, scale in enumerate(states.scales):
        grid_state, lines, count, total = (
            rulebook.state_at(states.grid_states, state),
            moves.lines[state],
            0,
            1,
        )
        for at in range(rulebook.list_at_risk(network, grid_state, highest, scale, work)):
            lines[count] = work.lines[at]
            points[count] = rulebook.critical_point(network, grid_state, highest, work.lines[at])
            total += (points[count] <= scale) + (points[count] * (1.0 + noise.bound) <= scale)
            count += points[count] <= scale
        rulebook.sort_points(points, lines, count)

        certain, risky, passed = 0, 0, 0.0
        certain_flow = risky_flow = most_certain = most_risky = 0.0
        unit = scale / max(states.served[state], 1e-9)
        for number in range(2 * count + 1):
            point, sure = points[risky] if risky < count else np.inf, np.inf
            if certain < risky:
                sure = rulebook.critical_point(network, grid_state, lowest, lines[certain])
            move = min(scale, min(point, sure if sure <= scale else np.inf) * (1.0 - MARGIN))
            is_last = risky == count and sure > scale
            if is_last or (move >= passed and number % (1 + total // (MOST_MOVES - 1)) == 0):
                record, seen = moves.records[end], moves.features[end]
                record.state, record.scale = state, move
                record.certain, record.risky = certain, risky
                seen[0], seen[1], seen[2] = move / scale, is_last, risky == 0
                seen[3], seen[4] = math.sqrt(certain) / 3.0, math.sqrt(risky - certain) / 2.0
                seen[5] = 3.0 * math.sqrt(certain_flow)
                seen[6] = 3.0 * math.sqrt(max(risky_flow - certain_flow, 0.0))
                seen[7], seen[8] = 4.0 * math.sqrt(most_certain), 4.0 * math.sqrt(most_risky)
                seen[9] = 2.0 * points[0] / move if risky else 2.0
                seen[10] = 3.0 * math.sqrt(1.0 - passed / move)
                end += 1
            if is_last:
                break
            passed = min(point, sure)
            flow = unit * abs(grid_state.flow[lines[risky if point <= sure else certain]])
            if point <= sure:
                risky, risky_flow, most_risky = risky + 1, risky_flow + flow, max(most_risky, flow)
            else:
                certain, certain_flow = certain + 1, certain_flow + flow
                most_certain = max(most_certain, flow)
    return end


@kernel
def follow(
    model: Model,
    noise: Noise,
    states: GridState,
    moves: Moves,
    taken: Ints,
    outcomes: Ints,
    after: States,
    work: Workspace,
) -> None:
    """Fill `after` with these outcomes of the moves that are `taken`."""
    for first in range(0, len(taken), rulebook.LANES):
        count = min(rulebook.LANES, len(taken) - first)
        place = first if len(after.grid_states.flow) >= len(taken) else 0
        for lane in range(count):
            move, grid_state = (
                moves.records[taken[first + lane]],
                rulebook.state_at(after.grid_states, place + lane),
            )
            rulebook.copy_state(rulebook.state_at(states, move.state), grid_state)
            for rank in range(move.risky):
                mask = MASKS[(rank - move.certain) % len(MASKS)]
                if rank < move.certain or IS_ODD[outcomes[first + lane] & mask]:
                    grid_state.tripped_at[moves.lines[move.state, rank]] = 1
            after.scales[first + lane] = move.scale
            rulebook.select_row(work, lane, place + lane, place + lane)
        rulebook.solve_selected(model.network, after.grid_states, count, work)
        for lane in range(count):
            at, grid_state = first + lane, rulebook.state_at(after.grid_states, place + lane)
            scale, served = after.scales[at], rulebook.selected_totals(work, lane)[0]
            after.served[at] = scale * served
            if len(after.features):
                _describe(model, grid_state, scale, served, after.features[at], work)
            if len(after.final):
                after.final[at] = _final_served(model, noise, grid_state, scale, served, work)


@inline
def _final_served(
    model: Model, noise: Noise, grid_state: GridState, scale: float, served: float, work: Workspace
) -> float:
    if model.termination == rulebook.NOISY:
        return (
            served * rulebook.mean_noisy_scale(model, grid_state, noise.bound, 0.5, scale, work)[0]
        )
    left, served = rulebook.terminate(
        model, grid_state, Draws(noise, HIGHEST, np.uint64(0), 1), scale, served, work
    )
    return left * served


@inline
def _describe(
    model: Model, grid_state: GridState, scale: float, served: float, seen: Array, work: Workspace
) -> None:
    """How many lines, and how much flow, are at each loading; the highest; and some sums."""
    limit, loadings, unit = model.network.limit, work.numbers[0], 1.0 / max(served, 1e-9)
    for at in range(len(seen)):
        seen[at] = 0.0
    for line in range(len(limit)):
        loadings[line] = scale * abs(grid_state.flow[line]) / limit[line]
    warm, flows, stress, dead = np.uint64(0), 0.0, 0.0, 0
    for line in range(len(limit)):
        work.lines[warm] = line
        warm += np.uint64(loadings[line] > WARM)
        flows += abs(grid_state.flow[line])
        stress += abs(grid_state.flow[line]) * loadings[line]
        dead += grid_state.flow[line] == 0.0
    highest = seen[2 * BINS :]
    for each in work.lines[:warm]:
        excess, flow = 1.0 - WARM / loadings[each], unit * abs(grid_state.flow[each])
        place = (BINS - 1.001) * math.sqrt(excess)
        low = np.int64(place)
        seen[low] += 0.25 * (low + 1 - place)
        seen[low + 1] += 0.25 * (place - low)
        seen[BINS + low] += 16.0 * flow * (low + 1 - place)
        seen[BINS + low + 1] += 16.0 * flow * (place - low)
        rank = TOP
        while rank and highest[rank - 1] < 4.0 * excess:
            rank -= 1
            if rank + 1 < TOP:
                highest[rank + 1], highest[TOP + rank + 1] = highest[rank], highest[TOP + rank]
        if rank < TOP:
            highest[rank], highest[TOP + rank] = 4.0 * excess, 4.0 * math.sqrt(flow)
    for at in range(2 * BINS):
        seen[at] = math.sqrt(seen[at])
    rest = seen[2 * BINS + 2 * TOP :]
    rest[0], rest[1] = 0.5 * math.sqrt(unit * flows), 2.0 * stress / max(flows, 1e-9)
    rest[2], rest[3] = 2.0 * math.sqrt(dead / len(limit)), 0.5 * math.log(len(limit) / 100)
    rest[4], rest[5], rest[6] = 2.0 * scale, 2.0 * served / model.demand, 4.0 * warm / len(limit)
