"""Score every baseline, and the agents of agent_runs.py, on the suite, for docs/results.md.

CASCADE_THREADS=1 python scripts/suite_results.py
"""

from collections.abc import Iterator
from pathlib import Path
from time import process_time
from typing import Any

import gymnasium as gym
import numpy as np

from agent_runs import ALGORITHMS, general_agents, kept, parser_for, print_table, runs_of
from baselines import interquartile_mean, score_suite, solve_saa, suite_problems

TRACKS = ("outages", "grids", "buses")
BASELINES = {
    "none": ("no control", TRACKS),
    "random": ("random", TRACKS),
    "safe": ("shed until safe", TRACKS),
    "deterministic": ("deterministic", TRACKS),
    "saa": ("SAA plan", TRACKS),
    "receding": ("receding-horizon SAA", TRACKS[:2]),
    "per-island": ("per-island deterministic", TRACKS[2:]),
    "lp": ("least shedding", TRACKS[2:]),
    "redispatch": ("`Redispatch`", TRACKS[2:]),
}
TIMED_PROBLEMS, REPEATS = 10, 5  # the first of each grid; and the agent's decisions on each


def scored(folder: Path, label: str, policy: Any, track: str) -> dict[str, Any]:
    def measure() -> dict[str, Any]:
        start, score = process_time(), score_suite(policy, track)
        return score.to_dict() | {"seconds": process_time() - start}

    return kept(folder / "suite" / f"{label} {track}.json", measure)


def _text(mean: float, interval: tuple[float, float]) -> str:
    return "{:.3f} ({:.3f} to {:.3f})".format(mean, *interval)


def score_rows(folder: Path) -> Iterator[list[str]]:
    for name, (label, tracks) in BASELINES.items():
        found = {track: _text(**scored(folder, name, name, track)["score"]) for track in tracks}
        yield [label, *(found.get(track, "") for track in TRACKS)]
    agents: dict[str, Any] = {
        name: ([run.policy for run in runs_of(folder, "random", algorithm)], TRACKS[:1])
        for algorithm, name in ALGORITHMS.items()
    }
    agents |= {name: (seeds, TRACKS) for name, seeds in general_agents(folder).items()}
    for name, (seeds, tracks) in agents.items():
        means = [[each["score"]["mean"] for each in _seeds(folder, name, seeds, t)] for t in tracks]
        yield [name, *(_text(*interquartile_mean(each)) for each in means)]


def _seeds(folder: Path, name: str, policies: list[Any], track: str) -> list[dict[str, Any]]:
    return [scored(folder, f"{name} {seed}", each, track) for seed, each in enumerate(policies)]


def decision_seconds(folder: Path, grid: str) -> list[list[float]]:
    """For each problem: a solve, then each agent's first decision, which is its longest."""
    agents, rows = [seeds[0] for seeds in general_agents(folder).values()], []
    for each in [p for p in suite_problems() if p.grid_name == grid][:TIMED_PROBLEMS]:
        env: Any = gym.make("CascadeControl-v0", problem=each.problem).unwrapped
        env.reset(seed=0)
        state, noise = env.state, each.problem.sample_noise(120, seed=0)
        solve_saa(each.problem, noise[:1], 0.1, progress=False)  # loads the kernels
        start = process_time()
        solve_saa(each.problem, noise, 60, progress=False)
        rows.append([process_time() - start])
        for agent in agents:
            agent.act(state)
            start = process_time()
            for _ in range(REPEATS):
                agent.act(state)
            rows[-1].append((process_time() - start) / REPEATS)
    return rows


def general_rows(folder: Path) -> Iterator[list[str]]:
    problems = suite_problems()
    groups = {p.grid_name: [q for q in problems if q.grid_name == p.grid_name] for p in problems}
    times = {grid: decision_seconds(folder, grid) for grid in groups}
    groups["all unseen grids"] = unseen = suite_problems("grids")
    times["all unseen grids"] = [row for g in {p.grid_name for p in unseen} for row in times[g]]
    for grid, own in groups.items():
        solve, *decisions = np.mean(times[grid], axis=0)
        row, numbers = [grid, f"{1e3 * solve:,.0f}"], {p.number for p in own}
        for (name, seeds), seconds in zip(general_agents(folder).items(), decisions, strict=True):
            sums = [
                sum(p["yield"] for p in seed["problems"] if p["number"] in numbers)
                for seed in _seeds(folder, name, seeds, own[0].tracks[0])
            ]
            share = interquartile_mean(sums).mean / sum(p.saa for p in own)
            row += [f"{share:.1%}", f"{1e3 * seconds:.2f}", f"{solve / seconds:,.0f}"]
        yield row


def main() -> None:
    folder = parser_for(__doc__).parse_args().runs
    header = ["Policy", "Unseen outages", "Unseen grids", "Control by bus"]
    print_table(header, score_rows(folder))
    header = ["Grid", "`solve_saa`, ms", "Of SAA", "ms", "Ratio", "No lookahead", "ms", "Ratio"]
    print_table(header, general_rows(folder))


if __name__ == "__main__":
    main()
