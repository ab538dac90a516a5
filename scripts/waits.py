"""Time what users wait for, beside an earlier revision, for docs/speed.md.

    python scripts/waits.py 865effe

Each time is that of a fresh process. The two sides take turns, and medians are compared.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

ROOT = Path(__file__).parent.parent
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
import json, time
from baselines import solve_saa
from cascade_env import Problem, split_outages
base = Problem()
solve_saa(base, base.sample_noise(1))
problems = [base.replace(outage=outage) for outage in split_outages(base.grid, "test")[:20]]
start = time.perf_counter()
plans = [solve_saa(each, each.sample_noise(120, seed=0), progress=False) for each in problems]
print(json.dumps([time.perf_counter() - start, [p.lambdas.round(9).tolist() for p in plans]]))
"""


class Side:
    """A source tree, with a cache of kernels of its own."""

    def __init__(self, tree: Path, cache: Path) -> None:
        self._tree, self._cache = tree, cache

    def output(self, *arguments: str) -> str:
        paths = os.pathsep.join((str(self._tree), str(self._tree / "scripts")))
        variables = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(self._cache)}
        command = [sys.executable, *arguments]
        return subprocess.check_output(
            command, cwd=self._tree, env=variables, text=True, stderr=subprocess.DEVNULL
        )

    def command_seconds(self, argument: str) -> float:
        start = perf_counter()
        self.output("-m", "cascade_cli", argument)
        return perf_counter() - start

    def one_round(self) -> dict[str, float]:
        shutil.rmtree(self._cache, ignore_errors=True)
        step, solve = json.loads(self.output("-c", COMPILING))
        shutil.rmtree(self._cache)
        return {
            "import and compile, up to the first `env.step`": step,
            "the same, up to the first solve": solve,
            "the first `cascade benchmark`": self.command_seconds("benchmark"),
            "a later one": self.command_seconds("benchmark"),
            "`cascade --help`": self.command_seconds("--help"),
        }


def row(work: str, now: float, before: float) -> None:
    print(f"| {work} | {now:.2f} | {before:.2f} | {before / now:.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archive, earlier = Path(folder, "earlier.tar"), Path(folder, "earlier")
        subprocess.run(["git", "archive", "-o", archive, options.revision], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, earlier)
        sides = Side(ROOT, Path(folder, "now")), Side(earlier, Path(folder, "before"))
        rounds = [[side.one_round() for side in sides] for _ in range(options.rounds)]
        print(f"| Work | Seconds | At {options.revision} | Ratio |\n|---|---|---|---|")
        for work in rounds[0][0]:
            row(work, *(median(each[work] for each in side) for side in zip(*rounds, strict=True)))
        (now, plans), (before, earlier_plans) = (json.loads(s.output("-c", SOLVING)) for s in sides)
    row("`solve_saa` on the first 20 test outages of case118", now, before)
    if plans != earlier_plans:
        raise SystemExit("the plans differ")


if __name__ == "__main__":
    main()
