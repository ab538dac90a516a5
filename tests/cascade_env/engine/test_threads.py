"""Threads and vector lanes change no result, so these tests look at whether they are used."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier, get_ident

import numpy as np
import pytest

from cascade_env._engine import Episodes, cascade_of, evaluation_keys, run_in_parts


def test_a_helper_joins_whether_it_is_awake_or_asleep():
    for _ in range(200):
        both = Barrier(2, timeout=60)
        threads = set()

        def job(*_, both=both, threads=threads):
            both.wait()
            threads.add(get_ident())

        run_in_parts(job, 2, 2)
        assert len(threads) == 2


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_reaches_the_caller_once_all_parts_have_ended(failing):
    both, ended = Barrier(2, timeout=60), []

    def job(part, *_):
        both.wait()
        if part == failing:
            raise IndexError(f"part {part}")
        ended.append(sum(range(100_000)))

    with pytest.raises(IndexError, match=f"part {failing}"):
        run_in_parts(job, 2, 2)
    assert len(ended) == 1


def test_callers_that_share_the_helpers_each_get_all_their_work_done():
    def cover(episodes):
        visits = np.zeros(episodes, int)

        def job(_, first, end):
            visits[first:end] += 1

        run_in_parts(job, episodes, 3)
        return visits.tolist()

    sizes = range(3, 400)
    with ThreadPoolExecutor(6) as callers:
        assert list(callers.map(cover, sizes)) == [[1] * size for size in sizes]


@pytest.mark.parametrize(("size", "in_lanes"), [(2, False), (3, True), (20, True)])
def test_a_batch_is_solved_in_lanes(problem, size, in_lanes):
    cascade = cascade_of(problem)
    episodes = Episodes(cascade, size, threads=1)
    episodes.begin(evaluation_keys(0, 0, size))
    episodes.advance(np.ones((size, 1)))
    assert episodes._work[0].numbers[5:9].any() == in_lanes  # the rows of a `GridState` in lanes


@pytest.mark.long
def test_a_thread_that_outlives_the_main_one_can_step_and_solve(problem, plan):
    code = """
import threading
import gymnasium, baselines, cascade_env

def work():
    threading.main_thread().join()
    envs = gymnasium.make_vec("CascadeControl-v0", 512, threads=2)
    envs.reset(seed=0)
    envs.step(envs.action_space.high)
    problem = cascade_env.Problem()
    print(baselines.solve_saa(problem, problem.sample_noise(120, seed=0)).value)

threading.Thread(target=work).start()
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == f"{plan.value}\n"
