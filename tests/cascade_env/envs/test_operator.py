"""The operator's env, against the plain reference and against brute force."""

import copy
import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from hypothesis import strategies as st

from baselines import evaluate, play_episode
from cascade_env import (
    NoNoise,
    OperatorActions,
    Problem,
    Ramping,
    TimedRelay,
    UniformNoise,
    load_grid,
    trace,
)
from tests import reference

ID = "CascadeControlOperator-v0"
pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")


@given(
    seed=st.integers(0, 10**6),
    rules=st.sampled_from([{}, {"relay": TimedRelay(40, 7), "rebalancing": Ramping(0.3, 5)}]),
)
def test_every_step_equals_the_reference(seed, rules):
    problem = reference.random_problem(seed, 12, 17, noise=UniformNoise(0.1), horizon=6, **rules)
    env, state = gym.make(ID, problem=problem), reference.start(problem)
    rng, noise = np.random.default_rng(seed), problem.sample_noise(1, seed)[0]
    _, info = env.reset(options={"noise": noise})
    effects = reference.operator_actions(problem.grid)
    assert env.action_space.n == len(effects)
    for epsilon in noise[:-1]:
        found = env.unwrapped.state
        for name in ("supply", "demand", "flow", "heat", "max_supply"):
            assert getattr(found, name) == pytest.approx(getattr(state, name), abs=1e-6), name
        changes = [True, *(getattr(state, name)[at] > 1e-9 for name, at, _ in effects[1:])]
        assert info["action_mask"].tolist() == changes
        assert OperatorActions(problem.grid).mask(found).tolist() == changes

        action = rng.integers(len(effects))
        _, reward, _, _, info = env.step(action)
        before, state = state, reference.operator_step(problem, state, action, epsilon)
        went_out = set(np.flatnonzero(before.live & ~state.live))
        opened = {effects[action][1]} & went_out if effects[action][0] == "live" else set()
        assert set(np.flatnonzero(info["tripped"])) == went_out - opened
        assert set(np.flatnonzero(env.unwrapped.state.opened & ~found.opened)) == opened
    assert reward == pytest.approx(reference.terminate(problem, state, noise[-1]), abs=1e-8)


@pytest.mark.parametrize(
    ("grid", "outage", "yields"),
    [
        ("case39", "10-13,28-29", (18.3998, 60.0827, 71.0785)),
        ("case24_ieee_rts", "8-10,10-12", (15.3223, 57.4942, 76.9972)),
        ("case57", "3-15,26-27", (41.7129, 54.5094, 74.9080)),
    ],
)
def test_the_best_yields_by_brute_force(grid, outage, yields):
    """No control at T = 3, and the best at T = 2 and T = 3, from an independent implementation."""
    problem, found = Problem(load_grid(grid, "margin", "file"), outage, noise=NoNoise()), []
    for steps in (1, 2):
        plans = np.array(
            [*itertools.product(range(len(OperatorActions(problem.grid))), repeat=steps)]
        )
        envs = gym.make_vec(ID, len(plans), problem=problem.replace(horizon=steps + 1))
        envs.reset(seed=0)
        found.append([envs.step(actions)[1] for actions in plans.T][-1])
    percent = [100 * found[1][0], 100 * found[0].max(), 100 * found[1].max()]
    assert percent == pytest.approx(yields, abs=1e-4)


@pytest.mark.parametrize(
    "arguments",
    [
        {"observation": "flat"},
        {"observation": "full", "outage": "4-5", "relay": TimedRelay(), "rebalancing": Ramping()},
        {"observation": "graph", "grids": ["case14", "case30"], "load_factors": [1, 1.1]},
    ],
)
def test_the_checker_vector_envs_and_copies(arguments):
    check_env(gym.make(ID, **arguments).unwrapped, skip_render_check=True)
    native, singles = (gym.make_vec(ID, 9, mode, **arguments) for mode in (None, "sync"))
    outcomes = native.reset(seed=0), singles.reset(seed=0)
    for step in range(7):
        assert data_equivalence(*outcomes, exact=True)
        actions = np.random.default_rng(step).integers(native.single_action_space.n, size=9)
        native = pickle.loads(pickle.dumps(copy.deepcopy(native)))
        outcomes = native.step(actions), singles.step(actions)


def test_each_of_several_grids_has_its_own_actions():
    envs = gym.make_vec(ID, 20, grids=["case14", "case30"], observation="summary")
    masks = envs.reset(seed=0)[1]["action_mask"]
    sizes = {len(actions) for actions in envs.actions}
    assert (len(sizes), max(sizes)) == (2, envs.single_action_space.n)
    for mask, actions, state in zip(masks, envs.actions, envs.states, strict=True):
        assert np.flatnonzero(mask).tolist() == np.flatnonzero(actions.mask(state)).tolist()


def test_it_draws_outages_unless_it_is_given_one(problem):
    def outages(env_id, **arguments):
        env = gym.make(env_id, **arguments).unwrapped
        return {env.reset(seed=seed) and env.outage for seed in range(8)}

    assert outages(ID) == outages("CascadeControlRandom-v0")
    assert outages(ID, problem=problem) == outages(ID, outage="4-5") == {((4, 5),)}
    drawn = outages("CascadeControlRandom-v0", split="test")
    for env_id in (ID, "CascadeControlPerBus-v0", "CascadeControlDispatch-v0"):
        assert outages(env_id, problem=problem, split="test") == drawn
    assert outages("CascadeControlPerBus-v0") == {((4, 5),)}
    with pytest.raises(ValueError, match="fits only one grid"):
        gym.make("CascadeControlPerBus-v0", grids=["case14", "case30"], observation="summary")


