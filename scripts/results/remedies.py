"""Score and time `LeastShedding` and `Redispatch`, each with its default `share`, on large grids.

pip install -e ".[cases]"
python scripts/results/remedies.py
"""

import warnings
from time import process_time
from typing import Any

from baselines import LeastShedding, Redispatch, evaluate
from cascade_env import Problem, load_grid

CASES: list[tuple[str, Any, str]] = [
    ("case_ACTIVSg2000", "auto", "3077-3131"),
    ("case2383wp", "margin", "138-67"),
    ("case9241pegase", "auto", "9174-5658-1"),
    ("case9241pegase", "margin", "8687-8427"),
]
EPISODES = 1000


def main() -> None:
    warnings.simplefilter("ignore")
    print("| Grid | Limits | Outage | `LeastShedding` | Seconds | `Redispatch` | Seconds |")
    print("|---" * 7 + "|")
    for case, limits, outage in CASES:
        problem, cells = Problem(load_grid(case, limits), outage), [case, limits, outage]
        for kind in (LeastShedding, Redispatch):
            controller, start = kind(problem), process_time()
            evaluate(controller, problem, 1)
            seconds = process_time() - start
            cells += [f"{100 * evaluate(controller, problem, EPISODES).mean:.2f}", f"{seconds:.1f}"]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
