"""Lists and outages in words."""

from collections.abc import Sequence
from typing import Any, Self

from cascade_env._support.arguments import Outage

LISTED = 12  # lines or buses; the rest are counted


class SpelledLine(tuple[Any, ...]):
    """A line's buses and circuit, with the name to print where hyphens alone would be unclear."""

    name = ""

    @classmethod
    def of(cls, parts: tuple[Any, ...], name: str) -> Self:
        line = cls(parts)
        line.name = name
        return line


def short_list(items: Sequence[object], most: int = LISTED) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more or "none"


def outage_text(outage: Outage) -> str:
    """As the command line takes it: `4-5,42-49-2,gen:30`."""
    names = (_element_text(element) for element in outage)
    return ",".join(names) or "none"


def _element_text(element: Any) -> str:
    if isinstance(element, str):
        return element
    return getattr(element, "name", "") or "-".join(map(str, element))
