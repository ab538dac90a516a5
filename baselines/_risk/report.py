"""The report of a risk study: one HTML page, which needs no other file and no network."""

from collections.abc import Iterator, Sequence

from baselines._reports import page, tails
from baselines._risk.result import Risk
from baselines._risk.result.statistics import ac_results_of
from baselines._risk.result.text import figure
from baselines._risk.sections import ac_tables, outage_tables
from baselines._risk.sections.assumptions import assumptions
from baselines._risk.sections.blame import describe_roles
from baselines._risk.sections.cascades import describe_outage
from baselines._risk.sections.maps import Maps
from baselines._risk.sections.naming import Naming, counted
from cascade_env._support import OutputFolder, outage_text, style

TITLE = "Cascade risk of "


def write_report(risk: Risk, folder: OutputFolder) -> None:
    grid, names = risk.problem.grid, risk.names
    naming = Naming(grid)
    maps, ac = Maps(naming), ac_results_of(risk)
    sections = {
        "scenarios": ("Results by scenario", _scenarios(risk)),
        "summary": ("Summary", _summary(risk)),
        "outages": ("Harmful outages", outage_tables.outage_table(risk, naming, names)),
        "voltages": ("Voltages outside their limits", ac_tables.voltage_tables(ac, naming)),
        "disagreements": ("Where AC and DC disagree", ac_tables.disagreement_table(ac, naming)),
        "sizes": ("Sizes of blackouts", _sizes(risk)),
        "blame": ("Lines to blame", describe_roles(risk, naming, maps)),
        "worst": ("The worst cascades", _worst(risk, naming, maps, names)),
        "assumptions": ("Assumptions", _assumptions(risk)),
    }
    headings, body = {}, ""
    for target, (heading, parts) in sections.items():
        if html := "".join(parts):
            headings[target] = heading
            body += page.heading(2, heading, target) + html
    top = "".join(page.tag("p", caution, "caution") for caution in _cautions(risk))
    with folder.writing("report.html") as draft:
        page.write_page(draft, TITLE + grid.name, top + page.contents(headings) + body)


def _cautions(risk: Risk) -> list[str]:
    """With several scenarios, those about all come first, and the others say which they are of."""
    if not risk.scenarios:
        return risk.cautions()
    of_all = risk.scenarios.cautions()
    own = [each for each in risk.cautions() if each not in of_all]
    return of_all + [f"In the worst scenario ({risk.scenarios.shown}): {each}" for each in own]


def _scenarios(risk: Risk) -> Iterator[str]:
    if risk.scenarios:
        yield from outage_tables.scenario_tables(risk.scenarios)


def _summary(risk: Risk) -> Iterator[str]:
    grid = risk.problem.grid
    if risk.scenarios:
        yield page.tag(
            "p",
            "The rest of this report describes the scenario with the highest expected loss: "
            f"{risk.scenarios.shown}.",
            "caution",
        )
    sentences = [
        f"The grid has {counted(grid.n_buses, 'bus', 'buses')}, "
        f"{counted(grid.n_lines, 'line or transformer', 'lines and transformers')}, and "
        f"{grid.demand.sum():,.0f} MW of demand.",
        f"This study covers {risk.scope}, with no operator acting.",
        risk.left_out,
        "Figures in brackets are 95% confidence intervals." * risk.sampled,
    ]
    yield page.tag("p", " ".join(filter(None, sentences)))
    yield page.table("", ["", "Today", "Upgraded"] if risk.today else [], risk.headlines())
    if risk.change_mw:
        yield page.tag(
            "p",
            f"The upgrades change the expected loss by {figure(risk.change_mw, ' MW', '+')}. "
            "The tables and maps describe the upgraded grid.",
        )


def _sizes(risk: Risk) -> Iterator[str]:
    if not any(side.lost_mw.any() or side.cascades for side in (risk, risk.today or risk)):
        yield page.tag("p", "No outage loses load or makes another line trip.")
        return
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
        sizes.legend(frameon=False, loc="best")
    tails.finish_tail(sizes, "load lost, MW")
    tails.finish_tail(trips, "lines tripped after the outage")
    yield page.picture(
        picture,
        "The chance that an outage does at least this much harm. Both scales are logarithmic.",
    )


def _worst(risk: Risk, naming: Naming, maps: Maps, names: Sequence[str]) -> Iterator[str]:
    if risk.worst:
        or_voltage = " or to low voltages" * (risk.problem.grid.flow == "ac")
        yield page.tag(
            "p",
            f"These outages lose the most load to their cascades{or_voltage}, or else trip a line "
            "or leave one overloaded. On a map, point at a bus or a line to see its full name.",
        )
    rows = outage_tables.rows_in_detail(risk)
    for place, (worst, row) in enumerate(zip(risk.worst, rows, strict=True)):
        title = f"{names[row]}: outage" if names[row] else "Outage"
        target = outage_tables.detail_target(place)
        yield page.heading(3, f"{title} of {outage_text(worst.outage)}", target)
        yield from describe_outage(risk.problem, worst, naming, maps, risk.lost_load == "customers")


def _assumptions(risk: Risk) -> Iterator[str]:
    yield page.bullets(assumptions(risk))
    if risk.problem.grid.notes:
        yield page.tag("h3", "Notes on the grid")
        yield page.bullets(risk.problem.grid.notes)
