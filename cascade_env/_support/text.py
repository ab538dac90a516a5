"""Lists and outages in words."""

from collections.abc import Sequence

from cascade_env._support.arguments import Outage

LISTED = 12  # lines or buses; the rest are counted


def short_list(items: Sequence[object], most: int = LISTED) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more or "none"


def outage_text(outage: Outage) -> str:
    """As the command line takes it: `4-5,42-49-2`."""
    return ",".join("-".join(map(str, line)) for line in outage) or "none"
