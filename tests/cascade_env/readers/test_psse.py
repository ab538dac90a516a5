import numpy as np
import pytest

from cascade_env import GridWarning, load_grid

END_OF_TRANSFORMERS = "0 / END OF TRANSFORMER"


@pytest.mark.parametrize("revision", ["psse", "psse34", "psse35"])
def test_files_written_by_powerio(revision, sample, valley, assert_same, tmp_path):
    powerio = pytest.importorskip("powerio")
    source = sample("valley.m", ("mpc.bus_name", "% "))
    (tmp_path / "theirs.raw").write_text(powerio.emit(powerio.parse(source), revision).text)
    assert_same(load_grid(tmp_path / "theirs.raw"), valley)


def test_revision_30_has_shunts_on_its_buses(sample, valley, assert_same):
    path = sample(
        "valley.raw",
        (", 33, 0, 1, 50.00 /", " / PSS/E-30.0"),
        (",1,1,1,1.0,0.0\n", ",0,0,1,1,1.0,0.0\n"),
        ("'Works', 110.0,1,0", "'Works', 110.0,1,1.5"),
        ("    7,'1',1,1.5,0.0\n0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA\n", ""),
    )
    assert_same(load_grid(path), valley)


def test_a_ratio_on_the_second_winding_scales_the_impedance(sample):
    grid = load_grid(sample("valley.raw", ("\n110.0,0\n", "\n121.0,0\n")))
    assert grid.reactance[grid.line_index("30-7")] == pytest.approx(0.08 * 1.05 * 1.1)


@pytest.mark.parametrize(
    ("status", "live"), [(1, [0, 1, 2]), (2, [0, 2]), (3, [0, 1]), (4, [1, 2]), (0, [])]
)
def test_three_winding_transformers_become_stars(status, live, sample):
    record = (
        f"10,7,41,'1',1,2,1,0,0,2,'T3',{status}\n0,0.3,100,0,0.25,50,0,0.8,200,1,0\n"
        "1,0,0,91\n1,0,0,92\n1,0,0,93\n"
    )
    grid = load_grid(sample("valley.raw", (END_OF_TRANSFORMERS, record + END_OF_TRANSFORMERS)))
    assert grid.line_names[6:].tolist() == [("10-206", "7-206", "41-206")[side] for side in live]
    np.testing.assert_allclose(grid.reactance[6:], np.array([0.1, 0.2, 0.3])[live])
    assert grid.limit[6:].tolist() == [91 + side for side in live]


def test_dc_lines_are_reported(sample):
    end = "0 / END OF TWO-TERMINAL"
    records = "'A',1,5,100,500\n10,2\n7,2\n'B',0,5,100,500\n10,2\n41,2\n"
    with pytest.warns(GridWarning, match="1 DC line"):
        load_grid(sample("valley.raw", (end, records + end)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", 33,", ", 26,", "line 1: the header has revision 26"),
        ("0, 100.00", "1, 100.00", "line 1: .*changes to another case"),
        ("  205,30,", "  205,31,", "line 24: bus 31 is not among"),
        ("1.25E-1", "O.125", "line 24: field 5 should be a number, but is 'O.125'"),
        ("3.0E6", "9.0E6", "line 33: the load loss"),
    ],
)
def test_refusals(old, new, message, sample):
    with pytest.raises(ValueError, match=rf"valley\.raw, {message}"):
        load_grid(sample("valley.raw", (old, new)))


def test_a_file_cut_before_its_last_transformer_ends_is_refused(sample):
    path = sample("valley.raw")
    text = path.read_text("utf-8")
    for length in range(1, text.index(END_OF_TRANSFORMERS)):
        path.write_text(text[:length], "utf-8")
        with pytest.raises(ValueError, match=r"valley\.raw"):
            load_grid(path)
