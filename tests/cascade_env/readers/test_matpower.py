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
        ("bus3p = [1 1; 2 1]", "bus3p of 2 rows, with an unknown number of MW"),
        ("load3p = [1 1 1 1000 500 500]", "load3p of 1 row, with 2 MW"),
        ("storage = [10 -7 0; 7 3 0]", "storage of 2 rows, with 10 MW"),
        ("convdc = [1 10 1 1 -30; 2 7 1 1 30]", "convdc of 2 rows, with 60 MW"),
        ("area_loads = [1 50]", "area_loads"),
        ("extra = read_more()", "the table extra,"),
        ("shunt = [30 12 0 1 0 1]", "shunt, as the table bus has loads too, with 12 MW"),
    ],
)
def test_tables_that_are_not_read_are_named(table, message, sample, valley, assert_same):
    with pytest.warns(GridWarning, match=message):
        grid = load_grid(sample("valley.m", add=f"mpc.{table};"))
    assert_same(grid, valley)


@pytest.mark.filterwarnings("error")
def test_harmless_tables_raise_no_warning(sample, valley, assert_same):
    harmless = "mpc.gencost = [2 0; 2 1]; mpc.if.map = [1 2]; mpc.year = 2020; mpc.switch = [];"
    assert_same(load_grid(sample("valley.m", add=harmless + "mpc.storage = [7 0 5];")), valley)


def test_loads_in_the_shunt_table_count_by_their_factor(sample):
    grid = load_grid(sample("loads_in_shunt_table.m", ("60 0 1 0 1", "60 0 1 0 0.5")))
    assert grid.demand.tolist() == [0, 40, 30]


@pytest.mark.filterwarnings("ignore:.*Yields are shares")
def test_dc_lines_equal_fixed_loads_in_pypower(pypower_flows):
    case, plain = case9(), case9()
    case["dcline"] = np.zeros((3, 17))
    rows = [[4, 7, 1, 40, 99, 1, 0.05], [5, 9, 1, -10, 0, 0, 0], [4, 5, 0, 70, 70, 0, 0]]
    case["dcline"][:, [0, 1, 2, 3, 4, 15, 16]] = rows
    plain["bus"][[3, 6, 4, 8], 2] += [40, -37, -10, 10]
    plain["gen"] = plain["gen"].astype(float)
    grid = load_grid(case)
    np.testing.assert_allclose(grid.flows(), pypower_flows(plain))
    assert (grid.demand[6], grid.supply[6], grid.max_supply[6]) == (100, 37, 37)


@pytest.mark.filterwarnings("ignore:.*Yields are shares")
def test_the_slack_of_a_dc_grid_balances_it(sample):
    path = sample("acdc_tables.m", ("2 1 -30", "2 1 -999"), ("[1 1 0 1 320", "[1 1 5 1 320"))
    grid = load_grid(path)
    assert (grid.demand.tolist(), grid.supply.tolist()) == ([35, 40, 60], [105, 0, 30])


@pytest.mark.parametrize("struct", ["mpc", "results", None])
def test_mat_files(struct, tmp_path, assert_same):
    savemat(tmp_path / "nine.mat", {struct: case9()} if struct else case9(), do_compression=True)
    assert_same(load_grid(tmp_path / "nine.mat"), load_grid("case9"))


def test_one_of_several_cases_can_be_chosen(tmp_path):
    path, winter = tmp_path / "nine.mat", case9()
    winter["bus"][4, 2] += 10
    savemat(path, {"summer": case9(), "winter": winter})
    with pytest.raises(ValueError, match=r"cases \(summer, winter\); choose one, as .*mat:summer"):
        load_grid(path)
    grid = load_grid(f"{path}:winter")
    assert (grid.name, grid.demand.sum()) == ("nine-winter", 325)
    with pytest.raises(ValueError, match="no case spring, but summer, winter"):
        load_grid(f"{path}:spring")
    savemat(path, {"mpc": case9(), "winter": winter})
    assert "also holds winter" in " ".join(load_grid(path).notes)
    savemat(path, {"year": np.array([case9(), winter], object)})
    assert load_grid(f"{path}:year.2").demand.sum() == 325


def test_unusable_mat_files(tmp_path, monkeypatch):
    path = tmp_path / "nine.mat"
    savemat(path, {"mpc": case9(), "large": np.zeros(10**6)}, do_compression=True)
    monkeypatch.setattr("cascade_env._readers.common.text.MAX_UNPACKED_BYTES", 7_000_000)
    with pytest.raises(ValueError, match=r"nine\.mat: unpacked.* 7 MB"):
        load_grid(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match=r"nine\.mat: cannot read"):
        load_grid(path)


def test_a_dict_is_not_changed():
    case = case9()
    before = copy.deepcopy(case)
    load_grid(case)
    np.testing.assert_equal(case, before)
