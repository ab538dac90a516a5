"""AC flows as the envs show them."""

import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

from cascade_env import Problem, Ramping, TimedRelay, describe_state, draw, load_grid
from cascade_env._envs import ENV_IDS, OPERATOR_ID
from tests.cascade_env.ac.cases import ac_grid, awkward_case

pytestmark = pytest.mark.long

BOTH = {"relay": TimedRelay(), "rebalancing": Ramping()}


def make(env_id="CascadeControl-v0", outage="3-4,10-32", num_envs=None, **arguments):
    arguments |= {"outages": [outage]} if "Random" in env_id else {"outage": outage}
    arguments.setdefault("grid", ac_grid("case39"))
    if num_envs:
        return gym.make_vec(env_id, num_envs, **arguments)
    return gym.make(env_id, **arguments).unwrapped


@pytest.mark.parametrize("env_id", [*ENV_IDS, OPERATOR_ID])
@pytest.mark.parametrize("rules", [{}, BOTH])
def test_each_env_passes_the_checker_and_agrees_with_its_vector_env(env_id, rules):
    check_env(make(env_id, **rules), skip_render_check=True)
    envs, singles = make(env_id, num_envs=9, **rules), [make(env_id, **rules) for _ in range(9)]
    envs.reset(seed=0)
    envs.action_space.seed(0)
    for seed, env in enumerate(singles):
        env.reset(seed=seed)
    for _ in range(4):
        actions = envs.action_space.sample()
        actions = actions if env_id == OPERATOR_ID else 1 - actions / 20
        observations, *_, infos = envs.step(actions)
        for at, env in enumerate(singles):
            observation, *_, info = env.step(actions[at])
            np.testing.assert_array_equal(observation, observations[at])
            assert {name for name in infos if name[0] != "_"} == set(info)
            assert all(np.array_equal(infos[name][at], value) for name, value in info.items())
    assert {"min_voltage", "lost_to_low_voltage_mw", "lost_to_collapse_mw"} <= set(info)


@pytest.mark.parametrize("rules", [{}, pytest.param(BOTH, marks=pytest.mark.long)])
def test_every_observation_shows_the_voltages(rules):
    seen = {}
    for kind in ("flat", "summary", "full", "graph"):
        env = make(observation=kind, **rules)
        env.reset(seed=0)
        seen[kind], *_, info = env.step([1.0])
        assert seen[kind] in env.observation_space
    state = env.state
    voltage, lit = state.voltage.astype(np.float32), state.voltage[state.voltage > 0]
    assert 16 < len(lit) < 39
    for shown in (seen["flat"][-41:-2], seen["full"]["voltage"], seen["graph"].nodes[:, 7]):
        np.testing.assert_array_equal(shown, voltage)
    np.testing.assert_allclose(seen["summary"][-18:-2], np.sort(lit)[:16], rtol=1e-6)
    np.testing.assert_allclose(seen["flat"][:46], state.loading, rtol=1e-6)
    assert info["min_voltage"] == lit.min()
    if rules:
        for shown in (seen["flat"][92:138], seen["full"]["heat"], seen["graph"].edges[:, 5]):
            np.testing.assert_allclose(shown, state.heat / 7.5, rtol=1e-6)


def test_a_dc_env_shows_no_voltages():
    env = make(grid=ac_grid("case39").replace(flow="dc"), constant_info=True)
    observation, info = env.reset(seed=0)
    assert (len(observation), env.state.voltage.tolist()) == (2 * 46 + 2, [1] * 39)
    assert not any("volt" in name or "collapse" in name for name in info)
    assert "volt" not in describe_state(env.state)


