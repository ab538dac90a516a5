"""One episode, step by step."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from baselines._controllers.deadline import within
from baselines._scoring.player import Player
from baselines._scoring.termination import TerminationLoss, TerminationTally
from baselines._search.supervision import check_time_limit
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
    termination: TerminationLoss | None  # if it took much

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
        ending: dict[str, Any] = {"yield": self.states[-1].served} | losses
        ending["termination"] = self.termination and self.termination._asdict()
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
        lines.append(f"Yield {self.states[-1].served:.2%}. Lost: {lost}.")
        return "\n".join(lines + [str(self.termination)] * bool(self.termination))


def play_episode(
    policy: Any, problem: Problem, seed: int = 1, *, time_limit: float | None = None
) -> Episode:
    """The first episode that `evaluate` plays with this seed and time limit."""
    keys, player = cascade_of(problem).evaluation_keys(seed, 0, 1), Player(policy, problem)
    states, shed, tally = [], [], TerminationTally()
    with within(check_time_limit(time_limit) if player.reacts else math.inf):
        for episodes, _, _ in player.steps(keys):
            states.append(episodes.state(0))
            ledger = episodes.batch.ledgers[0]
            shed.append(float(ledger["lost_to_control"]))
    tally.add(episodes)
    lost = {cause: float(ledger[f"lost_to_{cause}"]) for cause in CAUSES}
    return Episode(problem, states, [b - a for a, b in pairwise(shed)], lost, tally.result())
