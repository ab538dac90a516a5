"""The report's sections on voltages, and on the outages on which AC and DC disagree."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines._reports import page
from baselines._risk.ac.findings import LOSSES_APART
from baselines._risk.ac.results import AcResults
from baselines._risk.ac.voltages import WORSENING
from baselines._risk.sections.naming import Naming, counted
from baselines._risk.sections.outage_tables import (
    PAGE_ELEMENTS,
    PAGE_ROWS,
    TEXTS,
    coverage,
    figures,
)
from baselines._risk.tables import or_blank
from cascade_env._support import Floats, Ints

SHOWN = 5  # rows of the intact grid's table, before it is unfolded
_TEXTS = TEXTS | {"Bus", "Worst bus", "Its name", "Difference", "Line in AC", "Line in DC"}


def voltage_tables(ac: AcResults | None, naming: Naming) -> Iterator[str]:
    if ac is None:
        return
    limits = ac.limits
    if not limits.are_given:
        yield page.tag("p", "The source gives no voltage limits, so no voltage was checked.")
        if not len(ac.violating):
            return
    if len(buses := limits.violated_when_intact()):
        shown = buses[:PAGE_ROWS]
        columns = _bus_columns("Bus", ac, naming, shown, limits.intact[shown])
        caption = f"Outside their limits before any outage: {counted(len(buses), 'bus', 'buses')}"
        yield page.folded_table(caption, columns, _TEXTS, SHOWN)
    unsolved = len(ac.flagged("no_solution"))
    sentences = [
        f"{len(ac.violating):,} of the {ac.outages.size:,} outages take a voltage outside the "
        "source's limits"
        + f", or have no solution until load is shed ({unsolved:,} of them)" * bool(unsolved)
        + ".",
        f"A bus that starts outside counts only if it gets {WORSENING:g} per unit worse."
        * bool(len(buses)),
        "The voltages are those right after the outage: before any load is shed for voltage, "
        "and before any line trips.",
        f"No limit is given for {counted(limits.unlimited, 'bus', 'buses')}."
        * bool(limits.unlimited),
    ]
    if not len(found := ac.violating[: _most_rows(ac)]):
        yield page.tag("p", " ".join(filter(None, sentences)))
        return
    if len(found) < len(ac.violating):
        sentences.append(f"The table and its search cover the worst {len(found):,}.")
    sentences.append("The table names each outage's worst bus, and voltages.csv has the others.")
    yield page.tag("p", " ".join(filter(None, sentences)))
    shed, is_unsolved = found["shed_at_once_mw"], found["no_solution"].tolist()
    of_voltages = {
        "Buses too low": figures(found["too_low"], 0),
        "Buses too high": figures(found["too_high"], 0),
        **_bus_columns("Worst bus", ac, naming, found["bus"], found["voltage"]),
        "Before the outage": figures(limits.intact[found["bus"]], 4),
    }
    yield page.sortable_table(
        {
            **_outage_columns(ac, naming, found),
            **{
                heading: [
                    cell * (not is_so) for cell, is_so in zip(cells, is_unsolved, strict=True)
                ]
                for heading, cells in of_voltages.items()
            },
            "Then shed for voltage, MW": figures(shed) * bool(shed.any()),
            "Note": ["no solution" * is_so for is_so in is_unsolved],
        },
        _TEXTS,
    )


def disagreement_table(ac: AcResults | None, naming: Naming) -> Iterator[str]:
    if ac is None:
        return
    yield page.tag(
        "p",
        "Each outage was also run with DC flows, from the same dispatch and with the same limits. "
        "A DC flow is in MW, whatever the line's rating is of. The two disagree if only one "
        "has a solution or overloads a line, right after the outage and before any load is shed "
        f"for voltage, or if their losses differ by more than {LOSSES_APART:.0%} of the larger. "
        "Lines that either flow overloads before any outage are left out of the loadings.",
    )
    if not len(found := ac.disagreeing[: _most_rows(ac)]):
        yield page.tag("p", "They agree on every outage.")
        return
    counts = "; ".join(f"{kind}: {n:,}" for kind, n in ac.counts_by_difference().items() if n)
    yield page.tag(
        "p",
        f"They disagree on {len(ac.disagreeing):,} of the {ac.outages.size:,} outages ({counts}). "
        + coverage(len(found), len(ac.disagreeing), "disagreements.csv"),
    )
    table = ac.disagreement_columns(len(found))
    columns = {**_outage_columns(ac, naming, found), "Difference": table["difference"]}
    for flow in ("ac", "dc"):
        columns[f"Lost in {flow.upper()}, MW"] = _or_blank(table[f"{flow}_lost_mw"], ",.1f")
    for flow in ("ac", "dc"):
        columns[f"Highest loading in {flow.upper()}"] = _or_blank(table[f"{flow}_loading"], ".1%")
        columns[f"Line in {flow.upper()}"] = table[f"{flow}_line"]
    yield page.sortable_table(columns, _TEXTS)


def _most_rows(ac: AcResults) -> int:
    return max(1, min(PAGE_ROWS, PAGE_ELEMENTS // max(ac.outages.k, 1)))


def _outage_columns(ac: AcResults, naming: Naming, found: Any) -> dict[str, list[str]]:
    rows = ac.outages.elements(found["number"]).tolist()
    described = naming.columns("Outage", [[e for e in row if e >= 0] for row in rows])
    described.pop("Voltage")  # in kV, which would be confusing beside those in per unit
    return {
        "Rank": figures(range(1, len(found) + 1), 0),
        "Contingency": ac.outages.names_at(found["number"]),
        **described,
    }


def _bus_columns(
    heading: str, ac: AcResults, naming: Naming, buses: Ints, voltage: Floats
) -> dict[str, list[str]]:
    least, most = ac.limits.least[buses], ac.limits.most[buses]
    return {
        heading: [str(bus) for bus in naming.grid.bus_ids[buses]],
        "Its name": list(map(naming.bus_name, buses.tolist())),
        "Voltage, per unit": figures(voltage, 4),
        "Limit": figures(np.where(voltage < least, least, most), 4),
    }


def _or_blank(values: Floats, form: str) -> list[str]:
    return [or_blank(value, form) for value in values]
