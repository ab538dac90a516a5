"""The result of a risk study in words: its cautions, its main figures and its printed summary."""

from collections.abc import Mapping

from baselines._reports.tables import text_table
from baselines._risk.ac.results import AcResults
from baselines._risk.result.columns import columns_of
from baselines._risk.result.statistics import (
    RiskStatistics,
    ac_results_of,
    design_effect,
    mean_turned_down,
    means_in_ac,
    other_starters,
)
from baselines._risk.tables import Columns, as_rows, or_blank
from baselines._scoring.statistics import Estimate
from cascade_env import Grid
from cascade_env._engine import names_of
from cascade_env._support import Ints, outage_text, short_list

HEADINGS = ["Outage", "Lost, MW", "Cut off", "To the cascade", "Trips"]
UNEVEN = 10  # a design effect above this gets a caution
MUCH_COLLAPSE = 0.25  # and so does voltage collapse, above this share of the expected loss
PICKLED_OLD_RULE = "These are results of release 0.3.0, by its old rule for voltage collapse."


def summary(risk: RiskStatistics, top: int) -> str:
    heading, found = ["", "Today", "Upgraded"] if risk.today else [], cautions(risk)
    of_all = risk.scenarios.cautions() if risk.scenarios else []
    ac = ac_results_of(risk)
    parts = [
        PICKLED_OLD_RULE * bool(ac and ac.is_after_shedding),
        "\n".join(of_all),
        risk.scenarios.summary(top) if risk.scenarios else "",
        "\n".join(found[: len(risk.caveats)]),
        f"{risk.problem.title}\nFor {risk.scope}:",
        text_table(heading, headlines(risk)),
    ]
    if risk.change_mw:
        parts.append(
            f"The upgrades change the expected loss by {figure(risk.change_mw, ' MW', '+')}."
        )
    parts.append(_outage_table(columns_of(risk, "outages", top)))
    if ac:
        parts.append(_violation_tables(ac, top))
        parts.append(_disagreement_table(ac.disagreement_columns(top)))
    blamed = {
        "Lines that start cascades: ": risk.starters.ranked(),
        "Others that start cascades:": other_starters(risk).ranked(),
        "Lines that spread cascades:": risk.spreaders.ranked(),
    }
    parts.append(_rankings(risk.problem.grid, blamed))
    others = found[len(risk.caveats) : len(found) - len(of_all)]
    parts.append("\n".join(filter(None, [*others, risk.left_out])))
    return "\n\n".join(filter(None, parts))


def cautions(risk: RiskStatistics) -> list[str]:
    found = [caveat.text for caveat in risk.caveats]
    if unfinished := int(risk.unfinished.sum()):
        found.append(
            f"After {unfinished:,} of the outages a line is still overloaded at the end, so "
            "more could trip: try a longer --horizon."
        )
    collapsed, lost = risk.weights @ risk.collapse_mw, risk.weights @ risk.lost_mw
    if collapsed > MUCH_COLLAPSE * lost:
        found.append(
            f"Voltage collapse accounts for {collapsed / lost:.0%} of the expected loss. The "
            "MW that a collapse costs come from a simple rule for shedding load, and are rough."
        )
    if risk.sampled and design_effect(risk) > UNEVEN:
        found.append(
            "The failure rates are so uneven that this sample counts as one of "
            f"{risk.tried / design_effect(risk):,.0f}."
        )
    if risk.failures:
        names = short_list(list(map(outage_text, risk.failures)), 5)
        found.append(
            f"The power flow cannot be solved after these, which count as no loss: {names}."
        )
    return found + (risk.scenarios.cautions() if risk.scenarios else [])


def headlines(risk: RiskStatistics) -> list[list[str]]:
    sides: list[RiskStatistics] = [risk.today, risk] if risk.today else [risk]
    has_other = any(side.other_lost_mw.any() for side in sides)
    figures = [_figures(side, has_other) for side in sides]
    return [[name, *(each[name] for each in figures)] for name in figures[-1]]


def figure(estimate: Estimate, unit: str, sign: str = "") -> str:
    scale, (low, high) = 100 if unit == "%" else 1, estimate.interval
    mean = f"{scale * estimate.mean:{sign},.2f}{unit}"
    return (
        mean if low == high else f"{mean} ({scale * low:{sign},.2f} to {scale * high:{sign},.2f})"
    )


