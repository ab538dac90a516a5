"""One episode, step by step."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from baselines._controllers.deadline import within
from baselines._scoring.player import Player
from baselines._scoring.termination import TerminationLoss, TerminationTally
from baselines._search.supervision import check_time_limit
from cascade_env import Events, Problem, State, describe_state
from cascade_env._engine import cascade_of, evaluation_keys, given_up, names_of
from cascade_env._support import Floats, short_list

CAUSES = ("control", "islanding", "termination")
AC_CAUSES = ("low_voltage", "collapse")
LEAST_MW = 1e-6  # a smaller change at a bus is a rounding error
LISTED_BUSES = 8


@dataclass(frozen=True, eq=False)
class Episode:
    """What happened in one episode of `play_episode`. It prints as `cascade simulate` does.

    Attributes:
        problem: The problem that was played.
        states: The state after the outage, and the state after each step.
        demand_shed_mw: The load that the policy shed, with a row for each step and a column for
            each bus.
        supply_cut_mw: The supply that its actions took away, in the same shape.
        tripped_seconds: For each line, the time at which a timed relay tripped it, or else NaN.
        lost_mw: The lost load by its cause: "control", "islanding" and "termination". The load
            that goes with a failed generator or bus counts as "islanding". AC flows add
            "low_voltage" and "collapse".
        termination: What the final shedding cost, or None unless it is much of the loss.
        shed_for_voltage_mw: As in `Events`, like the next three: the load that each bus shed for
            low voltage or collapse. With DC flows it is None.
        turned_down_mw: The supply that was turned down at each bus to mend a collapse.
        used_last_resort: Whether load was shed in blocks, as no better cure was found.
        ignored_min_mvar: Whether a flow was solved only without the lower reactive limits.
    """

    problem: Problem
    states: list[State]
    demand_shed_mw: Floats
    supply_cut_mw: Floats
    tripped_seconds: Floats
    lost_mw: dict[str, float]
    termination: TerminationLoss | None
    shed_for_voltage_mw: Floats | None = None
    turned_down_mw: Floats | None = None
    used_last_resort: bool = False
    ignored_min_mvar: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Each step's action and trips, the yield and the losses, ready for JSON."""
        return {
            "problem": self.problem.describe(),
            "steps": list(map(self._step, self.states)),
            "yield": self.states[-1].served,
            **{f"lost_to_{cause}_mw": mw for cause, mw in self.lost_mw.items()},
            "termination": self.termination and self.termination._asdict(),
            **shedding_as_dict(self._shedding()),
        }

    def _shedding(self) -> Events:
        """Without the trips, which the steps tell."""
        no_lines, no_times = np.zeros(0, np.int64), np.zeros(0)
        return Events(
            *(no_lines, no_lines, no_times, no_times, 0.0, 0.0, self.states[-1]),
            shed_for_voltage_mw=self.shed_for_voltage_mw,
            turned_down_mw=self.turned_down_mw,
            used_last_resort=self.used_last_resort,
            ignored_min_mvar=self.ignored_min_mvar,
        )

    def _step(self, state: State) -> dict[str, Any]:
        at, grid = state.step, state.grid
        shed, cut = (mw[at - 1] * (at > 0) for mw in (self.demand_shed_mw, self.supply_cut_mw))
        before = self.states[at - 1].served_mw
        lines = np.flatnonzero(state.just_tripped)
        lines = lines[np.argsort(self.tripped_seconds[lines], kind="stable")]
        seconds = np.nan_to_num(self.tripped_seconds[lines]).tolist()
        opened = grid.line_names[state.just_opened].tolist()
        return {
            "step": at,
            "kept": max(1 - float(shed.sum()) / before, 0.0) if before else 1.0,
            "shed_mw": float(shed.sum()),
            "demand_shed_mw": by_bus(grid.bus_ids, shed),
            "supply_cut_mw": by_bus(grid.bus_ids, cut),
            "tripped": grid.line_names[lines].tolist(),
            **({"failed": list(state.failed)} if state.failed and not at else {}),
            **({"opened": opened[0]} if opened else {}),
            **({"tripped_seconds": seconds} if self.problem.relay else {}),
            "islands": state.islands,
            "served_mw": state.served_mw,
            **({"voltage": state.voltage.tolist()} if grid.flow == "ac" else {}),
        }

    def __str__(self) -> str:
        lines = [self.problem.title, "", describe_state(self.states[0])]
        names = names_of(self.problem.grid)
        for state in self.states[1:]:
            step = self._step(state)
            kept, shed = step["kept"], step["shed_mw"]
            lines.append(f"Control keeps {kept:.2%} of the load and sheds {shed:,.1f} MW.")
            for label, key in (
                ("demand shed:", "demand_shed_mw"),
                ("supply cut: ", "supply_cut_mw"),
            ):
                buses = [f"bus {each['bus']} {each['mw']:,.1f} MW" for each in step[key]]
                lines += [f"  {label} {short_list(buses, LISTED_BUSES)}"] * bool(buses)
            if step.get("tripped_seconds"):
                exact = (names.text(names.lines.index(name)) for name in step["tripped"])
                trips = zip(exact, step["tripped_seconds"], strict=True)
                lines.append(f"Relays trip {short_list([f'{n} at {s:.1f} s' for n, s in trips])}.")
            lines.append(describe_state(state))
        if self.lost_mw["termination"] > LEAST_MW:
            lines[-1] = lines[-1].replace("overloaded: none", "overloaded: none, once terminated")
        words = {"islanding": "the outage and islanding"} if self.states[0].failed else {}
        words |= {"low_voltage": "low voltage", "collapse": "voltage collapse"}
        lost = ", ".join(
            f"{abs(mw):,.1f} MW to {words.get(cause, cause)}" for cause, mw in self.lost_mw.items()
        )
        lines.append(f"Yield {self.states[-1].served:.2%}. Lost: {lost}.")
        lines += self._shedding().voltage_notes()
        return "\n".join(lines + [str(self.termination)] * bool(self.termination))


