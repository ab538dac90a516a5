"""Time what users wait for: compiling, commands and solves. The table is in docs/speed.md.

    python scripts/speed/waits.py

Each time is that of a fresh process, with a temporary cache of compiled kernels.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from statistics import median
from time import perf_counter

COMPILING = """
from time import perf_counter
start = perf_counter()
import gymnasium, cascade_env
env = gymnasium.make("CascadeControl-v0")
env.reset(seed=0), env.step([0.9])
stepped = perf_counter()
from baselines import solve_saa
solve_saa(env.unwrapped.problem, env.unwrapped.problem.sample_noise(120, seed=0))
print([stepped - start, perf_counter() - start])
"""
SOLVING = """
from time import perf_counter
from baselines import solve_saa
from cascade_env import Problem, split_outages
base = Problem()
solve_saa(base, base.sample_noise(1))  # compiles before the clock starts
problems = [base.replace(outage=outage) for outage in split_outages(base.grid, "test")[:20]]
start = perf_counter()
for problem in problems:
    solve_saa(problem, problem.sample_noise(120, seed=0), progress=False)
print(perf_counter() - start)
"""


def run_python(cache: str, *arguments: str) -> str:
    """Return what a fresh Python prints, with its compiled kernels kept in `cache`."""
    variables = os.environ | {"NUMBA_CACHE_DIR": cache}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    return subprocess.check_output([sys.executable, *arguments], env=variables, text=True)


def command_seconds(cache: str, argument: str) -> float:
    start = perf_counter()
    run_python(cache, "-m", "cascade_cli", argument)
    return perf_counter() - start


def one_round() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        step, solve = json.loads(run_python(cache, "-c", COMPILING))
    with tempfile.TemporaryDirectory() as cache:
        return {
            "import and compile, up to the first `env.step`": step,
            "the same, up to the first solve": solve,
            "the first `cascade benchmark`": command_seconds(cache, "benchmark"),
            "a later `cascade benchmark`": command_seconds(cache, "benchmark"),
            "`cascade --help`": command_seconds(cache, "--help"),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = [one_round() for _ in range(parser.parse_args().rounds)]
    print("| Work | Seconds |\n|---|---|")
    for work in rounds[0]:
        print(f"| {work} | {median(each[work] for each in rounds):.2f} |", flush=True)
    with tempfile.TemporaryDirectory() as cache:
        seconds = float(run_python(cache, "-c", SOLVING))
    print(f"| `solve_saa` on the first 20 test outages of case118 | {seconds:.2f} |")


if __name__ == "__main__":
    main()
