"""The report of a risk study: one HTML page."""

from collections.abc import Iterator
from typing import Any

from baselines._reports import page, tails
from baselines._scoring.episode import by_bus
from baselines._studies.risk.remedy import WorstOutage
from baselines._studies.risk.result import OUTAGE_COLUMNS, TABLE_ROWS, LineRoles, Risk, figure
from cascade_env import Grid, Problem, draw_grid
from cascade_env._support import Floats, OutputFolder, outage_text, style

SHOWN, FOLDED = 10, 200  # rows shown on the page at first, and after unfolding
TITLE = "Cascade risk of "


def write_report(risk: Risk, folder: OutputFolder) -> None:
    sections = (_summary, _sizes, _lines, _worst, _assumptions)
    body = "".join(part for section in sections for part in section(risk))
    with folder.writing("report.html") as draft:
        page.write_page(draft, TITLE + risk.problem.grid.name, body)


def _summary(risk: Risk) -> Iterator[str]:
    grid = risk.problem.grid
    size = (
        f"{grid.n_buses:,} buses, {grid.n_lines:,} lines and {grid.demand.sum():,.0f} MW of demand"
    )
    intervals = " Figures in brackets are 95% intervals." * risk.sampled
    yield page.tag(
        "p", f"The grid has {size}. This covers {risk.scope}, with no operator acting.{intervals}"
    )
    yield from (page.tag("p", caution, "caution") for caution in risk.cautions())
    yield page.table("", ["", "Today", "Upgraded"] if risk.today else [], risk.headlines())
    if risk.change_mw:
        change = figure(risk.change_mw, " MW", "+")
        yield page.tag(
            "p",
            f"The upgrades change the expected loss by {change}. What follows is of the upgraded "
            "grid.",
        )


def _sizes(risk: Risk) -> Iterator[str]:
    picture = style.new_figure(10, 3.8)
    sizes, trips = picture.subplots(1, 2)
    if today := risk.today:
        tails.draw_tail(
            sizes, today.lost_mw, today.weights, color=style.GREY, label="in all, today"
        )
        tails.draw_tail(trips, today.trips, today.weights, color=style.GREY)
    tails.draw_tail(sizes, risk.lost_mw, risk.weights, color=style.BLUE, label="in all")
    tails.draw_tail(
        sizes,
        risk.cut_off_mw,
        risk.weights,
        color=style.ORANGE,
        linestyle="--",
        label="cut off by the outage itself",
    )
    tails.draw_tail(trips, risk.trips, risk.weights, color=style.BLUE)
    if sizes.lines:
        sizes.legend(frameon=False, loc="lower left")
    tails.finish_tail(sizes, "load lost, MW")
    tails.finish_tail(trips, "lines tripped after the outage")
    yield page.tag("h2", "How large do blackouts get?")
    yield page.picture(
        picture,
        "The chance that an outage does at least this much harm. Both scales are logarithmic.",
    )


def _plot_roles(risk: Risk) -> Any:
    picture = style.new_figure(11, 5.4)
    is_costly = bool(risk.starters.expected_mw.any())
    label = "expected loss to their cascades, MW" if is_costly else "cascades"
    named = ("start", risk.starters), ("spread", risk.spreaders)
    for ax, (verb, roles) in zip(picture.subplots(1, 2), named, strict=True):
        draw_grid(
            risk.problem.grid, roles.expected_mw if is_costly else roles.cascades, ax, label=label
        )
        ax.set_title(f"Lines that {verb} cascades")
    return picture


def _lines(risk: Risk) -> Iterator[str]:
    def table(verb: str, roles: LineRoles) -> str:
        names = risk.problem.grid.line_names
        rows = [
            [str(names[line]), f"{roles.cascades[line]:,}", f"{roles.expected_mw[line]:,.3f}"]
            for line in roles.ranked()[:FOLDED]
        ]
        return page.table(
            f"Lines that {verb} cascades", ["Line", "Cascades", "Expected MW"], rows, SHOWN
        )

    yield page.tag("h2", "Which lines are to blame?")
    if not risk.cascades:
        yield page.tag("p", "No outage makes another line trip.")
        return
    yield page.tag(
        "p",
        "A line starts a cascade when it is part of the outage, and spreads it when it trips "
        "later. Its expected MW is what those cascades add to the expected loss. A cascade counts "
        "for each of its lines.",
    )
    yield page.picture(_plot_roles(risk), "The grid is laid out by its wiring, not by geography.")
    yield page.beside(table("start", risk.starters), table("spread", risk.spreaders))


