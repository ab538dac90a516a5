"""Score operator's agents beside the plain beam search, and count the steps that each simulates.

    pip install -e ".[train,cases]"
    python scripts/tools/train_agent.py operator runs/agents/seed0.npz --seed 0   # and so on
    python scripts/results/operator_agent_results.py runs/agents/seed*.npz

The problems are those of the suite's track "operator". Results that are already in the runs folder
are not measured again.
"""

import argparse
import hashlib
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from threading import get_ident
from time import process_time
from typing import Any

import numpy as np

from agents import OperatorPolicy
from agents._operator.policy import model_of
from baselines import BeamSearch, evaluate, suite_problems
from cascade_env import Problem, State
from cascade_env._support import replacing

WIDTHS, LOOKAHEADS = (1, 5, 10, 100), (0, 64)
GROUPS = ("outages", "grids")


class Counted:
    """Adds up what each decision costs, as if the policy had never met its state before."""

    action_kind = "operator"

    def __init__(self, policy: Any, steps_so_far: Callable[[], int]) -> None:
        self._policy, self._steps_so_far = policy, steps_so_far
        self._known: dict[bytes, tuple[int, int, float]] = {}
        self.steps, self.seconds = 0, 0.0

    def act(self, state: State) -> int:
        parts = np.int64(state.steps_left), state.in_service, state.supply, state.demand
        if (key := b"".join(part.tobytes() for part in parts)) not in self._known:
            steps, start = self._steps_so_far(), process_time()
            action = self._policy.act(state)
            self._known[key] = action, self._steps_so_far() - steps, process_time() - start
        action, steps, seconds = self._known[key]
        self.steps, self.seconds = self.steps + steps, self.seconds + seconds
        return action


def counted_beam(width: int, problem: Problem) -> Counted:
    beam = BeamSearch(problem, width)
    return Counted(beam, lambda: beam.simulated_steps)


def counted_agent(agent: OperatorPolicy, problem: Problem) -> Counted:
    simulator = model_of(problem.grid, problem.noise.bound, problem.termination, get_ident())[0]
    return Counted(agent.for_problem(problem), lambda: simulator.steps)


def measured(make: Callable[[Problem], Counted], episodes: int, path: Path) -> Any:
    """For each problem: the yield in %, and an episode's simulated steps and processor seconds."""
    if not path.exists():
        rows = []
        for each in suite_problems("operator"):
            policy = make(each.problem)
            score = evaluate(policy, each.problem, episodes, seed=10**6 + each.number)
            rows.append([100 * score.mean, policy.steps / episodes, policy.seconds / episodes])
        with replacing(path) as draft:
            draft.write_text(json.dumps(rows))
    return np.array(json.loads(path.read_text()))


def print_row(name: str, runs: list[Any]) -> None:
    cells = []
    for group in GROUPS:
        is_own = [group in each.tracks for each in suite_problems("operator")]
        yields, steps, seconds = np.array(runs)[:, is_own].mean(axis=1).T
        spread = f" ({yields.min():.1f} to {yields.max():.1f})" * (len(runs) > 1)
        cells += [f"{yields.mean():.1f}{spread}", f"{steps.mean():,.0f}", f"{seconds.mean():.3f}"]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agents", type=Path, nargs="*")
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--widths", type=int, nargs="*", default=WIDTHS)
    parser.add_argument("--lookaheads", type=int, nargs="+", default=LOOKAHEADS)
    parser.add_argument("--runs", type=Path, default=Path("runs/operator-results"))
    options = parser.parse_args()
    (folder := options.runs / f"{options.episodes}-episodes").mkdir(parents=True, exist_ok=True)
    print("| Policy | Unseen outages, % | Steps | Seconds | Unseen grids, % | Steps | Seconds |")
    print("|---" * 7 + "|")
    for width in options.widths:
        make = partial(counted_beam, width)
        print_row(f"beam of {width}", [measured(make, options.episodes, folder / f"{width}.json")])
    for states in options.lookaheads if options.agents else ():
        runs = []
        for path in options.agents:
            agent, digest = OperatorPolicy.load(path), hashlib.sha256(path.read_bytes()).hexdigest()
            make = partial(counted_agent, agent.with_lookahead(states))
            runs.append(measured(make, options.episodes, folder / f"{digest[:16]}-{states}.json"))
        print_row(f"the agent, with a lookahead of {states}", runs)


if __name__ == "__main__":
    main()
