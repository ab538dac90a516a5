"""A state's moves, and what may follow each.

A move is the next scale. Between critical points the outcomes keep their chances and a higher scale
is never worse, so the moves are the present scale and those just under a critical point. At a move,
a line trips for certain, by chance or never, and k lines that trip by chance give 2^k outcomes.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines._search.margins import MARGIN
from cascade_env._engine import Draws, GridState, Model, Noise, Workspace, inline, inner, rulebook
from cascade_env._support import Floats, Ints

LEAST, MOST, DRAWN = range(3)  # the rows of a state's critical points; each draw has its own
MOST_LISTED = 62  # lines whose outcomes an integer can count; no search ends with so many


class Odds(NamedTuple):
    """What a tree takes the noise to be."""

    noise: Noise  # a table: for two-point noise, ε at its highest and lowest; else a pool of draws
    is_two_point: bool
    chance: float  # of the highest ε
    most_listed: int  # a move with more lines that trip by chance is sampled, or else left out
    design: Ints  # (draws, columns) spreads two-point draws evenly; no rows for no sampling


class Risks(NamedTuple):
    """The lines that may trip in one state, or in each state of a path."""

    lines: Ints  # (lines,)
    hashes: Ints  # (lines,) of each with the state's key
    points: Floats  # (DRAWN + draws, lines)
    by_chance: Ints  # (lines,) the places of those that trip by chance at the present move


@inline
def risks_at(risks: Risks, depth: int) -> Risks:
    return Risks(
        risks.lines[depth], risks.hashes[depth], risks.points[depth], risks.by_chance[depth]
    )


@inner
def list_risks(
    model: Model, odds: Odds, state: GridState, frame: Any, risks: Risks, work: Workspace
) -> None:
    network, points = model.network, risks.points
    highest = Draws(odds.noise, LEAST, frame.key, frame.step)
    count = rulebook.list_at_risk(network, state, highest, frame.scale * (1.0 + 2.0 * MARGIN), work)
    for at in range(count):
        points[LEAST, at] = rulebook.critical_point(network, state, highest, work.lines[at])
        risks.hashes[at] = work.lines[at]
    if odds.is_two_point and len(odds.design):
        rulebook.sort_points(points[LEAST], risks.hashes, count)
    frame.risks = count
    for at in range(count):
        risks.lines[at] = risks.hashes[at]
        line = risks.lines[at]
        risks.hashes[at] = rulebook.splitmix64(frame.key, line)
        if odds.is_two_point:
            lowest = Draws(odds.noise, MOST, frame.key, frame.step)
            points[MOST, at] = rulebook.critical_point(network, state, lowest, line)
            _spread_draws(odds, rulebook.splitmix64(risks.hashes[at], frame.step), points, at)
            continue
        points[LEAST, at], points[MOST, at] = np.inf, 0.0
        for draw in range(len(odds.design)):
            draws = _pool_draws(odds, frame.key, frame.step, draw)
            point = points[DRAWN + draw, at] = rulebook.critical_point(network, state, draws, line)
            points[LEAST, at] = min(points[LEAST, at], point)
            points[MOST, at] = max(points[MOST, at], point)


@inline
def _spread_draws(odds: Odds, shift: np.uint64, points: Floats, at: int) -> None:
    """The shift is random and the line's own, so each draw alone follows the noise's law."""
    column = at % odds.design.shape[1]
    for draw in range(len(odds.design)):
        unit = float((odds.design[draw, column] ^ shift) >> np.uint64(11)) * 2.0**-53
        points[DRAWN + draw, at] = points[LEAST if unit < odds.chance else MOST, at]


@inline
def _pool_draws(odds: Odds, key: np.uint64, step: int, draw: int) -> Draws:
    """A run of the pool's rows, which starts anew for each state."""
    size = len(odds.noise.table)
    first: Any = np.int64(rulebook.splitmix64(key, -1 - step) % np.uint64(size))
    return Draws(odds.noise, (first + draw) % size, key, step)


