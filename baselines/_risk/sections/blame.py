"""The elements that start cascades and the lines that spread them, ranked and on maps."""

from collections.abc import Iterator

from baselines._reports import page
from baselines._risk.result import LineRoles, Risk
from baselines._risk.result.statistics import element_starters
from baselines._risk.sections.maps import Maps, Mark
from baselines._risk.sections.naming import IN_SOURCE, Naming, counted

MAPPED, LISTED = 10, 200


def describe_roles(risk: Risk, naming: Naming, maps: Maps) -> Iterator[str]:
    if not risk.cascades:
        yield page.tag("p", "No outage makes another line trip.")
        return
    yield page.tag(
        "p",
        "An element starts a cascade when it is part of the outage. A line spreads the cascade "
        "when it trips later. The expected loss beside each is what its cascades add to that of "
        "the study. A cascade counts in full for each element that takes part in it.",
    )
    yield from _role("Element", "start", element_starters(risk), naming, maps)
    yield from _role("Line", "spread", risk.spreaders, naming, maps)


def _role(noun: str, verb: str, roles: LineRoles, naming: Naming, maps: Maps) -> Iterator[str]:
    ranked = roles.ranked()
    listed = ranked[:LISTED].tolist()
    yield page.tag("h3", f"{noun}s that {verb} cascades")
    marks = {
        element: Mark("ranked", str(rank), "numbered by rank in the table below")
        for rank, element in enumerate(listed[:MAPPED], 1)
    }
    subject = f"{counted(len(ranked), noun.lower())} that {verb}{'s' * (len(ranked) == 1)} cascades"
    yield maps.figure(marks, f"The {f'worst {MAPPED} of the ' * (len(ranked) > MAPPED)}{subject}.")
    if len(ranked) > LISTED:
        yield page.tag("p", f"The table has the worst {LISTED}, and lines.csv has every line.")
    columns = {
        "Rank": [str(rank) for rank in range(1, len(listed) + 1)],
        **naming.columns(noun, [[element] for element in listed]),
        "Cascades": [f"{count:,}" for count in roles.cascades[listed]],
        "Expected loss, MW": [f"{mw:,.3f}" for mw in roles.expected_mw[listed]],
    }
    yield page.sortable_table(columns, {noun, IN_SOURCE}, searchable=len(listed) > MAPPED)
