"""Whether something stored was made for the problem at hand."""

from collections.abc import Iterable
from typing import Any

from cascade_env._engine.fingerprint import require_same_grid
from cascade_env._support import outage_text

PARTS = ("outage", "horizon", "noise", "termination")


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
        elif made_for[part] != given[part]:
            raise ValueError(f"{what} was made for {part} {made_for[part]}, not {given[part]}")