def _figures(risk: RiskStatistics, has_other: bool) -> dict[str, str]:
    rows = {
        "Outages that start a cascade": f"{risk.cascades:,}",
        "Chance that an outage does": figure(risk.cascade_share, "%"),
        "Expected loss of an outage": figure(risk.expected_loss_mw, " MW"),
        "  cut off by the outage itself": figure(risk.expected_cut_off_mw, " MW"),
        "  lost to the cascade": figure(risk.expected_cascade_loss_mw, " MW"),
        "Largest loss": f"{risk.lost_mw.max(initial=0):,.1f} MW",
    }
    if ac := ac_results_of(risk):
        low_voltage, collapse = means_in_ac(risk)
        unsolved = len(ac.flagged("no_solution"))
        violating = f"{len(ac.violating):,}" if ac.limits.are_given else "not checked"
        turned_down = "not recorded" if ac.has_old_rule else figure(mean_turned_down(risk), " MW")
        rows |= {
            "Expected load shed for low voltage": figure(low_voltage, " MW"),
            "Expected load shed for voltage collapse": figure(collapse, " MW"),
            "Expected generation turned down for it": turned_down,
            "Outages that violate a voltage limit": violating,
            "  with no AC solution before shedding": (
                "not recorded" if ac.is_after_shedding else f"{unsolved:,}"
            ),
            "Outages on which AC and DC disagree": f"{len(ac.disagreeing):,}",
        }
    if has_other:
        rows["Expected loss of other demand, such as exports"] = figure(
            risk.expected_other_loss_mw, " MW"
        )
    if risk.rate is not None:
        mean, (low, high) = risk.expected_loss_mw
        in_all = Estimate(risk.rate * mean, (risk.rate * low, risk.rate * high))
        rows["Summed loss in the rates' unit of time"] = figure(in_all, " MW")
    return rows


def outage_rows(columns: Columns) -> list[list[str]]:
    """The cells under `HEADINGS`, from the columns of risk.csv."""
    keys = "outage", "lost_mw", "cut_off_mw", "trips"
    return [
        [outage, f"{lost:,.1f}", f"{cut:,.1f}", f"{lost - cut:,.1f}", f"{trips:,}"]
        for outage, lost, cut, trips in zip(*(columns[key] for key in keys), strict=True)
    ]


def _outage_table(columns: Columns) -> str:
    """The table of `outage_rows`, with those of the other columns that hold anything."""
    more = {
        "Other demand": [f"{mw:,.1f}" for mw in columns["other_lost_mw"]],
        "Name": columns["name"],
        "Source's ID": columns["source_ids"],
        "Source's name": columns["source_names"],
    }
    shed = {"Low voltage": "low_voltage_mw", "Collapse": "collapse_mw"}
    shed["Turned down"] = "turned_down_mw"
    buses = columns.get("most_shed_bus", ())
    more = {"Most shed at bus": ["" if bus is None else str(bus) for bus in buses]} | more
    more = {
        heading: [f"{mw:,.1f}" for mw in columns[key]]
        for heading, key in shed.items()
        if any(columns.get(key, ()))
    } | more
    if not columns["other_lost_mw"].any():
        del more["Other demand"]
    if columns["source_names"] == columns["source_ids"]:
        del more["Source's name"]
    more = {heading: cells for heading, cells in more.items() if any(cells)}
    rows = [[*row, *rest] for row, *rest in zip(outage_rows(columns), *more.values(), strict=True)]
    return text_table([*HEADINGS, *more], rows) if rows else ""


def _violation_tables(ac: AcResults, top: int) -> str:
    """The outages without a solution, and those that take voltages furthest outside the limits."""
    count = len(ac.flagged("no_solution"))
    found = as_rows(ac.violation_columns(count + top))
    unsolved = [[_outage(row), f"{row['shed_mw']:,.1f}"] for row in found[: min(count, top)]]
    headings = ["Outage", "Buses too low", "Too high", "Worst bus", "Per unit", "Before"]
    rows = [
        [
            _outage(row),
            *(f"{row[key]:,}" for key in ("buses_too_low", "buses_too_high")),
            str(row["bus"]),
            *(f"{row[key]:.4f}" for key in ("voltage_pu", "intact_voltage_pu")),
        ]
        for row in found[count:]
    ]
    when = "after shedding by the old rule of 0.3.0" if ac.is_after_shedding else "before shedding"
    tables = {
        "No AC solution before shedding": (["Outage", "Shed at once, MW"], unsolved),
        f"Voltages outside their limits, {when}": (headings, rows),
    }
    return "\n\n".join(f"{name}:\n{text_table(*each)}" for name, each in tables.items() if each[1])


def _disagreement_table(columns: Columns) -> str:
    headings = ["Outage", "Difference", "Lost in AC, MW", "In DC", "Loading in AC", "In DC"]
    rows = [
        [
            _outage(row),
            row["difference"],
            *(or_blank(row[key], ",.1f") for key in ("ac_lost_mw", "dc_lost_mw")),
            *(or_blank(row[key], ".1%") for key in ("ac_loading", "dc_loading")),
        ]
        for row in as_rows(columns)
    ]
    return f"Where AC and DC disagree:\n{text_table(headings, rows)}" if rows else ""


def _outage(row: Mapping[str, str]) -> str:
    return f"{row['name']} ({row['outage']})" if row["name"] else row["outage"]


def _rankings(grid: Grid, ranked: Mapping[str, Ints]) -> str:
    """A row for each heading under which any elements are ranked."""
    text = names_of(grid).text
    names = {heading: list(map(text, elements.tolist())) for heading, elements in ranked.items()}
    return "\n".join(f"{heading} {short_list(each, 6)}" for heading, each in names.items() if each)
