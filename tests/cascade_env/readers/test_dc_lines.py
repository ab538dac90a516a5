"""What DC lines have in common in all formats."""

import pickle

import numpy as np
import pytest

from cascade_env import GridWarning, Problem, load_grid, to_networkx
from cascade_env._engine import require_match

pytestmark = pytest.mark.filterwarnings("ignore:.*Yields are shares")


@pytest.fixture
def path(sample):
    return sample("hvdc.raw")


def test_ignoring_them_leaves_their_power_to_the_slacks(path):
    with pytest.warns(GridWarning) as raised:
        grid = load_grid(path, dispatch="file", dc_lines="ignore")
    assert '1 DC line as dc_lines is "ignore", with 90 MW' in str(raised[0].message)
    np.testing.assert_allclose(grid.flows(), [-100, 100])
    assert (grid.supply.tolist(), grid.demand.tolist()) == ([0, 100, 100, 0], [100, 0, 0, 100])


@pytest.mark.filterwarnings("ignore:.*as dc_lines is", "ignore:.*Redispatched")
def test_what_was_made_without_them_points_to_the_option(path):
    def described(grid):
        return Problem(grid, "1-2").describe()

    old, grid = described(load_grid(path, dc_lines="ignore")), load_grid(path)
    assert set(old["grid"]) == {"name", "buses", "lines", "wiring", "checksums", "projections"}
    for same in (grid, pickle.loads(pickle.dumps(grid)), load_grid(to_networkx(grid), "margin")):
        with pytest.raises(ValueError, match=r'dc_lines="ignore" \(--dc-lines ignore\)'):
            require_match("the plan", old, described(same))
    with pytest.raises(ValueError, match='dc_lines="fixed"'):
        require_match("the plan", described(grid), old)
    with pytest.raises(ValueError, match=r"dispatch differ$"):
        require_match("the plan", described(grid), described(load_grid(grid, "margin")))


def test_a_finished_grid_cannot_drop_them(path):
    with pytest.raises(ValueError, match="already holds its DC lines' power"):
        load_grid(load_grid(path), dc_lines="ignore")


@pytest.mark.filterwarnings("ignore:.*Redispatched")
def test_a_redispatch_leaves_their_power_alone(sample):
    grid = load_grid(sample("hvdc.raw", ("0.1,0,50", "0.1,0,5")))
    np.testing.assert_allclose(grid.supply, [15.5, 94.5, 100, 0])
    np.testing.assert_allclose(grid.demand, [20, 90, 0, 100])


def test_one_that_ends_at_an_isolated_bus_is_off(make_case):
    case = make_case([(1, 3, 0), (2, 1, 10), (3, 4, 0)], [(1, 0, 0, 50)], [(1, 2, 0.1, 0)])
    with pytest.warns(GridWarning, match="isolated bus, with 5 MW"):
        assert load_grid(case | {"dcline": [[2, 3, 1, 5, 5]]}).flows() == [10]


def test_one_feeds_an_island_without_generators(make_case):
    buses, lines = [(1, 3, 0), (2, 1, 10), (3, 1, 0), (4, 1, 8)], [(1, 2, 1, 0), (3, 4, 1, 0)]
    case = make_case(buses, [(1, 0, 0, 50)], lines)
    np.testing.assert_allclose(load_grid(case | {"dcline": [[2, 3, 1, 8, 8]]}).flows(), [18, 8])
    with pytest.warns(GridWarning, match="Scaling takes 4 MW from DC lines"):
        load_grid(case | {"dcline": [[2, 3, 1, 12, 12]]})
