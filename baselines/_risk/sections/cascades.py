"""One of the worst outages in detail: its story, map, timeline, trips and remedy."""

from collections.abc import Iterator

import numpy as np

from baselines._reports import page, timeline
from baselines._risk.labels import UNITS, rating_kinds
from baselines._risk.remedy import Remedy, WorstOutage
from baselines._risk.sections.maps import FAILED, Maps, Mark
from baselines._risk.sections.naming import IN_SOURCE, Naming, counted
from baselines._risk.sections.replay import loading_courses, trip_times
from baselines._scoring.episode import LEAST_MW
from cascade_env import Events, Problem, State
from cascade_env._engine import Episodes, cascade_of, names_of
from cascade_env._support import Floats, short_list

SHOWN, FOLDED = 10, 500  # rows of a table at first, and after unfolding
OVERLOADED = Mark("overloaded", "!", "still overloaded at the end")


def describe_outage(
    base: Problem, worst: WorstOutage, naming: Naming, maps: Maps, counts_customers: bool
) -> Iterator[str]:
    events, start, problem = worst.events, worst.after_outage, base.replace(outage=worst.outage)
    assert start is not None
    failed = names_of(base.grid).outage(worst.outage)
    if any(naming.in_full(element) != naming.name(element) for element in failed):
        yield page.tag("p", f"Out of service: {short_list([*map(naming.in_full, failed)], 6)}.")
    yield page.tag("p", " ".join(_story(problem, events, start, naming, counts_customers)))
    yield maps.figure(
        _marks(failed, events), "The outage and what follows if nobody acts.", events.state.demand
    )
    yield _timeline(problem, events, start, naming)
    if len(events.lines):
        yield _trips(problem, events, start, naming)
    yield page.tag("h4", "Remedy")
    if problem.grid.flow == "ac" and not len(events.lines) and start.loading.max() <= 1:
        yield page.tag(
            "p",
            "Load is shed for voltage before anyone can act, and no line is then overloaded. Only "
            "a change before the outage, such as more reactive power nearby, could prevent that.",
        )
    else:
        yield from _remedy(worst.remedy, events, naming)


def _unit(problem: Problem) -> str:
    return "seconds" if problem.relay else "steps"


def _story(
    problem: Problem, events: Events, start: State, naming: Naming, counts_customers: bool
) -> Iterator[str]:
    cut_off = f"{events.cut_off_mw:,.1f} MW" if events.cut_off_mw >= 0.05 else "no load"
    if problem.grid.flow == "ac":
        yield from _before_shedding(problem, start, naming)
        yield f"Before any line trips, the outage costs {cut_off}."
        if (lit := np.flatnonzero(start.voltage > 0)).size:
            bus = lit[start.voltage[lit].argmin()]
            lowest = f"{start.voltage[bus]:.3f} per unit, at bus {problem.grid.bus_ids[bus]}"
            yield f"The lowest voltage is then {lowest}."
    else:
        yield f"The outage itself cuts off {cut_off}."
    highest = (
        f"{naming.name(int(start.loading.argmax()))}, at {start.loading.max():.1%} of its limit."
    )
    if overloads := np.count_nonzero(start.loading >= 1):
        lines = f"{overloads:,} lines, and the worst is" if overloads > 1 else "line"
        yield f"It {'then ' * (problem.grid.flow == 'ac')}overloads {lines} {highest}"
    trips = counted(len(events.lines), "line trips", "lines trip")
    if problem.relay and len(events.lines):
        trips += f"{', the first' * (len(events.lines) > 1)} after {events.seconds[0]:,.1f} seconds"
    lost = f"{events.lost_mw:,.1f} MW are lost in all" if events.lost_mw >= 0.05 else ""
    yield f"If nobody acts, {trips}, and {lost or 'no load is lost'}."
    shed = {"low voltage": events.low_voltage_mw, "voltage collapse": events.collapse_mw}
    if parts := [f"{mw:,.1f} MW for {cause}" for cause, mw in shed.items() if mw >= 0.05]:
        yield f"Of that, the grid sheds {' and '.join(parts)}."
    yield from events.voltage_notes()
    other = (problem.grid.demand - events.state.demand).clip(0).sum() - events.lost_mw
    if counts_customers and other >= 0.05:
        yield "The map also shows demand that is not customers' load, such as exports and pumps."
    if (loading := events.state.loading).max() > 1:
        name = naming.name(int(loading.argmax()))
        yield f"Line {name} is still at {loading.max():.1%} of its limit at the end."


def _before_shedding(problem: Problem, start: State, naming: Naming) -> Iterator[str]:
    """Nothing if no load is shed at once, as `start` is then that state."""
    episodes = Episodes(cascade_of(problem).without_shedding(), 1)
    episodes.begin(np.zeros(1, np.uint64))
    voltage, loading = episodes.voltages()[0], episodes.loadings()[0]
    if np.isnan(voltage).any():
        yield "Right after the outage, the power flow has no solution until load is shed."
    elif not np.allclose(voltage, start.voltage):
        bus = np.where(voltage > 0, voltage, np.inf).argmin()
        yield (
            f"Before any load is shed, bus {problem.grid.bus_ids[bus]} is at {voltage[bus]:.3f} "
            f"per unit, and line {naming.name(int(loading.argmax()))} at {loading.max():.1%} of "
            "its limit."
        )


