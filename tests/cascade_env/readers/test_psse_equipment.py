"""The names, ratings and AC data of RAW files."""

import numpy as np
import pytest
from pypower.api import case14, ext2int, makeYbus, ppoption, runpf

from cascade_env import GridWarning, Problem, load_grid

TRANSFORMERS, SWITCHED = "0 / END OF TRANSFORMER", "0 / END OF SWITCHED"
FIRST_LINE = "10,-30,'1',0.01,0.1,0,100.0,0,0,0,0,0,0,1"


def three_windings(name="T3", circuit="1", shifts=(0, 0, 0), ratios=(1, 1, 1), magnetising="0,0"):
    windings = "".join(f"{t},0,{a},900,950,990\n" for t, a in zip(ratios, shifts, strict=True))
    return (
        f"10,7,41,'{circuit}',1,1,1,{magnetising},2,'{name}',1\n"
        f"0.03,0.3,100,0.05,0.5,100,0.04,0.4,100,0.98,-3\n{windings}"
    )


def valley(sample, *changes, add="", **options):
    path = sample("valley.raw", (TRANSFORMERS, add + TRANSFORMERS), *changes)
    return load_grid(path, dispatch="file", **options)


def test_names_circuits_and_ratings(sample):
    rated = (FIRST_LINE, "10,-30,'B ',0.01,0.1,0,100,130,150,0,0,0,0,1")
    grid = valley(sample, rated, limits="emergency")
    buses, branches = grid.buses, grid.branches
    assert buses["name"].tolist() == ["Mühlbach", "Dam 1/2, a", "St. John", "Works", "Town"]
    assert buses["kv"].tolist() == [220, 220, 220, 110, 110]
    assert branches["circuit"].tolist() == ["B", "2", "1", "1", "1", "1"]
    assert branches["kind"].tolist() == ["line"] * 4 + ["transformer"] * 2
    assert grid.limit.tolist() == [130, 60, 80, np.inf, 120, 70]
    assert branches["short_term_rating"].iloc[0] == 150
    assert [grid.line_index(name) for name in ("10-30:B", "10-30:2", "T2")] == [0, 1, 5]


def test_a_name_that_two_branches_have_is_no_id(sample):
    branches = valley(sample, ("'T2'", "'T1'")).branches
    assert branches["name"].tolist()[4:] == ["T1", "T1"]
    assert not any(branches["id"])


@pytest.mark.parametrize(
    ("names", "ids"),
    [
        (["A", "B"], ["A", "B"]),
        ([" "], ["10-7-41"]),
        (["A", "A"], ["10-7-41-1", "10-7-41-2"]),
    ],
)
def test_a_three_winding_transformer_fails_as_a_whole(names, ids, sample):
    grid = valley(sample, add="".join(three_windings(name, n) for n, name in enumerate(names, 1)))
    assert grid.branches["transformer"].tolist() == [""] * 6 + np.repeat(ids, 3).tolist()
    assert grid.buses["is_star_point"].tolist() == [False] * 5 + [True] * len(ids)
    assert grid.buses.loc[206, ["voltage_pu", "angle_degrees"]].tolist() == [0.98, -3]
    outage = Problem(grid, outage=f"transformer:{ids[0]}").outage
    assert grid.outage_lines(outage) == (6, 7, 8)


