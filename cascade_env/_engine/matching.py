"""Whether something stored was made for the problem at hand."""

import math
from collections.abc import Iterable
from typing import Any

from cascade_env._engine.fingerprint import require_same_grid
from cascade_env._rules import OPTIONS
from cascade_env._support import outage_text
from cascade_env._support.checksums import same_projections

RULE_PARTS = ("termination", *OPTIONS)
PARTS = ("outage", "horizon", "noise", *RULE_PARTS)
TOLERANCE = 1e-9  # relative, for checksums


def require_match(
    what: str, made_for: dict[str, Any], given: dict[str, Any], parts: Iterable[str] = PARTS
) -> None:
    """Raise unless two results of `Problem.describe()` agree in the grid and in these `parts`."""
    require_same_grid(what, made_for["grid"], given["grid"])
    for part in parts:
        if part == "outage":
            effects = made_for.get("outage_effects", []), given.get("outage_effects", [])
            if made_for["outage_lines"] != given["outage_lines"] or not same_projections(*effects):
                theirs, ours = outage_text(made_for[part]), outage_text(given[part])
                raise ValueError(f"{what} was made for the outage {theirs}, not {ours}")
        elif not _agree(made_for.get(part), given.get(part)):
            theirs, ours = _shown(made_for.get(part)), _shown(given.get(part))
            ours = "this version of it, whose data differ" if theirs == ours else ours
            raise ValueError(f"{what} was made for {part} {theirs}, not {ours}")


def _shown(part: Any) -> str:
    if isinstance(part, dict):
        part = {key: value for key, value in part.items() if key != "projections"}
    return str(part)


def _agree(stored: Any, given: Any) -> bool:
    if isinstance(stored, dict) and isinstance(given, dict):
        # Format 1 knew a user's noise by its name and bound alone.
        keys = (stored.keys() | (given.keys() - {"parameters", "draws"})) - {"projections"}
        return all(_agree(stored.get(key), given.get(key)) for key in keys) and same_projections(
            stored.get("projections"), given.get("projections")
        )
    if isinstance(stored, float) and isinstance(given, float):
        return math.isclose(stored, given, rel_tol=TOLERANCE)
    return bool(stored == given)
