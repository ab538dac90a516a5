"""The outage of a load: its flows against PYPOWER's, and its loss in a risk study."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from pypower import api, idx_brch, idx_bus

from baselines import assess_risk
from baselines._risk.screening import screen
from cascade_env import NoNoise, Problem, Ramping, load_grid, read_outages, trace
from cascade_env._engine import cascade_of

pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")

# Bus 2 also has a shunt of 5 MW, and a load with the ID 2 that is out of service.
LOADS = {
    (2, "1"): (60, 30),
    (2, "B"): (40, 5),
    (3, "1"): (90, 30),
    (3, "PV"): (-20, 0),
    (4, "1"): (50, 20),
}
ENDS = [(1, 2), (1, 3), (2, 3), (3, 4), (2, 4)]


def raw_grid(tmp_path, **options):
    sections = [
        [f"{bus},'B{bus}',230,{3 if bus == 1 else 1},1,1,1,1.0,0" for bus in range(1, 5)],
        [
            "2,'2',0,1,1,500,0",
            *(f"{b},'{own}',1,1,1,{p},{q}" for (b, own), (p, q) in LOADS.items()),
        ],
        ["2,'1',1,5,0"],
        ["1,'1',225,0,900,-900,1.05,0,100,0,1,0,0,1,1,100,400,0"],
        [f"{a},{b},'1',0.005,0.05,0,900" for a, b in ENDS],
        [],
    ]
    rows = ["0,100,33,0,1,50", "", "", *(row for each in sections for row in [*each, "0"]), "Q"]
    (tmp_path / "grid.raw").write_text("\n".join(rows))
    return load_grid(tmp_path / "grid.raw", **options)


def pypower_solution(solve, without):
    bus = np.array(
        [
            [n, 3 if n == 1 else 1, 0, 0, 5 * (n == 2), 0, 1, 1, 0, 230, 1, 2, 0]
            for n in range(1, 5)
        ],
        float,
    )
    for key in LOADS.keys() - without:
        bus[key[0] - 1, [idx_bus.PD, idx_bus.QD]] += LOADS[key]
    case = {
        "version": "2",
        "baseMVA": 100.0,
        "bus": bus,
        "gen": np.array([[1, 225, 0, 900, -900, 1.05, 100, 1, 400, *[0] * 12]], float),
        "branch": np.array(
            [[a, b, 0.005, 0.05, 0, 900, 0, 0, 0, 0, 1, -360, 360] for a, b in ENDS]
        ),
    }
    return solve(case, api.ppoption(VERBOSE=0, OUT_ALL=0))[0]


def con_file(tmp_path, *statements):
    (tmp_path / "list.con").write_text("\n".join(["CONTINGENCY X", *statements, "END", "END"]))
    return tmp_path / "list.con"


def after(grid, outage):
    return trace(Problem(grid, outage, 2, NoNoise(), "none", rebalancing=Ramping(1))).state


@pytest.mark.parametrize(
    ("statement", "removed", "lost_mw"),
    [
        ("REMOVE LOAD 1 FROM BUS 2", [(2, "1")], 60),
        ("REMOVE LOAD 'b ' FROM BUS 2", [(2, "B")], 40),
        ("REMOVE LOAD FROM BUS 2", [(2, "1"), (2, "B")], 100),
        ("SET BUS 3 LOAD TO 0 MW", [(3, "1"), (3, "PV")], 70),
        ("REMOVE LOAD PV FROM BUS 3", [(3, "PV")], 0),
        ("REMOVE LOAD 1 FROM BUS 4", [(4, "1")], 50),
    ],
)
def test_a_removed_load_is_cut_off_and_nothing_else(tmp_path, statement, removed, lost_mw):
    grid, path = raw_grid(tmp_path), con_file(tmp_path, statement)
    expected = pypower_solution(api.rundcpf, removed)["branch"][:, idx_brch.PF]
    assert after(grid, read_outages(path, grid)[0]).flow == pytest.approx(expected)
    for factor in (1, 0.5):
        risk = assess_risk(
            grid, outages=path, load_factor=factor, rebalancing=Ramping(1), progress=False
        )
        assert risk.expected_cut_off_mw.mean == pytest.approx(factor * lost_mw)
        assert risk.expected_loss_mw.mean == pytest.approx(factor * lost_mw)
        assert risk.expected_other_loss_mw.mean == 0  # the shunt is still served


def test_the_demand_that_a_negative_load_uncovers_makes_up_for_no_loss(tmp_path):
    raw_grid(tmp_path)
    path = tmp_path / "grid.raw"
    path.write_text(path.read_text().replace("2,'1',1,5,0\n", ""))  # all demand is then customers'
    risk = assess_risk(path, outages=["load:3:PV,load:4"], rebalancing=Ramping(1), progress=False)
    assert risk.lost_mw.tolist() == [50]


def test_a_load_that_is_already_out_takes_no_other_along(tmp_path):
    path = con_file(tmp_path, "REMOVE LOAD 2 FROM BUS 2", "REMOVE LOAD 1 FROM BUS 4")
    with pytest.warns(UserWarning, match=r"load:2:2 \[in service there: 1, B\]"):
        assert read_outages(path, raw_grid(tmp_path)) == [["load:4"]]


@pytest.mark.long
def test_ac_flows_are_exact_or_else_the_error_is_given(tmp_path):
    grid = raw_grid(tmp_path, flow="ac")
    for name, removed in (("load:4", [(4, "1")]), ("load:2", [(2, "1"), (2, "B")])):
        expected = pypower_solution(api.runpf, removed)["bus"][:, idx_bus.VM]
        assert after(grid, name).voltage == pytest.approx(expected, abs=1e-7)
    outages = {"all": "load:2", "part": "load:2:B", "only": "load:4"}
    risk = assess_risk(grid, outages=outages, rebalancing=Ramping(1), progress=False)
    assert dict(zip(risk.names, risk.lost_mw, strict=True)) == {"all": 100, "only": 50, "part": 40}
    # Load B takes 40% of its bus's 35 MVAr along, in place of its own 5.
    assert risk.caveats[0].kind == "load_power_factor"
    assert risk.caveats[0].text.endswith("outages: part (9.0 MVAr).")


@pytest.mark.long
def test_the_screen_changes_no_result(monkeypatch, tmp_path):
    monkeypatch.setattr(screen, "LEAST_WORK", 0)
    grid = load_grid("case39")
    outages = [[line, *load] for line in grid.line_names for load in ([], ["load:39"], ["load:8"])]
    screened, plain = (
        assess_risk(grid, outages=outages, screen=on, out=tmp_path / str(on), progress=False)
        for on in (True, False)
    )
    assert screened.to_dict(1000) == plain.to_dict(1000)
    by_outage = dict(zip(screened.outages, screened.cut_off_mw, strict=True))
    assert by_outage[(1, 2), "load:8"] == 522
    again = read_outages(tmp_path / "True" / "risk.csv", grid)
    assert [Problem(grid, each).outage for each in again] == list(screened.outages)


@pytest.mark.long
def test_a_powsybl_load_by_its_id(tmp_path):
    network = pytest.importorskip("pypowsybl").network.create_eurostag_tutorial_example1_network()
    for own, kind, mw in (("MILL", "UNDEFINED", 30), ("PUMPS", "AUXILIARY", 7)):
        network.create_loads(
            id=own, voltage_level_id="VLLOAD", bus_id="NLOAD", type=kind, p0=mw, q0=0
        )
    listed = [{"id": own, "elements": [{"id": own, "type": "LOAD"}]} for own in ("MILL", "PUMPS")]
    (tmp_path / "list.json").write_text(json.dumps({"contingencies": listed}))
    risk = assess_risk(network, outages=tmp_path / "list.json", progress=False)
    found = risk.to_frame()[["source_ids", "lost_mw", "other_lost_mw"]].to_numpy().tolist()
    assert found == [["MILL", 30, 0], ["PUMPS", 0, 7]]


def test_distributed_generation_goes_with_its_load(tmp_path):
    raw_grid(tmp_path)
    text = (tmp_path / "grid.raw").read_text().replace("0,100,33", "0,100,34")
    text = text.replace("4,'1',1,1,1,50,20", "4,'1',1,1,1,50,20,0,0,0,0,1,1,0,12,0,1")
    text = text.replace("0,900\n", "0,'',900\n").replace("\n0\nQ", "\n0\n0\nQ")
    (tmp_path / "grid.raw").write_text(text)
    path = con_file(tmp_path, "REMOVE LOAD 1 FROM BUS 4")
    assert read_outages(path, load_grid(tmp_path / "grid.raw")) == [["load:4", "gen:4"]]


def test_an_env_that_was_stored_with_other_bus_changes_goes_on():
    env = gym.make("CascadeControl-v0", problem=Problem("case39", "gen:30")).unwrapped
    env.reset(seed=0)
    expected, cascade = env.state.max_supply, cascade_of(env.problem)
    vars(cascade)["_bus_changes"] = cascade._bus_changes[["bus", "supply", "demand"]]  # as of 0.3.0
    assert pickle.loads(pickle.dumps(env)).state.max_supply.tolist() == expected.tolist()
