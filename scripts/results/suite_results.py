"""Score every baseline, and the agents of agent_runs.py, on the suite, for docs/results.md.

CASCADE_THREADS=1 python scripts/results/suite_results.py
"""

from collections.abc import Iterator
from pathlib import Path
from time import process_time
from typing import Any

from agent_runs import ALGORITHMS, general_agents, measure_once, parser_for, print_table, runs_of
from baselines import SuiteProblem, interquartile_mean, score_suite, suite_problems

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


def scored(folder: Path, label: str, policy: Any, track: Any) -> dict[str, Any]:
    def measure() -> dict[str, Any]:
        start, score = process_time(), score_suite(policy, track)
        return score.to_dict() | {"seconds": process_time() - start}

    return measure_once(folder / "suite" / f"{label} {track}.json", measure)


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


def general_rows(folder: Path) -> Iterator[list[str]]:
    problems, agents = suite_problems(), general_agents(folder)

    def share_of_saa(name: str, own: list[SuiteProblem]) -> str:
        numbers = {each.number for each in own}
        sums = [
            sum(each["yield"] for each in seed["problems"] if each["number"] in numbers)
            for seed in _seeds(folder, name, agents[name], own[0].tracks[0])
        ]
        return f"{interquartile_mean(sums).mean / sum(each.saa for each in own):.1%}"

    for grid in dict.fromkeys(each.grid_name for each in problems):
        own = [each for each in problems if each.grid_name == grid]
        yield [grid, *(share_of_saa(name, own) for name in agents)]
    yield [
        "all five unseen grids",
        *(share_of_saa(name, suite_problems("grids")) for name in agents),
    ]


def main() -> None:
    folder = parser_for(__doc__).parse_args().runs
    header = ["Policy", "Unseen outages", "Unseen grids", "Control by bus"]
    print_table(header, score_rows(folder))
    header = ["Grid", "With lookahead", "Without"]
    print_table(header, general_rows(folder))


if __name__ == "__main__":
    main()
