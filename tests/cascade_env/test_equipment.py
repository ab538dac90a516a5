"""A grid's tables of equipment, and the outages of generators, buses, DC lines and circuits."""

import json
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from hypothesis import given
from hypothesis import strategies as st
from pypower import api, idx_brch, idx_gen

from cascade_env import (
    Grid,
    GridWarning,
    NoNoise,
    Problem,
    Ramping,
    TimedRelay,
    load_grid,
    to_networkx,
    trace,
)
from cascade_env._building.build import build_grid
from cascade_env._building.options import Options
from cascade_env._engine import cascade_of, elements_of, names_of, require_match, trace_cascade
from cascade_env._readers.common import converters
from cascade_env._readers.common.case import Buses, Case, Generators, Lines, Remarks
from cascade_env._support import outage_text
from tests import reference
from tests.cascade_env.ac.cases import two_buses

pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")
QUIET = {"noise": NoNoise(), "termination": "none", "horizon": 2}


def floats(*values):
    return np.array(values, float)


def town(circuits="merged", external_grids="fixed", limits="auto", import_limit=np.nan):
    """Bus 1 has an external grid. Bus 2 has two units and a pump. Buses 3 and 4 have loads, and a
    DC line takes 20 MW from 3 to 4. Bus 5 is the star point of a transformer to 2, 3 and 4."""
    ids = np.arange(1, 6)
    buses = Buses(ids, floats(3, 2, 1, 1, 1), floats(0, 0, 100, 60, 0), np.zeros(5), str)
    output = floats(0, 80, 50, -10)
    generators = Generators(
        np.array([1, 2, 2, 2]), output, output, output, floats(np.nan, 100, 200, 0), np.ones(4),
        str,
        {
            "unit": ["", "G1", "G2", "P"],
            "id": ["neighbour", "Coal, old", "Gas", "Pump"],
            "kind": ["external grid", "", "", "storage"],
            "min_mw": floats(np.nan, 0, 0, -10),
            "max_mw": floats(import_limit, 100, 200, 0),
        },
    )  # fmt: skip
    lines = Lines(
        np.array([1, 1, 2, 2, 3, 4]), np.array([2, 2, 3, 5, 5, 5]), np.full(6, 0.1),
        floats(500, 500, 300, 500, 500, 500), np.zeros(6), np.ones(6), str,
        {
            "circuit": ["2", "B", "", "", "", ""],
            "id": ["L1", "L2", "L3", "T/1", "T/2", "T/3"],
            "transformer": ["", "", "", "T", "T", "T"],
            "circuits": floats(1, 1, 2.5, 1, 1, 1),
            "emergency_rating": floats(600, 400, 330, np.nan, np.nan, np.nan),
        },
    )  # fmt: skip
    dc = converters.two_ended(np.array([3]), np.array([4]), floats(20), floats(20), str)
    case = Case(
        "town", "town", buses._replace(aliases={"33": 3}), generators, lines, Remarks(), 100.0,
        dc._replace(ids={0: "Cable"}),
    )  # fmt: skip
    return build_grid(case, Options(limits, "auto", "fixed", "ignore", circuits, external_grids))


def after(grid, outage, **rules):
    return trace(Problem(grid, outage, **QUIET, **rules)).state


@given(
    seed=st.integers(0, 10**6),
    rules=st.sampled_from([{}, {"relay": TimedRelay(), "rebalancing": Ramping(0.3, 5)}]),
)
def test_episodes_after_any_outage_equal_the_reference(seed, rules):
    base = reference.random_problem(seed, 12, 17, **rules)
    rng, names = np.random.default_rng(seed), names_of(base.grid)
    outage = names.named(rng.choice(elements_of(base.grid).size, 3, replace=False))
    problem = base.replace(outage=outage)
    start, noise = reference.start(problem), problem.sample_noise(1, seed)[0]
    fixed = gym.make("CascadeControl-v0", problem=problem)
    drawn = gym.make("CascadeControlRandom-v0", problem=base, outages=[outage])
    for env in (fixed, drawn):
        env.reset(options={"noise": noise})
        for name in ("supply", "demand", "flow", "max_supply"):
            found = getattr(env.unwrapped.state, name)
            assert found == pytest.approx(getattr(start, name), abs=1e-6), name
        rewards = [env.step([0.95])[1] for _ in range(4)]
        assert rewards[-1] == pytest.approx(reference.play(problem, [0.95] * 4, noise), abs=1e-8)
    again = reference.start(drawn.unwrapped.episode_problem)
    assert again.flow == pytest.approx(start.flow)


