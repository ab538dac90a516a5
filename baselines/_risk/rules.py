"""The rules of a risk study: a planner's defaults, or those that an old journal records."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from cascade_env._support import choices

_SINCE_VERSION_2 = {
    "limits": "emergency",
    "phase_shifts": "fixed",
    "circuits": "split",
    "external_grids": "balancing",
}
# The options of `load_grid` that have other defaults in a study, by the version of its journal
LOADING_DEFAULTS = {
    2: _SINCE_VERSION_2,
    3: _SINCE_VERSION_2 | {"slack": "sharing", "at_rating": "allowed"},
}


class Rules(NamedTuple):
    loading: dict[str, Any]  # options of `load_grid`
    elements: str | None  # None where the user did not choose
    lost_load: str
    version: int  # of the journal


def chosen_rules(
    version: int,
    is_loaded: bool,
    loading: Mapping[str, str | None],
    elements: str | None,
    lost_load: str | None,
) -> Rules:
    """Fill in the defaults. Journal versions 1 and 2 have those of releases 0.2.0 and 0.3.0."""
    if lost_load is not None:
        choices.check_choice("lost_load", lost_load, choices.LostLoad)
    given = {name: choice for name, choice in loading.items() if choice is not None}
    if version > 1:
        given = given if is_loaded else LOADING_DEFAULTS[version] | given
        return Rules(given, elements, lost_load or "customers", version)
    if lost_load == "customers" or elements not in (None, "lines"):
        raise ValueError(
            "the study in this folder was started by release 0.2.0, in which only lines fail and "
            "all demand counts as load; use its settings or another folder"
        )
    return Rules(given, None, "all", version)