def test_factors_by_bus_reach_an_episode_with_a_drawn_load():
    envs = gym.make_vec("CascadeControlDispatch-v0", 6, outages=["none"], load_factors=[0.5, 0.8])
    before = envs.reset(seed=0)[1]["served_mw"]
    action = np.ones(envs.action_space.shape)
    action[:, 0] = 0  # bus 1 has 51 MW
    assert envs.step(action)[4]["served_mw"] / before == pytest.approx(1 - 51 / 4242)


@pytest.mark.parametrize("action", [-1, 646, 2.5, np.nan, [3], "open line 4-5", None, True])
def test_a_bad_action_raises_and_changes_nothing(action, problem):
    env, twin = gym.make(ID, problem=problem).unwrapped, gym.make(ID, problem=problem)
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match="a whole number from 0 to 645"):
        env.step(action)
    assert data_equivalence(env.step(5), twin.step(5), exact=True)


def test_words_read_back(problem):
    actions = OperatorActions(problem.grid)
    words = [actions.describe(action) for action in range(len(actions))]
    assert [actions.parse(each) for each in words] == list(range(646))
    assert words[:3] == ["do nothing", "cut demand at bus 1 to 2/3", "cut demand at bus 1 to 1/3"]
    assert (words[300], words[460]) == ("cut supply at bus 1 to 0", "open line 1-2")
    for text, cause in (
        ("cut demand at bus 5 to 0", "no bus 5 with demand"),
        ("stop", "no action"),
    ):
        with pytest.raises(ValueError, match=cause):
            actions.parse(text)


def test_scores_of_nodes_and_edges_land_on_their_actions(problem):
    actions, nodes, edges = OperatorActions(problem.grid), np.zeros((3, 118, 6)), np.zeros((3, 186))
    nodes[0, 10, 1], nodes[1, 9, 5], edges[2, 7] = 1, 1, 1
    assert [actions.describe(best) for best in actions.from_graph(nodes, edges).argmax(axis=1)] == [
        "cut demand at bus 11 to 1/3",
        "cut supply at bus 10 to 0",
        "open line 8-5",
    ]
    assert actions.from_graph(nodes[0], edges[0], nothing=2).argmax() == 0


def test_an_episode_goes_on_from_a_state_with_an_opened_line(problem):
    env = gym.make(ID, problem=problem)
    env.reset(seed=0)
    tripped = env.step(env.unwrapped.actions.parse("open 7-12"))[4]["tripped"]
    info = env.reset(options={"state": env.unwrapped.state})[1]
    assert info["tripped"].tolist() == tripped.tolist()
    assert problem.grid.line_names[env.unwrapped.state.opened].tolist() == ["7-12"]


def test_every_kind_of_policy_is_scored_as_in_the_env(problem):
    words = [
        "cut demand at bus 11 to 0",
        "open line 3-5",
        "do nothing",
        "cut supply at bus 10 to 1/3",
    ]
    plan = [*map(OperatorActions(problem.grid).parse, words)]
    env, expected = gym.make(ID, problem=problem), []
    for noise in problem.sample_noise(6, 1, stream="evaluation"):
        env.reset(options={"noise": noise})
        expected.append([env.step(action)[1] for action in plan][-1])

    class Operator:
        action_kind = "operator"

        def act(self, state):
            return plan[state.step]

    def function(observation):
        return plan[4 - int(observation[-1])]

    scores = [
        evaluate(Operator(), problem, 6),
        evaluate(plan, problem, 6, actions="operator"),
        evaluate(words, problem, 6, actions="operator"),
        evaluate(function, problem, 6, actions="operator"),
        evaluate(function, problem, 6, actions="operator", wrapper=gym.Wrapper),
    ]
    for score in scores:
        assert (score.yields.tolist(), score.picks_lambda) == (expected, False)
    assert play_episode(Operator(), problem).demand_shed_mw[0].sum() == pytest.approx(70)
    assert problem.grid.line_index("3-5") not in trace(problem, Operator()).lines
    with pytest.raises(ValueError, match="a whole number from 0 to 645"):
        evaluate(lambda observation: 0.9, problem, 2, actions="operator")


@pytest.mark.long
def test_maskable_ppo_trains_and_is_scored_with_its_masks():
    from sb3_contrib import MaskablePPO

    problem = Problem("case14", "2-3", horizon=4)
    env = gym.make(ID, problem=problem)
    model = MaskablePPO("MlpPolicy", env, n_steps=64, batch_size=64, seed=0).learn(128)
    expected = []
    for noise in problem.sample_noise(5, 1, stream="evaluation"):
        observation, info = env.reset(options={"noise": noise})
        for _ in range(3):
            action, _ = model.predict(
                observation, action_masks=info["action_mask"], deterministic=True
            )
            assert info["action_mask"][action]
            observation, reward, *_, info = env.step(action)
        expected.append(reward)
    assert evaluate(model, problem, 5).yields.tolist() == expected
