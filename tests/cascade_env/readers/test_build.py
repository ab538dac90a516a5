import numpy as np
import pytest

from cascade_env import GridWarning, PowerFlowError, load_grid

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
TRIANGLE = [(1, 2, 0.1, 0), (2, 3, 0.1, 0), (1, 3, 0.1, 0)]
BUSES = [(1, 3, 0), (2, 2, 0), (3, 1, 90)]


@pytest.mark.parametrize(
    ("ratings", "limits", "expected"),
    [
        ((0, 9900, 0), "auto", (37, 37, 73)),
        ((0, 9900, 0), "rated", (np.inf, np.inf, np.inf)),
        ((50, 9900, 0), "auto", (50, np.inf, np.inf)),
        ((50, 9900, 0), "margin", (37, 37, 73)),
    ],
)
def test_limits(ratings, limits, expected, make_case):
    case = make_case(BUSES, [(1, 0, 0, 200)], TRIANGLE)
    case["branch"][:, 5] = ratings
    np.testing.assert_allclose(load_grid(case, limits).limit, expected)


@pytest.mark.filterwarnings("ignore:grid. Yields are shares")
def test_negative_demand_and_supply_change_sides(make_case):
    grid = load_grid(
        make_case([(1, 3, 0), (2, 2, 5), (3, 1, -40)], [(1, 0, 0, 9), (2, -10, -10, 0)], TRIANGLE)
    )
    assert grid.supply.tolist() == [0, 0, 40]
    assert grid.demand.tolist() == [25, 15, 0]


def test_each_island_is_balanced(make_case):
    case = make_case(
        [(1, 3, 0), (2, 1, 10), (3, 3, 20), (4, 2, 0), (5, 2, 0), (6, 1, 7), (7, 4, 99)],
        [(1, 0, 0, 50), (4, 1, 0, 50), (5, 5, 0, 50), (7, 3, 0, 50)],
        [(1, 2, 0.1, 0), (3, 4, 0.1, 0), (4, 5, 0.1, 0), (2, 7, 0.1, 0)],
    )
    with pytest.warns(GridWarning, match="lack of supply: 7 MW"):
        grid = load_grid(case)
    assert grid.bus_ids.tolist() == [1, 2, 3, 4, 5, 6]
    assert grid.supply.tolist() == [10, 0, 0, 15, 5, 0]  # bus 4 stands in for slack 3
    assert grid.demand.tolist() == [0, 10, 20, 0, 0, 0]
    assert "Left out as isolated or out of service: 1 bus, 1 line, 1 generator." in grid.notes


@pytest.mark.filterwarnings("ignore:grid. The flows are far")
def test_slacks_in_one_island_hold_their_angles(make_case, pypower_flows):
    case = make_case([(1, 3, 0), (2, 3, 0), (3, 1, 90)], [(1, 0, 0, 99), (2, 0, 0, 99)], TRIANGLE)
    case["bus"][1, 8] = -1.0
    np.testing.assert_allclose(load_grid(case).flows(), pypower_flows(case))


def test_phase_shifts_are_left_out_with_one_warning(make_case, pypower_flows):
    case = make_case(BUSES, [(1, 0, 0, 200)], TRIANGLE)
    expected = pypower_flows(case)
    case["branch"][:2, 9] = 5
    with pytest.warns(GridWarning, match="2 phase shifts") as raised:
        np.testing.assert_allclose(load_grid(case).flows(), expected)
    assert [warning.filename for warning in raised] == [__file__]


def test_zero_and_negative_reactances(make_case):
    case = make_case(BUSES, [(1, 0, 0, 200)], [(1, 2, 0, 0), (2, 3, -0.1, 0), (1, 3, 0.4, 0)])
    grid = load_grid(case)
    np.testing.assert_allclose(grid.flows(), [120, 120, -30], atol=1e-4)
    assert grid.reactance[0] == 0
    assert any("reactance of 1 line is 0" in note for note in grid.notes)


def test_reactances_that_cancel_are_refused(make_case):
    case = make_case(BUSES, [(1, 0, 0, 200)], [(1, 2, 0.1, 0), (2, 3, 0.1, 0), (2, 3, -0.1, 0)])
    with pytest.raises(PowerFlowError, match="the case dict"):
        load_grid(case)


def congested(make_case, most):
    """Line 1-3 carries 60 MW, less a third of what bus 2 supplies, and is rated 50."""
    return make_case(BUSES, [(1, 90, 0, 200), (2, 0, 0, most)], [*TRIANGLE[:2], (1, 3, 0.1, 50)])


@pytest.mark.parametrize(("most", "moved", "loading"), [(200, 45, "90.0%"), (36, 36, "96.0%")])
def test_redispatch_moves_the_least_that_gives_headroom(most, moved, loading, make_case):
    with pytest.warns(GridWarning, match=f"Redispatched {moved} MW.*{loading}") as raised:
        grid = load_grid(congested(make_case, most))
    np.testing.assert_allclose(grid.supply, [90 - moved, moved, 0])
    assert len(raised) == 1
    assert grid.notes[-1] in str(raised[0].message)


def test_an_impossible_redispatch_points_to_margins(make_case):
    with pytest.warns(GridWarning, match='overloads 1 line.*No dispatch.*limits="margin"'):
        assert load_grid(congested(make_case, 20)).supply.tolist() == [90, 0, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{"dispatch": "file"}, {"limits": "margin"}])
def test_the_files_dispatch_can_be_kept(options, make_case):
    assert load_grid(congested(make_case, 200), **options).supply.tolist() == [90, 0, 0]


@pytest.mark.filterwarnings("ignore:grid. The flows are far")
def test_redispatch_equals_one_program_over_all_lines(monkeypatch):
    from pypower.api import case39, ext2int, makePTDF
    from scipy.optimize import linprog

    monkeypatch.setattr("cascade_env._dispatch.redispatch.LINES_PER_ROUND", 1)
    case = case39()
    case["gen"][:, 1] *= np.linspace(1.6, 0.2, 10)
    case["gen"][:, 8] = 3000
    before = load_grid(case, dispatch="file")
    with pytest.warns(GridWarning, match="Redispatched"):
        after = load_grid(case)

    inner = ext2int(case)
    hosts = inner["gen"][:, 0].astype(int)
    effect = (
        makePTDF(100, inner["bus"], inner["branch"], 0)[:, hosts] @ np.c_[np.eye(10), -np.eye(10)]
    )
    room = np.r_[3000 - before.supply[hosts], before.supply[hosts]]
    best = linprog(
        np.ones(20),
        np.r_[effect, -effect],
        np.r_[0.9 * before.limit - before.flows(), 0.9 * before.limit + before.flows()],
        [np.repeat([1, -1], 10)],
        [0],
        [(0, most) for most in room],
    )
    assert np.abs(after.supply - before.supply).sum() == pytest.approx(best.fun)
    assert (np.abs(after.flows()) <= 0.900001 * after.limit).all()