def test_the_voltages_of_a_solved_file_balance(tmp_path, admittance_matrix):
    """PYPOWER solves a case, which is then written with most of PSS/E's ways to say the same."""
    case = case14()
    case["branch"][7, [2, 9]] = 0.01, 4
    solved, success = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert success
    buses, loads, shunts, lines, transformers, switched = ([] for _ in range(6))
    for bus, kind, p, q, _, b, _, v, degrees in solved["bus"][:, :9]:
        buses.append(f"{bus:.0f},'B',230,{kind:.0f},1,1,1,{v},{degrees}")
        parts = p / 2, q / 2, p / 4 / v, q / 4 / v, p / 4 / v**2, -q / 4 / v**2
        loads.append(f"{bus:.0f},'1',1,1,1,{','.join(map(str, parts))}")
        shunts += [f"{bus:.0f},'1',1,0,{b / 4}", f"{bus:.0f},'2',0,0,99"]
        switched += [f"{bus:.0f},1,0,{on},1.1,0.9,0,100,'',{b * 3 / 4},1,5" for on in (0, 1)]
    for start, end, r, x, b, *_, tap, shift in solved["branch"][:, :10]:
        ends = f"{start:.0f},{end:.0f}"
        if tap:  # in kV and on 200 MVA, with the second winding at 1.1 per unit
            transformers.append(
                f"{ends},0,'1',2,2,1\n{2 * r / 1.21},{2 * x / 1.21},200\n{tap * 253},0,{shift}\n253"
            )
        else:
            lines.append(f"{ends},'1',{r},{x},{b / 2},0,0,0,0,{b / 4},0,{b / 4},1")
    generators = [f"{g[0]:.0f},'1',{','.join(map(str, g[1:6]))}" for g in solved["gen"]]
    sections = [buses, loads, shunts, generators, lines, transformers, *[[]] * 10, switched]
    text = "".join("".join(f"{row}\n" for row in rows) + "0\n" for rows in sections)
    (tmp_path / "solved.raw").write_text(f"0,100,33\n\n\n{text}Q\n")
    grid = load_grid(tmp_path / "solved.raw", phase_shifts="fixed")

    expected = ext2int(case)
    expected = makeYbus(100, expected["bus"], expected["branch"])[0].toarray()
    order = grid.bus_ids - 1
    np.testing.assert_allclose(admittance_matrix(grid), expected[order][:, order], atol=1e-9)
    table = grid.buses
    voltage = (table["voltage_pu"] * np.exp(1j * np.radians(table["angle_degrees"]))).to_numpy()
    injected = 100 * voltage * np.conj(admittance_matrix(grid) @ voltage)
    made = grid.generators.groupby("bus")["output_mvar"].sum().reindex(table.index, fill_value=0)
    np.testing.assert_allclose(injected.imag, made - table["load_mvar"], atol=1e-5)
    np.testing.assert_allclose(injected.real[1:], (grid.supply - grid.demand)[1:], atol=1e-5)
    assert table.loc[9, "control"] == "switched shunt, voltage-dependent load"
    assert grid.generators["voltage_setpoint_pu"].tolist() == case["gen"][:, 5].tolist()
    assert grid.generators["min_mvar"].tolist() == case["gen"][:, 4].tolist()


@pytest.mark.parametrize(
    ("code", "written"), [(1, "0.003,-0.004"), (2, "3e5,0.0025")], ids=["per unit", "loss"]
)
def test_the_magnetising_admittance_is_at_the_first_bus(code, written, sample, admittance_matrix):
    change = ("30,7,0,'1',2,2,1,0,0", f"30,7,0,'1',2,2,{code},{written}")
    added = admittance_matrix(valley(sample, change)) - admittance_matrix(valley(sample))
    np.testing.assert_allclose(added, np.diag([0.003 - 0.004j, 0, 0, 0, 0]), atol=1e-12)


def test_three_windings_with_ratios_and_shifts_equal_pypowers(
    sample, make_case, pypower_flows, admittance_matrix
):
    ratios, shifts = (1.05, 0.97, 1.02), (5, -3, 30)
    record = three_windings(shifts=shifts, ratios=ratios, magnetising="0.001,-0.002")
    grid = valley(sample, add=record, phase_shifts="fixed")
    lines = [(10, 30, 0.1), (30, 10, 0.2), (205, 30, 0.125), (7, 41, 0.25), (30, 7, 0.08)]
    lines += [(205, 41, 0.16), (10, 206, 0.1), (7, 206, 0.2), (41, 206, 0.3)]
    case = make_case(
        [(30, 1, 90), (10, 3, 0), (205, 2, 20), (7, 1, 58.5), (41, 1, 30), (206, 1, 0)],
        [(10, 100, 0, 250), (205, 80, 0, 150)],
        [(*line, 0) for line in lines],
    )
    case["bus"][3, 4], case["bus"][1, 4:6] = 1.5, (0.1, -0.2)
    case["branch"][:, 2] = 0.01, 0.01, 0.01, 0.02, 0, 0.12, 0.01, 0.02, 0.03
    case["branch"][4, 8], case["branch"][6:, 8], case["branch"][6:, 9] = 1.05, ratios, shifts
    np.testing.assert_allclose(grid.flows(), pypower_flows(case), atol=1e-8)
    inner = ext2int(case)
    expected = makeYbus(100, inner["bus"], inner["branch"])[0].toarray()
    np.testing.assert_allclose(admittance_matrix(grid), expected, atol=1e-9)


