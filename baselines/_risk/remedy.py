"""One outage in detail: its cascade, and the action that would prevent it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from baselines._controllers.deadline import within
from baselines._risk.corrective import Redispatched, redispatch, redispatches_in_ac
from baselines._risk.traces import can_keep, played_again
from baselines._scoring.episode import LEAST_MW, by_bus, shedding_as_dict
from cascade_env import Events, Problem, State
from cascade_env._engine import Cascade, Episodes, cascade_of, names_of, resumed, trace_cascade
from cascade_env._support import Floats, Outage

REMEDY_SECONDS = 60


@dataclass(frozen=True, eq=False)
class Remedy:
    """What an operator could do right after one outage, and the result.

    A linear program turns generators down, turns others up within their ramps, and sheds load, so
    that no line is overloaded. It loses as little load as it can, and then moves as few MW as it
    can. The cascade is then played from that state, under the rules of the study. With AC
    flows the program is solved several times, each solution is played in AC, and the best is kept.

    A remedy is never worse than doing nothing. The action is kept only if it loses less load than
    the uncontrolled cascade, or loses the same and leaves fewer lines tripped or overloaded.
    Otherwise `does_nothing` is true, and `trips` and `lost_mw` are those of that cascade.

    Attributes:
        demand_shed_mw: The demand that it sheds at each bus, in the grid's order. This includes
            exports and pumps, even where the study does not count them as lost load.
        supply_cut_mw: The supply that it turns down at each bus, and any rise in the export to an
            external grid.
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

    @property
    def does_nothing(self) -> bool:
        """Whether no action was found that is better than letting the cascade run."""
        moves = self.demand_shed_mw, self.supply_cut_mw, self.supply_raised_mw
        return not any((mw > LEAST_MW).any() for mw in moves)


@dataclass(frozen=True, eq=False)
class WorstOutage:
    """One of the most harmful outages of a `Risk`, in detail.

    Attributes:
        outage: The elements that fail, as `Problem` takes them.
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
                "line": name,
                "step": step,
                "seconds": None if np.isnan(second) else second,
                "lost_mw": lost,
            }
            for name, step, second, lost in zip(
                map(names_of(grid).text, events.lines.tolist()),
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
            **shedding_as_dict(events),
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


def trace_and_remedy(
    base: Problem, outage: Outage, customers_only: bool = False, events: Events | None = None
) -> WorstOutage:
    """Follow one outage's cascade, and look for a remedy.

    Args:
        base: The grid and the rules of the study, which have no noise and no termination.
        outage: The elements that fail.
        customers_only: Whether only customers' load counts as lost, or else all demand.
        events: The cascade, if it is known already.
    """
    cascade = cascade_of(base.replace(outage=outage))
    cascade = cascade.for_customers() if customers_only else cascade
    episodes = Episodes(cascade, 1)
    episodes.begin(np.zeros(1, np.uint64))
    state = episodes.state(0)
    if events is None:
        events = (
            played_again(base, outage, customers_only) if can_keep(base) else trace_cascade(cascade)
        )
    try:
        with within(REMEDY_SECONDS):
            candidates = _candidates(cascade, state)
        remedy = _best_remedy(cascade, events, state, candidates)
    except (TimeoutError, ValueError):
        remedy = None
    return WorstOutage(outage, events, remedy, state)


def _candidates(cascade: Cascade, state: State) -> list[Redispatched]:
    counted_mw = _counted_mw(cascade, state)
    if cascade.is_ac:  # the last come first, as they are the most exact and so should win a tie
        return redispatches_in_ac(cascade, state, counted_mw)[::-1]
    return [redispatch(cascade, state, counted_mw, state.grid.limit)]


def _best_remedy(
    cascade: Cascade, uncontrolled: Events, state: State, candidates: list[Redispatched]
) -> Remedy:
    """Of those that beat doing nothing, one that relieves every line, and then loses the least."""
    ranked = []
    for moved in candidates:
        controlled = _played_from(cascade, moved)
        remedy = _better_of(uncontrolled, controlled, state, moved.state)
        rank = remedy.does_nothing, _troubled_lines(controlled) > 0, round(remedy.lost_mw, 3)
        ranked.append((rank, remedy))
    return min(ranked, key=lambda each: each[0])[1]


def _counted_mw(cascade: Cascade, state: State) -> Floats:
    share = cascade.origin.memory.customer_share
    return share[cascade.place] * state.demand if len(share) else state.demand


def _played_from(cascade: Cascade, moved: Redispatched) -> Events:
    """The cascade from the redispatched state on. Its loss includes all that was lost before."""
    rest, demand = resumed(cascade, moved.state), moved.state.demand
    if len(cascade.origin.memory.customer_share):
        share = np.divide(moved.counted_mw, demand, out=np.zeros(len(demand)), where=demand > 0)
        memory = rest.origin.memory._replace(customer_share=share[cascade.order])
        served = float(memory.customer_share @ rest.origin.grid_state.demand)
        rest.origin = rest.origin._replace(served=served, memory=memory)
    return trace_cascade(rest)


def _better_of(uncontrolled: Events, controlled: Events, before: State, after: State) -> Remedy:
    """The change from `before` to `after` if it saves load, or else saves lines at no loss."""
    saved_mw = uncontrolled.lost_mw - controlled.lost_mw
    saves_lines = _troubled_lines(controlled) < _troubled_lines(uncontrolled)
    if not (saved_mw > LEAST_MW or (saved_mw >= -LEAST_MW and saves_lines)):
        controlled, after = uncontrolled, before
    supply, demand = after.supply - before.supply, after.demand - before.demand
    return Remedy(
        demand_shed_mw=_positive_part(-demand),
        supply_cut_mw=_positive_part(-supply) + _positive_part(demand),
        supply_raised_mw=_positive_part(supply),
        trips=len(controlled.lines),
        lost_mw=min(controlled.lost_mw, uncontrolled.lost_mw),  # in a tie, they differ by rounding
    )


def _troubled_lines(events: Events) -> int:
    """How many have tripped by the end, or are still overloaded."""
    return len(events.lines) + int((events.state.loading > 1).sum())


def _positive_part(mw: Floats) -> Floats:
    return np.where(mw > LEAST_MW, mw, 0.0)
