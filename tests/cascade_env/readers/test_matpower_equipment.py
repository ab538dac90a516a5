"""The names and AC data of MATPOWER's cases."""

import numpy as np
import pytest
from pypower import api
from scipy.io import savemat

from cascade_env import load_grid

NAMES = "{'Mühlbach'; 'Dam % 1'; 'St. John''s ]'; 'Works'; 'Town'}"


@pytest.mark.parametrize("name", ["case14", "case118", "case300"])
@pytest.mark.filterwarnings("ignore:.*far from the source's solved state")
def test_ac_data_and_shifted_flows_equal_pypowers(name, admittance_matrix, pypower_flows):
    case = getattr(api, name)()
    case["branch"][[2, 7], 9] = 4, -7
    grid = load_grid(case, dispatch="file", phase_shifts="fixed")
    inner = api.ext2int(case)
    expected = api.makeYbus(100, inner["bus"], inner["branch"])[0].toarray()
    np.testing.assert_allclose(admittance_matrix(grid), expected, atol=1e-9)
    np.testing.assert_allclose(grid.flows(), pypower_flows(case), atol=1e-6)
    columns = ["output_mvar", "max_mvar", "min_mvar", "voltage_setpoint_pu"]
    np.testing.assert_array_equal(grid.generators[columns], case["gen"][:, 2:6])


def test_a_generator_at_a_load_bus_holds_no_voltage():
    case = api.case9()
    case["bus"][2, 1] = 1
    assert load_grid(case).generators["voltage_setpoint_pu"].isna().tolist() == [False, False, True]


@pytest.mark.parametrize("line_tap", [0, 1])
def test_transformers_have_a_ratio_or_join_voltage_levels(line_tap):
    case = api.case9()
    case["branch"][:, 8] = line_tap
    case["branch"][1, 8], case["bus"][0, 9] = 1.05, 20
    assert load_grid(case).branches["kind"].tolist() == ["transformer"] * 2 + ["line"] * 7


def test_bus_names_keep_their_punctuation(sample):
    names = load_grid(sample("valley.m")).buses["name"].tolist()
    assert names == ["Mühlbach", "Dam % 1", "St. John's ]", "Works", "Town"]


@pytest.mark.parametrize(
    "cells",
    [
        "{'a', 'b', 'c', 'd', \"e\"}",
        "{'a' 'b' 'c' 'd' 'e'}'",
        "{\n'a ' 1 'x';\n'b' 2 ';' % a comment\n'c' 3 '}'\n'd' 4 ''\n'e' ...\n 5 'z';\n}",
    ],
)
def test_ways_to_write_names(cells, sample):
    assert load_grid(sample("valley.m", (NAMES, cells))).buses["name"].tolist() == list("abcde")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "cells", ["{'a'; 'b'}", "{}", "{a; b; c; d; e}", "{{'a'}}", "cellstr(x)", "7", "'a'"]
)
def test_names_that_do_not_fit_give_a_note(cells, sample, valley, assert_same):
    grid = load_grid(sample("valley.m", (NAMES, cells)))
    assert_same(grid, valley)
    assert not any(grid.buses["name"])
    assert any(note.startswith("Left out: bus_name") for note in grid.notes)


@pytest.mark.parametrize("as_file", [False, True])
def test_generators_labels_in_a_dict_or_a_mat_file(as_file, tmp_path):
    source = api.case9()
    source["gen"][1, 7] = 0
    source["gen_name"] = np.array([["A", "x"], ["B", "y"], ["C", "z"]], object)
    source["genfuel"] = np.array(["coal", "ng", ""], object)
    source["gentype"] = ["ST", "GT", "WT"]
    if as_file:
        savemat(tmp_path / "case.mat", {"mpc": source})
        source = tmp_path / "case.mat"
    generators = load_grid(source, dispatch="file").generators
    assert generators[["id", "kind", "technology"]].to_numpy().tolist() == [
        ["A", "coal", "ST"],
        ["C", "", "WT"],
    ]
