"""What is stored for one problem is refused on any other, but survives rounding."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cascade_env import Grid, Problem, Ramping
from cascade_env._engine import require_match

SIZE = 103_994  # the checksum's weights at 0, 710 and 103,993 are nearly equal
COLUMNS = ("reactance", "limit", "supply", "demand", "max_supply")
VALUES = {name: 10.0 + np.arange(SIZE) % 97 for name in COLUMNS}
VALUES["max_supply"] += 100


def ring(**changed):
    grid = Grid(np.arange(SIZE), np.roll(np.arange(SIZE), 1), **VALUES | changed)
    return json.loads(json.dumps(Problem(grid, [], rebalancing=Ramping()).describe()))


@pytest.fixture(scope="module")
def stored():
    return ring()


@pytest.mark.long
@pytest.mark.parametrize("name", COLUMNS)
@pytest.mark.parametrize("other", [710, SIZE - 1])
def test_two_swapped_values_are_noticed(stored, name, other):
    values = VALUES[name].copy()
    values[[0, other]] = values[[other, 0]]
    with pytest.raises(ValueError, match="was made for"):
        require_match("it", stored, ring(**{name: values}))


def test_rounding_is_not_a_change(stored):
    jitter = 1 + 1e-12 * np.random.default_rng(0).normal(size=SIZE)
    require_match("it", stored, ring(**{name: jitter * VALUES[name] for name in COLUMNS}))


def test_a_released_fingerprint_is_accepted_and_still_checked(stored):
    old = json.loads(json.dumps(stored))
    del old["grid"]["projections"], old["rebalancing"]["projections"]
    require_match("it", old, stored)
    with pytest.raises(ValueError, match="another grid"):
        require_match("it", old, ring(demand=1.01 * VALUES["demand"]))


@given(line=st.integers(1, 185), name=st.sampled_from(["reactance", "limit"]))
def test_an_extreme_value_hides_no_change(problem, line, name):
    values = getattr(problem.grid, name).copy()
    values[0] = 1e12 if name == "reactance" else 1e-12
    before = Problem(problem.grid.replace(**{name: values}), []).describe()
    values[line] *= 1.001
    with pytest.raises(ValueError, match="another grid"):
        require_match("it", before, Problem(problem.grid.replace(**{name: values}), []).describe())


def test_a_noise_parameter_that_moves_is_noticed(problem):
    class Rare:
        bound = 0.1

        def __init__(self, hot):
            self.chances = np.ones(800)
            self.chances[hot] = 2

        def sample(self, rng, shape):
            return np.zeros(shape)

    first, same, moved = (problem.replace(noise=Rare(hot)).describe() for hot in (0, 0, 710))
    require_match("it", first, same)
    with pytest.raises(ValueError, match="made for noise"):
        require_match("it", first, moved)
