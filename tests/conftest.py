import signal

import pytest
from hypothesis import settings

from baselines import solve_saa
from cascade_env import Problem

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# A shell starts background jobs with SIGINT ignored, and the tests of Ctrl-C need it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def problem():
    return Problem()


@pytest.fixture(scope="session")
def noise(problem):
    return problem.sample_noise(120, seed=0)


@pytest.fixture(scope="session")
def plan(problem, noise):
    return solve_saa(problem, noise)
