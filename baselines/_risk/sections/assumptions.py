"""The rules under which a study was run, in words. Each sentence follows from the study's data."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from baselines._risk.labels import UNITS, rating_kinds
from baselines._risk.result import Risk
from baselines._risk.sections.naming import counted
from baselines._risk.sections.replay import duration
from cascade_env import Grid, Problem
from cascade_env._engine import elements_of, provenance_of

LIMITS = {
    "emergency": "A line's limit is its emergency rating, the highest that the source allows for "
    "at least 15 minutes. Where the source has none, it is the normal rating.",
    "rated": "A line's limit is its normal rating in the source, not an emergency rating.",
    "margin": "The lines' limits are made up from their flows.",
    "": "The lines' limits are those that the grid was given.",
}
MEASURES = {"mva": "apparent power", "current": "current", "mw": "active power"}
FLOWS = {
    "dc": [
        "Flows are DC. Voltage collapse, losses, frequency, stability and hidden failures of "
        "protection are left out."
    ],
    "ac": [
        "Flows are AC, with losses and the generators' reactive limits. "
        "Tap changers and switched shunts keep their settings. "
        "Remote voltage control, trips for high voltage, frequency, stability and hidden failures "
        "of protection are left out.",
        "Load is shed at once, in steps of 5%, at each bus whose voltage is under 0.9 per unit and "
        "has fallen by 0.02. Where the flow has no solution, which counts as voltage collapse, "
        "load is shed and generators are turned down where that helps most, until it has one.",
    ],
}


def assumptions(risk: Risk) -> Iterator[str]:
    problem = risk.problem
    yield from FLOWS[problem.grid.flow]
    if problem.grid.flow == "ac":
        yield _measures(problem.grid)
    yield _limits(risk)
    yield from _equipment(problem.grid)
    yield _relays(problem)
    yield _balance(problem)
    yield (
        "Only customers' load counts as lost. Other demand, such as exports, pumps, the sending "
        "ends of DC lines and a slack bus that absorbs power, is listed apart if any is lost."
        if risk.lost_load == "customers"
        else "All demand counts as lost load, including exports, pumps and the sending ends of DC "
        "lines."
    )
    yield (
        "Each outage is weighted by the product of its elements' failure rates. Counts of outages "
        "and cascades are not weighted."
        if risk.weighted
        else "Every outage is as likely as the next."
    )
    yield (
        "The elements of an outage fail at the same moment. Relays see the exact flows, and shed "
        "load never returns."
    )
    if risk.worst:
        yield _remedies(problem)


def _measures(grid: Grid) -> str:
    kinds = Counter(rating_kinds(grid)[np.isfinite(grid.limit)].tolist()) or Counter(["mva"])
    each = [
        f"the {MEASURES[kind]}, in {UNITS[kind]}" + f" ({counted(n, 'line')})" * (len(kinds) > 1)
        for kind, n in kinds.most_common()
    ]
    return f"A line's flow and limit, at its worse end, are {', or '.join(each)}."


def _limits(risk: Risk) -> str:
    grid = risk.problem.grid
    text = LIMITS[provenance_of(grid).limits]
    if risk.today:
        text += " The upgrades are applied to those limits."
    if unlimited := np.count_nonzero(np.isinf(grid.limit)):
        text += f" {counted(int(unlimited), 'line has', 'lines have')} no limit, and cannot trip."
    return text


def _equipment(grid: Grid) -> Iterator[str]:
    if shifters := int(np.count_nonzero(grid.phase_shift)):
        yield f"The phase shift of {counted(shifters, 'branch', 'branches')} is held fixed."
    elif provenance_of(grid).ignored_shift_mw > 0:
        yield "The source's phase shifts are left out."
    if bundles := int(np.count_nonzero(elements_of(grid).equipment.branches["circuits"] > 1)):
        stand = counted(bundles, "line stands", "lines stand")
        yield f"{stand} for several parallel circuits, which fail and trip together."
    if elements_of(grid).dc_line_ends:
        yield "A DC line is a fixed demand at one end and a supply at the other. It never trips."


def _relays(problem: Problem) -> str:
    if not problem.relay:
        return (
            f"All overloaded lines trip at once, for up to {counted(problem.horizon - 1, 'step')}."
        )
    return (
        f"A line trips after {problem.relay.seconds_at_150:g} seconds at 150% of its limit, and "
        "sooner the higher its overload. The cascade is followed for "
        f"{duration(problem):,g} seconds."
    )


def _balance(problem: Problem) -> str:
    if not (ramping := problem.rebalancing):
        return "An island's supply and demand fall to the smaller of the two. Nothing ramps up."
    text = (
        "After the outage and after each trip, a bus's generators ramp by up to "
        f"{100 * ramping.share:.3g}% of their capacity, or by {ramping.least:g} MW if that is "
        "more. A surplus beyond that trips the generators of the buses with the least output, and "
        "a deficit sheds load across the island."
    )
    if len(elements_of(problem.grid).external_grids):
        text += " Before that, an external grid takes its island's imbalance, within its limits."
    return text


def _remedies(problem: Problem) -> str:
    moves = "may turn generators down and shed load, but not raise generators"
    if problem.rebalancing:
        moves = "may turn generators down, raise others within their ramps, and shed load"
    text = (
        f"A remedy takes no time. It {moves}. It aims to bring every line under its limit with the "
        "least loss of load, and is shown only if it does better than doing nothing."
    )
    if problem.grid.flow == "ac":
        text += (
            " Its figures come from playing the cascade after it with AC flows. It does not aim to "
            "bring voltages within their limits."
        )
    return text
