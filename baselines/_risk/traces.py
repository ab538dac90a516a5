"""The events of the worst AC cascades, taken from a study's own episodes.

The worst cascades are also by far the slowest, so it pays not to play them a second time.
"""

from dataclasses import replace
from threading import Lock

import numpy as np

from cascade_env import Events, Problem
from cascade_env._engine import Episodes, cascade_of, events_of, names_of
from cascade_env._support import Floats, Ints, Outage

DETAILED = 5  # how many of the worst outages get a trace and a remedy


def in_one_step(problem: Problem) -> Problem:
    """With timed relays, no noise and no control, one long step equals many short ones."""
    if not problem.relay:
        return problem
    seconds = problem.relay.step_seconds * (problem.horizon - 1)
    return problem.replace(horizon=2, relay=replace(problem.relay, step_seconds=seconds))


def can_keep(problem: Problem) -> bool:
    return problem.grid.flow == "ac" and problem.relay is not None


class WorstTraces:
    """Keeps the events of the cascades that lose the most after their outage."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._lock = problem, Lock()
        self._kept: list[tuple[float, Outage, Events]] = []

    def offer(self, episodes: Episodes, outages: Ints, cut_off_mw: Floats) -> None:
        """`episodes` have played these outages to their end, `in_one_step`."""
        cascaded = episodes.lost_to_cascade() - cut_off_mw
        for at in np.argsort(-cascaded)[: min(DETAILED, np.count_nonzero(cascaded > 0))]:
            outage = self._problem.grid.named_outage(outages[at][outages[at] >= 0].tolist())
            events = _events(self._problem, episodes, at, cut_off_mw[at])
            with self._lock:
                found = [*self._kept, (cascaded[at], outage, events)]
                self._kept = sorted(found, key=lambda each: -each[0])[:DETAILED]

    def by_outage(self) -> dict[Outage, Events]:
        return {outage: events for _, outage, events in self._kept}


def played_again(problem: Problem, outage: Outage, customers_only: bool) -> Events:
    """The same events to the bit, for an outage that was not kept."""
    cascade = cascade_of(in_one_step(problem))
    episodes = Episodes(cascade.for_customers() if customers_only else cascade, 1)
    elements = np.array([names_of(problem.grid).outage(outage) or (-1,)])
    episodes.begin(np.zeros(1, np.uint64), outages=elements)
    cut_off_mw = episodes.lost_to_cascade()[0]
    episodes.advance(np.ones((1, 1)))
    return _events(problem, episodes, 0, cut_off_mw)


def _events(problem: Problem, episodes: Episodes, at: int, cut_off_mw: float) -> Events:
    """With the steps of `problem`, which follow from the times of the trips."""
    assert problem.relay
    events = events_of(episodes, at, [float(cut_off_mw), float(episodes.lost_to_cascade()[at])])
    steps = np.ceil(events.seconds / problem.relay.step_seconds).astype(int)
    steps, tripped_at = steps.clip(1, problem.horizon - 1), events.state.tripped_at.copy()
    tripped_at[events.lines] = steps
    state = replace(events.state, step=problem.horizon - 1, tripped_at=tripped_at)
    return replace(events, steps=steps, state=state)
