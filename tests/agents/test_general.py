import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from agents import GeneralPolicy, load_policy, shipped_policy, train_general
from agents._general.model import CandidateModel, outcomes_of
from agents._general.train import GRIDS
from baselines import SafeShedding, evaluate, solve_optimal, suite_problems
from cascade_env import Grid, NoNoise, Ramping, TimedRelay, UniformNoise, load_grid
from cascade_env._engine import GridState, cascade_of

AGENT = shipped_policy("general")


def first_state(problem):
    env = gym.make("CascadeControl-v0", problem=problem).unwrapped
    env.reset(seed=0)
    return env.state


@pytest.fixture(scope="module")
def unseen():
    return next(each.problem for each in suite_problems("grids") if each.grid_name == "case39")


def test_it_never_saw_the_unseen_grids():
    assert AGENT.trained_with["grids"] == list(GRIDS)
    assert not {each.grid_name for each in suite_problems("grids")} & set(GRIDS)


@pytest.mark.parametrize("termination", ["noisy", "worst_case", "per_island", "none"])
def test_its_simulator_gives_the_exact_solvers_values(termination):
    """With one step left, for each action that leaves few enough lines to chance to list them."""
    last = suite_problems()[3].problem.replace(horizon=2, termination=termination)
    simulator, best, state = (
        CandidateModel(cascade_of(last)),
        solve_optimal(last),
        first_state(last),
    )
    root = simulator.states(
        GridState._make(part[None] for part in cascade_of(last).origin.grid_state)
    )
    candidates = simulator.candidates(root)
    listed = np.flatnonzero(candidates.records["risky"] - candidates.records["certain"] <= 3)
    outcomes = outcomes_of(candidates, listed)
    final = simulator.simulate(root.grid_states, candidates, *outcomes[:2], "final").final
    means = (
        np.bincount(outcomes.candidate, outcomes.chance * final)[listed] / last.grid.demand.sum()
    )
    exact = [
        best.action_value(state, candidate) for candidate in candidates.records["scale"][listed]
    ]
    assert outcomes.chance.min() == 1 / 8
    assert means == pytest.approx(exact, abs=1e-9)
    assert best.action_value(state, AGENT.for_problem(last).act(state)) == pytest.approx(best.value)


def test_looking_ahead_comes_near_the_optimum(problem, unseen):
    for each in (problem, unseen, unseen.replace(horizon=3)):
        best, ours = (evaluate(policy, each, 500).mean for policy in (solve_optimal(each), AGENT))
        assert ours > 0.99 * best


def test_the_network_alone_beats_shedding_until_safe(problem):
    alone = evaluate(AGENT.with_lookahead(0), problem, 500).mean
    assert evaluate(SafeShedding(problem), problem, 500).mean + 0.1 < alone
    assert alone < evaluate(AGENT, problem, 500).mean


@pytest.mark.parametrize(
    "changes",
    [
        {"horizon": 12},
        {"noise": NoNoise(), "termination": "per_island"},
        {"noise": UniformNoise(0.2)},
        {"relay": TimedRelay(), "rebalancing": Ramping()},
        {"grid": Grid([0], [1], [1], [0.5], [1, 0], [0, 1]), "outage": []},
        {"grid": Grid([0], [1], [1], [2], [1, 0], [0, 1]), "outage": [(0, 1)]},
    ],
    ids=["long", "no noise", "wide noise", "timed", "one line", "blackout"],
)
def test_a_plain_loop_earns_what_evaluate_reports(unseen, changes):
    problem = unseen.replace(**changes)
    env, agent, earned = (
        gym.make("CascadeControl-v0", problem=problem),
        AGENT.for_problem(problem),
        [],
    )
    for noise in problem.sample_noise(4, seed=1, stream="evaluation"):
        env.reset(options={"noise": noise})
        for _ in range(problem.horizon - 1):
            reward = env.step(agent.act(env.unwrapped.state))[1]
        earned.append(reward)
    assert evaluate(AGENT, problem, 4).yields.tolist() == earned
    assert np.mean(earned) >= evaluate(SafeShedding(problem), problem, 4).mean - 0.02


@pytest.mark.long
def test_threads_and_copies_act_alike(problem, unseen, tmp_path):
    states = [first_state(problem), first_state(unseen)] * 8
    AGENT.save(tmp_path / "agent.npz")
    expected = [AGENT.act(state) for state in states]
    for twin in (load_policy(tmp_path / "agent.npz"), pickle.loads(pickle.dumps(AGENT))):
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(twin.act, states)) == expected


@pytest.mark.long
def test_a_short_training_learns_and_repeats(unseen):
    grids = [load_grid("case30", limits="margin")]
    raw, trained, again = (train_general(grids, 1, n, progress=False) for n in (1, 40, 40))
    assert all(
        np.array_equal(a[0], b[0]) for a, b in zip(trained.layers, again.layers, strict=True)
    )
    problems = [each.problem for each in suite_problems("grids")[:20]]
    before, after = (
        np.mean([evaluate(agent.with_lookahead(0), each, 20).mean for each in problems])
        for agent in (raw, trained)
    )
    assert after > before + 0.05


def test_mistakes_are_named(problem, tmp_path):
    state = first_state(problem)
    with pytest.raises(TypeError, match=r"takes a State, such as env\.unwrapped\.state"):
        AGENT.act(np.ones(374))
    with pytest.raises(ValueError, match="steps left"):
        AGENT.act(replace(state, steps_left=0))
    with pytest.raises(ValueError, match="the lookahead"):
        AGENT.with_lookahead(-1)
    with pytest.raises(ValueError, match="unknown shipped policy 'big'"):
        shipped_policy("big")
    with pytest.raises(ValueError, match="grids is a list"):
        train_general("case30")
    shipped_policy().save(tmp_path / "other.npz")
    with pytest.raises(ValueError, match="is not a cascade-env general policy file"):
        GeneralPolicy.load(tmp_path / "other.npz")
