"""One outage in detail: what happens, and what prevents it."""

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
    """`Redispatch` just after the outage, played to the end under the same rules."""

    demand_shed_mw: Floats  # (buses,)
    supply_cut_mw: Floats  # (buses,)
    trips: int  # that still happen
    lost_mw: float  # in all, with what the outage cuts off


@dataclass(frozen=True, eq=False)
class WorstOutage:
    outage: Outage
    events: Events  # with no control
    remedy: Remedy | None  # None if its linear program failed or ran out of time

    def to_dict(self) -> dict[str, Any]:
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


def look_into(base: Problem, outage: Outage) -> WorstOutage:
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
