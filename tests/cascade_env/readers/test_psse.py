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


TWO_TERMINAL, VSC, MULTI = "0 / END OF TWO-TERMINAL", "0 / END OF VSC", "0 / END OF MULTI-TERMINAL"


def triangle(sample, *changes):
    return load_grid(sample("triangle.raw", *changes), dispatch="file")


def converter(bus, set_value):
    return f"{bus},2,20,10,0,5,138,1,1,1.5,0.5,0.006,{set_value},1,0,1\n"


@pytest.mark.filterwarnings("ignore:.*Yields are shares")
@pytest.mark.parametrize(
    ("before", "records", "drawn"),
    [
        (TWO_TERMINAL, "'A',1,5,20,500\n2,2\n3,2\n'B',0,5,99,500\n1,2\n3,2\n", [0, 20, -20]),
        (TWO_TERMINAL, "'A',1,5,-20,500\n2,2\n3,2\n", [0, 20, -20]),
        (TWO_TERMINAL, "'A',2,5,100,250\n3,2\n2,2\n", [0, -25, 25]),
        (VSC, "'A',1,1\n2,1,1,150\n3,2,1,20\n", [0, 20, -20]),
        (VSC, "'A',1,1\n2,2,1,-20\n3,1,1,150\n'B',1,1\n1,0\n3,2,1,99\n", [0, 20, -20]),
        (
            MULTI,
            f"'A',3,1,1,1,3\n{converter(1, 30)}{converter(2, -10)}{converter(3, 500)}1,1\n1,2\n",
            [30, -10, -20],
        ),
    ],
    ids=["power", "held at the inverter", "current", "VSC", "VSC drawing", "multi-terminal"],
)
def test_dc_lines_carry_their_set_power(before, records, drawn, sample):
    grid = triangle(sample, (before, records + before))
    assert (grid.demand - [0, 40, 60]).tolist() == np.maximum(drawn, 0).tolist()
    assert (grid.supply - [100, 0, 0]).tolist() == np.maximum(np.negative(drawn), 0).tolist()


@pytest.mark.parametrize(
    ("before", "records", "message"),
    [
        (TWO_TERMINAL, "'A',1,5,20,500\n2,2\n9,2\n", "two-terminal DC data.*bus 9 is not"),
        (VSC, "'A',1,1\n2,1,1,150\n", "VSC DC data from line 21 on"),
        ("0 / END OF FACTS", "'F',1,2,1,35\n'G',1,0,1,99\n", "1 series FACTS device.* 35 MW"),
        ("0 / END OF GNE", "'G','MODEL',1,2\n", "the GNE data"),
        ("0 / END OF INDUCTION", "2,'1',1,1,2,1,1,1,1,1,9,0,1,7.5\n", "1 induction.* 7.5 MW"),
        ("Q\n", "1,2,3\n0\n", "unknown section from line 32"),
    ],
)
def test_what_is_not_read_is_named(before, records, message, sample):
    with pytest.warns(GridWarning, match=message):
        np.testing.assert_allclose(
            triangle(sample, (before, records + before)).flows(), [45, 55, 5]
        )


@pytest.mark.filterwarnings("error")
def test_sections_are_known_by_their_names_when_one_is_missing(sample):
    grid = triangle(
        sample,
        ("0 / END OF VSC DC LINE DATA\n", ""),
        ("0 / END OF MULTI-SECTION", "1,3,'&1',1,2\n0 / END OF MULTI-SECTION"),
        ("0 / END OF SWITCHED", "2,1,0,1,1.0,1.0\n0 / END OF SWITCHED"),
    )
    np.testing.assert_allclose(grid.flows(), [45, 55, 5])


def test_a_file_that_stops_before_its_dc_lines_says_so(sample):
    path = sample("hvdc.raw")
    path.write_text(path.read_text().partition('"LINK"')[0])
    with pytest.warns(GridWarning) as raised:
        load_grid(path, dispatch="file")
    assert "may be cut short" in str(raised[0].message)


def test_an_impedance_correction_is_named_with_its_flow(sample):
    with pytest.warns(GridWarning, match="impedance correction.*1 line") as raised:
        grid = load_grid(sample("valley.raw", ("33,0\n110.0", "33,1\n110.0")))
    assert f"{grid.flows()[4]:.6g} MW" in str(raised[0].message)


@pytest.mark.parametrize(
    "name", ["'O'NEIL'S'", "'JOHNS' MILL'", "'A'' B'", "'JOHNS'  '", "'A, B/C'"]
)
@pytest.mark.parametrize("separator", [",", " "])
def test_apostrophes_in_names(name, separator, sample):
    record = separator.join(("2", name, "138.0", "2"))
    if separator == " " and name.endswith("  '"):
        record = record.replace(" 138", ",138")
    grid = triangle(sample, ("2,'MILL        ',138.0,1", record))
    np.testing.assert_allclose(grid.flows(), [45, 55, 5])