def _worst(risk: Risk) -> Iterator[str]:
    yield page.tag("h2", "The worst outages")
    if not len(risk.lines):
        yield page.tag("p", "No outage does any harm.")
        return
    listed = "them all" if len(risk.lines) <= TABLE_ROWS else f"the worst {TABLE_ROWS:,}"
    yield page.tag(
        "p",
        f"{len(risk.lines):,} lose load, trip a line or leave one overloaded; risk.csv lists "
        f"{listed}.",
    )
    yield page.table("", OUTAGE_COLUMNS, risk.outage_rows(FOLDED), SHOWN)
    if risk.worst:
        yield page.tag("h2", "The worst cascades and overloads, and what prevents them")
    for each in risk.worst:
        yield from _in_detail(risk.problem, each)


def _in_detail(problem: Problem, worst: WorstOutage) -> Iterator[str]:
    events, remedy, grid = worst.events, worst.remedy, problem.grid
    yield page.tag("h3", f"Outage {outage_text(worst.outage)}")
    story = (
        f"The outage cuts off {events.cut_off_mw:,.1f} MW. Left alone, {len(events.lines):,} more "
        f"{'lines trip' if len(events.lines) != 1 else 'line trips'} and {events.lost_mw:,.1f} MW "
        "are lost in all. "
    )
    if (loading := events.state.loading).max() > 1:
        name = grid.line_names[loading.argmax()]
        story += f"Line {name} is still at {loading.max():.1%} of its limit at the end. "
    if remedy is None:
        story += "No redispatch was found: its linear program failed or ran out of time."
    else:
        effect = f"{remedy.trips:,} lines still trip" if remedy.trips else "no line trips"
        story += f"With the redispatch below, made at once, {effect} "
        story += f"and {remedy.lost_mw:,.1f} MW are lost."
    yield page.tag("p", story)
    times, unit = (
        (events.seconds, "seconds") if problem.relay else (events.steps.astype(float), "steps")
    )
    if len(times):
        timeline = tails.plot_timeline(
            times, events.losses_mw, events.cut_off_mw, f"{unit} after the outage"
        )
        yield page.picture(timeline, "Load lost with no control.")
    trips = zip(grid.line_names[events.lines], times, events.losses_mw, strict=True)
    rows = [[str(name), f"{time:,.1f}", f"{lost:,.1f}"] for name, time, lost in trips]
    tables = [page.table("Trips", ["Line", unit.capitalize(), "MW lost"], rows, SHOWN)] * bool(rows)
    if remedy:
        tables += [
            _bus_table("Turn down", grid, remedy.supply_cut_mw),
            _bus_table("Shed", grid, remedy.demand_shed_mw),
        ]
    yield page.beside(*tables)


def _bus_table(caption: str, grid: Grid, mw: Floats) -> str:
    rows = [[str(each["bus"]), f"{each['mw']:,.2f}"] for each in by_bus(grid.bus_ids, mw)]
    return page.table(caption, ["Bus", "MW"], rows, SHOWN)


def _assumptions(risk: Risk) -> Iterator[str]:
    problem, relay, ramping = risk.problem, risk.problem.relay, risk.problem.rebalancing
    trips = f"All overloaded lines trip at once, for up to {problem.horizon - 1} rounds."
    if relay:
        trips = (
            f"A line trips after {relay.seconds_at_150:g} s at 150% of its limit, and sooner the "
            "higher "
            "its overload. The cascade is followed for "
            f"{(problem.horizon - 1) * relay.step_seconds:,g} s."
        )
    balance = "An island's supply and demand fall to the smaller of the two. Nothing ramps up."
    if ramping:
        balance = (
            f"After each trip, a bus's generators ramp by up to {ramping.share:.3g} of their "
            "limit, or "
            f"{ramping.least:g} MW if that is more. A surplus beyond that trips the smallest of "
            "them, and a deficit sheds load."
        )
    weights = "Every outage is as likely as the next."
    if risk.weighted:
        weights = "An outage weighs the product of its lines' failure rates, except in counts."
    yield page.tag("h2", "Assumptions")
    yield page.bullets(
        [
            "Flows are DC. Voltage collapse, losses, frequency, stability and hidden failures of "
            "protection are left out.",
            trips,
            balance,
            weights,
            "The lines of an outage fail at the same moment. There is no noise, and shed load "
            "never returns.",
            "A redispatch only turns generators down and sheds load, and takes no time. It "
            "brings each line just under its limit.",
        ]
    )
    if problem.grid.notes:
        yield page.tag("h2", "Notes on the grid")
        yield page.bullets(problem.grid.notes)
