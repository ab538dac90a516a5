"""What `--policy` may name."""

from typing import Any

from agents import load_policy
from baselines import BASELINE_NAMES, make_baseline
from cascade_env import Problem


def named_policy(
    name: str, problem: Problem, samples: int, seed: int, time_limit: float | None
) -> Any:
    if name in BASELINE_NAMES:
        return make_baseline(name, problem, samples, seed, time_limit)
    return load_policy(name)
