"""One episode, step by step."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from baselines._scoring.evaluate import Player
from cascade_env import Problem, State, describe_state
from cascade_env._engine import cascade_of

CAUSES = ("control", "islanding", "termination")


@dataclass(frozen=True, eq=False)
class Episode:
    """What happened in one episode. It prints as `cascade simulate` does."""

    problem: Problem
    states: list[State]  # after the outage, and after each step
    shed_mw: list[float]  # by the controller, at the start of each step
    lost_mw: dict[str, float]  # in all, by cause

    def to_dict(self) -> dict[str, Any]:
        steps = [
            {
                "step": state.step,
                "kept": self._kept(state.step) if state.step else 1.0,
                "shed_mw": self.shed_mw[state.step - 1] if state.step else 0.0,
                "tripped": state.grid.line_names[state.tripped_at == state.step].tolist(),
                "islands": state.islands,
                "served_mw": state.served_mw,
            }
            for state in self.states
        ]
        losses = {f"lost_to_{cause}_mw": mw for cause, mw in self.lost_mw.items()}
        ending = {"yield": self.states[-1].served} | losses
        return {"problem": self.problem.describe(), "steps": steps} | ending

    def _kept(self, step: int) -> float:
        before = self.states[step - 1].served_mw
        return max(1 - self.shed_mw[step - 1] / before, 0.0) if before else 1.0

    def __str__(self) -> str:
        lines = [self.problem.title, "", describe_state(self.states[0])]
        for state, shed in zip(self.states[1:], self.shed_mw, strict=True):
            kept = self._kept(state.step)
            lines.append(f"Control keeps {kept:.2%} of the load and sheds {shed:,.1f} MW.")
            lines.append(describe_state(state))
        lost = ", ".join(f"{abs(mw):,.1f} MW to {cause}" for cause, mw in self.lost_mw.items())
        return "\n".join([*lines, f"Yield {self.states[-1].served:.2%}. Lost: {lost}."])


def play_episode(policy: Any, problem: Problem, seed: int = 1) -> Episode:
    """The first episode that `evaluate` plays with this seed."""
    keys = cascade_of(problem).evaluation_keys(seed, 0, 1)
    states, shed = [], []
    for episodes in Player(policy, problem, None, math.inf).steps(keys):
        states.append(episodes.state(0))
        lost = {cause: float(episodes.batch.ledgers[f"lost_to_{cause}"][0]) for cause in CAUSES}
        shed.append(lost["control"])
    return Episode(problem, states, [b - a for a, b in pairwise(shed)], lost)
