"""The trips of one episode, in their order."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cascade_env._engine.actions import ActionChecker
from cascade_env._engine.cascade import Cascade
from cascade_env._engine.episodes import Episodes
from cascade_env._kernels.noise import Noise
from cascade_env._state import State
from cascade_env._support import Floats, Ints, as_floats


@dataclass(frozen=True, eq=False)
class Events:
    """The trips after the outage, as `trace` returns them. It prints as a list of events.

    The arrays have an item for each trip, in the order of time. Lines that trip together are in
    the grid's order.

    Attributes:
        lines: The positions of the lines in the grid.
        steps: The step in which each tripped.
        seconds: The time since the outage. Without a timed relay there is no clock, and it is NaN.
        losses_mw: The load that each trip cost. Of lines that trip together, the last has it all.
        cut_off_mw: The load that the outage itself cost.
        lost_mw: The load lost in all, to the controller and the termination too.
        state: The state at the end.
        low_voltage_mw: With AC flows, the part of `lost_mw` that was shed for low voltage.
        collapse_mw: The part that was shed because the flow had no solution.
        shed_for_voltage_mw: With AC flows, the load that each bus shed for those two causes. With
            DC flows it is None, like the next.
        turned_down_mw: The supply that was turned down at each bus to mend a collapse.
        used_last_resort: Whether load was shed in blocks, as no better cure for a collapse was
            found. The loss may then be far more than is needed.
        ignored_min_mvar: Whether a flow had a solution only with generators absorbing more MVAr
            than they can. The voltages are then higher in truth.
    """

    lines: Ints
    steps: Ints
    seconds: Floats
    losses_mw: Floats
    cut_off_mw: float
    lost_mw: float
    state: State
    low_voltage_mw: float = 0.0
    collapse_mw: float = 0.0
    shed_for_voltage_mw: Floats | None = None
    turned_down_mw: Floats | None = None
    used_last_resort: bool = False
    ignored_min_mvar: bool = False

    def __str__(self) -> str:
        names = self.state.grid.line_names[self.lines]
        rows = [f"The outage cuts off {self.cut_off_mw:,.1f} MW."]
        for name, step, seconds, lost in zip(
            names, self.steps, self.seconds, self.losses_mw, strict=True
        ):
            when = f"step {step}" if np.isnan(seconds) else f"{seconds:.1f} s"
            rows.append(f"{when:>9}: {name} trips" + f", {lost:,.1f} MW lost" * int(lost >= 0.05))
        rows.append(f"{self.lost_mw:,.1f} MW lost in all.")
        if self.low_voltage_mw or self.collapse_mw:
            rows.append(
                f"Of that, {self.low_voltage_mw:,.1f} MW were shed for low voltage and "
                f"{self.collapse_mw:,.1f} MW for voltage collapse."
            )
        return "\n".join([*rows, *self.voltage_notes()])

    def voltage_notes(self) -> list[str]:
        """Sentences on where load was shed and supply turned down for voltage, and on doubts."""
        notes = [
            f"{words} {self._by_bus(mw)}."
            for words, mw in (
                ("Load shed for voltage:", self.shed_for_voltage_mw),
                ("Supply turned down:", self.turned_down_mw),
            )
            if mw is not None and mw.sum() >= 0.05
        ]
        doubts = {
            "As a last resort, load was shed in blocks, which may be far more than is needed.": (
                self.used_last_resort
            ),
            "A flow was solved only by letting generators absorb more MVAr than they can.": (
                self.ignored_min_mvar
            ),
        }
        return notes + [sentence for sentence, holds in doubts.items() if holds]

    def _by_bus(self, mw: Floats) -> str:
        most, *others = np.argsort(-mw.round(6), kind="stable")[: np.count_nonzero(mw)].tolist()
        named = [
            f"{mw[bus]:,.1f} MW at bus {self.state.grid.bus_ids[bus]}"
            for bus in (most, *others[:2])
        ]
        if rest := others[2:]:
            named.append(f"{mw[rest].sum():,.1f} MW at {len(rest):,} more")
        return ", ".join(named)


def trace_cascade(
    cascade: Cascade,
    decide: Callable[[Episodes], Any] = lambda _: 1.0,
    keys: Ints | None = None,
    noise: Noise | None = None,
    kind: str | None = None,
) -> Events:
    """Play one episode. `decide` gives each action of that `kind`; by default, λ = 1."""
    episodes, check = Episodes(cascade, 1), ActionChecker()
    episodes.begin(np.zeros(1, np.uint64) if keys is None else keys, noise)
    lost_so_far = [float(episodes.lost_to_cascade()[0])]  # after each step
    while not episodes.ended:
        action = as_floats("the action", decide(episodes)).reshape(1, -1)
        episodes.advance(*check.for_cascade(action, cascade, kind))
        lost_so_far.append(float(episodes.lost_to_cascade()[0]))
    return events_of(episodes, 0, lost_so_far)


def events_of(episodes: Episodes, at: int, lost_so_far: list[float]) -> Events:
    """Of an episode that has ended, and had lost those MW to its cascade after each step."""
    cascade, state, memory = episodes.cascade, episodes.state(at), episodes.batch.memory
    lines = np.flatnonzero((state.tripped_at > 0) & ~state.opened)
    steps = state.tripped_at[lines].astype(int)
    seconds, lost_before = np.full(len(lines), np.nan), np.array(lost_so_far)[steps - 1]
    if cascade.is_timed:
        seconds, lost_before = memory.tripped_seconds[at, lines], memory.lost_before[at, lines]
    order = np.lexsort((np.nan_to_num(seconds), steps))
    for_voltage: dict[str, Any] = {}
    if cascade.is_ac:
        shed, turned_down, last_resort, ignored = (each[at].copy() for each in episodes.shedding())
        for_voltage = {
            "shed_for_voltage_mw": shed,
            "turned_down_mw": turned_down,
            "used_last_resort": bool(last_resort),
            "ignored_min_mvar": bool(ignored),
        }
    return Events(
        lines=lines[order],
        steps=steps[order],
        seconds=seconds[order],
        losses_mw=np.diff(lost_before[order], append=lost_so_far[-1]).clip(0),
        cut_off_mw=max(lost_so_far[0], 0.0),
        lost_mw=max(cascade.model.demand - float(episodes.served_mw()[at]), 0.0),
        state=state,
        low_voltage_mw=float(episodes.ledgers["lost_to_low_voltage"][at]),
        collapse_mw=float(episodes.ledgers["lost_to_collapse"][at]),
        **for_voltage,
    )
