import copy

import numpy as np
import pytest
from pypower.case9 import case9
from scipy.io import savemat

from cascade_env import GridWarning, load_grid


def test_statements_after_the_tables_apply(sample, valley):
    later = """
        define_constants;
        mpc.bus(:, [PD GS]) = mpc.bus(:, [PD GS]) / 1e3;  % from kW
        [~, OUTPUT] = idx_gen;
        mpc.gen(:, OUTPUT) = mpc.gen(:, OUTPUT) * 1e-3;
        mpc.branch(3, 11) = 0;
        if 0, mpc.bus(:, PD) = 0; end
        mpc.gencost = some_function(mpc);
        end
        function other
        mpc.bus = [];
    """
    grid = load_grid(sample("valley.m", add=later))
    np.testing.assert_allclose(grid.demand, valley.demand / 1e3)
    np.testing.assert_allclose(grid.supply, valley.supply / 1e3)
    assert "205-30" not in grid.line_names


@pytest.mark.parametrize(
    "changes",
    [
        [("mpc = valley", "[baseMVA, bus, gen, branch] = valley"), ("mpc.", "")],
        [("function mpc = valley", "clear all; clc")],
        [("mpc", "grid")],
        [("\t1\t-360\t360;\n", ", 1, ...\n -360, 360; ")],
        [("360;\n", "360\n"), ("\t10\t41", "%\t10\t41")],
    ],
    ids=["version 1", "script", "other name", "commas and continuations", "row commented out"],
)
def test_ways_to_write_a_case(changes, sample, valley, assert_same):
    assert_same(load_grid(sample("valley.m", *changes)), valley)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t7\t41\t", "\t7\t42\t", "line 27: bus 42 is not among the buses"),
        ("\t205\t80\t", "\t206\t80\t", "line 18: bus 206 is not among"),
        ("\t41\t1\t30", "\t7\t1\t30", "line 12: bus 7 is listed a second time"),
        ("\t41\t1\t30", "\t41.5\t1\t30", "line 12: the bus number 41.5"),
        ("\t41\t1\t30", "\t41\t5\t30", "line 12: the bus type is 5"),
        ("58.5", "NaN", "line 11: the demand is nan"),
        ("58.5", "58,5", "line 11: this row has 14 values"),
        ("0.125", "Inf", "line 26: the reactance is inf"),
        ("\t120\t", "\t-120\t", "line 29: the line's rating is -120"),
        (
            "mpc.bus_name",
            "mpc = scale_load(2, mpc); x",
            "line 33: .*as a MATPOWER case: scale_load is not defined",
        ),
        ("mpc.bus_name", "mpc.branch(:, 9:13) = []; x", "branch row 1: branch has 8 columns"),
        ("mpc.gen", "mpc.generators", "not a whole MATPOWER case: it has no gen"),
    ],
)
def test_refusals(old, new, message, sample):
    with pytest.raises(ValueError, match=rf"valley\.m.*{message}"):
        load_grid(sample("valley.m", (old, new)))


def test_a_file_cut_anywhere_in_its_tables_is_refused(sample):
    path = sample("valley.m")
    text = path.read_text("utf-8")
    for length in range(1, text.rindex("];"), 7):
        path.write_text(text[:length], "utf-8")
        with pytest.raises(ValueError, match=r"valley\.m"):
            load_grid(path)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("dcline = [10 7 1 20 19; 10 41 0 5 5]", "1 DC line"),
        ("bus3p = [1 1; 2 1]", "2 three-phase buses"),
    ],
)
def test_unmodelled_tables_are_reported(table, message, sample, valley, assert_same):
    with pytest.warns(GridWarning, match=message):
        grid = load_grid(sample("valley.m", add=f"mpc.{table};"))
    assert_same(grid, valley)


@pytest.mark.parametrize("struct", ["mpc", "results", None])
def test_mat_files(struct, tmp_path, assert_same):
    savemat(tmp_path / "nine.mat", {struct: case9()} if struct else case9(), do_compression=True)
    assert_same(load_grid(tmp_path / "nine.mat"), load_grid("case9"))


def test_unusable_mat_files(tmp_path):
    path = tmp_path / "nine.mat"
    savemat(path, {"summer": case9(), "winter": case9()})
    with pytest.raises(ValueError, match=r"several cases \(summer, winter\)"):
        load_grid(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match=r"nine\.mat: cannot read"):
        load_grid(path)


def test_a_dict_is_not_changed():
    case = case9()
    before = copy.deepcopy(case)
    load_grid(case)
    np.testing.assert_equal(case, before)
