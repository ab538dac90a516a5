"""The candidate actions of a state, and their outcomes: the terms P(G' | G, z) of the recursion.

An action is given as the next scale z. Between critical points the outcomes keep their
probabilities, and a higher scale is never worse. So the candidates are the present scale and those
just under a critical point.

Each line has a least and a greatest critical point, for the highest and the lowest noise. It trips

    never if z < least,    by chance if least ≤ z < greatest,    for certain if greatest ≤ z.

Two-point noise has the outcomes of `rulebook.trips_in`. A sampled tree uses a few equally likely
draws instead.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines._search.margins import REACH
from cascade_env._engine import Draws, GridState, Model, Noise, Workspace, inline, inner, rulebook
from cascade_env._support import Floats, Ints

LEAST, MOST, DRAWN = range(3)  # rows of `LinesAtRisk.points`; draw k is in row DRAWN + k


class NoiseModel(NamedTuple):
    """The distribution of the noise, as the search lists or samples it."""

    noise: Noise  # a table: for two-point noise, ε at its highest and lowest; else a pool of draws
    is_two_point: bool
    chance: float  # the probability of the highest ε
    most_listed: int  # an action with more lines that trip by chance is sampled, or else skipped
    design: Ints  # (draws, columns) stratifies two-point draws; no rows if nothing is sampled


class LinesAtRisk(NamedTuple):
    """The lines that may trip in one state, or in each state of a path."""

    lines: Ints  # (lines,)
    hashes: Ints  # (lines,) what each line's trip adds to the state's key, by XOR
    points: Floats  # (DRAWN + draws, lines) their critical points
    by_chance: Ints  # (lines,) the positions of those that the present action leaves to chance


@inline
def at_depth(at_risk: LinesAtRisk, depth: int) -> LinesAtRisk:
    return LinesAtRisk(
        at_risk.lines[depth], at_risk.hashes[depth], at_risk.points[depth], at_risk.by_chance[depth]
    )


@inner
def find_lines_at_risk(
    model: Model,
    noise_model: NoiseModel,
    state: GridState,
    frame: Any,
    at_risk: LinesAtRisk,
    work: Workspace,
) -> None:
    """List the lines that may trip at the frame's scale, with their critical points."""
    network, points = model.network, at_risk.points
    highest = Draws(noise_model.noise, LEAST, frame.key, frame.step)
    count = rulebook.list_at_risk(network, state, highest, frame.scale * REACH, work)
    for at in range(count):
        points[LEAST, at] = rulebook.critical_point(network, state, highest, work.lines[at])
        at_risk.hashes[at] = work.lines[at]
    if noise_model.is_two_point and len(noise_model.design):
        rulebook.sort_points(points[LEAST], at_risk.hashes, count)
    frame.n_at_risk = count
    for at in range(count):
        at_risk.lines[at] = at_risk.hashes[at]
        line = at_risk.lines[at]
        at_risk.hashes[at] = rulebook.splitmix64(frame.key, line)
        if noise_model.is_two_point:
            lowest = Draws(noise_model.noise, MOST, frame.key, frame.step)
            points[MOST, at] = rulebook.critical_point(network, state, lowest, line)
            _spread_draws(
                noise_model, rulebook.splitmix64(at_risk.hashes[at], frame.step), points, at
            )
            continue
        points[LEAST, at], points[MOST, at] = np.inf, 0.0
        for draw in range(len(noise_model.design)):
            draws = _pool_draws(noise_model, frame.key, frame.step, draw)
            point = points[DRAWN + draw, at] = rulebook.critical_point(network, state, draws, line)
            points[LEAST, at] = min(points[LEAST, at], point)
            points[MOST, at] = max(points[MOST, at], point)


@inline
def _spread_draws(noise_model: NoiseModel, shift: np.uint64, points: Floats, at: int) -> None:
    """Pick one line's critical point in each draw, by stratified sampling.

    Each line has its own random shift, so each draw by itself has the noise's distribution.
    """
    column = at % noise_model.design.shape[1]
    for draw in range(len(noise_model.design)):
        unit = float((noise_model.design[draw, column] ^ shift) >> np.uint64(11)) * 2.0**-53
        points[DRAWN + draw, at] = points[LEAST if unit < noise_model.chance else MOST, at]