def test_full_ramps_are_a_distributed_slack():
    case = api.case39()
    case["gen"][:, idx_gen.PMAX] *= 2
    grid = load_grid(case, dispatch="file").replace(limit=np.full(46, np.inf))
    output, most = grid.generators[["output_mw", "max_mw"]].to_numpy().T.copy()
    lost, output[5], most[5] = output[5], 0, 0
    case["gen"][:, idx_gen.PG] = output + lost * most / most.sum()
    expected = api.rundcpf(case, api.ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"][:, idx_brch.PF]
    assert after(grid, "gen:35", rebalancing=Ramping(share=1)).flow == pytest.approx(expected)


def test_one_unit_fails_and_the_ramp_is_taken_from_the_rest():
    state = after(town(), "gen:2:G1", rebalancing=Ramping(share=0.1, least=0))
    # G2 can add a tenth of its 200 MW. Bus 1 is at its 40 MW, and the DC end at its 20.
    assert state.supply == pytest.approx([40, 40 + 20, 0, 20, 0])
    assert state.max_supply[1] == pytest.approx(200)
    assert state.failed == ("gen:2:G1",)


def test_a_pump_that_is_left_alone_draws_its_power():
    state = after(town(external_grids="balancing"), "gen:2:G1,Gas", rebalancing=Ramping())
    assert state.demand == pytest.approx([0, 10, 120, 60, 0])
    assert state.supply == pytest.approx([170, 0, 0, 20, 0])


def test_a_dc_line_loses_both_ends_and_no_customer():
    problem = Problem(town(), "dc:4-3", **QUIET)
    state = trace(problem).state
    assert (state.demand[2], state.supply[3]) == pytest.approx((100, 0))
    assert trace_cascade(cascade_of(problem).for_customers()).lost_mw == pytest.approx(0, abs=1e-9)


def test_a_bus_takes_its_branches_and_its_dc_line_along():
    state = after(town(), "bus:33")
    assert state.grid.line_names[~state.in_service].tolist() == ["2-3", "3-5"]
    assert (state.demand[2], state.supply[3], state.served_mw) == pytest.approx((0, 0, 60))


def test_only_customers_count_where_asked():
    problem = Problem(town(), "bus:1", **QUIET)  # 40 of 180 MW of supply are lost
    assert trace(problem).lost_mw == pytest.approx(40)
    assert trace_cascade(cascade_of(problem).for_customers()).lost_mw == pytest.approx(
        160 * 40 / 180
    )


@pytest.mark.parametrize(("limit", "imported"), [(np.nan, 120), (70, 70)])
def test_an_external_grid_picks_up_first_within_its_limit(limit, imported):
    grid = town(external_grids="balancing", import_limit=limit)
    state = after(grid, "Coal, old", rebalancing=Ramping(share=1))
    assert state.supply[:2] == pytest.approx([imported, 160 - imported])
    assert after(grid, "neighbour", rebalancing=Ramping(share=1)).supply[:2] == pytest.approx(
        [0, 160]
    )


def test_an_external_grid_takes_a_surplus_which_is_no_customers_load():
    problem = Problem(town(external_grids="balancing"), "bus:3", **QUIET, rebalancing=Ramping())
    events = trace_cascade(cascade_of(problem).for_customers())
    assert (events.state.supply[1], events.state.demand[0]) == pytest.approx((120, 60))
    assert events.lost_mw == pytest.approx(100)


def test_a_failed_external_grid_stays_out_when_an_episode_is_resumed():
    grid = town(external_grids="balancing").replace(limit=[500, 500, 10, 10, 500, 500])
    env = gym.make("CascadeControl-v0", grid=grid, outage="neighbour", rebalancing=Ramping(share=1))
    env.reset()
    env.reset(options={"state": env.unwrapped.state})
    env.step([1])
    assert not env.unwrapped.state.in_service[2:4].any()
    assert env.unwrapped.state.demand[0] == 0


def test_split_circuits_keep_the_flows_and_fail_one_at_a_time():
    merged, split = town(), town("split", limits="emergency")
    rows = split.branches.loc[["2-3-1", "2-3-2", "2-3-3"]]
    assert rows["flow_mw"].to_numpy() == pytest.approx(merged.flows()[2] * floats(0.4, 0.4, 0.2))
    assert split.limit.tolist() == pytest.approx([600, 500, 132, 132, 66, 500, 500, 500])
    assert split.outage_lines("L3") == (2, 3, 4)
    assert split.outage_lines("2-3:2") == (3,)


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("1-2:2", "1-2:2"),
        ("2-1:B", "1-2:B"),
        ("L2", "1-2:B"),
        ("branch:L3", "2-3"),
        ("2-33", "2-3"),
        ("T", "transformer:T"),
        ("T/2", "3-5"),
        ("Cable", "dc:3-4"),
        ("gen:1", "gen:1"),
        ("Generator: 2.0:P", "gen:2:P"),
        ("gen:Gas", "gen:2:G2"),
        ("Coal, old", "gen:2:G1"),
        ("bus:4, gen:1,2-3", "2-3,gen:1,bus:4"),
    ],
)
def test_names(name, printed):
    grid = town()
    with warnings.catch_warnings(action="error"):
        problem = Problem(grid, name).replace(horizon=3)
        assert outage_text(problem.outage) == printed
        assert Problem(grid, printed).outage == pickle.loads(pickle.dumps(problem)).outage