@inner
def highest_move(odds: Odds, risks: Risks, count: int, most: float, margin: float) -> float:
    """The highest scale up to `most` that lies in no critical point's margin."""
    move, before = most, np.inf
    while move < before:
        before = move
        for row in range(DRAWN if odds.is_two_point else len(risks.points)):
            for point in risks.points[row, :count]:
                if point * (1.0 - margin) < move < point:
                    move = point * (1.0 - margin)
    return move


@inner
def next_move(odds: Odds, risks: Risks, count: int, move: float, margin: float) -> float:
    """The highest move at which fewer lines may trip, or 0 if none may now."""
    passed = 0.0
    for row in range(DRAWN if odds.is_two_point else len(risks.points)):
        for point in risks.points[row, :count]:
            passed = max(passed, point if point <= move else 0.0)
    return highest_move(odds, risks, count, passed * (1.0 - margin), margin)


@inline
def list_outcomes(odds: Odds, risks: Risks, frame: Any) -> None:
    """Count the outcomes of the frame's move. One that is left out has none."""
    key, count = frame.key, 0
    for at in range(frame.risks):
        if risks.points[MOST, at] <= frame.move:
            key ^= risks.hashes[at]
        elif risks.points[LEAST, at] <= frame.move:
            risks.by_chance[count] = at
            count += 1
    frame.certain_key, frame.by_chance = key, count
    is_listed = count <= odds.most_listed
    frame.outcomes = 1 << min(count, MOST_LISTED) if is_listed else len(odds.design)


@inline
def _trips(odds: Odds, risks: Risks, frame: Any, number: int) -> bool:
    """Whether this one of the lines that trip by chance does so in the frame's outcome."""
    if frame.by_chance <= odds.most_listed:
        return number < MOST_LISTED and (frame.outcome >> number) & 1 == 0
    return risks.points[DRAWN + frame.outcome, risks.by_chance[number]] <= frame.move


@inline
def name_outcome(odds: Odds, risks: Risks, frame: Any) -> tuple[np.uint64, float]:
    """The key and the chance of the frame's outcome."""
    key, weight = frame.certain_key, 1.0
    for number in range(frame.by_chance):
        trips = _trips(odds, risks, frame, number)
        key ^= risks.hashes[risks.by_chance[number]] * np.uint64(trips)
        weight *= odds.chance if trips else 1.0 - odds.chance
    return key, weight if frame.by_chance <= odds.most_listed else 1.0 / frame.outcomes


@inline
def mark_trips(odds: Odds, risks: Risks, frame: Any, tripped_at: Ints) -> None:
    for at in range(frame.risks):
        if risks.points[MOST, at] <= frame.move:
            tripped_at[risks.lines[at]] = frame.step
    for number in range(frame.by_chance):
        if _trips(odds, risks, frame, number):
            tripped_at[risks.lines[risks.by_chance[number]]] = frame.step


@inner
def final_yield(
    model: Model,
    odds: Odds,
    state: GridState,
    key: np.uint64,
    scale: float,
    served: float,
    work: Workspace,
) -> tuple[float, float]:
    """The mean yield after termination, and the least scale from which on it stays the same.

    `served` is a share at scale 1. The state may be overwritten.
    """
    is_noisy = model.termination == rulebook.NOISY
    if is_noisy and odds.is_two_point:
        bound = odds.noise.bound
        mean, highest = rulebook.mean_noisy_scale(model, state, bound, odds.chance, scale, work)
        return mean * served, highest
    count, total, highest = len(odds.design) if is_noisy else 1, 0.0, 0.0
    for draw in range(count):
        draws = _pool_draws(odds, key, model.horizon, draw)
        left, megawatts = rulebook.terminate(
            model, state, draws, scale, served * model.demand, work
        )
        total, highest = total + left * megawatts, max(highest, left)
    return total / (count * model.demand), highest
