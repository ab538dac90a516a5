"""The value of each λ in a state, for drawing."""

from contextlib import suppress
from itertools import pairwise

import numpy as np

from baselines._controllers.deadline import within
from baselines._controllers.optimal import OptimalPolicy
from baselines._reports.action_values import Curve
from baselines._search.margins import MARGIN
from baselines._search.supervision import check_time_limit
from cascade_env import State
from cascade_env._engine import rulebook

RESOLUTION = 0.005  # the least distance between two λ whose values are solved


def action_curves(
    best: OptimalPolicy, states: list[State], bound: float, time_limit: float | None
) -> list[Curve]:
    """Solve the intervals between critical points, the cheapest first, until time runs out."""
    curves = [Curve(_intervals(state, bound), {}) for state in states]
    jobs = [
        (lines_left_to_chance(state, bound, interval[1]) * state.steps_left, at, interval)
        for at, (state, curve) in enumerate(zip(states, curves, strict=True))
        for interval in curve.stretches
    ]
    with suppress(TimeoutError), within(check_time_limit(time_limit)):
        for _, at, interval in sorted(jobs):
            curves[at].points[interval] = _trace(best, states[at], *interval)
    return curves


def _intervals(state: State, bound: float) -> list[tuple[float, float]]:
    """The intervals of λ between the state's critical points, less the margins."""
    stress = np.outer((1, 1 + bound), state.loading).ravel()
    edges = [0.0, *np.unique(1 / stress[stress > 1]).tolist(), 1 / (1 - MARGIN)]
    inside = [
        (low * (1 + MARGIN), min(rulebook.just_under(high, MARGIN), 1.0))
        for low, high in pairwise(edges)
    ]
    return [(low, high) for low, high in inside if low < high]


def lines_left_to_chance(state: State, bound: float, factor: float) -> int:
    loading = factor * state.loading
    return int(((loading < 1) & (loading * (1 + bound) >= 1)).sum())


def _trace(best: OptimalPolicy, state: State, low: float, high: float) -> list[tuple[float, float]]:
    """Bisect an interval. Its value never falls, so it is flat between two equal values."""
    values = {factor: best.action_value(state, factor) for factor in (high, low)}
    parts = [(low, high)]
    while parts:
        low, high = parts.pop()
        if high - low > RESOLUTION and values[high] - values[low] > MARGIN:
            middle = (low + high) / 2
            values[middle] = best.action_value(state, middle)
            parts += [(low, middle), (middle, high)]
    return sorted(values.items())