def test_a_number_that_is_not_the_circuits_id_gets_a_warning():
    with pytest.warns(GridWarning, match="so it is circuit B, which is written 1-2:B"):
        assert town().line_index("1-2-2") == 1


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("gen:2", "ambiguous; write one of gen:2:G1, gen:2:G2, gen:2:P"),
        ("gen:2:G7", "no generator 2:G7 in service; it has gen:2:G1"),
        ("gen:3", "no generator 3"),
        ("bus:9", "no bus 9"),
        ("1-2:1", "no circuit with the ID 1 in service; its IDs are 2, B"),
        ("dc:1-2", "no DC line 1-2 in service; it has dc:3-4"),
        ("4", "does not name a line"),
    ],
)
def test_a_bad_name_says_what_there_is(name, cause):
    with pytest.raises(ValueError, match=cause):
        Problem(town(), name)


@given(st.lists(st.text("ab-:,%# \t", min_size=1, max_size=4), min_size=4, max_size=4, unique=True))
def test_every_printed_name_reads_back(labels):
    grid = Grid([0, 1, 2], [1, 2, 3], [1] * 3, [9] * 3, [1] * 4, [1] * 4, bus_ids=labels)
    names, everything = names_of(grid), tuple(range(elements_of(grid).size))
    assert names.outage([names.text(each) for each in everything]) == everything
    assert names.outage(outage_text(names.named(everything[3:]))) == everything[3:]


def test_the_groups_of_an_n_minus_k_study():
    grid = town()
    named = {
        group: outage_text(grid.named_outage(elements_of(grid).group(group)))
        for group in ("branches", "generators", "all")
    }
    assert named["branches"] == "1-2:2,1-2:B,2-3,transformer:T,dc:3-4"
    assert named["all"] == f"{named['branches']},gen:1,gen:2:G1,gen:2:G2,gen:2:P"
    assert named["all"].endswith(named["generators"])


def test_tables_survive_every_way_of_storing_a_grid():
    grid = town(external_grids="balancing")
    spec = gym.make("CascadeControl-v0", grid=grid, outage="Gas").spec.to_json()
    graph = to_networkx(grid)
    graph.graph = json.loads(json.dumps(graph.graph))
    for same in (
        pickle.loads(pickle.dumps(grid)),
        gym.make(EnvSpec.from_json(spec)).unwrapped.problem.grid,
        load_grid(graph),
    ):
        for table in ("buses", "branches", "generators", "dc_lines"):
            assert getattr(same, table).equals(getattr(grid, table))
        require_match("it", Problem(grid, "Gas").describe(), Problem(same, "Gas").describe())


def test_generators_follow_a_changed_supply():
    grid = town()
    doubled = grid.replace(supply=2 * grid.supply, demand=2 * grid.demand)
    assert doubled.generators["output_mw"].tolist() == pytest.approx([80, 160, 100, -20])
    assert doubled.dc_lines["sent_mw"].tolist() == [40]
    assert doubled.buses["customer_load_mw"].tolist() == pytest.approx([0, 0, 200, 120, 0])
    assert after(doubled, "gen:2:G1,gen:2:G2,gen:2:P").supply[1] == 0


def test_the_same_sums_from_other_units_are_another_problem():
    case = api.case24_ieee_rts()
    made_for = Problem(load_grid(case), "gen:1:1").describe()
    case["gen"][:2, idx_gen.PG] += 5, -5
    with pytest.raises(ValueError, match="made for the outage gen:1:1"):
        require_match("the plan", made_for, Problem(load_grid(case), "gen:1:1").describe())


@pytest.mark.long
def test_pandas_is_imported_only_for_a_table():
    code = """
import sys, cascade_env
grid = cascade_env.Problem("case9", "gen:2").grid
print("pandas" in sys.modules, len(grid.buses))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False 9\n"


def test_tables_stay_as_long_as_their_rows_do():
    grid = town()
    relabelled = grid.replace(bus_ids=list("abcde"))
    assert outage_text(Problem(relabelled, "Gas,L3").outage) == "b-c,gen:b:G2"
    rewired = grid.replace(to_bus=[1, 2, 2, 4, 4, 4])
    assert (len(rewired.generators), set(rewired.branches["id"])) == (4, {""})
    powers = {name: [*getattr(grid, name), 0] for name in ("supply", "demand", "max_supply")}
    assert set(grid.replace(**powers, bus_ids=None).generators["id"]) == {""}


def test_a_generator_of_a_grid_that_was_rebalanced_takes_only_what_it_then_supplies():
    """Two units of 100 MW share bus 1, and are scaled to 75 MW each to meet the 150 MW of load."""
    case = two_buses(200)
    case["gen"] = np.vstack([case["gen"]] * 2)
    case["gen"][:, 1] = 100
    grid = load_grid(case)
    grid = grid.replace(demand=0.75 * grid.demand)
    problem = Problem(grid, grid.generators.index[1], 2, rebalancing=Ramping(0, 0))
    assert trace(problem).cut_off_mw == pytest.approx(75)
