import gc
import os
import subprocess
import sys

import numpy as np
import pytest

from baselines import compare, solve_saa
from baselines._search import compiling, spare_memory
from cascade_env import Problem


@pytest.fixture
def nothing_spare(monkeypatch):
    monkeypatch.setenv("CASCADE_THREADS", "1")  # another thread may hold a search a little longer
    gc.collect()
    monkeypatch.setattr(spare_memory, "_spare", {})


def test_memory_is_lent_again_only_once_it_is_free(nothing_spare):
    first, second, third = (spare_memory.Loan() for _ in range(3))
    one, other = (loan.empty("numbers", (3, 4), float) for loan in (first, second))
    assert not np.shares_memory(one, other)
    del first
    assert np.shares_memory(one, third.empty("numbers", (5,), np.int16))


def test_a_solve_does_not_depend_on_what_the_last_one_left(nothing_spare):
    problem = Problem(horizon=4)
    noise = problem.sample_noise(20, seed=0)
    first = solve_saa(problem, noise)
    assert spare_memory._spare
    for block in spare_memory._spare.values():
        block[:2_000_000] = 0x7F
    assert solve_saa(problem, noise).to_dict() == first.to_dict()


@pytest.mark.parametrize(("most", "is_kept"), [(10**8, True), (10**4, False)])
def test_a_large_search_gives_its_memory_back(nothing_spare, monkeypatch, most, is_kept):
    problem = Problem(horizon=4)
    solve_saa(problem, problem.sample_noise(1, seed=0))  # compiling takes a small search of its own
    monkeypatch.setattr(spare_memory, "MOST_KEPT_BYTES", most)
    spare_memory._spare.clear()
    solve_saa(problem, problem.sample_noise(20, seed=0))
    assert bool(spare_memory._spare) == is_kept


SIDE_BY_SIDE = """
from baselines._search import bellman, compiling, scenario_trees
from cascade_env import Problem

start, started = compiling._start, []
compiling._start = lambda: started.append(start()) or started[-1]
with compiling.compiling_searches(Problem()._cascade):
    assert started[0].wait() == 0
with compiling.compiling_searches(Problem()._cascade):
    assert len(started) == 1
scenario_trees.compile_tree_search()
bellman.compile_values()
for kernel in (scenario_trees.find_paths, bellman.find_value):
    assert kernel.stats.cache_hits and not kernel.stats.cache_misses
"""


@pytest.mark.long
def test_a_second_process_compiles_the_searches_once(tmp_path):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "CASCADE_THREADS": "2"}
    subprocess.run([sys.executable, "-c", SIDE_BY_SIDE], env=variables, check=True)


def test_a_second_process_that_hangs_is_ended(monkeypatch):
    hung = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
    monkeypatch.setenv("CASCADE_THREADS", "2")
    monkeypatch.setattr(compiling, "_start", lambda: hung)
    monkeypatch.setattr(compiling, "has_stored_kernels", lambda kernel: False)
    result = compare(Problem(horizon=2), episodes=10, samples=4, progress=False)
    assert "optimal policy" in result.scores
    assert hung.returncode < 0  # by a signal
