"""A state in words."""

import numpy as np

from cascade_env._grid import names_of
from cascade_env._state import State
from cascade_env._support import short_list


def headline(state: State) -> str:
    when = "After the outage" if state.step == 0 else f"Step {state.step}"
    if state.steps_left == 0 and state.has_termination:
        when += " and termination"
    islands = f"{state.islands:,} island{'s' * (state.islands != 1)}"
    return f"{when}: {state.served:.1%} served ({state.served_mw:,.0f} MW), {islands}"


def describe_state(state: State) -> str:
    """A state as four lines of text.

    They give the load that is served, the lines that have just tripped, the lines that are
    overloaded, and the dark buses, whose islands serve no load. If the outage took out other
    elements than lines, such as generators, one more line names those. Another names the line
    that an operator has just opened. With AC flows, a last line gives the range of the voltages.
    """
    name_of, loading = names_of(state.grid).text, state.loading
    heaviest = np.argsort(-loading, kind="stable")
    overloaded = [
        f"{name_of(line)} ({loading[line]:.0%})" for line in heaviest[: (loading >= 1).sum()]
    ]
    tripped = list(map(name_of, np.flatnonzero(state.just_tripped).tolist()))
    dark = np.bincount(state.island, state.demand)[state.island] == 0
    failed = f"  failed:     {short_list(state.failed)}\n" if state.failed else ""
    opened = "".join(
        f"  opened:     {name_of(line)}\n" for line in np.flatnonzero(state.just_opened).tolist()
    )
    return (
        f"{headline(state)}\n{failed}{opened}"
        f"  tripped:    {short_list(tripped)}\n"
        f"  overloaded: {short_list(overloaded)}\n"
        f"  dark buses: {short_list(state.grid.bus_ids[dark].tolist())}\n"
    ) + f"  voltages:   {voltage_range(state)}\n" * (state.grid.flow == "ac")


def voltage_range(state: State) -> str:
    if not len(lit := np.flatnonzero(state.voltage)):
        return "none"
    ends = lit[state.voltage[lit].argmin()], lit[state.voltage[lit].argmax()]
    low, high = (f"{state.voltage[bus]:.3f} (bus {state.grid.bus_ids[bus]})" for bus in ends)
    return f"{low} to {high} per unit"
