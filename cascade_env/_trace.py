"""The events of one episode."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._engine import ActionChecker, Episodes, cascade_of
from cascade_env._noise import episode_keys, stream_key
from cascade_env._problem import Problem
from cascade_env._state import State
from cascade_env._support import Floats, Ints, as_floats, check_lambdas


@dataclass(frozen=True, eq=False)
class Events:
    """The trips after the outage, in their order. Those that come together are in the grid's."""

    lines: Ints  # positions in the grid
    steps: Ints
    seconds: Floats  # since the outage; NaN without a timed relay, where there is no clock
    losses_mw: Floats  # the load that each trip cost; of trips together, the last has it all
    cut_off_mw: float  # by the outage itself
    lost_mw: float  # in all, to the control and the termination too
    state: State  # at the end

    def __str__(self) -> str:
        names = self.state.grid.line_names[self.lines]
        rows = [f"The outage cuts off {self.cut_off_mw:,.1f} MW."]
        for name, step, seconds, lost in zip(
            names, self.steps, self.seconds, self.losses_mw, strict=True
        ):
            when = f"step {step}" if np.isnan(seconds) else f"{seconds:.1f} s"
            rows.append(f"{when:>9}: {name} trips" + f", {lost:,.1f} MW lost" * int(lost >= 0.05))
        return "\n".join([*rows, f"{self.lost_mw:,.1f} MW lost in all."])


def trace(
    problem: Problem, control: Any = None, *, seed: int = 0, noise: ArrayLike | None = None
) -> Events:
    """Play one episode, and list its trips.

    Args:
        problem: The problem.
        control: A plan, a list of λ, or a controller with `act(state)`. By default none.
        seed: Picks the noise, which is that of an env after `reset(seed=seed)`.
        noise: Noise of shape `(T, lines)` to play on instead.
    """
    cascade, check = cascade_of(problem), ActionChecker()
    decide, episodes = _decider(control, problem), Episodes(cascade, 1)
    keys = episode_keys(stream_key(seed), 0, 1)
    episodes.begin(keys, None if noise is None else cascade.given_noise(noise))
    lost_so_far = [float(episodes.batch.ledgers["lost_to_islanding"][0])]  # after each step
    while not episodes.ended:
        action = as_floats("the action", decide(episodes)).reshape(1, -1)
        episodes.advance(check(action, action.shape), cascade.control_for(action.size))
        lost_so_far.append(float(episodes.batch.ledgers["lost_to_islanding"][0]))

    state, memory = episodes.state(0), episodes.batch.memory
    lines = np.flatnonzero(state.tripped_at > 0)
    steps = state.tripped_at[lines].astype(int)
    seconds, lost_before = np.full(len(lines), np.nan), np.array(lost_so_far)[steps - 1]
    if cascade.is_timed:
        seconds, lost_before = memory.tripped_seconds[0, lines], memory.lost_before[0, lines]
    order = np.lexsort((np.nan_to_num(seconds), steps))
    return Events(
        lines=lines[order],
        steps=steps[order],
        seconds=seconds[order],
        losses_mw=np.diff(lost_before[order], append=lost_so_far[-1]).clip(0),
        cut_off_mw=max(lost_so_far[0], 0.0),
        lost_mw=max(cascade.model.demand - float(episodes.served_mw()[0]), 0.0),
        state=state,
    )


def _decider(control: Any, problem: Problem) -> Any:
    if hasattr(control, "check"):
        control.check(problem)
    if hasattr(control, "act"):
        if hasattr(control, "reset"):
            control.reset()
        return lambda episodes: control.act(episodes.state(0))
    steps = problem.horizon - 1
    if not (control is None or hasattr(control, "lambdas") or np.ndim(control)):
        raise TypeError(
            "trace takes a plan, a list of lambdas or a controller, not a "
            f"{type(control).__name__}; baselines.play_episode plays any policy"
        )
    lambdas = np.ones(steps) if control is None else getattr(control, "lambdas", control)
    checked = check_lambdas(lambdas, steps)
    return lambda episodes: checked[episodes.step]
