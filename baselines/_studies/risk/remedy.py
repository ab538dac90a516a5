"""One outage in detail: its cascade, and the action that would prevent it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from baselines._controllers.shedding_lp import Redispatch
from baselines._scoring.episode import LEAST_MW, by_bus, play_episode
from cascade_env import Events, Problem, State
from cascade_env._engine import Episodes, cascade_of, trace_cascade
from cascade_env._support import Floats, Outage

REMEDY_SECONDS = 60


@dataclass(frozen=True, eq=False)
class Remedy:
    """What the controller `Redispatch` does about one outage, and the result.

    The controller sheds load and turns generators down just after the outage. The episode is then
    played to its end under the rules of the study.

    Attributes:
        demand_shed_mw: The load that the controller sheds at each bus, in the grid's order.
        supply_cut_mw: The supply that it turns down at each bus.
        trips: The number of lines that trip despite the remedy.
        lost_mw: All the load that is lost, including what is shed and what the outage cuts off.
        supply_raised_mw: The supply that it turns up at each bus.
    """

    demand_shed_mw: Floats
    supply_cut_mw: Floats
    trips: int
    lost_mw: float
    supply_raised_mw: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if not len(self.supply_raised_mw):
            vars(self)["supply_raised_mw"] = np.zeros(len(self.supply_cut_mw))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Remedy(**state)))  # a released pickle lacks the last field

    @property
    def does_nothing(self) -> bool:
        """Whether no action was found that is better than letting the cascade run."""
        moves = self.demand_shed_mw, self.supply_cut_mw, self.supply_raised_mw
        return not any((mw > LEAST_MW).any() for mw in moves)


@dataclass(frozen=True, eq=False)
class WorstOutage:
    """One of the most harmful outages of a `Risk`, in detail.

    Attributes:
        outage: The lines that fail, as `Problem` takes them.
        events: The cascade that follows with no control, trip by trip.
        remedy: The result of acting at once, or None if the remedy's linear program failed or ran
            out of time.
        after_outage: The state right after the outage, before any trip. It is None only in an
            object that release 0.2.0 or an earlier one stored.
    """

    outage: Outage
    events: Events
    remedy: Remedy | None
    after_outage: State | None = None

    def to_dict(self) -> dict[str, Any]:
        """The outage, its losses, its trips and its remedy, ready for JSON."""
        events, remedy, grid = self.events, self.remedy, self.events.state.grid
        trips = [
            {
                "line": str(name),
                "step": step,
                "seconds": None if np.isnan(second) else second,
                "lost_mw": lost,
            }
            for name, step, second, lost in zip(
                grid.line_names[events.lines],
                events.steps.tolist(),
                events.seconds.tolist(),
                events.losses_mw.tolist(),
                strict=True,
            )
        ]
        return {
            "outage": self.outage,
            "cut_off_mw": events.cut_off_mw,
            "lost_mw": events.lost_mw,
            "trips": trips,
            "remedy": remedy
            and {
                "demand_shed_mw": by_bus(grid.bus_ids, remedy.demand_shed_mw),
                "supply_cut_mw": by_bus(grid.bus_ids, remedy.supply_cut_mw),
                "supply_raised_mw": by_bus(grid.bus_ids, remedy.supply_raised_mw),
                "does_nothing": remedy.does_nothing,
                "trips": remedy.trips,
                "lost_mw": remedy.lost_mw,
            },
        }


def trace_and_remedy(base: Problem, outage: Outage, customers_only: bool = False) -> WorstOutage:
    problem = base.replace(outage=outage)
    cascade = cascade_of(problem).for_customers() if customers_only else cascade_of(problem)
    episodes = Episodes(cascade, 1)
    episodes.begin(np.zeros(1, np.uint64))
    events, state = trace_cascade(cascade), episodes.state(0)
    try:
        episode = play_episode(Redispatch(problem), problem, time_limit=REMEDY_SECONDS)
    except (TimeoutError, ValueError):
        return WorstOutage(outage, events, None, state)
    remedy = Remedy(
        demand_shed_mw=episode.demand_shed_mw.sum(axis=0),
        supply_cut_mw=episode.supply_cut_mw.sum(axis=0),
        trips=int((episode.states[-1].tripped_at > 0).sum()),
        lost_mw=sum(episode.lost_mw.values()),
    )
    return WorstOutage(outage, events, remedy, state)
