"""Whether something stored was made for the problem at hand."""

import math
from collections.abc import Iterable
from typing import Any

from cascade_env._engine.fingerprint import require_same_grid
from cascade_env._support import outage_text

PARTS = ("outage", "horizon", "noise", "termination", "relay", "rebalancing")
TOLERANCE = 1e-9  # relative, for checksums


def require_match(
    what: str, made_for: dict[str, Any], given: dict[str, Any], parts: Iterable[str] = PARTS
) -> None:
    """Raise unless two results of `Problem.describe()` agree in the grid and in these `parts`."""
    require_same_grid(what, made_for["grid"], given["grid"])
    for part in parts:
        if part == "outage":
            if made_for["outage_lines"] != given["outage_lines"]:
                theirs, ours = outage_text(made_for[part]), outage_text(given[part])
                raise ValueError(f"{what} was made for the outage {theirs}, not {ours}")
        elif not _agree(made_for.get(part), given.get(part)):
            raise ValueError(
                f"{what} was made for {part} {made_for.get(part)}, not {given.get(part)}"
            )


def _agree(stored: Any, given: Any) -> bool:
    if isinstance(stored, dict) and isinstance(given, dict):
        # Format 1 knew a user's noise by its name and bound alone.
        keys = stored.keys() | (given.keys() - {"parameters", "draws"})
        return all(_agree(stored.get(key), given.get(key)) for key in keys)
    if isinstance(stored, float) and isinstance(given, float):
        return math.isclose(stored, given, rel_tol=TOLERANCE)
    return bool(stored == given)