def by_bus(bus_ids: Any, mw: Floats) -> list[dict[str, Any]]:
    """The buses with more than a rounding error of `mw`, largest first, ready for JSON."""
    buses = np.argsort(-mw, kind="stable")[: np.count_nonzero(mw > LEAST_MW)]
    return [{"bus": bus_ids[bus].item(), "mw": float(mw[bus])} for bus in buses]


def shedding_as_dict(events: Events) -> dict[str, Any]:
    """What was done for voltage, ready for JSON. It is empty with DC flows."""
    if events.shed_for_voltage_mw is None or events.turned_down_mw is None:
        return {}
    bus_ids = events.state.grid.bus_ids
    return {
        "shed_for_voltage_mw": by_bus(bus_ids, events.shed_for_voltage_mw),
        "supply_turned_down_mw": by_bus(bus_ids, events.turned_down_mw),
        "turned_down_mw": float(events.turned_down_mw.sum()),
        "used_last_resort": events.used_last_resort,
        "ignored_min_mvar": events.ignored_min_mvar,
    }


def play_episode(
    policy: Any, problem: Problem, seed: int = 1, *, time_limit: float | None = None
) -> Episode:
    """Play one episode, and record what happens at each step.

    It is the first episode that `evaluate` plays with the same seed.

    Args:
        policy: Anything that `evaluate` takes.
        problem: The problem to play.
        seed: The seed of the noise.
        time_limit: The seconds that a policy that reacts may take, before a `TimeoutError`.

    Example:
        >>> from baselines import play_episode
        >>> from cascade_env import Problem
        >>> episode = play_episode([0.9, 1.0], Problem(horizon=3))
        >>> [round(state.served, 2) for state in episode.states]
        [1.0, 0.88, 0.06]
    """
    cascade, player, tally = cascade_of(problem), Player(policy, problem), TerminationTally()
    with within(check_time_limit(time_limit) if player.reacts else math.inf):
        steps = [
            (episodes, episodes.state(0), actions, control)
            for episodes, actions, control in player.steps(evaluation_keys(seed, 0, 1))
        ]
    ended, states = steps[-1][0], [state for _, state, _, _ in steps]
    taken = [
        given_up(cascade, state, actions[0], control)
        for state, (_, _, actions, control) in zip(states, steps[1:], strict=False)
    ]
    shed, cut = (np.where(mw > LEAST_MW, mw, 0.0) for mw in np.swapaxes(taken, 0, 1))
    seconds = np.full(problem.grid.n_lines, np.nan)
    if cascade.is_timed:
        has_tripped = (states[-1].tripped_at > 0) & ~states[-1].opened
        seconds = np.where(has_tripped, ended.batch.memory.tripped_seconds[0], np.nan)
    causes = CAUSES + AC_CAUSES * cascade.is_ac
    lost = {cause: float(ended.batch.ledgers[f"lost_to_{cause}"][0]) for cause in causes}
    tally.add(ended)
    episode = Episode(problem, states, shed, cut, seconds, lost, tally.result())
    if not cascade.is_ac:
        return episode
    for_voltage, turned_down, last_resort, ignored = (each[0] for each in ended.shedding())
    return replace(
        episode,
        shed_for_voltage_mw=for_voltage,
        turned_down_mw=turned_down,
        used_last_resort=bool(last_resort),
        ignored_min_mvar=bool(ignored),
    )
