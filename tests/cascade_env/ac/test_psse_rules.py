"""RAW files of states that PYPOWER has solved, written with PSS/E's own ways to say things."""

import numpy as np
import pytest
from pypower import idx_brch, idx_bus, idx_gen
from pypower.api import ppoption, runpf

from cascade_env import PowerFlowError, load_grid
from tests.cascade_env.ac.cases import awkward_case, builtin, two_buses

pytestmark = pytest.mark.long


def solve(case):
    solved, has_converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert has_converged
    return solved


def case_of(kinds, loads, units, lines):
    """`loads` are MVA by bus, `units` are (bus, MW, set voltage), and `lines` (from, to, r, x)."""
    bus = [[n + 1, kind, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for n, kind in enumerate(kinds)]
    for number, mva in loads.items():
        bus[number - 1][2:4] = mva.real, mva.imag
    gen = [[at, mw, 0, 9999, -9999, voltage, 100, 1, 3000, 0] for at, mw, voltage in units]
    branch = [[*line, 0, 900, 0, 0, 0, 0, 1, -360, 360] for line in lines]
    tables = {"bus": bus, "gen": gen, "branch": branch}
    return {"baseMVA": 100} | {name: np.array(rows, float) for name, rows in tables.items()}


@pytest.fixture
def load_raw(tmp_path):
    def load(case, units=None, later=(), transformers=(), header="33, 0, 0"):
        """`units` maps a generator's row to its QT, QB, VS and WMOD. `later` follows the areas."""
        is_new, generators = int(header[:2]) >= 34, []
        for row, (bus, mw, mvar, most, least, voltage) in enumerate(case["gen"][:, :6]):
            most, least, voltage, mode = (units or {}).get(row, (most, least, voltage, 0))
            generators.append(f"{bus:.0f},'{row}',{mw},{mvar},{most},{least},{voltage}")
            generators[-1] += "," * 20 + str(mode)
        name = "''," * is_new
        sections = [
            [f"{b[0]:.0f},'',230,{b[1]:.0f},1,1,1,{b[7]:.5f},{b[8]:.4f}" for b in case["bus"]],
            [f"{b[0]:.0f},'1',1,1,1,{b[2]},{b[3]}" for b in case["bus"]],
            [],
            generators,
            [
                f"{f:.0f},{t:.0f},'1',{r},{x},{b},{name}{rating}"
                for f, t, r, x, b, rating in case["branch"][:, :6]
            ],
            *[[]] * is_new,
            transformers,
            [],
            *later,
        ]
        rows = [row for section in sections for row in (*section, "0")]
        path = tmp_path / "grid.raw"
        path.write_text("\n".join([f"0, 100, {header}, 60", "", "", *rows, "Q", ""]))
        return load_grid(path, dispatch="file", flow="ac")

    return load


def assert_state(grid, solved, tolerance=1e-5):
    buses = grid.buses.ac_voltage_pu[: len(solved["bus"])]
    np.testing.assert_allclose(buses, solved["bus"][:, idx_bus.VM], rtol=0, atol=tolerance)


def test_a_swing_machine_holds_its_voltage_without_a_reactive_range(load_raw):
    solved = solve(builtin("case9"))
    grid = load_raw(solved, {0: (0, 0, 1, 0)})
    assert_state(grid, solved)
    np.testing.assert_allclose(grid.generators.output_mvar, solved["gen"][:, 2], atol=1e-4)
    assert "bus 1 holds its voltage by passing its reactive limits" in " ".join(grid.notes)
    assert "no AC solution" not in " ".join(grid.notes)


@pytest.mark.parametrize("is_infeed", [False, True])
def test_units_with_fixed_mvar_hold_no_voltage(load_raw, is_infeed):
    lines = [(1, 2, 0.002, 0.05), (2, 3, 0.002, 0.08), (3, 4, 0.002, 0.08)]
    case = case_of([3, 1, 1, 1], {2: 300 - 100j}, [(1, 0, 1), (3, 300, 1), (4, 400, 1)], lines)
    case["gen"][1:, idx_gen.QG] = 300, 100
    solved = solve(case)
    solved["bus"][2:, idx_bus.BUS_TYPE], solved["gen"][1:, idx_gen.QG] = 2, (300, 100)
    if not is_infeed:
        solved["gen"][1:, idx_gen.QG] = 0  # the limits count, and not QG
    units = {1: (300, 300, 1, 0), 2: (100, 100, 1, 0)}
    grid = load_raw(solved, dict.fromkeys((1, 2), (900, -900, 1, 4)) if is_infeed else units)
    assert_state(grid, solved)
    np.testing.assert_allclose(grid.generators.output_mvar[1:], [300, 100])


def test_a_swing_bus_behind_a_weak_link_takes_its_own_share(load_raw):
    lines = [(1, 2, 0.012, 0.03), (2, 3, 0.01, 2.0)]
    case = case_of([3, 1, 3], {2: 1000}, [(1, 0, 1.05), (3, 0, 1)], lines)
    case["bus"][2, idx_bus.VA] = -6
    solved = solve(case)
    expected = solved["gen"][:, idx_gen.PG].copy()
    solved["gen"][:, idx_gen.PG] = 500
    grid = load_raw(solved)
    assert_state(grid, solved)
    np.testing.assert_allclose(grid.branches.flow_mw[:1], expected[0], atol=1e-3)


def test_a_jumper_does_not_hide_the_mvar_of_converters(load_raw):
    lines = [(1, 2, 0.005, 0.05), (2, 3, 0.005, 0.05), (1, 4, 0.005, 0.05), (2, 5, 0, 1e-4)]
    loads = {5: 100 + 30j, 3: 100 + 50j, 4: -100 + 50j}
    solved = solve(case_of([3, 1, 1, 1, 1], loads, [(1, 0, 1.05)], lines))
    solved["bus"][4, 7:9], solved["bus"][2:4, 2:4] = solved["bus"][1, 7:9], 0
    link = ["'LINK',1,0,100,400", "3,2,20,10,0,5,230", "4,2,20,15,0,5,230"]
    assert_state(load_raw(solved, later=[link]), solved, 1e-4)


@pytest.mark.parametrize("reactance", [1e-9, 1e-12, 1e-15])
def test_many_tiny_reactances_join_their_buses(reactance):
    lines = [(1, 2, 0.01, 0.1), (1, 3, 0.01, 0.1), (2, 3, 0.01, 0.1)]
    solved = solve(case_of([3, 1, 1], {2: 60 + 20j, 3: 100 + 40j}, [(1, 0, 1.04)], lines))
    lines += [(*ends, 0, reactance) for ends in ((3, 4), (4, 5), (5, 6), (3, 6))]
    case = case_of([3, *[1] * 5], {2: 60 + 20j, 5: 100 + 40j}, [(1, 0, 1.04)], lines)
    assert_state(load_grid(case, flow="ac"), solved)


def test_a_state_with_many_jumpers_is_still_compared(load_raw):
    lines = [(1, 2, 0.01, 0.1), (2, 3, 0, 1e-6), (3, 4, 0, 1e-6)]
    solved = solve(case_of([3, 1, 1, 1], {2: 60 + 20j}, [(1, 0, 1)], lines))
    solved["bus"][1:, idx_bus.VM] += 0.05
    assert "far from the source's solved state at 3 buses" in " ".join(load_raw(solved).notes)


def test_a_flow_that_differs_by_much_of_its_rating_is_warned_of(load_raw):
    lines = [(1, 2, 0.001, 0.01), (1, 3, 0.001, 0.05)]
    solved = solve(case_of([3, 1, 1], {2: 800, 3: 50}, [(1, 0, 1)], lines))
    solved["bus"][2, idx_bus.PD] += 20
    assert "far from" not in " ".join(load_raw(solved).notes)
    solved["branch"][1, idx_brch.RATE_A] = 100
    assert "(line 1-3 has 70.0" in " ".join(load_raw(solved).notes)


def test_a_grid_without_a_solution_is_refused_with_what_was_left_out(load_raw):
    case = case_of([3, 1], {2: 400}, [(1, 0, 1)], [(1, 2, 0, 0.2)])
    with pytest.raises(PowerFlowError, match=r"no AC solution.*Left out: 1 series FACTS device"):
        load_raw(case, later=[*[[]] * 8, ["'F',1,2,1,300"]])


def test_a_three_winding_table_corrects_its_winding_or_with_zcod_its_pair(load_raw):
    case = case_of([3, 1, 1], {2: 30}, [(1, 0, 1)], [(1, 2, 0, 0.4)])
    later, windings = [[], [], ["7, 0.9,2,0, 1.1,2,0, 0,0,0"]], transformer(1, 0, 34, ["1"])
    for code, expected in ((0, [0.1, 0.05, 0.05]), (1, [0.1, 0.1, 0])):
        records = [f"{windings[0]}{',' * 15}{code}", *windings[1:]]
        grid = load_raw(case, later=later, transformers=records, header="34, 0, 0")
        np.testing.assert_allclose(grid.reactance[1:], expected, atol=1e-12)


def transformer(ratio, degrees, revision, third=()):
    before_table = "," * (19 if revision >= 34 else 10)
    first = f"1,2,{3 * bool(third)},'T',1,1,1"
    return [first, "0.01,0.1" + ",100,0,0.1" * 2 * bool(third),
            f"{ratio},0,{degrees},80{before_table}7", "1", *third]  # fmt: skip


@pytest.mark.parametrize(
    ("revision", "table", "factor"),
    [
        (33, ["7, 0.9,0.5, 1.0,1, 1.1,2, 0,0, 0,0"], 1.5),
        (33, ["7, -30,3, 0,1, 30,4"], 2),
        (33, ["7, 0.9,0.5, 1.0,0.8"], 0.8),
        (
            34,
            ["3, 0.9,9,0, 1.1,9,0, 0,0,0", "7, -9,5,0, 0,1,0", "20,2,0.4, 0.0,0.0,0.0"],
            1.5 + 0.2j,
        ),
    ],
)
def test_impedance_corrections_follow_the_ratio_or_the_angle(load_raw, revision, table, factor):
    z = (0.01 + 0.1j) * factor
    case = case_of([3, 1], {2: 90 + 30j}, [(1, 0, 1)], [(1, 2, 0, 0.4), (1, 2, z.real, z.imag)])
    case["branch"][1, [idx_brch.TAP, idx_brch.SHIFT]] = 1.05, 10
    solved = solve(case)
    grid = load_raw(
        solved | {"branch": solved["branch"][:1]},
        later=[[], [], table],
        transformers=transformer(1.05, 10, revision),
        header=f"{revision}, 0, 0",
    )
    assert_state(grid, solved)
    assert grid.reactance[1] == pytest.approx(1.05 * z.imag)
    assert "impedance correction" not in " ".join(grid.notes)


@pytest.mark.parametrize(
    ("flags", "kinds"), [("0, 1", "cmmmm"), ("1, 0", "mmcmm"), ("-1, 0", "mmmmm")]
)
def test_the_header_says_which_ratings_are_currents(load_raw, flags, kinds):
    case = case_of([3, 1, 1], {2: 90 + 30j}, [(1, 0, 0.95)], [(1, 2, 0, 0.4)] * 2)
    case["branch"][1, idx_brch.RATE_A] = 0
    windings = transformer(1.05, 0, 33, ["1"])
    branches = load_raw(case, transformers=windings, header=f"33, {flags}").branches
    assert "".join(branches.rating_kind.str[0]) == kinds
    at_bus_1 = np.hypot(branches.flow_mw, branches.flow_mvar)[branches.rating_kind == "current"]
    np.testing.assert_allclose(branches.flow_mva[at_bus_1.index], at_bus_1 / 0.95)


@pytest.mark.parametrize("start", [(0.3, -45), (0.2, -30), (0.35, -60)])
def test_bad_starting_voltages_do_not_lead_to_the_low_root(start):
    case = two_buses(125, 20)
    solved = solve(case)
    case["bus"][1, [idx_bus.VM, idx_bus.VA]] = start
    assert_state(load_grid(case, flow="ac"), solved)


def test_generators_give_their_solved_mvar():
    case = awkward_case()
    case["gen"][:, idx_gen.QMAX] += 100
    case["gen"][:, idx_gen.QMIN] -= 100
    grid = load_grid(case, dispatch="file", flow="ac")
    expected = solve(case)["gen"][:, idx_gen.QG]
    expected[6:8] = case["gen"][6:8, idx_gen.QG]  # at PQ buses
    np.testing.assert_allclose(grid.generators.output_mvar, expected, atol=1e-5)
    grid = load_grid(two_buses(50, 20), flow="ac")
    halved = grid.replace(supply=grid.supply / 2, demand=grid.demand / 2)
    expected = solve(two_buses(25, 10))["gen"][:, idx_gen.QG]
    np.testing.assert_allclose(halved.generators.output_mvar, expected, atol=1e-5)
