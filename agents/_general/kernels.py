"""The general agent's simulator, and the features that its network sees.

An action is given as the next scale z. Under two-point noise with the bound b, a line with the flow
f at scale 1 and the limit u has two critical points. It trips

    with probability 1/2 if z ≥ u / ((1 + b) |f|),    and for certain if z ≥ u / |f|.

`list_candidates` merges both kinds of points in rising order, and puts a candidate just under each.
`simulate` trips the lines of an outcome, and solves the power flows in SIMD lanes.

Features measure power in shares of the demand that is served now, so they mean the same on any
grid. Saved policies depend on them, so a change needs a new version of their file format.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents._features import Array
from cascade_env._engine import Draws, GridState, Model, Noise, Workspace, inline, kernel, rulebook
from cascade_env._support import Floats, Ints

MOST_CANDIDATES = 64  # of a state; more are thinned out evenly
HIGH_LOADING = 0.85  # the features describe the lines that are loaded above this
BINS, TOP = 12, 4  # the bins of their histogram, and how many of the highest are listed
STATE_FEATURES, ACTION_FEATURES = 2 * BINS + 2 * TOP + 7, 11
HIGHEST, LOWEST = rulebook.HIGHEST, rulebook.LOWEST
# The numbers of 8 outcomes of the noise, which form an orthogonal array for PERIOD lines. The first
# 2^k are all the outcomes of k ≤ 3 lines. For more lines they are a balanced sample.
PERIOD = 7
SAMPLED_OUTCOMES = np.array(
    [0b1111111, 0b1000110, 0b0100101, 0b0011100, 0b0010011, 0b0101010, 0b1001001, 0b1110000]
)
CANDIDATE = np.dtype(
    [
        ("state", "i8"),
        ("scale", "f8"),
        ("certain", "i8"),  # how many of the state's lines at risk trip for certain
        ("risky", "i8"),  # and how many may trip
    ]
)


class ScaledStates(NamedTuple):
    """A batch of states. An array that the caller did not ask for has fewer rows, or none."""

    grid_states: GridState  # at scale 1
    scales: Floats
    served: Floats  # MW at that scale
    final: Floats  # the mean MW that the termination would leave
    features: Array


class Candidates(NamedTuple):
    records: NDArray[np.void]  # of CANDIDATE, by state, from the safe λ up to λ = 1
    features: Array
    lines: Ints  # (states, lines) those at risk, the most loaded first


@kernel
def list_candidates(
    model: Model, noise: Noise, states: ScaledStates, candidates: Candidates, work: Workspace
) -> int:
    """List each state's candidates and their features. Return how many there are in all."""
    network, points, end = model.network, work.numbers[0], 0
    highest, lowest = Draws(noise, HIGHEST, np.uint64(0), 1), Draws(noise, LOWEST, np.uint64(0), 1)
    for state, scale in enumerate(states.scales):
        grid_state, lines, count, total = (
            rulebook.state_at(states.grid_states, state),
            candidates.lines[state],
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
            point, certain_point = points[risky] if risky < count else np.inf, np.inf
            if certain < risky:
                certain_point = rulebook.critical_point(network, grid_state, lowest, lines[certain])
            next_point = min(point, certain_point if certain_point <= scale else np.inf)
            candidate = min(scale, rulebook.just_under(next_point, rulebook.MARGIN))
            is_last = risky == count and certain_point > scale
            if is_last or (
                candidate >= passed and number % (1 + total // (MOST_CANDIDATES - 1)) == 0
            ):
                record, features = candidates.records[end], candidates.features[end]
                record.state, record.scale = state, candidate
                record.certain, record.risky = certain, risky
                features[0], features[1], features[2] = candidate / scale, is_last, risky == 0
                features[3], features[4] = (
                    math.sqrt(certain) / 3.0,
                    math.sqrt(risky - certain) / 2.0,
                )
                features[5] = 3.0 * math.sqrt(certain_flow)
                features[6] = 3.0 * math.sqrt(max(risky_flow - certain_flow, 0.0))
                features[7], features[8] = (
                    4.0 * math.sqrt(most_certain),
                    4.0 * math.sqrt(most_risky),
                )
                features[9] = 2.0 * points[0] / candidate if risky else 2.0
                features[10] = 3.0 * math.sqrt(1.0 - passed / candidate)
                end += 1
            if is_last:
                break
            passed = min(point, certain_point)
            flow = unit * abs(grid_state.flow[lines[risky if point <= certain_point else certain]])
            if point <= certain_point:
                risky, risky_flow, most_risky = risky + 1, risky_flow + flow, max(most_risky, flow)
            else:
                certain, certain_flow = certain + 1, certain_flow + flow
                most_certain = max(most_certain, flow)
    return end


@kernel
def simulate(
    model: Model,
    noise: Noise,
    states: GridState,
    candidates: Candidates,
    taken: Ints,
    outcomes: Ints,
    after: ScaledStates,
    work: Workspace,
) -> None:
    """Fill `after` with the states that follow these outcomes of the `taken` candidates."""
    for first in range(0, len(taken), rulebook.LANES):
        count = min(rulebook.LANES, len(taken) - first)
        place = first if len(after.grid_states.flow) >= len(taken) else 0
        for lane in range(count):
            candidate, grid_state = (
                candidates.records[taken[first + lane]],
                rulebook.state_at(after.grid_states, place + lane),
            )
            rulebook.copy_state(rulebook.state_at(states, candidate.state), grid_state)
            outcome = SAMPLED_OUTCOMES[outcomes[first + lane]]
            for rank in range(candidate.risky):
                by_chance = rank - candidate.certain
                if by_chance < 0 or rulebook.trips_in(outcome, by_chance % PERIOD):
                    grid_state.tripped_at[candidates.lines[candidate.state, rank]] = 1
            after.scales[first + lane] = candidate.scale
            rulebook.select_row(work, lane, place + lane, place + lane)
        rulebook.solve_selected(model.network, after.grid_states, count, work)
        for lane in range(count):
            at, grid_state = first + lane, rulebook.state_at(after.grid_states, place + lane)
            scale, served = after.scales[at], rulebook.selected_totals(work, lane)[0]
            after.served[at] = scale * served
            if len(after.features):
                _state_features(model, grid_state, scale, served, after.features[at], work)
            if len(after.final):
                after.final[at] = _final_served(model, noise, grid_state, scale, served, work)


@inline
def _final_served(
    model: Model, noise: Noise, grid_state: GridState, scale: float, served: float, work: Workspace
) -> float:
    draws = Draws(noise, HIGHEST, np.uint64(0), 1)
    return rulebook.expected_served(model, grid_state, draws, 0.5, scale, served, 1.0, work)[0]


@inline
def _state_features(
    model: Model,
    grid_state: GridState,
    scale: float,
    served: float,
    features: Array,
    work: Workspace,
) -> None:
    """Histograms of lines and of flow by loading, the most loaded lines, and some totals."""
    limit, loadings, unit = model.network.limit, work.numbers[0], 1.0 / max(served, 1e-9)
    for at in range(len(features)):
        features[at] = 0.0
    for line in range(len(limit)):
        loadings[line] = scale * abs(grid_state.flow[line]) / limit[line]
    n_high, flows, stress, dead = np.uint64(0), 0.0, 0.0, 0
    for line in range(len(limit)):
        work.lines[n_high] = line
        n_high += np.uint64(loadings[line] > HIGH_LOADING)
        flows += abs(grid_state.flow[line])
        stress += abs(grid_state.flow[line]) * loadings[line]
        dead += grid_state.flow[line] == 0.0
    highest = features[2 * BINS :]
    for each in work.lines[:n_high]:
        excess, flow = 1.0 - HIGH_LOADING / loadings[each], unit * abs(grid_state.flow[each])
        place = (BINS - 1.001) * math.sqrt(excess)
        low = np.int64(place)
        features[low] += 0.25 * (low + 1 - place)
        features[low + 1] += 0.25 * (place - low)
        features[BINS + low] += 16.0 * flow * (low + 1 - place)
        features[BINS + low + 1] += 16.0 * flow * (place - low)
        rank = TOP
        while rank and highest[rank - 1] < 4.0 * excess:
            rank -= 1
            if rank + 1 < TOP:
                highest[rank + 1], highest[TOP + rank + 1] = highest[rank], highest[TOP + rank]
        if rank < TOP:
            highest[rank], highest[TOP + rank] = 4.0 * excess, 4.0 * math.sqrt(flow)
    for at in range(2 * BINS):
        features[at] = math.sqrt(features[at])
    rest = features[2 * BINS + 2 * TOP :]
    rest[0], rest[1] = 0.5 * math.sqrt(unit * flows), 2.0 * stress / max(flows, 1e-9)
    rest[2], rest[3] = 2.0 * math.sqrt(dead / len(limit)), 0.5 * math.log(len(limit) / 100)
    rest[4], rest[5], rest[6] = 2.0 * scale, 2.0 * served / model.demand, 4.0 * n_high / len(limit)