def test_revision_23_gives_the_same_tables(sample):
    grid = load_grid(sample("valley23.raw"))
    assert grid.buses["name"].tolist()[:2] == ["Brook", "Dam"]
    assert grid.buses["load_mvar"].tolist() == [20, 0, 5, 10, 8]
    assert grid.buses["shunt_mvar"].tolist() == [0, 0, 0, 20, 0]
    assert grid.branches["kind"].tolist() == valley(sample).branches["kind"].tolist()
    assert grid.branches["control"].tolist() == ["", "", "", "", "tap changer", ""]


def test_controls_that_are_not_modelled_are_marked(sample):
    grid = valley(
        sample,
        ("80.0,0,90,-90,1.0,0,", "80.0,0,90,-90,1.02,41,"),
        ("120.0,0,0,0,0", "120.0,0,0,1,7"),
        ("70.0,0,0,0,0", "70.0,0,0,-3,0"),  # switched off
        ("250.0,10.0", "250.0,10.0,1,1,0,1,0,1,0,1,2,0.8"),
    )
    assert grid.branches["control"].tolist()[4:] == ["tap changer", ""]
    np.testing.assert_array_equal(grid.generators["regulated_bus"], [np.nan, 41])
    np.testing.assert_allclose(grid.generators["max_mvar"], [75, 90])


@pytest.mark.parametrize(("node", "mvar"), [(1, [0, 12, 0, 0]), (2, [0, 0, 0, 12]), (5, [0] * 4)])
def test_substations_place_their_buses_and_shunts(node, mvar, sample):
    path = sample(
        "open_breaker.raw",
        ("'MILL YARD',0.0,0.0", "'Mill yard',47.5,8.25"),
        (SWITCHED, "2,'A',0,0,1,1.1,0.9,0,0,100,'',12\n" + SWITCHED),
        ("4,'LOAD'", "5,'SPARE',2,1\n4,'LOAD'"),
        ("2,4,'L'", f"2,{node},'S','A'\n2,4,'L'"),
    )
    buses = load_grid(path, dispatch="file").buses
    assert buses.loc[[2, 4], ["name", "substation", "x", "y"]].to_numpy().tolist() == 2 * [
        ["MILL", "Mill yard", 8.25, 47.5]
    ]
    assert np.isnan(buses.loc[1, "x"])
    assert buses["shunt_mvar"].tolist() == mvar


def test_a_dc_line_has_its_name(sample):
    records = "'North link ',1,5,20,500\n2,2\n3,2\n0 / END OF TWO-TERMINAL"
    with pytest.warns(GridWarning):
        grid = load_grid(sample("triangle.raw", ("0 / END OF TWO-TERMINAL", records)))
    assert grid.dc_lines["id"].to_dict() == {"dc:2-3": "North link"}


@pytest.mark.filterwarnings("error")
def test_bad_values_that_no_dc_flow_needs_give_a_note(sample, assert_same):
    grid = valley(
        sample,
        (FIRST_LINE, "10,-30,'1',0.01,0.1,***,100.0,none,1e999,0,x,0,x,1"),
        ("50.0,20.0,30.0", "50.0,?,30.0"),
        ("80.0,0,90,-90,1.0,0,", "80.0,a,b,c,d,e,"),
        ("30,7,0,'1',2,2,1,0,0", "30,7,0,'1',2,2,2,x,y"),
    )
    assert_same(grid, valley(sample))
    assert any("13 values" in note and "line 10" in note for note in grid.notes)
    assert np.isnan(grid.buses.loc[30, "load_mvar"])
