import copy
import re

import numpy as np
import pytest
from pypower.api import case9, case30, ppoption, rundcpf, runpf

from cascade_env import GridWarning, load_grid

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
QUIET = ppoption(VERBOSE=0, OUT_ALL=0)


def solved(solve, columns):
    """case30, with a tap and a phase shift, and with or without the results of its branches."""
    case = case30()
    case["branch"][10, 8:10] = 0.95, 4
    case, success = solve(case, QUIET)
    assert success
    return case | {"branch": case["branch"][:, :columns]}


@pytest.mark.parametrize("solve", [runpf, rundcpf])
@pytest.mark.parametrize("columns", [13, 17], ids=["voltages", "flows"])
@pytest.mark.filterwarnings("ignore:.*phase shift")
def test_a_lost_load_shows_against_the_solved_state(solve, columns):
    case = solved(solve, columns)
    apart = re.search(r"within (\S+) MW", " ".join(load_grid(case, "margin").notes))[1]
    assert float(apart) < (1e-6 if solve is rundcpf else 2)
    case["bus"][29, 2] = 0
    with pytest.warns(GridWarning, match="far from the source's solved state"):
        load_grid(case, "margin")


def test_voltages_give_pypowers_ac_flows():
    from cascade_env._readers.sources import read_source

    state, results = read_source(solved(runpf, 13)).solved, solved(runpf, 17)["branch"]
    np.testing.assert_allclose(state[:2], results[:, [13, 15]].T, atol=1e-8)


def test_a_solved_raw_file_shows_a_wrong_reactance(sample):
    angles = [("1,1,1,1,1.00000,0.0\n3", "1,1,1,1,1,-2.5783\n3"), ("00,0.0\n0", "00,-3.1513\n0")]
    assert "within 0 MW" in " ".join(load_grid(sample("triangle.raw", *angles)).notes)
    with pytest.warns(GridWarning, match="line 1-2 has 36 MW here and 22.49"):
        load_grid(sample("triangle.raw", *angles, ("1,2,'1 ',0,0.1", "1,2,'1 ',0,0.2")))


@pytest.mark.parametrize(("branch", "second_slack"), [(4, False), (3, True)])
def test_a_phase_shift_is_given_the_mw_that_pypower_finds(branch, second_slack, pypower_flows):
    case = case9()
    case["gen"], case["bus"][2, 1] = case["gen"].astype(float), 2 + second_slack
    plain = pypower_flows(copy.deepcopy(case))
    case["branch"][branch, 9] = 3
    change = np.abs(pypower_flows(copy.deepcopy(case)) - plain).max()
    with pytest.warns(GridWarning, match=f"1 phase shift.* up to {change:.6g} MW"):
        load_grid(case, "margin")


@pytest.mark.filterwarnings("error::cascade_env.GridWarning")
def test_a_radial_phase_shift_is_only_a_note():
    case = case9()
    case["branch"][3, 9] = 30
    assert "Left out, as no flow depends on them: 1 phase shift." in load_grid(case).notes


def test_an_unrated_generator_does_not_hide_its_neighbours_pmax(make_case):
    generators = [(1, 10, 0, 50), (2, 20, 0, np.inf), (2, 5, 0, 40), (2, 7, 9, 8)]
    case = make_case([(1, 3, 0), (2, 2, -3), (3, 1, 60)], generators, [(1, 3, 1, 0), (2, 3, 1, 0)])
    assert load_grid(case).max_supply.tolist() == [50, 20 + 40 + 8 + 3, 0]
