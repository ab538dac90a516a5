"""The report's sortable tables of outages and of scenarios."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress

import numpy as np

from baselines._reports import page
from baselines._risk.result import Risk
from baselines._risk.result.columns import TABLE_ROWS
from baselines._risk.result.statistics import harmful_elements, shedding_columns
from baselines._risk.scenarios import Scenarios
from baselines._risk.sections.naming import IN_SOURCE, Naming
from cascade_env._engine import names_of

PAGE_ROWS = 5_000  # about 1 MB of HTML
PAGE_ELEMENTS = 20_000  # over all rows, which bounds the page's size where outages are large
TEXTS = {"Contingency", "Outage", IN_SOURCE, "Scenario", "Worst outage", "Worst in", "Note"}
_CAVEATS = {
    "redispatch": "redispatched",
    "shared_surplus": "surplus shared",
    "slack_limits": "slack outside its limits",
    "solved_state": "far from the solved state",
    "overloads": "overloaded before any outage",
    "intact_loss": "harm with no outage",
    "voltages": "voltages outside limits before any outage",
}


def detail_target(place: int) -> str:
    return f"worst-{place + 1}"


def rows_in_detail(risk: Risk) -> list[int]:
    """Where each of `risk.worst` stands among the harmful outages."""
    rows, names, found = harmful_elements(risk), names_of(risk.problem.grid), []
    for worst in risk.worst:
        elements = names.outage(worst.outage)
        wanted = elements + (-1,) * (rows.shape[1] - len(elements))
        found.append(int((rows == wanted).all(axis=1).argmax()))
    return found


def outage_table(risk: Risk, naming: Naming, names: Sequence[str]) -> Iterator[str]:
    """`names` are those of the contingencies."""
    if not (harmful := len(risk.lost_mw)):
        yield page.tag("p", "No outage does any harm.")
        return
    sizes = (harmful_elements(risk)[:PAGE_ROWS] >= 0).sum(axis=1).cumsum()
    first = int(np.searchsorted(sizes, PAGE_ELEMENTS, "right"))
    detailed = {row: detail_target(place) for place, row in enumerate(rows_in_detail(risk))}
    rows = sorted({*range(first), *detailed})
    outages = [[e for e in row if e >= 0] for row in harmful_elements(risk)[rows].tolist()]
    lost, cut_off, other = risk.lost_mw[rows], risk.cut_off_mw[rows], risk.other_lost_mw[rows]
    low_voltage, collapse = risk.low_voltage_mw[rows], risk.collapse_mw[rows]
    done = shedding_columns(risk, rows)
    turned_down = done.get("turned_down_mw", ())
    notes = {"still overloaded": risk.unfinished[rows]}
    if done:
        notes |= {"last resort": done["used_last_resort"], "Qmin ignored": done["ignored_min_mvar"]}
    described = naming.columns("Outage", outages)
    linked = [
        page.Anchor(text, detailed[row]) if row in detailed else text
        for row, text in zip(rows, described["Outage"], strict=True)
    ]
    columns: page.Columns = {
        "Rank": [f"{row + 1:,}" for row in rows],
        "Contingency": [names[row] for row in rows],
        **described,
        "Outage": linked,
        "Lost, MW": figures(lost),
        "Cut off, MW": figures(cut_off),
        "To the cascade, MW": figures(lost - cut_off),
        "Shed for low voltage, MW": figures(low_voltage) * bool(low_voltage.any()),
        "Shed for collapse, MW": figures(collapse) * bool(collapse.any()),
        "Turned down, MW": figures(turned_down) * any(turned_down),
        "Other demand lost, MW": figures(other) * bool(other.any()),
        "Trips": figures(risk.trips[rows], 0),
        "Share of the expected loss": _shares(risk, rows) * risk.weighted,
        "Note": [", ".join(compress(notes, each)) for each in zip(*notes.values(), strict=True)],
    }
    text = (
        "An outage is harmful if it loses demand, trips a line or leaves one overloaded. That is "
        f"true of {harmful:,} of the {risk.tried:,}. {coverage(first, harmful, 'risk.csv')} Load "
        "is cut off by the outage itself, or lost to the cascade of trips that follows."
    )
    if low_voltage.any() or collapse.any():
        text += " Both parts include the load that is shed for low voltage or voltage collapse."
    if other.any():
        text += " Other demand, such as exports and pumps, is no part of the lost load."
    yield page.tag("p", text)
    yield page.sortable_table(columns, TEXTS)


def scenario_tables(scenarios: Scenarios) -> Iterator[str]:
    each, worst = scenarios.each, scenarios.worst
    harm = np.array([np.inf if mw is None else mw for mw in each["expected_loss_mw"]])
    rows, errors = np.sort(np.argsort(-harm, kind="stable")[:PAGE_ROWS]), scenarios.errors
    each = {key: [column[row] for row in rows] for key, column in each.items()}
    yield page.tag(
        "p",
        f"A scenario is one snapshot at one load factor, and this study has {len(scenarios):,}. "
        + coverage(len(rows), len(scenarios), "scenarios.csv", is_complete=True),
    )
    yield page.sortable_table(
        {
            "Scenario": each["scenario"],
            "Demand, MW": figures(each["demand_mw"], 0),
            "Redispatched, MW": figures(each["redispatched_mw"]) * any(each["redispatched_mw"]),
            "Cascades": figures(each["cascades"], 0),
            "Expected loss, MW": figures(each["expected_loss_mw"], 2),
            "Largest loss, MW": figures(each["largest_loss_mw"]),
            "Worst outage": each["worst_outage"],
            "Note": [
                f"not studied: {errors[scenario]}"
                if scenario in errors
                else ", ".join(text for kind, text in _CAVEATS.items() if kind in kinds.split())
                for scenario, kinds in zip(each["scenario"], each["caveats"], strict=True)
            ],
        },
        TEXTS,
    )
    yield page.tag("h3", "The worst that each outage does in any scenario")
    if not (harmful := len(worst["outage"])):
        yield page.tag("p", "No outage does any harm in any scenario.")
        return
    worst = {key: column[:PAGE_ROWS] for key, column in worst.items()}
    sources = zip(worst["source_ids"], worst["source_names"], strict=True)
    covered = coverage(len(worst["outage"]), harmful, "worst.csv")
    yield page.tag("p", f"These outages do harm in at least one scenario. {covered}")
    yield page.sortable_table(
        {
            "Rank": [f"{rank:,}" for rank in range(1, len(worst["outage"]) + 1)],
            "Contingency": worst["name"],
            "Outage": worst["outage"],
            IN_SOURCE: [", ".join(filter(None, dict.fromkeys(pair))) for pair in sources],
            "Most lost, MW": figures(worst["lost_mw"]),
            "Worst in": worst["scenario"],
            "Scenarios in which it does harm": figures(worst["harmful_in"], 0),
        },
        TEXTS,
    )


def coverage(shown: int, rows: int, file: str, is_complete: bool = False) -> str:
    if shown == rows:
        return f"The table lists them all, as does {file}."
    in_file = "them all" if is_complete or rows < TABLE_ROWS else f"the worst {TABLE_ROWS:,}"
    return f"The table and its search cover the worst {shown:,}, and {file} lists {in_file}."


def figures(values: Iterable[float | None], decimals: int = 1) -> list[str]:
    return ["" if value is None else f"{value:,.{decimals}f}" for value in values]


def _shares(risk: Risk, rows: list[int]) -> list[str]:
    total = float(risk.weights @ risk.lost_mw) or 1.0
    return [f"{part:.2%}" for part in risk.weights[rows] * risk.lost_mw[rows] / total]