def _marks(failed: tuple[int, ...], events: Events) -> dict[int, Mark]:
    marks = dict.fromkeys(failed, FAILED)
    for order, line in enumerate(events.lines.tolist(), 1):
        marks[line] = Mark("tripped", str(order), "trips, in this order")
    loading = events.state.loading
    overloaded = np.argsort(-loading, kind="stable")[: np.count_nonzero(loading > 1)]
    return marks | dict.fromkeys(overloaded.tolist(), OVERLOADED)


def _timeline(problem: Problem, events: Events, start: State, naming: Naming) -> str:
    courses = loading_courses(problem, events, start, len(timeline.COLOURS))
    if not courses:
        return ""
    figure = timeline.plot_timeline(
        list(courses.values()),
        trip_times(problem, events),
        events.losses_mw,
        events.cut_off_mw,
        _unit(problem),
    )
    samples = {
        f"{course.mark}: " * bool(course.mark) + naming.name(line): timeline.course_sample(at)
        for at, (line, course) in enumerate(courses.items())
    }
    caption = "Loadings if nobody acts, from just before the outage."
    if len(events.lines) > len(courses):
        caption += (
            f" These are the first {len(courses)} of the {len(events.lines):,} lines to trip."
        )
    caption += " A number marks each trip." * bool(len(events.lines))
    return page.picture(figure, caption, page.legend(samples))


def _trips(problem: Problem, events: Events, start: State, naming: Naming) -> str:
    lines, decimals = events.lines[:FOLDED].tolist(), int(bool(problem.relay))
    units = [UNITS[kind] for kind in rating_kinds(problem.grid)[lines]]
    is_mixed = len(set(units)) > 1
    has_shed = problem.grid.flow == "ac" and any(cascade_of(problem).shed)
    when = "after the\nfirst shedding" if has_shed else "right\nafter the outage"
    columns = {
        "Trip": [f"{order:,}" for order in range(1, len(lines) + 1)],
        **naming.columns("Line", [[line] for line in lines]),
        "Limit" if is_mixed else f"Limit, {units[0]}": [
            f"{mw:,.1f}" for mw in problem.grid.limit[lines]
        ],
        "Unit": units * is_mixed,
        f"Loading {when}": [f"{share:.1%}" for share in start.loading[lines]],
        _unit(problem).capitalize(): [
            f"{time:,.{decimals}f}" for time in trip_times(problem, events)[:FOLDED]
        ],
        "Lost, MW": [f"{mw:,.1f}" for mw in events.losses_mw[:FOLDED]],
    }
    caption = "Trips" if len(events.lines) <= FOLDED else f"The first {FOLDED} trips"
    return page.folded_table(caption, columns, {"Line", "Unit", IN_SOURCE}, SHOWN)


def _remedy(remedy: Remedy | None, events: Events, naming: Naming) -> Iterator[str]:
    if remedy is None:
        yield page.tag("p", "No remedy was found: its linear program failed or ran out of time.")
        return
    if remedy.does_nothing:
        yield page.tag(
            "p",
            "Doing nothing is best: no redispatch was found that does better than the "
            f"{events.lost_mw:,.1f} MW lost if nobody acts.",
        )
        return
    effect = counted(remedy.trips, "line still trips", "lines still trip")
    yield page.tag(
        "p",
        f"With this redispatch, made right after the outage, "
        f"{effect if remedy.trips else 'no line trips'} and {remedy.lost_mw:,.1f} MW are lost, "
        f"against {events.lost_mw:,.1f} MW if nobody acts.",
    )
    if remedy.demand_shed_mw.sum() > remedy.lost_mw - events.cut_off_mw + 0.05:
        yield page.tag(
            "p",
            "The demand that it sheds includes some that is not customers' load, such as exports "
            "or a slack bus that absorbs power. That part does not count as lost.",
        )
    moves = {
        "Raise generators": remedy.supply_raised_mw,
        "Turn generators down": remedy.supply_cut_mw,
        "Shed demand": remedy.demand_shed_mw,
    }
    yield page.beside(*(_bus_table(action, mw, naming) for action, mw in moves.items()))


def _bus_table(action: str, mw: Floats, naming: Naming) -> str:
    count = np.count_nonzero(mw > LEAST_MW)
    buses = np.argsort(-mw, kind="stable")[: min(count, FOLDED)].tolist()
    columns = {
        "Bus": [str(naming.grid.bus_ids[bus]) for bus in buses],
        "Name": list(map(naming.bus_name, buses)),
        "MW": [f"{mw[bus]:,.2f}" for bus in buses],
    }
    caption = f"{action}: {mw.sum():,.1f} MW"
    caption += f" (the largest {FOLDED} of {count:,} buses)" * bool(count > FOLDED)
    return page.folded_table(caption, columns, {"Bus", "Name"}, SHOWN) if count else ""
