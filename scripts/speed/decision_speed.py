"""Time the shipped general agent's first decision beside `solve_saa`, for docs/speed.md.

pip install -e ".[cases]"
CASCADE_THREADS=1 python scripts/speed/decision_speed.py
"""

from collections.abc import Iterator
from time import process_time
from typing import Any

import gymnasium as gym
import numpy as np

from agents import shipped_policy
from baselines import solve_saa, suite_problems
from cascade_env import Problem

PROBLEMS_PER_GRID = 10
REPEATS = 5  # of an agent's decision on each problem


def seconds_on(problem: Problem, agents: list[Any]) -> list[float]:
    """Return the processor seconds of an SAA solve, then of each agent's first decision."""
    env: Any = gym.make("CascadeControl-v0", problem=problem).unwrapped
    env.reset(seed=0)
    state, noise = env.state, problem.sample_noise(120, seed=0)
    solve_saa(problem, noise[:1], 0.1, progress=False)  # loads the kernels
    start = process_time()
    solve_saa(problem, noise, progress=False)
    seconds = [process_time() - start]
    for agent in agents:
        agent.act(state)
        start = process_time()
        for _ in range(REPEATS):
            agent.act(state)
        seconds.append((process_time() - start) / REPEATS)
    return seconds


def rows() -> Iterator[list[str]]:
    problems = suite_problems()
    agents = [agent := shipped_policy("general"), agent.with_lookahead(0)]
    for grid in dict.fromkeys(each.grid_name for each in problems):
        own = [each.problem for each in problems if each.grid_name == grid][:PROBLEMS_PER_GRID]
        solve, *decisions = np.median([seconds_on(each, agents) for each in own], axis=0)
        row = [grid, f"{1e3 * solve:,.0f}"]
        for seconds in decisions:
            row += [f"{1e3 * seconds:.2f}", f"{solve / seconds:,.0f}"]
        yield row


if __name__ == "__main__":
    print("| Grid | `solve_saa`, ms | With lookahead, ms | Ratio | Without, ms | Ratio |")
    print("|---" * 6 + "|")
    for cells in rows():
        print(f"| {' | '.join(cells)} |", flush=True)
