"""One outage in detail: its cascade, and the action that would prevent it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines._controllers.shedding_lp import Redispatch
from baselines._scoring.episode import by_bus, play_episode
from cascade_env import Events, Problem, trace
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
    """

    demand_shed_mw: Floats
    supply_cut_mw: Floats
    trips: int
    lost_mw: float


@dataclass(frozen=True, eq=False)
class WorstOutage:
    """One of the most harmful outages of a `Risk`, in detail.

    Attributes:
        outage: The lines that fail, as `Problem` takes them.
        events: The cascade that follows with no control, trip by trip.
        remedy: The result of acting at once, or None if the remedy's linear program failed or ran
            out of time.
    """

    outage: Outage
    events: Events
    remedy: Remedy | None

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
                "trips": remedy.trips,
                "lost_mw": remedy.lost_mw,
            },
        }


def trace_and_remedy(base: Problem, outage: Outage) -> WorstOutage:
    problem = base.replace(outage=outage)
    try:
        episode = play_episode(Redispatch(problem), problem, time_limit=REMEDY_SECONDS)
    except (TimeoutError, ValueError):
        return WorstOutage(outage, trace(problem), None)
    remedy = Remedy(
        demand_shed_mw=episode.demand_shed_mw.sum(axis=0),
        supply_cut_mw=episode.supply_cut_mw.sum(axis=0),
        trips=int((episode.states[-1].tripped_at > 0).sum()),
        lost_mw=sum(episode.lost_mw.values()),
    )
    return WorstOutage(outage, trace(problem), remedy)