@pytest.mark.parametrize(
    "changes",
    [
        [(",'1',1,3,1,", ",'1',0,3,1,")],
        [("1.0,0,0,70.0", "0,0,0,70.0"), ("\n110.0,0\n", "\n0,0\n")],
        [(",'1',1,3,1,", ",'1',1,0,1,"), ("3.0E6,0.1,", "0,0.16,")],
    ],
    ids=["CW", "ratios", "CZ"],
)
def test_a_zero_stands_for_the_default(changes, sample, valley, assert_same):
    assert_same(load_grid(sample("valley.raw", *changes)), valley)


def test_revision_23_has_loads_on_its_buses_and_taps_on_its_branches(sample, valley, assert_same):
    assert_same(load_grid(sample("valley23.raw")), valley)
    assert_same(load_grid(sample("valley23.raw", ("0  100.0", "0, 100.0, 23"))), valley)
    with pytest.warns(GridWarning, match="impedance correction.*1 line"):
        load_grid(sample("valley23.raw", ("0.00625, 0", "0.00625, 2")))


@pytest.mark.parametrize(
    ("name", "changes", "revision"),
    [
        ("triangle.raw", [(", 33, 0, 0, 60.00", "")], 33),
        ("open_breaker.raw", [(", 35, 0, 0, 60.00", ""), ("NORTH',2,0", "NORTH',2,1")], 35),
        (
            "open_breaker.raw",
            [(", 35, 0", ",, 0"), ("NORTH',2,0", "NORTH',2,1"), ("1.0,0,0,100,", "1.0,0,100.0,")],
            34,
        ),
        ("revision_in_comment.raw", [(" 30 ", " ")], 30),
    ],
)
def test_the_layout_shows_a_missing_revision(name, changes, revision, sample):
    grid = load_grid(sample(name, *changes))
    assert f"laid out as in {revision}." in grid.notes[0]
    np.testing.assert_allclose(grid.flows(), [45, 55, 5])
    assert grid.max_supply[0] == 200


def test_a_layout_between_the_revisions_is_not_guessed(sample):
    taps = ("80,0,0,0,0,0,0,1", "80,0,0,1.05,0.0,0.0,0.0,0.0,0.0,1")
    with pytest.raises(ValueError, match="names no revision, and the records do not show one"):
        load_grid(sample("revision_in_comment.raw", (" 30 ", " "), taps))


def test_open_switches_part_a_bus(sample):
    closed, path = ("NORTH',2,0", "NORTH',2,1"), "open_breaker.raw"
    assert load_grid(sample(path), dispatch="file").line_names.tolist() == ["1-4", "1-3", "2-3"]
    with pytest.warns(GridWarning, match="lack of supply: 40 MW"):
        grid = load_grid(sample(path, closed, ("LOAD',2,1,1,0", "LOAD',2,0,1,0")))
    np.testing.assert_allclose(grid.flows(), [15, 45, 15])
    dead_node = ("3,'TO TOWN',2,1", "3,'TO TOWN',2,0")
    np.testing.assert_allclose(load_grid(sample(path, closed, dead_node)).flows(), [40, 60])
    with pytest.warns(GridWarning, match="1 terminal of unknown equipment"):
        load_grid(sample(path, ("2,2,'B',1,'1 '", "2,2,'B',1,'7 '")))


def test_a_generator_at_a_load_bus_counts_if_the_solution_has_it(sample):
    angles = [("1,1,1,1,1.00000,0.0\n3", "1,1,1,1,1,-2.14859\n3"), ("00,0.0\n0", "00,-1.86211\n0")]
    with pytest.warns(GridWarning, match="30 MW count, as the solved state has them"):
        grid = load_grid(sample("generator_at_load_bus.raw", *angles))
    np.testing.assert_allclose(grid.flows(), [37.5, 32.5, -2.5])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", 33,", ", 26,", "line 1: the header has revision 26"),
        (",'1',2,2,1,", ",'1',0,2,1,", "line 30: the winding code CW is 0, and 231 is no ratio"),
        ("  205,30,", "  205,31,", "line 24: bus 31 is not among"),
        ("1.25E-1", "O.125", "line 24: field 5 should be a number, but is 'O.125'"),
        ("3.0E6", "9.0E6", "line 33: the load loss"),
    ],
)
def test_refusals(old, new, message, sample):
    with pytest.raises(ValueError, match=rf"valley\.raw, {message}"):
        load_grid(sample("valley.raw", (old, new)))


def test_changes_to_another_case_are_refused(sample):
    with pytest.raises(ValueError, match=r"line 1: .*changes to another case.*bus 31"):
        load_grid(sample("valley.raw", ("0, 100.00", "1, 100.00"), ("  205,30,", "  205,31,")))


def test_a_file_cut_before_its_last_transformer_ends_is_refused(sample):
    path = sample("valley.raw")
    text = path.read_text("utf-8")
    for length in range(1, text.index(END_OF_TRANSFORMERS)):
        path.write_text(text[:length], "utf-8")
        with pytest.raises(ValueError, match=r"valley\.raw"):
            load_grid(path)
