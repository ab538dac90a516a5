"""A state in words."""

from collections.abc import Sequence

import numpy as np

from cascade_env._state import State

LISTED = 12  # lines or buses; the rest are counted


def headline(state: State) -> str:
    when = "After the outage" if state.step == 0 else f"Step {state.step}"
    if state.steps_left == 0:
        when += " and termination"
    islands = f"{state.islands:,} island{'s' * (state.islands != 1)}"
    return f"{when}: {state.served:.1%} served ({state.served_mw:,.0f} MW), {islands}"


def short_list(items: Sequence[object], most: int = LISTED) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more or "none"


def describe(state: State) -> str:
    names, loading = state.grid.line_names, state.loading
    heaviest = np.argsort(-loading, kind="stable")
    overloaded = [
        f"{names[line]} ({loading[line]:.0%})" for line in heaviest[: (loading >= 1).sum()]
    ]
    dark = np.bincount(state.island, state.demand)[state.island] == 0
    return (
        f"{headline(state)}\n"
        f"  tripped:    {short_list(names[state.tripped_at == state.step].tolist())}\n"
        f"  overloaded: {short_list(overloaded)}\n"
        f"  dark buses: {short_list(state.grid.bus_ids[dark].tolist())}\n"
    )