@pytest.mark.parametrize("outage", ["gen:22:1,6-8", "gen:22:2,6-8", "12-13,27-28,25-27", "bus:6"])
def test_an_episode_goes_on_alike_from_its_state_and_from_a_pickle(outage):
    """Which generators still hold a voltage must follow from the state."""
    grid = load_grid(awkward_case(), "margin", flow="ac")
    env, resumed = (make(outage=each, grid=grid, **BOTH) for each in (outage, []))
    noise = env.problem.sample_noise(1, 0)[0]
    env.reset(options={"noise": noise})
    env.step([1.0])
    resumed.reset(options={"state": env.state, "noise": noise})
    others = resumed, pickle.loads(pickle.dumps(env))
    for _ in range(3):
        observation = env.step([0.99])[0]
        for other in others:
            np.testing.assert_allclose(other.step([0.99])[0], observation, atol=1e-6)


def test_a_generator_that_ramping_tripped_holds_no_voltage_in_a_resumed_episode():
    env, resumed = (make(outage=each, rebalancing=Ramping()) for each in ("16-19", []))
    env.reset(seed=0)
    state = env.state
    has_tripped = (state.max_supply == 0) & (state.grid.max_supply > 0)
    assert (state.voltage[has_tripped] > 0).any()
    resumed.reset(options={"state": state})
    np.testing.assert_allclose(resumed.state.voltage, state.voltage, atol=1e-7)


def test_a_new_process_steps_a_pickled_env_beside_a_new_one():
    env = make()
    env.reset(seed=0)
    code = """
import pickle, sys, gymnasium, cascade_env
stored = pickle.load(sys.stdin.buffer)
new = gymnasium.make("CascadeControl-v0", problem=stored.problem.replace())
new.reset(seed=0)
print(*(env.step([0.9])[-1]["served_mw"] for env in (new, stored)))
"""
    done = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(env), capture_output=True, check=True
    )
    assert list(map(float, done.stdout.split())) == [env.step([0.9])[-1]["served_mw"]] * 2


def test_an_env_spec_keeps_the_flow():
    env = gym.make("CascadeControl-v0", grid=ac_grid("case39"), outage="21-22")
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(env.reset(seed=0), again.reset(seed=0), exact=True)


def test_drawn_grids_and_loads():
    grids = [ac_grid("case39"), ac_grid("case30", "margin")]
    drawn = {"grids": grids, "load_factors": [0.9, 1.1], "observation": "summary"}
    envs = gym.make_vec("CascadeControlRandom-v0", 16, **drawn)
    _, info = envs.reset(seed=0)
    assert len({state.grid for state in envs.states}) == 4
    lowest = [state.voltage[state.voltage > 0].min() for state in envs.states]
    assert info["min_voltage"].tolist() == lowest
    with pytest.raises(ValueError, match="must all have the same flow"):
        gym.make("CascadeControlRandom-v0", **drawn | {"grids": [grids[0], "case30"]})


def test_text_and_pictures_show_the_voltages():
    env = make()
    env.reset(seed=0)
    state = env.state
    lowest = np.where(state.voltage > 0, state.voltage, 9).argmin()
    words = f"{state.voltage[lowest]:.3f} (bus {lowest + 1}) to"
    ax = draw(state).axes[0]
    assert words in describe_state(state)
    assert words in ax.get_title()
    blue = ax.collections[-1].get_facecolors()[:, 2]
    is_under = (state.voltage > 0.9) & (state.voltage < 1)
    assert np.corrcoef(blue[is_under], state.voltage[is_under])[0, 1] > 0.99
    assert Problem(state.grid, []).title.endswith("AC flows")


def test_a_dc_user_loads_no_ac_kernel():
    code = """
import gymnasium, cascade_env
from cascade_env._kernels.ac import flow as ac_flow, lanes as ac_solver
envs = gymnasium.make_vec("CascadeControl-v0", 16)
envs.reset(seed=0)
envs.step(envs.action_space.sample())
kernels = ac_flow.solve_ac, ac_flow.rebalance, ac_solver._solve_ac_in_lanes
assert not any(kernel.overloads for kernel in kernels)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
