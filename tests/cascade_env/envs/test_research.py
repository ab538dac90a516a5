"""Going on from a state, discrete actions, graphs, specs and variety."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

from baselines import solve_optimal
from cascade_env import (
    CriticalPoints,
    Grid,
    NoNoise,
    Problem,
    Ramping,
    TimedRelay,
    TwoPointNoise,
    UniformNoise,
    VectorCriticalPoints,
    load_grid,
    simulate,
)
from cascade_env._envs import ENV_IDS
from tests import reference

NEW_RULES = {"relay": TimedRelay(step_seconds=9), "rebalancing": Ramping()}
VARIED = {"grids": ["case14", "case57"], "load_factors": [0.9, 1, 1.1]}
pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")


def finish(env, steps, factor=0.98):
    return [env.step(np.full(env.action_space.shape, factor)) for _ in range(steps)]


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("rules", [{}, NEW_RULES])
def test_on_the_same_noise_a_state_goes_on_as_its_episode_does(env_id, rules, noise):
    env, other = (gym.make(env_id, **rules) for _ in range(2))
    env.reset(seed=0, options={"noise": noise[0]})
    seen, *_, info = finish(env, 2)[-1]
    again, told = other.reset(options={"state": env.unwrapped.state, "noise": noise[0]})
    assert again == pytest.approx(seen, abs=1e-6)
    assert np.array_equal(told["tripped"], info["tripped"])
    ours, theirs = finish(other, 2)[-1], finish(env, 2)[-1]
    assert ours[1:3] == (pytest.approx(theirs[1]), True)
    assert sum(v for k, v in ours[4].items() if k.endswith("_mw")) == pytest.approx(4242)


@pytest.mark.parametrize("noise", [TwoPointNoise(), UniformNoise(0.2)])
def test_envs_that_continue_one_another_with_one_seed_have_independent_noise(noise):
    """Twenty lines at 99% of their limit, each of which trips with probability one half or so."""
    grid = Grid([0] * 20, range(1, 21), [1] * 20, [1] * 20, [19.8] + [0] * 20, [0] + [0.99] * 20)
    trips, options = [], None
    for _ in range(3):
        envs = gym.make_vec("CascadeControl-v0", 100, grid=grid, outage=[], noise=noise)
        envs.reset(seed=7, options=options)
        options = {"state": envs.states}
        trips.append(finish(envs, 1, 1.0)[0][4]["tripped"].ravel())
    assert np.mean(trips, axis=1) == pytest.approx([0.49] * 3, abs=0.05)
    assert np.corrcoef(trips) == pytest.approx(np.eye(3), abs=0.07)


def test_a_seed_repeats_the_noise_after_a_state():
    env, envs = gym.make("CascadeControl-v0"), gym.make_vec("CascadeControl-v0", 30)
    env.reset(seed=0)
    finish(env, 1)
    options = {"state": env.unwrapped.state}
    envs.reset(seed=7, options=options)
    env.reset(seed=36, options=options)
    rewards = finish(envs, 3)[-1][1]
    assert rewards[29] == finish(env, 3)[-1][1]
    assert len(set(rewards)) > 20


def test_a_state_for_each_env_and_states_that_do_not_fit():
    envs, other = (gym.make_vec("CascadeControlRandom-v0", 5) for _ in range(2))
    envs.reset(seed=0)
    first, seen = envs.states, finish(envs, 1)[-1][0]
    assert other.reset(options={"state": envs.states})[0] == pytest.approx(seen, abs=1e-6)
    for states in (first[:2], first[:4] + envs.states[:1], []):
        with pytest.raises(ValueError, match="need one state"):
            other.reset(options={"state": states})
    with pytest.raises(ValueError, match="another grid"):
        gym.make("CascadeControl-v0", grid="case14", outage=[]).reset(options={"state": first[0]})


def test_each_move_spares_its_line(problem):
    env = CriticalPoints(gym.make("CascadeControl-v0"), ranks=8)
    _, info = env.reset(seed=0)
    loading = np.sort(env.unwrapped.state.loading)[::-1]
    assert env.lambdas()[[0, 1, 2, 3]] == pytest.approx(
        [1, 0.95 / loading[0], 1 / loading[0], 0.95 / loading[1]], rel=2e-6
    )
    assert np.array_equal(info["action_mask"][1:], env.lambdas()[1:] < 1)
    for move in np.flatnonzero(info["action_mask"])[1:]:
        env.reset(options={"noise": np.full((5, 186), problem.noise.bound * (move % 2))})
        assert env.step(move)[4]["tripped"].sum() == (move - 1) // 2
    for action in (17, -1, 0.5, [1]):
        with pytest.raises(ValueError, match="from 0 to 16"):
            env.step(action)
    with pytest.raises(ValueError, match="whose action is λ"):
        CriticalPoints(gym.make("CascadeControlPerBus-v0"))


def test_repeats_are_masked_on_a_grid_with_few_lines():
    grid = Grid([0, 1], [1, 2], [1, 1], [5, 5], [9, 0, 0], [0, 0, 9])
    env = CriticalPoints(gym.make("CascadeControl-v0", grid=grid, outage=[], noise=NoNoise()), 3)
    assert env.reset()[1]["action_mask"].tolist() == [True, True] + [False] * 5


def test_the_optimal_policy_is_among_the_moves():
    problem = Problem(horizon=4)
    env, best = (
        CriticalPoints(gym.make("CascadeControl-v0", problem=problem)),
        solve_optimal(problem),
    )
    for seed in range(10):
        env.reset(seed=seed)
        for _ in range(3):
            state, moves = env.unwrapped.state, np.flatnonzero(env.action_masks())
            off = np.abs(env.lambdas()[moves] - best.act(state)[0])
            assert off.min() < 1e-9
            env.step(moves[off.argmin()])


@pytest.mark.parametrize("arguments", [{}, VARIED | {"observation": "summary"}])
def test_vector_moves_equal_single_ones(arguments):
    native = VectorCriticalPoints(gym.make_vec("CascadeControlRandom-v0", 9, **arguments))
    singles = gym.make_vec(
        "CascadeControlRandom-v0", 9, "sync", wrappers=[CriticalPoints], **arguments
    )
    actions = np.random.default_rng(0).integers(20, size=(7, 9))
    played = [[each.reset(seed=2), *map(each.step, actions)] for each in (native, singles)]
    assert data_equivalence(*played, exact=True)


def test_the_graph_holds_enough_to_play_the_rest(noise):
    env = gym.make("CascadeControl-v0", observation="graph")
    env.reset(options={"noise": noise[0]})
    nodes, edges, links = (part.astype(float) for part in finish(env, 1)[-1][0])
    live = edges[:, 0] == 1
    grid = Grid(*links[live].T, edges[live, 4], edges[live, 3], nodes[:, 0], nodes[:, 1])
    assert grid.flows() == pytest.approx(edges[live, 2], abs=1e-6)
    rest = Problem(grid, [], int(nodes[0, 5]) + 1, UniformNoise(nodes[0, 6]))
    predicted = nodes[0, 4] * simulate(rest, [0.98] * 3, noise[0][1:, live])[0]
    assert finish(env, 3)[-1][1] == pytest.approx(predicted, rel=1e-4)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize(
    "arguments",
    [
        {"observation": "graph", **NEW_RULES},
        {"observation": "graph", **VARIED},
        {"observation": "summary", "constant_info": True, **VARIED},
        {"observation": "full", "load_factors": [0.8, 1.2]},
    ],
)
def test_the_checker_vector_envs_and_pickles(arguments):
    check_env(gym.make("CascadeControlRandom-v0", **arguments).unwrapped, skip_render_check=True)
    native, singles = (
        gym.make_vec("CascadeControlRandom-v0", 11, mode, **arguments) for mode in (None, "sync")
    )
    assert data_equivalence(native.reset(seed=0), singles.reset(seed=0), exact=True)
    for _ in range(7):
        native = pickle.loads(pickle.dumps(native))
        ours, theirs = finish(native, 1), finish(singles, 1)
        assert data_equivalence(ours, theirs, exact=True)
        assert ours[0][0] in native.observation_space


def test_heat_and_tripped_generators_are_in_the_graph():
    env = gym.make("CascadeControl-v0", observation="graph", horizon=12, **NEW_RULES)
    env.reset(seed=0)
    graph, state = finish(env, 11, 1)[-1][0], env.unwrapped.state
    assert graph.edges[:, 5] == pytest.approx(state.heat / 7.5)
    assert graph.nodes[:, 2] == pytest.approx(state.max_supply / 4242)
    assert state.max_supply.sum() < state.grid.max_supply.sum()


def test_each_episode_is_that_of_its_own_problem():
    env, met = gym.make("CascadeControlRandom-v0", observation="summary", **VARIED), set()
    twin = gym.make("CascadeControlRandom-v0", observation="summary", **VARIED)
    for seed in range(40):
        seen = env.reset(seed=seed)[0]
        problem, state = (
            env.unwrapped.episode_problem,
            pickle.loads(pickle.dumps(env.unwrapped.state)),
        )
        assert twin.reset(options={"state": state})[0] == pytest.approx(seen, abs=1e-6)
        expected = reference.play(problem, [0.98] * 4, problem.sample_noise(1, seed)[0])
        assert finish(env, 4)[-1][1] == pytest.approx(expected)
        met.add(
            (
                problem.grid.name,
                round(problem.grid.demand.sum() / load_grid(problem.grid.name).demand.sum(), 6),
            )
        )
    assert met == {(name, factor) for name in VARIED["grids"] for factor in VARIED["load_factors"]}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (VARIED, "fits any"),
        ({"load_factors": 1.1}, "a list of finite numbers"),
        ({"load_factors": [0]}, "above 0"),
        ({"grids": "case14"}, "is a list"),
        ({"grids": []}, "is empty"),
    ],
)
def test_bad_variety_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make("CascadeControlRandom-v0", **arguments)


def test_constant_info_has_the_same_keys_at_every_step():
    env, plain = gym.make("CascadeControl-v0", constant_info=True), gym.make("CascadeControl-v0")
    plain.reset(seed=0)
    infos = [env.reset(seed=0)[1], *(step[4] for step in finish(env, 4))]
    assert data_equivalence(infos[-1], finish(plain, 4)[-1][4])
    assert all(info.keys() == infos[-1].keys() for info in infos)
    assert [info["yield"] for info in infos[:-1]] == [0] * 4


def test_specs_with_our_objects_go_through_json():
    grid = reference.random_problem(0, 9, 14, rebalancing=Ramping()).grid
    problem = Problem(grid, [grid.line_names[0]], 3, UniformNoise(0.1), "none", **NEW_RULES)
    for env_id, arguments in (
        (ENV_IDS[0], {"problem": problem}),
        (ENV_IDS[0], {"grid": grid, "outage": [], "horizon": np.int64(3), **NEW_RULES}),
        (ENV_IDS[3], {"grids": [grid, "case14"], "observation": "summary", "split": "all"}),
    ):
        env = CriticalPoints(gym.make(env_id, **arguments), 5)
        again = gym.make(EnvSpec.from_json(env.spec.to_json()))
        assert again.unwrapped.problem.describe() == env.unwrapped.problem.describe()
        assert data_equivalence(*((e.reset(seed=1), e.step(2)) for e in (env, again)), exact=True)
    assert gym.make(ENV_IDS[0], problem=problem).spec.kwargs["problem"] is problem