@inline
def _pool_draws(noise_model: NoiseModel, key: np.uint64, step: int, draw: int) -> Draws:
    """One draw from the pool of noise. Each state starts at its own random row of the pool."""
    size = len(noise_model.noise.table)
    first: Any = np.int64(rulebook.splitmix64(key, -1 - step) % np.uint64(size))
    return Draws(noise_model.noise, (first + draw) % size, key, step)


@inner
def highest_candidate(
    noise_model: NoiseModel, at_risk: LinesAtRisk, count: int, most: float, margin: float
) -> float:
    """The highest scale up to `most` that lies in no critical point's margin."""
    action, before = most, np.inf
    while action < before:
        before = action
        for row in range(DRAWN if noise_model.is_two_point else len(at_risk.points)):
            for point in at_risk.points[row, :count]:
                if rulebook.just_under(point, margin) < action < point:
                    action = rulebook.just_under(point, margin)
    return action


@inner
def next_candidate(
    noise_model: NoiseModel, at_risk: LinesAtRisk, count: int, action: float, margin: float
) -> float:
    """The highest candidate under `action` at which fewer lines may trip, or 0 if there is none."""
    passed = 0.0
    for row in range(DRAWN if noise_model.is_two_point else len(at_risk.points)):
        for point in at_risk.points[row, :count]:
            passed = max(passed, point if point <= action else 0.0)
    return highest_candidate(
        noise_model, at_risk, count, rulebook.just_under(passed, margin), margin
    )


@inline
def list_outcomes(noise_model: NoiseModel, at_risk: LinesAtRisk, frame: Any) -> None:
    """Count the outcomes of the frame's action. An action that is skipped has none."""
    key, count = frame.key, 0
    for at in range(frame.n_at_risk):
        if at_risk.points[MOST, at] <= frame.action:
            key ^= at_risk.hashes[at]
        elif at_risk.points[LEAST, at] <= frame.action:
            at_risk.by_chance[count] = at
            count += 1
    frame.certain_key, frame.by_chance = key, count
    is_listed = count <= noise_model.most_listed
    frame.outcomes = rulebook.count_outcomes(count) if is_listed else len(noise_model.design)


@inline
def _trips(noise_model: NoiseModel, at_risk: LinesAtRisk, frame: Any, number: int) -> bool:
    """Whether this one of the lines that trip by chance does so in the frame's outcome."""
    if frame.by_chance <= noise_model.most_listed:
        return rulebook.trips_in(frame.outcome, number)
    return at_risk.points[DRAWN + frame.outcome, at_risk.by_chance[number]] <= frame.action


@inline
def identify_outcome(
    noise_model: NoiseModel, at_risk: LinesAtRisk, frame: Any
) -> tuple[np.uint64, float]:
    """The key and the probability of the frame's outcome."""
    key = frame.certain_key
    for number in range(frame.by_chance):
        trips = _trips(noise_model, at_risk, frame, number)
        key ^= at_risk.hashes[at_risk.by_chance[number]] * np.uint64(trips)
    if frame.by_chance > noise_model.most_listed:
        return key, 1.0 / frame.outcomes
    return key, rulebook.probability_of(frame.outcome, frame.by_chance, noise_model.chance)


@inline
def mark_trips(noise_model: NoiseModel, at_risk: LinesAtRisk, frame: Any, tripped_at: Ints) -> None:
    for at in range(frame.n_at_risk):
        if at_risk.points[MOST, at] <= frame.action:
            tripped_at[at_risk.lines[at]] = frame.step
    for number in range(frame.by_chance):
        if _trips(noise_model, at_risk, frame, number):
            tripped_at[at_risk.lines[at_risk.by_chance[number]]] = frame.step


@inner
def final_yield(
    model: Model,
    noise_model: NoiseModel,
    state: GridState,
    key: np.uint64,
    scale: float,
    served: float,
    work: Workspace,
) -> tuple[float, float]:
    """The expected yield after termination, and the least scale that earns all of it.

    `served` is a share at scale 1. The state may be overwritten.
    """
    if noise_model.is_two_point or model.termination != rulebook.NOISY:
        draws = Draws(noise_model.noise, 0, key, model.horizon)  # its ε is not read
        return rulebook.expected_served(
            model, state, draws, noise_model.chance, scale, served, model.demand, work
        )
    count, total, highest = len(noise_model.design), 0.0, 0.0
    for draw in range(count):
        draws = _pool_draws(noise_model, key, model.horizon, draw)
        left, megawatts = rulebook.terminate(
            model, state, draws, scale, served * model.demand, work
        )
        total, highest = total + left * megawatts, max(highest, left)
    return total / (count * model.demand), highest
