import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import get_ident

import gymnasium as gym
import numpy as np
import pytest

from agents import OperatorPolicy, load_policy, shipped_policy, train_operator
from agents._operator import features
from agents._operator.model import OperatorModel
from agents._operator.pieces import Pieces
from agents._operator.policy import model_of
from agents._operator.train import GRIDS
from baselines import BeamSearch, evaluate, solve_optimal, suite_problems
from cascade_env import (
    Grid,
    NoNoise,
    Problem,
    Ramping,
    TimedRelay,
    UniformNoise,
    load_grid,
    split_outages,
)
from cascade_env._engine import GridState, cascade_of
from tests import reference

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")]
AGENT = shipped_policy("operator")
UNSEEN = [each.problem for each in suite_problems("grids") if each.grid_name == "case39"][:4]


def first_state(problem):
    env = gym.make("CascadeControlOperator-v0", problem=problem).unwrapped
    env.reset(seed=0)
    return env.state


def simulator_and_root(problem):
    simulator = OperatorModel(cascade_of(problem))
    return simulator, GridState(*(array[None] for array in simulator.cascade.origin.grid_state))


def test_it_never_saw_the_unseen_grids():
    assert AGENT.trained_with["grids"] == list(GRIDS)
    assert not {each.grid_name for each in suite_problems("grids")} & set(GRIDS)


def test_it_never_trains_on_a_held_out_outage():
    grid = load_grid("case30", limits="margin", dispatch="file")
    drawn = set(map(frozenset, Pieces(grid, np.random.default_rng(0)).whole(20_000)[1].tolist()))
    splits = {
        name: {frozenset(grid.outage_lines(each)) for each in split_outages(grid, name)}
        for name in ("train", "validation", "test")
    }
    assert splits["train"] <= drawn
    assert not drawn & (splits["validation"] | splits["test"])


@pytest.mark.parametrize("seed", range(4))
def test_the_monitored_loadings_equal_a_power_flow_after_each_action(seed):
    problem = reference.random_problem(seed, 12, 22, noise=NoNoise())
    simulator, root = simulator_and_root(problem)
    rows, start = simulator.describe(root, in_full=True).action[0], reference.start(problem)
    monitored = np.argsort(-(abs(start.flow) / problem.grid.limit).round(8), kind="stable")[:8]
    first_opening, compared = simulator.actions - problem.grid.n_lines, 0
    for action in np.flatnonzero(simulator.masks(root)[0]):
        after = reference.operator_step(problem, start, action, -1.0)  # at this ε, nothing trips
        if action < first_opening or np.allclose(after.demand, start.demand):  # else it is rough
            loadings = abs(after.flow[monitored]) / problem.grid.limit[monitored]
            assert rows[action, -8:] == pytest.approx(
                list(map(features.squash, loadings)), abs=1e-5
            )
            compared += action >= first_opening
    assert compared > 10


def test_its_simulator_gives_the_exact_solvers_value():
    last = UNSEEN[0].replace(horizon=2)
    simulator, root = simulator_and_root(last)
    actions, rng = np.arange(simulator.actions), np.random.default_rng(0)
    outcomes = simulator.outcomes(root, 0 * actions, actions, 4096, rng)
    values = np.bincount(outcomes.pair, outcomes.weight * simulator.final_yields(outcomes.states))
    assert len(outcomes.pair) > len(actions)
    assert values.max() == pytest.approx(solve_optimal(last, actions="operator").value, abs=1e-9)


def test_its_search_comes_close_to_the_optimum_on_an_unseen_grid():
    def mean(make):
        return np.mean([evaluate(make(each), each, 1).mean for each in problems])

    problems = [each.replace(noise=NoNoise()) for each in UNSEEN]
    best = mean(lambda problem: solve_optimal(problem, actions="operator"))
    assert best - 0.03 < mean(lambda _: AGENT) <= best + 1e-9
    assert mean(lambda _: AGENT) > mean(lambda problem: BeamSearch(problem, 1))


