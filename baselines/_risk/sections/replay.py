"""The lines' loadings in the course of a cascade, found by playing it again up to each trip."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from baselines._reports.timeline import Course
from cascade_env import Events, Problem, State, trace
from cascade_env._support import Floats


def trip_times(problem: Problem, events: Events) -> Floats:
    """In seconds with timed relays, and otherwise in steps."""
    return events.seconds if problem.relay else events.steps.astype(float)


def duration(problem: Problem) -> float:
    return (problem.horizon - 1) * (problem.relay.step_seconds if problem.relay else 1.0)


def loading_courses(problem: Problem, events: Events, start: State, most: int) -> dict[int, Course]:
    """By line: the first lines to trip, then those that are overloaded at the end.

    `problem` holds the outage, and `start` is the state right after it.
    """
    times, grid, final = trip_times(problem, events), problem.grid, events.state.loading
    tripped = events.lines[:most].tolist()
    overloaded = np.argsort(-final, kind="stable")[: np.count_nonzero(final > 1)]
    lasting = overloaded[: most - len(tripped)].tolist()
    edges = np.r_[0, np.unique(times[:most]), [duration(problem)] * bool(lasting)]
    loadings = [start.loading]
    for begin, end in pairwise(edges[1:]):
        is_last = begin == times[-1]
        loadings.append(final if is_last else _loading_between(problem, begin, end))
    table, before = np.array(loadings), np.abs(grid.flows()) / grid.limit
    courses = {}
    for order, line in enumerate(tripped):
        spans = np.count_nonzero(edges[1:] < times[order]) + 1
        courses[line] = Course(
            edges[: spans + 1], table[:spans, line], before[line], f"{order + 1}"
        )
    return courses | {line: Course(edges, table[:, line], before[line], "") for line in lasting}


def _loading_between(problem: Problem, trip: float, next_trip: float) -> Floats:
    """Flows change only at a trip, and with no noise the length of a step changes nothing."""
    if not problem.relay:
        return trace(problem.replace(horizon=int(trip) + 1)).state.loading
    relay = replace(problem.relay, step_seconds=max((trip + next_trip) / 2, 1e-6))
    return trace(problem.replace(horizon=2, relay=relay)).state.loading