def test_alone_it_simulates_nothing_and_beats_no_control():
    alone, gains = AGENT.with_lookahead(0), []
    simulator = model_of(UNSEEN[0].grid, alone.noise_bound, "noisy", get_ident())[0]
    steps = simulator.steps
    for problem in UNSEEN:
        gains.append(evaluate(alone, problem, 20).gap(evaluate([1] * 4, problem, 20)).mean)
    assert simulator.steps == steps
    assert np.mean(gains) > 0.05
    assert (alone.uses_simulator, AGENT.uses_simulator) == (False, True)


def test_the_order_of_the_buses_and_the_direction_of_the_lines_do_not_matter():
    problem = reference.random_problem(3, 14, 24)
    grid, order = problem.grid, np.random.default_rng(0).permutation(14)
    place = order.argsort()
    ends, powers = (place[grid.to_bus], place[grid.from_bus]), (grid.supply, grid.demand)
    twin = Grid(
        *ends,
        grid.reactance,
        grid.limit,
        *(each[order] for each in powers),
        max_supply=grid.max_supply[order],
        bus_ids=grid.bus_ids[order],
    )
    alone = AGENT.with_lookahead(0)
    yields = [evaluate(alone, each, 30).yields for each in (problem, problem.replace(grid=twin))]
    assert yields[0] == pytest.approx(yields[1])


@pytest.mark.parametrize(
    "changes",
    [
        {"horizon": 9},
        {"noise": UniformNoise(0.1), "termination": "per_island"},
        {"relay": TimedRelay(), "rebalancing": Ramping()},
        {"outage": ["gen:30", "bus:16"]},
        {"grid": UNSEEN[0].grid.replace(phase_shift=np.eye(46)[5])},
    ],
)
def test_it_plays_other_rules_with_allowed_actions(changes):
    problem = UNSEEN[0].replace(**changes)
    for agent in (AGENT.with_lookahead(0), AGENT.with_lookahead(4)):
        env = gym.make("CascadeControlOperator-v0", problem=problem).unwrapped
        env.reset(seed=0)
        for _ in range(problem.horizon - 1):
            action = agent.for_problem(problem).act(env.state)
            assert env.action_masks()[action]
            env.step(action)


def test_it_plays_the_smallest_grid():
    problem = Problem(
        Grid([0, 0], [1, 1], [1, 1], [70, 70], [90, 0], [0, 90]), "0-1-1", 3, NoNoise()
    )
    assert evaluate(AGENT, problem, 1).mean == pytest.approx(2 / 3)


def test_files_threads_and_bad_input(tmp_path):
    AGENT.save(tmp_path / "mine.npz")
    loaded, state = load_policy(tmp_path / "mine.npz").with_lookahead(4), first_state(UNSEEN[1])
    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(loaded.act, [state] * 4)) == {AGENT.with_lookahead(4).act(state)}
    with pytest.raises(ValueError, match="the lookahead"):
        AGENT.with_lookahead(-1)
    with pytest.raises(ValueError, match="wrong shapes"):
        replace(AGENT, layers=AGENT.layers[1:])
    shipped_policy("general").save(tmp_path / "general.npz")
    with pytest.raises(ValueError, match="operator policy"):
        OperatorPolicy.load(tmp_path / "general.npz")


def test_it_refuses_ac_flows():
    with pytest.raises(ValueError, match="AC flows"):
        evaluate(AGENT, Problem(load_grid("case14", flow="ac"), "2-3"), 1)


def test_it_plays_without_torch():
    code = (
        "import sys; from cascade_cli import main; "
        "assert main('simulate --grid case14 --outage 2-3 --policy operator'.split()) == 0; "
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_a_short_training_learns_and_repeats():
    grids = [load_grid("case30", limits="margin", dispatch="file")]
    untrained, again, trained = (
        train_operator(grids, updates=updates, progress=False) for updates in (2, 2, 300)
    )
    for one, other in zip(untrained.layers, again.layers, strict=True):
        np.testing.assert_array_equal(one[0], other[0])
    problems = [Problem(grids[0], each, 3) for each in split_outages(grids[0], "test")[:30]]
    before, after = (
        np.mean([evaluate(agent.with_lookahead(0), each, 8).mean for each in problems])
        for agent in (untrained, trained)
    )
    assert after > before + 0.03
